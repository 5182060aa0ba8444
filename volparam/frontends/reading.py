"""From files to a front end: the one place that decides which kind of input they hold.

The front ends for meshes and solids are large, and are imported only for such a file.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats.names import IGES_SUFFIXES, MESH_SUFFIXES, STEP_SUFFIXES, is_iges, is_mesh, needs_fit
from volparam.formats.open_edges import why_open
from volparam.formats.readers import read_contents
from volparam.formats.shapes import Contents, Face
from volparam.formats.text import decode, read_bytes
from volparam.frontends.base import FrontEnd, Source
from volparam.frontends.faces.arrange import arrange, measure_gaps
from volparam.frontends.faces.front_end import FacesInput
from volparam.frontends.faces.seams import welded
from volparam.frontends.multipatch.front_end import PatchesInput
from volparam.frontends.solid.occ import process
from volparam.options import Options, layout_files
from volparam.patches.boundary_groups import merged
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.runtime.checksum import digest_of
from volparam.runtime.wording import counted
from volparam.spline.measure import diagonal
from volparam.spline.tensor import Spline

# Open CASCADE counts as hung after so many seconds, and so many more for each MB or face.
_PATIENCE, _PATIENCE_A_MB, _PATIENCE_A_FACE = 60, 10, 0.2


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


def _patch_input(name: str, parts: Sequence[Contents], digest: str | None) -> FrontEnd:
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
    source = Source(name, digest, _common_unit(parts), changes, volumes, topology, header)
    source = replace(source, from_cad=any(part.choice for part in parts))
    if len(volumes) > 1 or topology.interfaces:
        return PatchesInput(source)
    if volumes:
        sides = enumerate(volumes[0].sides(), 1)
        return FacesInput(source, [Face(f"side {number}", side) for number, side in sides])
    return FacesInput(source, [face for part in parts for face in part.faces])


def _require_box(faces: list[Face], tolerance: float) -> None:
    """Refuse six faces unless they meet as the sides of a cube do."""
    if size := diagonal([face.surface for face in faces]):
        measure_gaps(arrange(faces, size), size, tolerance)


def _is_box(faces: list[Face], tolerance: float) -> bool:
    with suppress(InputError):
        _require_box(faces, tolerance)
        return True
    return False


def _sewn_input(
    source: Source, faces: list[Face], options: Options, choice: tuple[int, int] | None
) -> FrontEnd:
    """`choice` is as in `Contents`, if a reader has made it already."""
    from volparam.frontends.solid.front_end import SolidInput

    arguments = faces, None if choice else options.solid, options.tolerance
    doing = f"sewing {counted(len(faces), 'face')}"
    patience = _PATIENCE + _PATIENCE_A_FACE * len(faces)
    part = process.call("volparam.frontends.solid.occ.building.part_of", arguments, doing, patience)
    part = replace(part, number=choice[0], count=choice[1]) if choice else part
    return SolidInput(replace(source, changes=source.changes + part.changes, from_cad=True), part)


def splines_of(name: str, parts: Sequence[Contents], options: Options, digest: str | None = None) -> FrontEnd:
    """The input that `parts` make up: volumes, the six sides of a box, or else a skin to sew into a solid."""
    faces = [face for part in parts for face in part.faces]
    all_read = len(faces) == sum(part.kinds.total() for part in parts)
    if not (faces and all_read) or any(part.volumes for part in parts):
        return _patch_input(name, parts, digest)
    six_sided = len(faces) == 6 and not any(face.loops for face in faces)
    if six_sided and _is_box(faces, options.tolerance):
        return _patch_input(name, parts, digest)
    limits.check_faces(len(faces) if options.solid is None else 0)
    changes = [change for part in parts for change in part.changes]
    source = Source(name, digest, _common_unit(parts), changes)
    if not (opening := why_open(faces, options.tolerance)):
        return _sewn_input(source, faces, options, parts[0].choice if len(parts) == 1 else None)
    if six_sided:  # most likely they are meant as a box, and building that names its gaps
        return _patch_input(name, parts, digest)
    raise InputError(f"holds {_held(parts)}, and the skin does not close; {opening}")


def name_of(paths: Sequence[Path]) -> str:
    return ", ".join(printable(path) for path in paths)


def _read_mesh(path: Path, options: Options) -> FrontEnd:
    from volparam.frontends.mesh.front_end import MeshInput
    from volparam.frontends.mesh.reading import read_scan

    scan, digest = read_scan(path)
    return MeshInput(Source(name_of([path]), digest, changes=scan.changes), scan)


def _read_solid(path: Path, options: Options, data: bytes = b"") -> FrontEnd:
    """`data` is the file's content, if it has been read already."""
    from volparam.frontends.solid.front_end import SolidInput
    from volparam.frontends.solid.part import Part

    kind, data = "IGES" if is_iges(path) else "STEP", data or read_bytes(path)
    arguments = (decode(data), kind, options.solid, options.tolerance)
    patience = _PATIENCE + _PATIENCE_A_MB * len(data) / 2**20
    part = process.call(
        "volparam.frontends.solid.occ.reading.read", arguments, f"reading a solid from {kind}", patience
    )
    source = Source(name_of([path]), digest_of([data]), part.units, part.changes, from_cad=True)
    if isinstance(part, Part):
        return SolidInput(source, part)
    from volparam.formats.mesh_files import checked_triangles
    from volparam.frontends.mesh.cleaning import cleaned
    from volparam.frontends.mesh.front_end import MeshInput

    scan = cleaned(checked_triangles(part.triangles.points, part.triangles.faces))
    return MeshInput(replace(source, changes=part.changes + scan.changes), scan)


