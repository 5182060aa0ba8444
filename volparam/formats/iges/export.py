"""Which surfaces of a model go into an IGES file, and under what labels."""

from collections.abc import Sequence

from volparam.errors import InputError
from volparam.formats.iges import writer
from volparam.formats.set_names import named_sets
from volparam.patches.model import Model
from volparam.patches.topology import AXES, SIDES, Topology
from volparam.spline.tensor import Spline


def _label(topology: Topology, patch: int, side: int) -> str:
    """With ids to keep, a side's label is its id."""
    if topology.plain:
        return SIDES[side]
    number = topology.boundary_ids[patch, side]
    return f"id{number}" if number <= writer.LONGEST_ID else ""


def _side_names(model: Model) -> list[str]:
    """For each outer side, the name of the group that its id stands for, if that has one."""
    topology = model.topology
    sets = sorted(named_sets(topology), key=lambda each: len(each.groups))
    names = {group: each.name for each in sets for group in each.groups}
    return [names.get(int(topology.boundary_ids[end]), "") for end in model.outer_faces]


def _surfaces(model: Model, iso: Sequence[tuple[str, float]]) -> list[tuple[str, Spline]]:
    """The outer sides and each patch's iso-surfaces."""
    surfaces = [(_label(model.topology, *end), face) for end, face in model.outer_faces.items()]
    for axis, value in dict.fromkeys(iso):
        if axis not in tuple(AXES) or not 0 <= value <= 1:
            raise InputError(
                f"--iso {axis}={value:g} is no iso-surface; give u, v or w and a value from 0 to 1"
            )
        if 0 < value < 1 or not model.lone:
            surfaces += [
                (f"{axis}={value:.15g}", patch.section(AXES.index(axis), value)) for patch in model.patches
            ]
    return surfaces


def write(model: Model, iso: Sequence[tuple[str, float]], units: str | None) -> str:
    return writer.write(_surfaces(model, iso), units, _side_names(model))
