"""From mesh files to the closed surfaces of their bodies, within the time limit however large they are."""

import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from volparam import limits
from volparam.errors import InputError, OutOfTimeError, about, printable
from volparam.formats.marks import MarkedTriangles, Objects
from volparam.formats.mesh_files import read_triangles
from volparam.formats.names import SCENE_SUFFIXES
from volparam.formats.scenes import read_scene
from volparam.formats.text import read_bytes
from volparam.frontends.mesh.bodies import MeshBody, bodies_in
from volparam.frontends.mesh.cleaning import is_closed
from volparam.runtime.checksum import digest_of
from volparam.runtime.children import ChildError, call_in_child
from volparam.runtime.monitor import seconds_left, tick

# Parsing and sorting cannot be interrupted. From this size on they may outlast the grace of a time limit.
_LARGE_BYTES = 8 * 2**20
# The time limit ends the child, so it never counts as hung before this.
_SPARE_SECONDS, _LONGEST_SECONDS = 60, 1e6


class MeshFiles(NamedTuple):
    """The chosen `bodies` among a `total`."""

    bodies: list[MeshBody]
    total: int
    digest: str
    units: str | None


def _read_one(path: Path) -> tuple[MarkedTriangles, Objects, bytes, str | None]:
    """Its triangles, their objects, the bytes that identify them, and their unit."""
    data = read_bytes(path)
    if path.suffix.lower() not in SCENE_SUFFIXES:
        marked = read_triangles(data, path.suffix.lower())
        return marked, marked.objects(), data, None
    triangles, objects, units = read_scene(data, path)
    # A .gltf may keep its points in other files.
    data = triangles.points[triangles.faces].tobytes() + f"{units}".encode()
    names = json.dumps(objects.names).encode() if len(objects.used_names) > 1 else b""
    return MarkedTriangles.plain(triangles), objects, data + names, units


def _read_together(paths: Sequence[Path], wanted: Sequence[int | str]) -> MeshFiles:
    """Bodies, or open pieces of their surfaces. A file's name marks the one and names the other."""
    parts, objects, blobs, units = [], [], [], set()
    for path in paths:
        with about(path):
            marked, own, data, unit = _read_one(path)
        parts.append(marked.told_apart().with_mark(path.stem))
        is_one_object = len(own.used_names) == 1
        objects.append(
            own._replace(
                names=[printable(path.stem) if is_one_object or not name else name for name in own.names]
            )
        )
        blobs += [data, os.fsencode(path.stem)]
        units |= {unit} - {None}
    with about(", ".join(map(printable, paths))):
        if len(units) > 1:
            raise InputError("the files are in different units; export them alike")
        limits.check_triangles(sum(len(part.labels) for part in parts))
        bodies, total = bodies_in(MarkedTriangles.joined(parts), Objects.joined(objects), wanted)
    closed = [path for path, part in zip(paths, parts) if total == 1 and is_closed(part.triangles)]
    if 0 < len(closed) < len(paths):
        raise InputError(
            f"{printable(closed[0])}: is a closed mesh, and the open ones beside it bound no other body; "
            "give it alone, or give only open pieces that close together"
        )
    return MeshFiles(bodies, total, digest_of(blobs), next(iter(units), None))


def _read(paths: Sequence[Path], wanted: Sequence[int | str]) -> MeshFiles:
    if len(paths) > 1:
        return _read_together(paths, wanted)
    with about(paths[0]):
        marked, objects, data, units = _read_one(paths[0])
        return MeshFiles(*bodies_in(marked, objects, wanted), digest_of([data]), units)


def read_for_parent(paths: Sequence[Path], wanted: Sequence[int | str]) -> MeshFiles:
    """Without what was worked out about the surfaces, which takes longer to send than to work out again."""
    found = _read(paths, wanted)
    bare = [
        body._replace(scan=replace(body.scan, surface=replace(body.scan.surface))) for body in found.bodies
    ]
    return found._replace(bodies=bare)


def _stop_at_the_limit(_: str) -> None:
    """Half a mesh has no best map, so there is nothing to spend the grace on."""
    if seconds_left() < 0:
        raise OutOfTimeError("the time ran out while reading the mesh; raise --time-limit")
    tick("reading the mesh")


def read_meshes(paths: Sequence[Path], wanted: Sequence[int | str]) -> MeshFiles:
    """With a time limit, a child process reads large files."""
    # If the child cannot read them, reading them here says why.
    with suppress(OSError, ChildError):
        if math.isfinite(seconds_left()) and sum(path.stat().st_size for path in paths) > _LARGE_BYTES:
            patience = min(max(seconds_left(), 0) + _SPARE_SECONDS, _LONGEST_SECONDS)
            return call_in_child(f"{__name__}.read_for_parent", (paths, wanted), patience, _stop_at_the_limit)
    return _read(paths, wanted)
