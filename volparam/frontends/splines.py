"""From the splines in some files to a front end for patches or six faces, or to sewn solids."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from volparam import limits
from volparam.cad import process
from volparam.cad.part import CadContents
from volparam.errors import InputError
from volparam.formats.open_edges import size_of, why_open
from volparam.formats.shapes import Contents, Face, as_one_solid
from volparam.formats.solid_choice import EVERY_BODY, Choice, about_body
from volparam.formats.trimming import LEAST_TOLERANCE
from volparam.frontends.base import FrontEnd, Source
from volparam.frontends.faces import FacesInput
from volparam.frontends.patches import PatchesInput
from volparam.joining.faces.arrange import arrange, measure_gaps
from volparam.options import Options
from volparam.patches.boundary_groups import merged
from volparam.patches.topology import Topology
from volparam.runtime.wording import counted
from volparam.shapes.assembly import Assembly
from volparam.spline.measure import diagonal

# Open CASCADE counts as hung after so many seconds, and so many more for each face.
_PATIENCE, _PATIENCE_A_FACE = 60, 0.2
# Whatever a file's own tolerance, no gap is sewn for it that is wider than this share of the diagonal.
_WIDEST_SEAM = 0.01


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} × {kind}" for kind, count in counts.most_common(6))


def _held(parts: Sequence[Contents]) -> str:
    kinds: Counter[str] = sum((part.kinds for part in parts), Counter())
    others: Counter[str] = sum((part.others for part in parts), Counter())
    volumes = sum(len(part.volumes) for part in parts)
    held = counted(kinds.total(), "face") + f" ({_counted(kinds)})" * bool(kinds)
    held += f" and {counted(volumes, 'volume')}" * bool(volumes)
    return held + f", besides {_counted(others)}" * bool(others)


def common_unit(parts: Sequence[Contents | CadContents]) -> str | None:
    units = {part.units for part in parts if part.units}
    if len(units) > 1:
        raise InputError(f"the files are in different units ({', '.join(sorted(units))}); export them alike")
    return next(iter(units), None)


def patch_input(name: str, parts: Sequence[Contents], digest: str | None) -> FrontEnd:
    """Refuses anything but six faces, or volumes alone."""
    volumes = [volume for part in parts for volume in part.volumes]
    refusals = [refusal for part in parts for refusal in part.refusals]
    if sum(part.kinds.total() for part in parts) != (0 if volumes else 6):
        raise InputError(
            f"holds {_held(parts)}; give the faces of one closed solid, or volumes alone"
            + "".join(f"\n  {refusal}" for refusal in refusals[:1])
        )
    if refusals:
        raise refusals[0]
    limits.check_patches(len(volumes))
    limits.check_count(sum(volume.weights.size for volume in volumes), limits.MODEL_POINTS, "control points")
    listed = [part.topology or Topology.unknown(len(part.volumes)) for part in parts if part.volumes]
    topology, renumbered = merged(listed or [Topology.unknown(1)])
    header = parts[0].header if volumes else {}
    changes = [change for part in parts for change in part.changes] + renumbered
    conforms = len(parts) == 1 and parts[0].conforms
    if not conforms:  # its seams are found again, like those of any single patch
        topology = replace(topology, seams=())
    source = Source(name, digest, common_unit(parts), changes, volumes, topology, header, conforms)
    source = replace(source, has_bodies=any(part.bodies for part in parts))
    if len(volumes) > 1 or topology.interfaces:
        return PatchesInput(source)
    if volumes:
        sides = enumerate(volumes[0].sides(), 1)
        return FacesInput(source, [Face(f"side {number}", side) for number, side in sides])
    return FacesInput(source, [face for part in parts for face in part.faces])


def require_box(faces: list[Face], tolerance: float) -> None:
    """Refuse six faces unless they meet as the sides of a cube do."""
    if size := diagonal([face.surface for face in faces]):
        measure_gaps(arrange(faces, size), size, tolerance)


def _is_box(faces: list[Face], tolerance: float) -> bool:
    with suppress(InputError):
        require_box(faces, tolerance)
        return True
    return False


def _inexact_cuts(faces: list[Face], size: float) -> Iterator[str]:
    """The fit measures its distance from the faces as they were read. This is theirs from the file."""
    worst = max(faces, key=lambda face: face.deviation)
    if worst.deviation > LEAST_TOLERANCE * size:
        share = worst.deviation / size
        yield f"trimmed faces lie up to {share:.2g} of the diagonal off their edges; see {worst.label}"


def _sew(function: str, faces: Sequence[Face], *arguments: object) -> Any:
    doing, patience = f"sewing {counted(len(faces), 'face')}", _PATIENCE + _PATIENCE_A_FACE * len(faces)
    return process.call(f"volparam.cad.building.{function}", (faces, *arguments), doing, patience)


def sorted_into_solids(faces: Sequence[Face], tolerance: float) -> list[list[int]]:
    """A `SolidSorter`. Six faces that make a box need no Open CASCADE."""
    if not process.available() or len(faces) == 6 and _is_box(list(faces), tolerance):
        return as_one_solid(faces, tolerance)
    return list(_sew("faces_by_solid", faces, tolerance))


def _sewn(faces: list[Face], gap: float, choice: Choice, tolerance: float) -> CadContents | str:
    """The solids that the `faces` bound, which may be the length `gap` apart. Or else where they are open."""
    reach = max(tolerance, min(gap and gap / size_of(faces), _WIDEST_SEAM))
    if opening := why_open(faces, reach):
        return opening
    found: CadContents = _sew("parts_of", faces, choice, reach)
    parts = [replace(part, joined_within=reach if reach > tolerance else 0.0) for part in found.solids]
    inexact = _inexact_cuts(faces, Assembly([part.body for part in parts]).diagonal) if parts else ()
    return replace(found, solids=parts, changes=[*inexact, *found.changes])


def solids_in(parts: Sequence[Contents], choice: Choice, tolerance: float) -> CadContents | str:
    """The chosen solids, by what a file says of its bodies or else by sewing. Or why a skin is open."""
    changes, unit = [change for part in parts for change in part.changes], common_unit(parts)
    if len(parts) > 1 or not parts[0].body_count:
        faces = [face for part in parts for face in part.faces]
        limits.check_faces(0 if choice.wanted else len(faces))
        found = _sewn(faces, 0.0, choice, tolerance)
        return (
            found if isinstance(found, str) else replace(found, units=unit, changes=changes + found.changes)
        )
    bodies, count, solids = parts[0].bodies, parts[0].body_count, []
    for body in bodies:
        with about_body(body.number, body.name, len(bodies)):
            if isinstance(found := _sewn(body.faces, body.gap, EVERY_BODY, tolerance), str):
                return found
            if found.count > 1:
                raise InputError("is one object of several solids; explode it, and join each by itself")
        solids.append(replace(found.solids[0], number=body.number, count=count, name=body.name))
        changes += found.changes
    return CadContents(solids, count, unit, changes)


def _faces_of(parts: Sequence[Contents]) -> list[Face]:
    """None unless they hold faces alone, and all of those were read."""
    faces = [face for part in parts for face in part.faces]
    all_read = len(faces) == sum(part.kinds.total() for part in parts)
    return faces if all_read and not any(part.volumes for part in parts) else []


def is_whole(contents: Contents, tolerance: float) -> bool:
    """Whether one of several files holds solids by itself, and not just some of their faces."""
    if contents.body_count or contents.kinds.total() > 6 and not contents.faces:
        return True
    return bool(faces := _faces_of([contents])) and not why_open(faces, tolerance)


def splines_in(
    name: str, parts: Sequence[Contents], options: Options, digest: str | None
) -> FrontEnd | CadContents:
    """The input that `parts` make up: volumes, the six sides of a box, or else skins to sew into solids."""
    faces = _faces_of(parts)
    six_sided = len(faces) == 6 and not any(face.loops for face in faces) and not parts[0].bodies[1:]
    if not faces or six_sided and _is_box(faces, options.tolerance):
        return patch_input(name, parts, digest)
    if not isinstance(found := solids_in(parts, Choice(options.solids), options.tolerance), str):
        return found
    if six_sided:  # most likely they are meant as a box, and building that names its gaps
        return patch_input(name, parts, digest)
    raise InputError(f"holds {_held(parts)}, and the skin does not close; {found}")
