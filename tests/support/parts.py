"""Solids as volparam reads them, in this process."""

from dataclasses import replace

from tests.support.environment import outside_program
from volparam.formats.solid_choice import Choice


def _contents(text, kind, wanted=()):
    return outside_program("volparam.cad.reading").read(text, kind, Choice(wanted), 1e-4)


def solids_in(path):
    contents = _contents(path.read_text(), "IGES" if path.suffix == ".igs" else "STEP")
    return [part.solid for part in contents.solids]


def part_in(text, number=None, kind="STEP"):
    """The only solid of a file, or that with this `number`. It also has the changes to the whole file."""
    contents = _contents(text, kind, [number] if number else [])
    (part,) = [*contents.solids, *contents.meshes]
    return replace(part, changes=contents.changes + part.changes) if contents.solids else part


def solid_of(shape):
    return part_in(outside_program("sample_inputs.modelled").step_text(shape)).solid
