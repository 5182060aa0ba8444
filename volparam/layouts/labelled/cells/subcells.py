"""Parts of cells, whose nodes show the folds that lie between a cell's own.

They are its octants. A cell that tapers folds close to its thin end, so it has small parts there too.
So has any cell that is in doubt, round the place where it is worst now.
"""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from volparam.fitting.curved.angles import worst_places
from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, lagrange
from volparam.spline.arrays import Array, lengths
from volparam.spline.knots import KnotVector

# A cell tapers if one of its edges is under this share of another that runs the same way.
_TAPERED = 0.05
# Its small parts reach these shares of the way from that edge.
_REACHES = (1 / 4, 1 / 16)
# The part round a cell's worst place reaches this far each way.
_NEAR = 1 / 16
_QUADRATIC = KnotVector.clamped(2)
_TO_BEZIER = np.linalg.inv(reduce(np.kron, [_QUADRATIC.matrix(np.linspace(0, 1, 3))] * 3))
_HALVES = (0.0, 0.5), (0.5, 1.0)


class Subcells(NamedTuple):
    """The `matrix` from the points to their nodes (k * 27,), and the cells (k,) that are their `owners`.

    A mask (k, 27) marks the nodes that lie `between` that cell's own.
    """

    matrix: sparse.csr_array
    owners: Array
    between: Array


def _restriction(ranges: Sequence[tuple[float, float]]) -> Array:
    """From a cell's nodes to those (27, 27) of its part within these `ranges` of the parameters."""
    return reduce(np.kron, [lagrange(np.linspace(*each, 3)) for each in ranges])


def _round_edge(axis: int, ends: Sequence[int], reach: float) -> Array:
    ranges = [(1 - reach, 1.0) if end else (0.0, reach) for end in ends]
    return _restriction([*ranges[:axis], (0.0, 1.0), *ranges[axis:]])


_OCTANTS = np.array([_restriction(each) for each in itertools.product(_HALVES, repeat=3)])
# For each edge (12, parts, 27, 27), axis after axis.
_AT_EDGES = np.array(
    [
        [_round_edge(axis, ends, reach) for reach in _REACHES]
        for axis in range(3)
        for ends in itertools.product((0, 1), repeat=2)
    ]
)


def _tapers(corners: Array) -> Array:
    """For hexahedra (n, 2, 2, 2, 3), each edge's length (n, 12) over the longest that runs the same way."""
    sizes = lengths(np.stack([np.diff(corners, axis=axis).reshape(-1, 4, 3) for axis in (1, 2, 3)], axis=1))
    return (sizes / (sizes.max(axis=2, keepdims=True) + 1e-300)).reshape(-1, 12)


def _round_worst_places(nets: Array) -> tuple[Array, Array]:
    """Which (k,) of the cells (n, 27, 3) are in doubt, and a restriction (k, 27, 27) for each."""
    doubted, places = worst_places((_QUADRATIC,) * 3, _TO_BEZIER @ nets)
    params = np.clip(places[..., None] + [-_NEAR, 0, _NEAR], 0, 1)
    # At an end, the place is the first node and not the middle one.
    params[..., 1] = params[..., ::2].mean(axis=-1)
    return doubted, np.einsum("kai,kbj,kcl->kabcijl", *lagrange(params).swapaxes(0, 1)).reshape(-1, 27, 27)


def _parts(restrictions: Array, cells: Array, nodes: Array, count: int) -> Subcells:
    """The same `restrictions` (parts, 27, 27) of some of the cells `nodes` (n, 27) of `count` points."""
    rows, columns = np.nonzero(weights := restrictions.reshape(-1, 27))
    all_rows = len(weights) * np.arange(len(cells))[:, None] + rows
    values = np.tile(weights[rows, columns], len(cells))
    between = np.tile(np.count_nonzero(restrictions, axis=2) > 1, (len(cells), 1))
    matrix = sparse.csr_array(
        (values, (all_rows.ravel(), nodes[cells][:, columns].ravel())), (between.size, count)
    )
    return Subcells(matrix, cells.repeat(len(restrictions)), between)


def _own_parts(restrictions: Array, cells: Array, nodes: Array, count: int) -> Subcells:
    """As above, with one of the `restrictions` (k, 27, 27) for each of the `cells` (k,)."""
    parts, rows, columns = np.nonzero(restrictions)
    entries = restrictions[parts, rows, columns], (27 * parts + rows, nodes[cells[parts], columns])
    between = np.count_nonzero(restrictions, axis=2) > 1
    return Subcells(sparse.csr_array(entries, (between.size, count)), cells, between)


def subcells_of(nodes: Array, points: Array, has_cusp: Array) -> Subcells:
    """Those of the cells `nodes` (n, 27). One that `has_cusp` (a mask) is lowest there, whatever is done."""
    ratios = _tapers(points[nodes[:, AT_CORNERS]])
    thin_edges = np.where(ratios.min(axis=1) < _TAPERED, ratios.argmin(axis=1), -1)
    found = [_parts(_OCTANTS, np.arange(len(nodes)), nodes, len(points))]
    for edge in np.unique(thin_edges[thin_edges >= 0]):
        found.append(_parts(_AT_EDGES[edge], np.flatnonzero(thin_edges == edge), nodes, len(points)))
    others = np.flatnonzero(~has_cusp)
    doubted, restrictions = _round_worst_places(points[nodes[others]])
    found.append(_own_parts(restrictions, others[doubted], nodes, len(points)))
    matrices, owners, between = zip(*found)
    return Subcells(sparse.vstack(matrices, "csr"), np.concatenate(owners), np.concatenate(between))
