"""The fused kernels: J from the control net, a function of J, and its adjoint back to the net.

On a tensor grid J is three banded 1-D products. They are taken for one u and LANES values of w
at a time, so all that lies between the net and the answer stays in cache. Arrays are flat and
offsets unsigned, as a possibly negative index would stop vectorisation.
"""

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
    A,
    B,
    C,
    X,
    Y,
    Z,
    apply_quotient_rule,
    evaluate,
    field_count,
    undo_quotient_rule,
)
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array

UNROLL = 4


@helper
def _combine(
    target: Array, at: int, rows: Array, start: int, stride: int, count: int, table: Array, row: int
) -> None:
    """target[at:][:count] = the sum of `rows`, `stride` apart, times table[row]."""
    out, step = uint64(at), uint64(stride)
    for k in range(0, table.shape[1], UNROLL):
        c0, c1, c2, c3 = table[row, k], table[row, k + 1], table[row, k + 2], table[row, k + 3]
        r0 = uint64(start + k * stride)
        r1, r2, r3 = r0 + step, r0 + step + step, r0 + step + step + step
        if k == 0:
            for q in range(uint64(count)):
                target[out + q] = (
                    c0 * rows[r0 + q] + c1 * rows[r1 + q] + c2 * rows[r2 + q] + c3 * rows[r3 + q]
                )
        else:
            for q in range(uint64(count)):
                target[out + q] += (
                    c0 * rows[r0 + q] + c1 * rows[r1 + q] + c2 * rows[r2 + q] + c3 * rows[r3 + q]
                )


@helper
def _spread(
    source: Array, at: int, rows: Array, start: int, stride: int, count: int, table: Array, row: int
) -> None:
    """The adjoint of `_combine`."""
    origin = uint64(at)
    for k in range(table.shape[1]):
        factor, out = table[row, k], uint64(start + k * stride)
        if factor != 0.0:
            for q in range(uint64(count)):
                rows[out + q] += factor * source[origin + q]


@kernel
def sweep_grid(
    net: Array,
    shape: tuple[int, int, int],
    firsts: tuple[Array, Array, Array],
    forward: tuple[Array, Array, Array],
    backward: tuple[Array, Array, Array],
    weights: tuple[Array, Array, Array],
    relief: Array,
    planes: tuple[int, int],
    task: tuple[int, int],
    settings: Array,
    scratch: tuple[Array, Array, Array, Array, Array, Array],
    result: Array,
) -> None:
    """Run `task` (density, output) over the planes of constant u in the range `planes`.

    `net` is flat [u, w, v, component] and `shape` gives its last three sizes. Per axis, `firsts`
    holds each point's first live function; `forward` and `backward` hold basis values in even rows
    and derivatives in odd ones. `relief` is flat [u, v, w], and shares of a lower bound may follow it.
    `result` gets fields [field, u, v, w], or sums laid out as `net` from the first live layer on.
    """
    size_w, size_v, components = shape
    density, output = task
    buffer, line, plane, plane_back, strip, strip_back = scratch
    count_v, count_w = len(firsts[1]), len(firsts[2])
    row, block = size_v * components, components * LANES
    layer, plane_size, strip_size = size_w * row, len(plane) // 2, len(strip) // 4
    # A rational map needs the value as well as the three derivatives.
    columns, fields = components, field_count(density)
    columns_back = columns if output == GRADIENT else 3
    shares = uint64(len(firsts[0]) * count_v * count_w)
    shared = len(relief) > shares and settings[RANGE_WEIGHT] > 0
    for u in range(planes[0], planes[1]):
        for order in range(2):
            _combine(
                plane, order * plane_size, net, firsts[0][u] * layer, layer, layer, forward[0], 2 * u + order
            )
        if output != NOTHING:
            for k in range(len(plane_back)):
                plane_back[k] = 0.0
        for tile in range(0, count_w, LANES):
            for lane in range(LANES):
                w = tile + lane
                for column in range(columns):
                    start = (column == 0) * plane_size + firsts[2][w] * row
                    _combine(line, column * row, plane, start, row, row, forward[2], 2 * w + (column == 2))
                for column in range(columns):
                    target, source = uint64(column * strip_size + lane), uint64(column * row)
                    for k in range(uint64(row)):
                        strip[target + k * uint64(LANES)] = line[source + k]
            if output != NOTHING:
                for k in range(columns_back * strip_size):
                    strip_back[k] = 0.0
            for v in range(count_v):
                for column in range(columns):
                    start = column * strip_size + firsts[1][v] * block
                    _combine(
                        buffer, column * COLUMN, strip, start, block, block, forward[1], 2 * v + (column == 1)
                    )
                if components == 4:
                    apply_quotient_rule(buffer)
                if not fields:
                    weight, here = weights[0][u] * weights[1][v], uint64((u * count_v + v) * count_w + tile)
                    for lane in range(LANES):
                        buffer[WEIGHT + lane] = weight * weights[2][uint64(tile + lane)]
                        buffer[RELIEF + lane] = relief[here + uint64(lane)]
                    for lane in range(LANES if shared else 0):
                        buffer[SHARE + lane] = relief[shares + here + uint64(lane)]
                evaluate(buffer, density, output, settings)
                for field in range(fields):
                    source = uint64(KAPPA + (field - 1) * LANES if field else DET)
                    plane_index = field * (planes[1] - planes[0]) + u - planes[0]
                    target = uint64((plane_index * count_v + v) * count_w + tile)
                    for k in range(uint64(LANES)):
                        result[target + k] = buffer[source + k]
                if output == NOTHING:
                    continue
                if columns_back == 4:
                    undo_quotient_rule(buffer)
                for column in range(columns_back):
                    start, entry = column * strip_size + firsts[1][v] * block, 2 * v + (column == 1)
                    _spread(buffer, column * COLUMN, strip_back, start, block, block, backward[1], entry)
            if output == NOTHING:
                continue
            for lane in range(LANES):
                w = tile + lane
                for column in range(columns_back):
                    source, target = uint64(column * strip_size + lane), uint64(column * row)
                    for k in range(uint64(row)):
                        line[target + k] = strip_back[source + k * uint64(LANES)]
                for column in range(columns_back):
                    start = (column == 0) * plane_size + firsts[2][w] * row
                    _spread(
                        line, column * row, plane_back, start, row, row, backward[2], 2 * w + (column == 2)
                    )
        if output != NOTHING:
            start = (firsts[0][u] - firsts[0][planes[0]]) * layer
            for order in range(2):
                _spread(
                    plane_back, order * plane_size, result, start, layer, layer, backward[0], 2 * u + order
                )


