"""The eighths of cells, whose nodes show the folds that lie between a cell's own."""

import itertools
from functools import reduce

import numpy as np
from scipy import sparse

from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, lagrange
from volparam.spline.arrays import Array

_HALVES = [lagrange(np.linspace(start, start + 0.5, 3)) for start in (0.0, 0.5)]
# From a cell's nodes to those (8 * 27, 27) of its octants.
_SUBDIVISION = np.concatenate([reduce(np.kron, each) for each in itertools.product(_HALVES, repeat=3)])
# A mask (8, 27) of the octants' nodes that are not the cell's too.
IS_BETWEEN = np.tile(~np.isin(np.arange(27), AT_CORNERS), (8, 1))


def to_octants(nodes: Array, count: int) -> sparse.csr_array:
    """The matrix from `count` points to the nodes (n * 8 * 27,) of the octants of cells (n, 27)."""
    rows, columns = np.nonzero(_SUBDIVISION)
    entries = (
        np.tile(_SUBDIVISION[rows, columns], len(nodes)),
        ((len(_SUBDIVISION) * np.arange(len(nodes))[:, None] + rows).ravel(), nodes[:, columns].ravel()),
    )
    return sparse.csr_array(entries, (len(_SUBDIVISION) * len(nodes), count))
