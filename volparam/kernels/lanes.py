"""The fused kernel for small patches: each lane takes a patch of its own.

A small patch has too few points in a row to fill the lanes of `sweep_grid`. Here the patches share only
their shape, and every array ends in an axis over the lanes, so each may have its own knots.
"""

import numpy as np
from numba import uint64

from volparam.kernels.jit import inlined, kernel
from volparam.kernels.pointwise import (
    COLUMN,
    DET,
    FIELDS,
    GRADIENT,
    KAPPA,
    LANES,
    NOTHING,
    RELIEF,
    WEIGHT,
    apply_quotient_rule,
    evaluate,
    undo_quotient_rule,
)
from volparam.spline.arrays import Array


@inlined
def _mix(target: Array, at: int, rows: Array, start: int, size: int, table: Array, row: int) -> None:
    """target[at:][:size] = the sum of consecutive `rows` of that size, times table[row] (order, LANES)."""
    for block in range(0, size, LANES):
        out = uint64(at + block)
        for q in range(uint64(LANES)):
            target[out + q] = 0.0
        for k in range(table.shape[1]):
            source = uint64(start + k * size + block)
            for q in range(uint64(LANES)):
                target[out + q] += table[row, k, q] * rows[source + q]


@inlined
def _unmix(source: Array, at: int, rows: Array, start: int, size: int, table: Array, row: int) -> None:
    """The adjoint of `_mix`."""
    for block in range(0, size, LANES):
        origin = uint64(at + block)
        for k in range(table.shape[1]):
            out = uint64(start + k * size + block)
            for q in range(uint64(LANES)):
                rows[out + q] += table[row, k, q] * source[origin + q]


@kernel
def sweep_lanes(
    net: Array,
    shape: tuple[int, int, int],
    firsts: tuple[Array, Array, Array],
    forward: tuple[Array, Array, Array],
    backward: tuple[Array, Array, Array],
    weights: tuple[Array, Array, Array],
    relief: Array,
    task: tuple[int, int],
    settings: Array,
    buffer: Array,
    result: Array,
) -> None:
    """As `sweep_grid`, for a flat `net` [u, v, w, component, lane] whose middle three sizes are `shape`.

    `result` gets fields [field, u, v, w, lane], or sums laid out as `net`.
    """
    size_v, size_w, columns = shape
    density, output = task
    count_u, count_v, count_w = len(firsts[0]), len(firsts[1]), len(firsts[2])
    point = columns * LANES
    row, layer = size_w * point, size_v * size_w * point
    planes, planes_back = np.zeros(2 * layer), np.zeros(2 * layer)
    lines, lines_back = np.zeros(3 * row), np.zeros(3 * row)
    columns_back = columns if output == GRADIENT else 3
    for u in range(count_u):
        for order in range(2):
            _mix(planes, order * layer, net, firsts[0][u] * layer, layer, forward[0], 2 * u + order)
        for v in range(count_v):
            for line in range(3):
                start = (line == 0) * layer + firsts[1][v] * row
                _mix(lines, line * row, planes, start, row, forward[1], 2 * v + (line == 1))
            for w in range(count_w):
                here = ((u * count_v + v) * count_w + w) * LANES
                for column in range(columns):
                    start = min(column, 2) * row + firsts[2][w] * point
                    _mix(buffer, column * COLUMN, lines, start, point, forward[2], 2 * w + (column == 2))
                if columns == 4:
                    apply_quotient_rule(buffer)
                if density != FIELDS:
                    for q in range(LANES):
                        buffer[WEIGHT + q] = weights[0][u, q] * weights[1][v, q] * weights[2][w, q]
                        buffer[RELIEF + q] = relief[uint64(here + q)]
                evaluate(buffer, density, output, settings)
                for field in range(4 if density == FIELDS else 0):
                    source = uint64(KAPPA + (field - 1) * LANES if field else DET)
                    target = uint64(field * (len(result) // 4) + here)
                    for k in range(uint64(LANES)):
                        result[target + k] = buffer[source + k]
                if output == NOTHING:
                    continue
                if columns_back == 4:
                    undo_quotient_rule(buffer)
                for column in range(columns_back):
                    start, entry = min(column, 2) * row + firsts[2][w] * point, 2 * w + (column == 2)
                    _unmix(buffer, column * COLUMN, lines_back, start, point, backward[2], entry)
            for line in range(3 if output != NOTHING else 0):
                start = (line == 0) * layer + firsts[1][v] * row
                _unmix(lines_back, line * row, planes_back, start, row, backward[1], 2 * v + (line == 1))
            lines_back[:] = 0.0
        for order in range(2 if output != NOTHING else 0):
            _unmix(
                planes_back, order * layer, result, firsts[0][u] * layer, layer, backward[0], 2 * u + order
            )
        planes_back[:] = 0.0
