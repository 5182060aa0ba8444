"""MFEM's NURBS mesh."""

from volparam.formats.shapes import number_line, number_lines, u_fastest
from volparam.spline.tensor import Spline

# The corners of the sides u=0, u=1, v=0, ..., anticlockwise from outside.
_SIDES = ("3 0 4 7", "1 2 6 5", "0 1 5 4", "2 3 7 6", "3 2 1 0", "4 5 6 7")
# Per axis, the edges that run along it.
_EDGES = (("0 1", "3 2", "4 5", "7 6"), ("0 3", "1 2", "4 7", "5 6"), ("0 4", "1 5", "2 6", "3 7"))


def write(volume: Spline) -> str:
    """One patch, whose sides carry the boundary attributes 1 to 6."""
    sections = [
        ["MFEM NURBS mesh v1.0"],
        ["dimension", "3"],
        ["elements", "1", "1 5 0 1 2 3 4 5 6 7"],
        ["boundary", "6", *(f"{number} 3 {corners}" for number, corners in enumerate(_SIDES, 1))],
        ["edges", "12", *(f"{axis} {ends}" for axis, edges in enumerate(_EDGES) for ends in edges)],
        ["vertices", "8"],
        ["patches"],
        [
            "knotvectors",
            "3",
            *(f"{basis.degree} {basis.size} {number_line(basis.knots)}" for basis in volume.bases),
        ],
        ["dimension", "3"],
        ["controlpoints", number_lines(u_fastest(volume.homogeneous))],
    ]
    return "\n\n".join("\n".join(section) for section in sections) + "\n"
