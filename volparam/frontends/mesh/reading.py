"""From a mesh file to a closed surface, within the time limit however large the file is."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from volparam.errors import OutOfTimeError
from volparam.formats.mesh_files import read_triangles
from volparam.formats.text import read_bytes
from volparam.frontends.mesh.cleaning import Scan, cleaned
from volparam.geometry.triangles import Triangles
from volparam.runtime.checksum import digest_of
from volparam.runtime.children import ChildError, call_in_child
from volparam.runtime.monitor import seconds_left, tick

# Parsing and sorting cannot be interrupted. From this size on they may outlast the grace of a time limit.
_LARGE_BYTES = 8 * 2**20
# The time limit ends the child, so it never counts as hung before this.
_SPARE_SECONDS, _LONGEST_SECONDS = 60, 1e6


def _read(path: Path) -> tuple[Scan, str]:
    data = read_bytes(path)
    return cleaned(read_triangles(data, path.suffix.lower())), digest_of([data])


def read_for_parent(path: Path) -> tuple[Scan, str]:
    """Without what was worked out about the surface, which takes longer to send than to work out again."""
    scan, digest = _read(path)
    return replace(scan, surface=Triangles(scan.surface.points, scan.surface.faces)), digest


def _stop_at_the_limit(_: str) -> None:
    """Half a mesh has no best map, so there is nothing to spend the grace on."""
    if seconds_left() < 0:
        raise OutOfTimeError("the time ran out while reading the mesh; raise --time-limit")
    tick("reading the mesh")


def read_scan(path: Path) -> tuple[Scan, str]:
    """The scan, and the digest of the file. With a time limit, a child process reads a large one."""
    # If the child cannot read it, reading it here says why.
    with suppress(OSError, ChildError):
        if math.isfinite(seconds_left()) and path.stat().st_size > _LARGE_BYTES:
            patience = min(max(seconds_left(), 0) + _SPARE_SECONDS, _LONGEST_SECONDS)
            return call_in_child(f"{__name__}.read_for_parent", (path,), patience, _stop_at_the_limit)
    return _read(path)
