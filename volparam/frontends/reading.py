"""From files to a front end: the one place that decides which kind of input they hold.

The front ends for meshes and solids are large, and are imported only for such a file.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from volparam import limits
from volparam.cad import process
from volparam.cad.part import CadContents, Part, joined_contents
from volparam.errors import InputError, about, printable
from volparam.formats.archives import unpacked_step
from volparam.formats.names import (
    BREP_SUFFIX,
    IGES_SUFFIXES,
    STEP_SUFFIXES,
    is_iges,
    is_mesh,
    is_solid,
    is_step,
)
from volparam.formats.readers import read_contents, refuse_unread
from volparam.formats.shapes import Contents
from volparam.formats.solid_choice import EVERY_BODY, Choice
from volparam.formats.text import decode, read_bytes
from volparam.frontends.base import FrontEnd, Source
from volparam.frontends.splines import (
    common_unit,
    is_whole,
    patch_input,
    require_box,
    solids_in,
    sorted_into_solids,
    splines_in,
)
from volparam.options import Options, layout_files
from volparam.runtime.checksum import digest_of
from volparam.runtime.wording import body_title
from volparam.spline.tensor import Spline

if TYPE_CHECKING:
    from volparam.frontends.mesh.bodies import MeshBody

# Open CASCADE counts as hung after so many seconds, and so many more for each MB.
_PATIENCE, _PATIENCE_A_MB = 60, 10


def name_of(paths: Sequence[Path]) -> str:
    return ", ".join(printable(path) for path in paths)


def _of_meshes(source: Source, bodies: "Sequence[MeshBody]", count: int, options: Options) -> FrontEnd:
    from volparam.frontends.mesh.front_end import MeshInput

    changes = [_of_body(body, change, len(bodies)) for body in bodies for change in body.scan.changes]
    source = replace(source, changes=source.changes + changes, has_bodies=True)
    if len(bodies) == 1:
        return MeshInput(source, bodies[0].scan, bodies[0].name)
    from volparam.frontends.assembly import AssemblyInput
    from volparam.frontends.mesh.assembly import pieces_of

    assembly, pieces = pieces_of(source, bodies, options)
    return AssemblyInput(source, assembly, pieces, count)


def _read_meshes(paths: Sequence[Path], options: Options) -> FrontEnd:
    from volparam.frontends.mesh.reading import read_meshes

    found = read_meshes(paths, options.solids)
    with about(name := name_of(paths)):
        return _of_meshes(Source(name, found.digest, found.units), found.bodies, found.total, options)


def _of_body(body: "Part | MeshBody", change: str, count: int) -> str:
    return f"{body_title(body.number, body.name)}: {change}" if count > 1 else change


def _of_cad(name: str, digest: str | None, found: CadContents, options: Options) -> FrontEnd:
    source = Source(name, digest, found.units, found.changes, has_bodies=True)
    if found.meshes:
        from volparam.frontends.mesh.bodies import cleaned_bodies

        if found.solids:
            raise InputError("some files hold exact solids and others only facets; export them alike")
        return _of_meshes(source, cleaned_bodies(found.meshes), found.count, options)
    parts = found.solids
    changes = [_of_body(part, change, len(parts)) for part in parts for change in part.changes]
    source = replace(source, changes=source.changes + changes)
    if options.simplify:
        from volparam.frontends.simplifying import simplified

        source, parts = simplified(source, parts, options.simplify)
    if len(parts) == 1:
        from volparam.frontends.solid import SolidInput

        return SolidInput(source, parts[0])
    from volparam.frontends.assembly import AssemblyInput

    return AssemblyInput.of_solids(source, parts, found.count, options)


def _by_open_cascade(path: Path, data: bytes, choice: Choice, tolerance: float) -> CadContents:
    kind = "IGES" if is_iges(path) else "STEP" if is_step(path) else "BREP"
    patience = _PATIENCE + _PATIENCE_A_MB * len(data) / 2**20
    arguments = (decode(data), kind, choice, tolerance)
    found: CadContents = process.call(
        "volparam.cad.reading.read", arguments, f"reading a solid from {kind}", patience
    )
    return found


def _bytes_of(path: Path) -> bytes:
    return unpacked_step(read_bytes(path)) if is_step(path) else read_bytes(path)


def _read_solids(path: Path, options: Options, data: bytes = b"") -> FrontEnd:
    """`data` is the file's content, if it has been read already."""
    data = data or _bytes_of(path)
    found = _by_open_cascade(path, data, Choice(options.solids), options.tolerance)
    return _of_cad(name_of([path]), digest_of([data]), found, options)