def _read_iges(path: Path, options: Options) -> FrontEnd:
    """Six faces if volparam's own reader can use the file so, and else a solid."""
    data = read_bytes(path)
    contents = read_contents(path, data, options.tolerance)
    if layout_files(options) or (options.solid or 1) > 1:
        return _read_solid(path, options, data)
    try:
        front = _patch_input(name_of([path]), [contents], digest_of([data]))
        if process.available():
            _require_box(contents.faces, options.tolerance)
        return front
    except InputError as refusal:
        if not contents.kinds:
            raise
        try:
            return _read_solid(path, options, data)
        except InputError as error:
            if process.available() and contents.kinds.total() > 6:
                raise
            raise InputError(f"{refusal}\nNor is it read as a solid: {error}") from None


def _read_splines(paths: Sequence[Path], options: Options) -> FrontEnd:
    parts, blobs = [], []
    for path in paths:
        with about(path):
            data = read_bytes(path)
            parts.append(read_contents(path, data, options.tolerance, options.solid))
        blobs.append(data)
        if len(paths) > 1:
            parts[-1].faces = [
                replace(face, label=f"{face.label} of {printable(path.name)}") for face in parts[-1].faces
            ]
            parts[-1].refusals = [
                InputError(f"in {printable(path.name)}, {refusal}") for refusal in parts[-1].refusals
            ]
    name = name_of(paths)
    with about(name):
        return splines_of(name, parts, options, digest_of(blobs))


# The suffixes of files that may be a whole model of another kind than splines.
_READERS: dict[str, Callable[[Path, Options], FrontEnd]] = {
    **dict.fromkeys(MESH_SUFFIXES, _read_mesh),
    **dict.fromkeys(STEP_SUFFIXES, _read_solid),
    **dict.fromkeys(IGES_SUFFIXES, _read_iges),
}


def read_input(paths: Sequence[Path], options: Options) -> FrontEnd:
    if len(paths) > 1 and any(map(needs_fit, paths)):
        whole = "a mesh" if any(map(is_mesh, paths)) else "a STEP file"
        raise InputError(
            f"{name_of(paths)}: {whole} is a whole model; give it alone, or use `volparam batch`"
        )
    if len(paths) == 1 and (reader := _READERS.get(paths[0].suffix.lower())):
        with about(paths[0]):
            return reader(paths[0], options)
    return _read_splines(paths, options)


def read_result(path: Path, tolerance: float) -> FrontEnd:
    """For a file that no other option bears on, such as an earlier result."""
    return read_input([path], Options(tolerance=tolerance))


def require_volumes(front: FrontEnd, needed_by: str) -> list[Spline]:
    if not front.source.volumes:
        raise InputError(
            f"{front.source.name}: holds a {front.noun}, and {needed_by} needs a volume; "
            "make one with `volparam run`"
        )
    return front.source.volumes


def stored_model(stored: Source, like: Model, tolerance: float) -> Model | None:
    """The stored patches with the topology of the model `like`, if they meet in the same way."""
    if len(stored.volumes) != like.space.count or stored.topology.interfaces != like.topology.interfaces:
        return None
    if like.topology.seams:  # early releases stored them unwelded
        return welded(stored.volumes[0], like.topology, tolerance)
    return like.with_patches(stored.volumes)
