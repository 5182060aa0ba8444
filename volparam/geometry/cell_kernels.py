"""The cells of a tetrahedral mesh that knows what its boundary lies on, for the kernels that change one.

A cell is a row of four corners with a label. Triangles on faces and segments on edges are cells too, with -1
for the corners that they lack, so the boundary changes by the same steps as the inside.
"""

from volparam.geometry.vector_kernels import Vector, load, minus
from volparam.runtime.jit import helper
from volparam.spline.arrays import Array

# Labels are entities, and edges come after faces. So of several, the highest says where a thing lies.
ABSENT, INSIDE, CORNER = -2, -1, 2**30


@helper
def corner_of(cell: Array, vertex: int) -> int:
    """The corner that is this vertex, or -1."""
    for corner in range(4):
        if cell[corner] == vertex:
            return corner
    return -1


@helper
def edges_of(points: Array, cell: Array) -> tuple[Vector, Vector, Vector]:
    """Those of a straight tetrahedron, from its first corner."""
    origin = load(points[cell[0]])
    return (
        minus(load(points[cell[1]]), origin),
        minus(load(points[cell[2]]), origin),
        minus(load(points[cell[3]]), origin),
    )
