"""Medit's .mesh: keywords, each followed by a count and rows of numbers, whatever the lines."""

import re

import numpy as np

from volparam.errors import InputError
from volparam.formats.hexahedra.cells import Cells, corners_by_number
from volparam.formats.shapes import parse_numbers
from volparam.formats.text import without_comments, words_of
from volparam.spline.arrays import Array

# A row ends in a reference, which some writers leave out. A curved cell lists its corners first.
_VERTEX_WIDTHS, _HEXAHEDRON_WIDTHS = (3, 4), (8, 9, 21, 28, 65)
_OTHER_SOLIDS = ("tetrahedra", "prisms", "pyramids", "pentahedra")


def _rows(keyword: str, text: str, widths: tuple[int, ...]) -> Array:
    values = parse_numbers(words_of(text), keyword)
    if values.tolist() == [0]:
        return np.zeros((0, widths[0]))
    width = next(
        (width for width in widths if len(values) > 1 and len(values) - 1 == width * values[0]), None
    )
    if width is None:
        raise InputError(
            f"the rows under {keyword} do not match their count; "
            "the file may be truncated, so export it again"
        )
    return values[1:].reshape(-1, width)


def read(text: str) -> Cells:
    _, *pieces = re.split(r"(?<!\S)([A-Za-z]\w{2,})(?!\S)", without_comments(text))
    sections = list(zip(pieces[::2], pieces[1::2]))
    if not any(keyword.lower() == "vertices" for keyword, _ in sections):
        raise InputError("cannot be read as medit, as it has no Vertices; export it again")
    vertices, hexahedra, others = [], [], []
    for keyword, body in sections:
        name = keyword.lower()
        if name == "dimension" and body.split() != ["3"]:
            raise InputError("has a Dimension other than 3; a layout is hexahedra alone")
        if name == "vertices":
            vertices.append(_rows(keyword, body, _VERTEX_WIDTHS)[:, :3])
        elif re.fullmatch(r"hexa(h?edra)(q\d)?", name):
            hexahedra.append(_rows(keyword, body, _HEXAHEDRON_WIDTHS)[:, :8])
        elif name.startswith(_OTHER_SOLIDS) and body.split()[:1] != ["0"]:
            others.append(name)
    points = np.concatenate(vertices)
    return Cells(
        [corners_by_number(np.arange(1, len(points) + 1), points, rows) for rows in hexahedra], others
    )