def _read_iges(path: Path, options: Options) -> FrontEnd:
    """Six faces if volparam's own reader can use the file so, and else solids."""
    data = read_bytes(path)
    contents = read_contents(path, data, options.tolerance)
    if layout_files(options) or options.chooses_among_bodies:
        return _read_solids(path, options, data)
    try:
        front = patch_input(name_of([path]), [contents], digest_of([data]))
        if process.available():
            require_box(contents.faces, options.tolerance)
        return front
    except InputError as refusal:
        if not contents.kinds:
            raise
        try:
            return _read_solids(path, options, data)
        except InputError as error:
            if process.available() and contents.kinds.total() > 6:
                raise
            raise InputError(f"{refusal}\nNor is it read as a solid: {error}") from None


def _solids_in(path: Path, data: bytes, choice: Choice, tolerance: float) -> CadContents:
    if is_solid(path) or is_iges(path):
        return _by_open_cascade(path, data, choice, tolerance)
    contents = read_contents(path, data, tolerance, choice, sorted_into_solids)
    if not (contents.faces or contents.body_count) or contents.volumes:
        raise InputError("holds no faces of a solid, and the other files do; give it alone")
    if isinstance(found := solids_in([contents], choice, tolerance), str):
        raise InputError(f"its skin does not close, and the other files hold whole solids; {found}")
    return found


def _read_file_by_file(paths: Sequence[Path], options: Options) -> FrontEnd:
    """Each file holds whole solids, and their numbers count through the files."""
    files, blobs = list[CadContents](), []
    for path in paths:
        with about(path):
            choice = Choice(options.solids, printable(path.stem), sum(each.count for each in files))
            files.append(_solids_in(path, data := _bytes_of(path), choice, options.tolerance))
            limits.check_faces(sum(len(part.solid.faces) for each in files for part in each.solids))
        blobs += [data, os.fsencode(path.stem)]
    with about(name := name_of(paths)):
        found = joined_contents(
            files, [printable(path.stem) for path in paths], options.solids, common_unit(files)
        )
        return _of_cad(name, digest_of(blobs), found, options)


def splines_of(name: str, parts: Sequence[Contents], options: Options, digest: str | None = None) -> FrontEnd:
    found = splines_in(name, parts, options, digest)
    return _of_cad(name, digest, found, options) if isinstance(found, CadContents) else found


def _read_splines(paths: Sequence[Path], options: Options) -> FrontEnd:
    parts, blobs, choice = [], [], EVERY_BODY if paths[1:] else Choice(options.solids)
    for path in paths:
        with about(path):
            data = read_bytes(path)
            parts.append(read_contents(path, data, options.tolerance, choice, sorted_into_solids))
        blobs.append(data)
        if len(paths) > 1:
            parts[-1].faces = [
                replace(face, label=f"{face.label} of {printable(path.name)}") for face in parts[-1].faces
            ]
            parts[-1].refusals = [
                InputError(f"in {printable(path.name)}, {refusal}") for refusal in parts[-1].refusals
            ]
    if (
        paths[1:]
        and any(is_whole(part, options.tolerance) for part in parts)
        and not any(part.volumes for part in parts)
    ):
        return _read_file_by_file(paths, options)
    name = name_of(paths)
    with about(name):
        return splines_of(name, parts, options, digest_of(blobs))


# The suffixes of files that may hold a CAD solid.
_READERS: dict[str, Callable[[Path, Options], FrontEnd]] = {
    **dict.fromkeys((*STEP_SUFFIXES, BREP_SUFFIX), _read_solids),
    **dict.fromkeys(IGES_SUFFIXES, _read_iges),
}


def read_input(paths: Sequence[Path], options: Options) -> FrontEnd:
    for path in paths:
        with about(path):
            refuse_unread(path)
    if paths and all(map(is_mesh, paths)):
        return _read_meshes(paths, options)
    if any(map(is_mesh, paths)):
        raise InputError(
            f"{name_of(paths)}: a mesh cannot be joined with splines or solids; "
            "give it alone, export them alike, or use `volparam batch`"
        )
    if len(paths) > 1 and any(map(is_solid, paths)):
        return _read_file_by_file(paths, options)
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