@kernel
def sweep_points(
    net: Array,
    indices: Array,
    derivatives: Array,
    weights: Array,
    relief: Array,
    task: tuple[int, int],
    settings: Array,
    buffer: Array,
    result: Array,
) -> None:
    """Run `task` over n scattered points, adding its output to `result`.

    `net` and `result` are (points, 3); `indices` (n, m) and `derivatives` (n, 3, m) are as
    `Spline.design` gives them.
    """
    density, output = task
    count, live = indices.shape
    for start in range(0, count, LANES):
        for lane in range(LANES):
            point = min(start + lane, count - 1)
            buffer[WEIGHT + lane] = weights[point]
            buffer[RELIEF + lane] = relief[point] if start + lane < count else 0.0
            ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            for m in range(live):
                index = uint64(indices[point, m])
                x, y, z = net[index, 0], net[index, 1], net[index, 2]
                a, b, c = derivatives[point, 0, m], derivatives[point, 1, m], derivatives[point, 2, m]
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
                cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
            buffer[A + X + lane], buffer[A + Y + lane], buffer[A + Z + lane] = ax, ay, az
            buffer[B + X + lane], buffer[B + Y + lane], buffer[B + Z + lane] = bx, by, bz
            buffer[C + X + lane], buffer[C + Y + lane], buffer[C + Z + lane] = cx, cy, cz
        evaluate(buffer, density, output, settings)
        for lane in range(min(LANES, count - start)):
            point = start + lane
            for column in range(3):
                at = column * COLUMN + lane
                x, y, z = buffer[at], buffer[at + LANES], buffer[at + 2 * LANES]
                # Most penalties are not in force.
                for m in range(live if x != 0 or y != 0 or z != 0 else 0):
                    factor, index = derivatives[point, column, m], uint64(indices[point, m])
                    factor = factor if output == GRADIENT else factor * factor
                    result[index, 0] += factor * x
                    result[index, 1] += factor * y
                    result[index, 2] += factor * z
