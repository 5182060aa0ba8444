"""A rough and quick solver for a Laplacian on the nodes of many cells."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.geometry.links import Links
from volparam.layouts.labelled.cells.quadratic import AT_CORNERS
from volparam.spline.arrays import Array

# From a cell's corners to its nodes (27, 8).
_TRILINEAR = reduce(np.kron, [np.array([[1, 0], [0.5, 0.5], [0, 1]])] * 3)
# The share of a full Jacobi sweep that damps every oscillation.
_RELAXATION = 0.7


def _from_corners(nodes: Array) -> sparse.csr_array:
    cells, places = np.divmod(np.unique(nodes, return_index=True)[1], 27)
    corners = np.unique(nodes[:, AT_CORNERS.ravel()], return_inverse=True)[1].reshape(-1, 8)
    rows, columns = np.nonzero(weights := _TRILINEAR[places])
    return sparse.csr_array((weights[rows, columns], (rows, corners[cells[rows], columns])))


def two_grid_solver(links: Links, masses: Array, nodes: Array) -> Callable[[Array], Array]:
    """Like `links.solver`, for the cells `nodes` (n, 27), which use every point.

    It is one symmetric two-grid cycle: an exact solve on the corners before and after a Jacobi sweep.
    """
    matrix, spread = links.laplacian(len(masses)) + sparse.diags_array(masses), _from_corners(nodes)
    coarse = splu((spread.T @ matrix @ spread).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    gather, sweep = spread.T.tocsr(), _RELAXATION / matrix.diagonal()

    def solve(loads: Array) -> Array:
        values = spread @ coarse.solve(gather @ loads)
        values += sweep * (loads - matrix @ values)
        return values + spread @ coarse.solve(gather @ (loads - matrix @ values))

    return solve
