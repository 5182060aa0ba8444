"""A quick lower bound on det J in a cell of a polynomial map, by interval arithmetic.

Each column of J is a convex combination of the legs of the cell's Bézier net. In a small cell J changes
little, so N J is near the identity, where N inverts J's rough mean. Its entries lie in intervals that the
legs give, and these bound det (N J) = det N det J from below. That costs a fraction of the Bernstein form of
det J, and settles most cells of a fine net.
"""

import math

import numpy as np

from volparam.kernels.hulls import enclose_legs
from volparam.spline.arrays import EPS, Array, cofactors_of, triple
from volparam.validity.cell_nets import CellNets, net_rounding, offsets

# A bound on the rounding of the few sums and products here, relative to the sizes of their terms.
_ROUNDING = 32 * EPS


def _mean_edges(nets: Array) -> Array:
    """The mean (n, 3, 3) of the four edges along each axis of `nets` (3, *orders, n)."""
    corners = nets[(slice(None), *(slice(None, None, order - 1) for order in nets.shape[1:4]))]
    edges = [np.diff(corners, axis=axis).mean(axis=(1, 2, 3)) for axis in (1, 2, 3)]
    return np.array(edges).transpose(2, 0, 1)


def _leg_intervals(cells: CellNets, frames: Array) -> tuple[Array, Array]:
    """Per axis and row (3, 3, n), bounds on `frames` (n, 3, 3) times the exact legs along that axis."""
    orders, count = cells.nets.shape[1:4], len(frames)
    low, high = np.full((3, 3, count), np.inf), np.full((3, 3, count), -np.inf)
    by_row = np.ascontiguousarray(frames.transpose(1, 2, 0))
    for axis in range(3):
        starts = offsets(tuple(order - (other == axis) for other, order in enumerate(orders)), orders)
        step = math.prod(orders[axis + 1 :])
        enclose_legs(cells.nets.reshape(3, -1, count), starts, step, by_row, low[axis], high[axis])
    error = 2 * (net_rounding(cells.degrees) + _ROUNDING) * np.abs(by_row).sum(axis=1)
    return low - error, high + error


def _least_determinant(low: Array, high: Array) -> Array:
    """A lower bound (n,) on det A for A between `low` and `high` (3, 3, n). It needs a positive diagonal."""
    (aa, ab, ac), (ba, bb, bc), (ca, cb, cc) = np.maximum(np.abs(low), np.abs(high))
    diagonal = low[range(3), range(3)]
    others = aa * bc * cb + bb * ac * ca + cc * ab * ba + ab * bc * ca + ac * ba * cb
    least = (1 - _ROUNDING) * diagonal.prod(axis=0) - (1 + _ROUNDING) * others
    return np.where((diagonal > 0).all(axis=0), least, -np.inf)


def interval_bounds(cells: CellNets) -> tuple[Array, Array]:
    """Per cell, a value that det J exceeds everywhere if it is positive, and a rough mean of det J.

    The nets must be polynomial and finite.
    """
    edges = _mean_edges(cells.nets)
    frames, mean = cofactors_of(edges), triple(edges)
    size, doubt = triple(frames), _ROUNDING * np.abs(frames).sum(axis=2).prod(axis=1)
    least = _least_determinant(*_leg_intervals(cells, frames)) * math.prod(cells.degrees)
    lower = np.divide(least, size + doubt, out=np.zeros(len(size)), where=(size > doubt) & (least > 0))
    return (1 - _ROUNDING) * lower * cells.factor, mean * cells.factor
