"""From the splines in some files to a front end: for patches, for six faces, or for a sewn solid."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from volparam import limits
from volparam.cad import process
from volparam.errors import InputError
from volparam.formats.open_edges import size_of, why_open
from volparam.formats.shapes import Contents, Face, as_one_solid
from volparam.formats.trimming import LEAST_TOLERANCE
from volparam.frontends.base import FrontEnd, Source
from volparam.frontends.faces import FacesInput
from volparam.frontends.patches import PatchesInput
from volparam.joining.faces.arrange import arrange, measure_gaps
from volparam.options import Options
from volparam.patches.boundary_groups import merged
from volparam.patches.topology import Topology
from volparam.runtime.wording import counted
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


def _common_unit(parts: Sequence[Contents]) -> str | None:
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
    source = Source(name, digest, _common_unit(parts), changes, volumes, topology, header, conforms)
    source = replace(source, from_cad=any(part.choice for part in parts))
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


def _sewn_input(
    source: Source, faces: list[Face], options: Options, reach: float, choice: tuple[int, int] | None
) -> FrontEnd:
    """`choice` is as in `Contents`, if a reader has made it already."""
    from volparam.frontends.solid import SolidInput

    part = _sew("part_of", faces, None if choice else options.solid, reach)
    part = replace(part, joined_within=reach) if reach > options.tolerance else part
    part = replace(part, number=choice[0], count=choice[1]) if choice else part
    changes = [*source.changes, *_inexact_cuts(faces, part.solid.diagonal), *part.changes]
    return SolidInput(replace(source, changes=changes, from_cad=True), part)


def splines_of(name: str, parts: Sequence[Contents], options: Options, digest: str | None = None) -> FrontEnd:
    """The input that `parts` make up: volumes, the six sides of a box, or else a skin to sew into a solid."""
    faces = [face for part in parts for face in part.faces]
    all_read = len(faces) == sum(part.kinds.total() for part in parts)
    if not (faces and all_read) or any(part.volumes for part in parts):
        return patch_input(name, parts, digest)
    six_sided = len(faces) == 6 and not any(face.loops for face in faces)
    if six_sided and _is_box(faces, options.tolerance):
        return patch_input(name, parts, digest)
    limits.check_faces(len(faces) if options.solid is None else 0)
    changes = [change for part in parts for change in part.changes]
    source = Source(name, digest, _common_unit(parts), changes)
    gap = max(part.gap for part in parts)
    reach = max(options.tolerance, min(gap and gap / size_of(faces), _WIDEST_SEAM))
    if not (opening := why_open(faces, reach)):
        return _sewn_input(source, faces, options, reach, parts[0].choice if len(parts) == 1 else None)
    if six_sided:  # most likely they are meant as a box, and building that names its gaps
        return patch_input(name, parts, digest)
    raise InputError(f"holds {_held(parts)}, and the skin does not close; {opening}")
