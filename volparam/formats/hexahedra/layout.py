"""A layout file of any format as the corners of its blocks."""

import codecs
from pathlib import Path

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.hexahedra import abaqus, by_meshio, medit
from volparam.formats.hexahedra.cells import Cells
from volparam.formats.shapes import require_finite
from volparam.formats.text import decode, read_bytes
from volparam.spline.arrays import Array


def _suffix(path: Path) -> str:
    return path.name.lower().rpartition(".")[2]


def layout_bytes(path: Path) -> bytes:
    """All that the layout depends on: the file, with any that it includes put in."""
    data = read_bytes(path)
    if _suffix(path) != "inp":
        return data
    whole = abaqus.with_includes(path, text := decode(data))
    return data if whole == text else whole.encode(errors="replace")


def _plain(data: bytes) -> bytes:
    """A text as ASCII with plain line ends, which is all that meshio reads everywhere. Binary data stays."""
    if b"\0" in data and not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data
    lines = decode(data).replace("\xa0", " ").split("\n")
    return "\n".join(line.rstrip() for line in lines).encode("ascii", "replace")


def _cells(path: Path) -> Cells:
    data, suffix = layout_bytes(path), _suffix(path)
    if suffix == "inp":
        return abaqus.read(decode(data))
    if suffix == "mesh":
        return medit.read(decode(data))
    data = _plain(data)
    if suffix == "msh":
        return by_meshio.read(data, "ansys" if data.lstrip().startswith(b"(") else "gmsh")
    return by_meshio.read(data, suffix)


def _each_once(corners: Array) -> Array:
    """Gmsh's version 2 lists an element once for each physical group that it is in."""
    numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 8)
    return corners[np.sort(np.unique(np.sort(numbers, axis=1), axis=0, return_index=True)[1])]


def read_hexahedra(path: Path) -> Array:
    """The corners (n, 8, 3) of a file's hexahedra, in VTK's order."""
    blocks, others = _cells(path)
    if others or not sum(map(len, blocks)):
        raise InputError(
            f"holds {', '.join(sorted(set(others))) or 'no hexahedra'}; a layout is hexahedra alone"
        )
    corners = np.concatenate(blocks).astype(float)
    require_finite(corners, "a coordinate of block", first=0)
    corners = _each_once(corners)
    limits.check_patches(len(corners))
    return corners
