"""Tables of the cells that `cell_kernels` describes, and of the changes that a cavity operator can make."""

import numpy as np

from volparam.spline.arrays import Array


def as_cells(corners: Array) -> Array:
    """Triangles (n, 3) or segments (n, 2) as cells (n, 4)."""
    return np.pad(corners, ((0, 0), (0, 4 - corners.shape[1])), constant_values=-1)


def swaps_of(edges: Array) -> Array:
    """Each of a tetrahedron's `edges` (6, 2) with each corner that is not on it, as rows (12, 3)."""
    return np.array([(a, b, apex) for a, b in edges.tolist() for apex in range(4) if apex not in (a, b)])


def both_ways(edges: Array) -> tuple[Array, Array]:
    """The starts and the ends (2 n,) of each of the `edges` (n, 2), forward and then backward."""
    return edges.ravel(), edges[:, ::-1].ravel()
