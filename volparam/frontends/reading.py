"""From files to a front end: the one place that decides which kind of input they hold.

The front ends for meshes and solids are large, and are imported only for such a file.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from volparam.cad import process
from volparam.errors import InputError, about, printable
from volparam.formats.archives import unpacked_step
from volparam.formats.names import (
    BREP_SUFFIX,
    IGES_SUFFIXES,
    STEP_SUFFIXES,
    is_iges,
    is_mesh,
    is_step,
    needs_fit,
)
from volparam.formats.readers import read_contents, refuse_unread
from volparam.formats.text import decode, read_bytes
from volparam.frontends.base import FrontEnd, Source
from volparam.frontends.splines import patch_input, require_box, sorted_into_solids, splines_of
from volparam.options import Options, layout_files
from volparam.runtime.checksum import digest_of
from volparam.spline.tensor import Spline

# Open CASCADE counts as hung after so many seconds, and so many more for each MB.
_PATIENCE, _PATIENCE_A_MB = 60, 10


def name_of(paths: Sequence[Path]) -> str:
    return ", ".join(printable(path) for path in paths)


def _read_meshes(paths: Sequence[Path]) -> FrontEnd:
    from volparam.frontends.mesh.front_end import MeshInput
    from volparam.frontends.mesh.reading import read_meshes

    scan, digest, units = read_meshes(paths)
    return MeshInput(Source(name_of(paths), digest, units, scan.changes), scan)


def _read_solid(path: Path, options: Options, data: bytes = b"") -> FrontEnd:
    """`data` is the file's content, if it has been read already."""
    from volparam.cad.part import Part
    from volparam.frontends.solid import SolidInput

    kind, data = "IGES" if is_iges(path) else "STEP" if is_step(path) else "BREP", data or read_bytes(path)
    data = unpacked_step(data) if kind == "STEP" else data
    arguments = (decode(data), kind, options.solid, options.tolerance)
    patience = _PATIENCE + _PATIENCE_A_MB * len(data) / 2**20
    part = process.call("volparam.cad.reading.read", arguments, f"reading a solid from {kind}", patience)
    source = Source(name_of([path]), digest_of([data]), part.units, part.changes, from_cad=True)
    if isinstance(part, Part):
        return SolidInput(source, part)
    from volparam.formats.mesh_files import check_triangles
    from volparam.frontends.mesh.cleaning import cleaned
    from volparam.frontends.mesh.front_end import MeshInput

    check_triangles(part.triangles.triangles)
    scan = cleaned(part.triangles)
    return MeshInput(replace(source, changes=part.changes + scan.changes), scan)


def _read_iges(path: Path, options: Options) -> FrontEnd:
    """Six faces if volparam's own reader can use the file so, and else a solid."""
    data = read_bytes(path)
    contents = read_contents(path, data, options.tolerance)
    if layout_files(options) or (options.solid or 1) > 1:
        return _read_solid(path, options, data)
    try:
        front = patch_input(name_of([path]), [contents], digest_of([data]))
        if process.available():
            require_box(contents.faces, options.tolerance)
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
            parts.append(read_contents(path, data, options.tolerance, options.solid, sorted_into_solids))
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


# The suffixes of files that may hold a CAD solid.
_READERS: dict[str, Callable[[Path, Options], FrontEnd]] = {
    **dict.fromkeys((*STEP_SUFFIXES, BREP_SUFFIX), _read_solid),
    **dict.fromkeys(IGES_SUFFIXES, _read_iges),
}


def read_input(paths: Sequence[Path], options: Options) -> FrontEnd:
    for path in paths:
        with about(path):
            refuse_unread(path)
    if paths and all(map(is_mesh, paths)):
        return _read_meshes(paths)
    if len(paths) > 1 and any(map(needs_fit, paths)):
        whole = "a mesh" if any(map(is_mesh, paths)) else "a STEP or BREP file"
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
