"""From mesh files to a closed surface, within the time limit however large they are."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from volparam import limits
from volparam.errors import InputError, OutOfTimeError, about, printable
from volparam.formats.marks import MarkedTriangles
from volparam.formats.mesh_files import read_triangles
from volparam.formats.names import SCENE_SUFFIXES
from volparam.formats.scenes import read_scene
from volparam.formats.text import read_bytes
from volparam.frontends.mesh.cleaning import Scan, cleaned, is_closed
from volparam.runtime.checksum import digest_of
from volparam.runtime.children import ChildError, call_in_child
from volparam.runtime.monitor import seconds_left, tick

# Parsing and sorting cannot be interrupted. From this size on they may outlast the grace of a time limit.
_LARGE_BYTES = 8 * 2**20
# The time limit ends the child, so it never counts as hung before this.
_SPARE_SECONDS, _LONGEST_SECONDS = 60, 1e6


class MeshFiles(NamedTuple):
    scan: Scan
    digest: str
    units: str | None


def _read_one(path: Path) -> tuple[MarkedTriangles, bytes, str | None]:
    """Its triangles, the bytes that identify them, and their unit."""
    data = read_bytes(path)
    if path.suffix.lower() not in SCENE_SUFFIXES:
        return read_triangles(data, path.suffix.lower()), data, None
    triangles, units = read_scene(data, path)
    # A .gltf may keep its points in other files.
    return (
        MarkedTriangles.plain(triangles),
        triangles.points[triangles.faces].tobytes() + f"{units}".encode(),
        units,
    )


def _read_together(paths: Sequence[Path]) -> MeshFiles:
    """Open pieces of one surface, each of which is marked by its file's name."""
    parts, blobs, units = [], [], set()
    for path in paths:
        with about(path):
            marked, data, unit = _read_one(path)
            if is_closed(marked.triangles):
                raise InputError(
                    "is a closed mesh, and so a whole model; give it alone, or use `volparam batch`"
                )
        parts.append(marked.told_apart().with_mark(path.stem))
        blobs += [data, os.fsencode(path.stem)]
        units |= {unit} - {None}
    with about(", ".join(map(printable, paths))):
        if len(units) > 1:
            raise InputError("the files are in different units; export them alike")
        limits.check_triangles(sum(len(part.labels) for part in parts))
        return MeshFiles(cleaned(MarkedTriangles.joined(parts)), digest_of(blobs), next(iter(units), None))


def _read(paths: Sequence[Path]) -> MeshFiles:
    if len(paths) > 1:
        return _read_together(paths)
    with about(paths[0]):
        marked, data, units = _read_one(paths[0])
        return MeshFiles(cleaned(marked), digest_of([data]), units)


def read_for_parent(paths: Sequence[Path]) -> MeshFiles:
    """Without what was worked out about the surface, which takes longer to send than to work out again."""
    found = _read(paths)
    return found._replace(scan=replace(found.scan, surface=replace(found.scan.surface)))


def _stop_at_the_limit(_: str) -> None:
    """Half a mesh has no best map, so there is nothing to spend the grace on."""
    if seconds_left() < 0:
        raise OutOfTimeError("the time ran out while reading the mesh; raise --time-limit")
    tick("reading the mesh")


def read_meshes(paths: Sequence[Path]) -> MeshFiles:
    """With a time limit, a child process reads large files."""
    # If the child cannot read them, reading them here says why.
    with suppress(OSError, ChildError):
        if math.isfinite(seconds_left()) and sum(path.stat().st_size for path in paths) > _LARGE_BYTES:
            patience = min(max(seconds_left(), 0) + _SPARE_SECONDS, _LONGEST_SECONDS)
            return call_in_child(f"{__name__}.read_for_parent", (paths,), patience, _stop_at_the_limit)
    return _read(paths)
