"""Kronecker products for many small nets, each with its own matrices.

BLAS takes longer to be called than to multiply such a net. Here `_LANES` members are copied side by side,
so that vector instructions run across them.
"""

import numpy as np
from numba import uint64

from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array

# Enough for a loop over them to be vectorised, and no power of two, whose strides collide in the cache.
_LANES = 80


@helper
def _into_lanes(rows: Array, first: int, lanes: Array) -> None:
    """Copy the `rows` (members, n) from `first` on into the columns of `lanes` (n, _LANES)."""
    for lane in range(uint64(min(_LANES, len(rows) - first))):
        for k in range(uint64(rows.shape[1])):
            lanes[k, lane] = rows[uint64(first) + lane, k]


@helper
def _apply_and_rotate(matrix: Array, size: int, rest: int, source: Array, target: Array) -> None:
    """`target` [rest, row] = Σ `matrix` [row, column] `source` [column, rest], with `size` columns.

    Each array is flat but for its lanes. The axis that is done goes last, so the next one comes first.
    """
    rows, lanes = len(matrix) // size, uint64(source.shape[1])
    for k in range(rest):
        for row in range(rows):
            at, entry = uint64(k * rows + row), uint64(row * size)
            for lane in range(lanes):
                target[at, lane] = matrix[entry, lane] * source[uint64(k), lane]
            for column in range(1, size):
                entry, value = uint64(row * size + column), uint64(column * rest + k)
                for lane in range(lanes):
                    target[at, lane] += matrix[entry, lane] * source[value, lane]


@kernel
def kronecker_members(
    by_u: Array, by_v: Array, by_w: Array, sizes: Array, nets: Array, first: int, end: int, result: Array
) -> None:
    """Fill `result` (k, members, rows) for the members from `first` to `end`.

    The matrices are (members, m n) and the `nets` (k, members, points), with `sizes` (3,) along the axes.
    """
    size_u, size_v, size_w = sizes[0], sizes[1], sizes[2]
    rows_u, rows_v, rows_w = by_u.shape[1] // size_u, by_v.shape[1] // size_v, by_w.shape[1] // size_w
    most = max(size_u, rows_u) * max(size_v, rows_v) * max(size_w, rows_w)
    one, other = np.zeros((most, _LANES)), np.zeros((most, _LANES))
    lanes_u = np.zeros((by_u.shape[1], _LANES))
    lanes_v = np.zeros((by_v.shape[1], _LANES))
    lanes_w = np.zeros((by_w.shape[1], _LANES))
    for start in range(first, end, _LANES):
        _into_lanes(by_u, start, lanes_u)
        _into_lanes(by_v, start, lanes_v)
        _into_lanes(by_w, start, lanes_w)
        for component in range(len(nets)):
            _into_lanes(nets[component], start, one)
            _apply_and_rotate(lanes_u, size_u, size_v * size_w, one, other)
            _apply_and_rotate(lanes_v, size_v, size_w * rows_u, other, one)
            _apply_and_rotate(lanes_w, size_w, rows_u * rows_v, one, other)
            for lane in range(uint64(min(_LANES, end - start))):
                for k in range(uint64(result.shape[2])):
                    result[component, uint64(start) + lane, k] = other[k, lane]
