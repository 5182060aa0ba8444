"""The fused kernel for small patches: each lane takes a patch of its own.

A small patch has too few points in a row to fill the lanes of `sweep_grid`. Here the patches share only
their shape, and every array ends in an axis over the lanes, so each may have its own knots.
"""

import numpy as np
from numba import uint64

from volparam.kernels.pointwise import (
    COLUMN,
    DET,
    GRADIENT,
    KAPPA,
    LANES,
    NOTHING,
    RANGE_WEIGHT,
    RELIEF,
    SHARE,
    WEIGHT,
    apply_quotient_rule,
    evaluate,
    field_count,
    undo_quotient_rule,
)
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array


@helper
def _mix(target: Array, at: int, rows: Array, start: int, size: int, table: Array, row: int) -> None:
    """target[at:][:size] = the sum of consecutive `rows` of that size, times table[row] (order, LANES)."""
    order, step = table.shape[1], uint64(size)
    for block in range(0, size, LANES):
        out, source = uint64(at + block), uint64(start + block)
        # Three rows at once keep the sum in registers, and most patches need no more.
        if order >= 3:
            for q in range(uint64(LANES)):
                target[out + q] = (
                    table[row, 0, q] * rows[source + q]
                    + table[row, 1, q] * rows[source + step + q]
                    + table[row, 2, q] * rows[source + step + step + q]
                )
        else:
            for q in range(uint64(LANES)):
                target[out + q] = 0.0
        for k in range(3 if order >= 3 else 0, order):
            source = uint64(start + k * size + block)
            for q in range(uint64(LANES)):
                target[out + q] += table[row, k, q] * rows[source + q]


@helper
def _unmix(source: Array, at: int, rows: Array, start: int, size: int, table: Array, row: int) -> None:
    """The adjoint of `_mix`."""
    for block in range(0, size, LANES):
        origin = uint64(at + block)
        for k in range(table.shape[1]):
            out = uint64(start + k * size + block)
            for q in range(uint64(LANES)):
                rows[out + q] += table[row, k, q] * source[origin + q]


@helper
def _sweep_batch(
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
    fields = field_count(density)
    count_u, count_v, count_w = len(firsts[0]), len(firsts[1]), len(firsts[2])
    point = columns * LANES
    row, layer = size_w * point, size_v * size_w * point
    planes, planes_back = np.zeros(2 * layer), np.zeros(2 * layer)
    lines, lines_back = np.zeros(3 * row), np.zeros(3 * row)
    columns_back = columns if output == GRADIENT else 3
    shares = count_u * count_v * count_w * LANES
    shared = len(relief) > shares and settings[RANGE_WEIGHT] > 0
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
                if not fields:
                    for q in range(LANES):
                        buffer[WEIGHT + q] = weights[0][u, q] * weights[1][v, q] * weights[2][w, q]
                        buffer[RELIEF + q] = relief[uint64(here + q)]
                    for q in range(LANES if shared else 0):
                        buffer[SHARE + q] = relief[uint64(shares + here + q)]
                evaluate(buffer, density, output, settings)
                for field in range(fields):
                    source = uint64(KAPPA + (field - 1) * LANES if field else DET)
                    target = uint64(field * (len(result) // fields) + here)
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
            for k in range(len(lines_back) if output != NOTHING else 0):
                lines_back[k] = 0.0
        for order in range(2 if output != NOTHING else 0):
            _unmix(
                planes_back, order * layer, result, firsts[0][u] * layer, layer, backward[0], 2 * u + order
            )
        for k in range(len(planes_back) if output != NOTHING else 0):
            planes_back[k] = 0.0


@helper
def _tables_in_lanes(tables: Array, kinds: Array, scales: Array, power: int) -> Array:
    """Each lane's table (2 n, order, LANES), with its derivatives scaled, to the first or second `power`."""
    in_lanes = np.empty((tables.shape[1], tables.shape[2], LANES))
    for row in range(tables.shape[1]):
        for k in range(tables.shape[2]):
            for q in range(LANES):
                value = tables[kinds[q], row, k] * (scales[q] if row % 2 else 1.0)
                in_lanes[row, k, q] = value if power == 1 else value * value
    return in_lanes


@helper
def _gather_net(points: Array, numbers: Array, weights: Array, net: Array) -> None:
    """Fill the flat `net` [point, component, lane]. It is homogeneous if there are `weights`."""
    columns = 4 if len(weights) else 3
    for m in range(len(numbers)):
        for q in range(LANES):
            weight, point = weights[m, q] if len(weights) else 1.0, uint64(numbers[m, q])
            for k in range(columns):
                net[uint64((m * columns + k) * LANES + q)] = weight * points[point, k] if k < 3 else weight


@kernel
def sweep_lanes(
    points: Array,
    nets: tuple[Array, Array],
    shape: tuple[int, int, int],
    firsts: tuple[Array, Array, Array],
    tables: tuple[Array, Array, Array],
    members: tuple[Array, Array],
    weights: tuple[Array, Array, Array],
    relief: Array,
    task: tuple[int, int],
    settings: Array,
    buffer: Array,
    result: Array,
) -> None:
    """Run `task` over batches of LANES patches. All but `points`, `firsts` and `tables` are by batch.

    `nets` are the numbers and weights (batches, m, LANES) of the control points. `members` are, per axis
    (batches, 3, LANES), which of its `tables` (kinds, 2 n, order) a patch has, and its derivatives' scales.
    """
    (numbers, control_weights), (kinds, scales) = nets, members
    net, power = np.empty(numbers.shape[1] * shape[2] * LANES), 2 if task[1] > GRADIENT else 1
    for batch in range(len(numbers)):
        _gather_net(points, numbers[batch], control_weights[batch], net)
        kind, scale = kinds[batch], scales[batch]
        forward = (
            _tables_in_lanes(tables[0], kind[0], scale[0], 1),
            _tables_in_lanes(tables[1], kind[1], scale[1], 1),
            _tables_in_lanes(tables[2], kind[2], scale[2], 1),
        )
        backward = forward
        if power == 2:
            backward = (
                _tables_in_lanes(tables[0], kind[0], scale[0], power),
                _tables_in_lanes(tables[1], kind[1], scale[1], power),
                _tables_in_lanes(tables[2], kind[2], scale[2], power),
            )
        of_batch = weights[0][batch], weights[1][batch], weights[2][batch]
        _sweep_batch(
            net,
            shape,
            firsts,
            forward,
            backward,
            of_batch,
            relief[batch],
            task,
            settings,
            buffer,
            result[batch],
        )


@kernel
def add_lanes(numbers: Array, values: Array, total: Array) -> None:
    """Add `values` (batches, m, ≥ 3, LANES) to the rows `numbers` (batches, m, LANES) of `total` (n, 3)."""
    for batch in range(len(numbers)):
        for m in range(numbers.shape[1]):
            for q in range(LANES):
                for k in range(3):
                    total[uint64(numbers[batch, m, q]), k] += values[batch, m, k, q]
