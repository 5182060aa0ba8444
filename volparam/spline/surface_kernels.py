"""Kernels for scattered points on one surface. A curve is a surface of degree 0 across.

Searches on CAD faces ask for a few points at a time, where numpy's calls would cost far more than their sums.
An axis is its degree, knots, breaks and first functions, and a `net` (m, n, 4) is homogeneous.
"""

import numpy as np

from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array

Axis = tuple[int, Array, Array, Array]

_NEWTON_STEPS = 20
# Keeps a step finite where a tangent vanishes.
_DAMPING = 1e-12
# A step in the parameters that is this short changes nothing.
_NO_MOVE = 1e-13


@helper
def _live_functions(axis: Axis, x: float, table: Array) -> int:
    """Cox-de Boor. Fills `table` (2, order) with values and derivatives, and returns the first function."""
    degree, knots, breaks, firsts = axis
    cell, beyond = 0, len(firsts)
    while beyond - cell > 1:
        middle = (cell + beyond) // 2
        cell, beyond = (middle, beyond) if x >= breaks[middle] else (cell, middle)
    span = firsts[cell] + degree
    table[0, 0], table[1, 0] = 1.0, 0.0
    for level in range(1, degree + 1):
        value = slope = 0.0
        for k in range(level):
            left, right = knots[span + 1 + k - level], knots[span + 1 + k]
            share = table[0, k] / (right - left)
            table[0, k], table[1, k] = value + (right - x) * share, slope - level * share
            value, slope = (x - left) * share, level * share
        table[0, level], table[1, level] = value, slope
    return firsts[cell]


@helper
def evaluate(along: Axis, across: Axis, net: Array, u: float, v: float, tables: Array, out: Array) -> None:
    """Fill `out` (3, 4) with the point and its two tangents. `tables` (2, 2, order) is work space."""
    row, column = _live_functions(along, u, tables[0]), _live_functions(across, v, tables[1])
    for k in range(4):
        value = by_u = by_v = 0.0
        for i in range(along[0] + 1):
            line = slope = 0.0
            for j in range(across[0] + 1):
                line += tables[1, 0, j] * net[row + i, column + j, k]
                slope += tables[1, 1, j] * net[row + i, column + j, k]
            value += tables[0, 0, i] * line
            by_u += tables[0, 1, i] * line
            by_v += tables[0, 0, i] * slope
        out[0, k], out[1, k], out[2, k] = value, by_u, by_v
    for k in range(3):
        out[0, k] /= out[0, 3]
        for tangent in range(1, 3):
            out[tangent, k] = (out[tangent, k] - out[0, k] * out[tangent, 3]) / out[0, 3]


@helper
def _dot(values: Array, first: int, second: int) -> float:
    return (
        values[first, 0] * values[second, 0]
        + values[first, 1] * values[second, 1]
        + values[first, 2] * values[second, 2]
    )


@helper
def _newton_step(values: Array) -> tuple[float, float, float]:
    """The step in u and v that an offset and two tangents (3, ≥ 3) call for, and a bound on their lengths."""
    # Scaled to a trace of 1, so that products neither overflow nor vanish.
    trace = _dot(values, 1, 1) + _dot(values, 2, 2) + 1e-300
    uu = _dot(values, 1, 1) / trace + _DAMPING
    vv = _dot(values, 2, 2) / trace + _DAMPING
    uv = _dot(values, 1, 2) / trace
    pull_u, pull_v = _dot(values, 0, 1) / trace, _dot(values, 0, 2) / trace
    det = uu * vv - uv * uv
    return (vv * pull_u - uv * pull_v) / det, (uu * pull_v - uv * pull_u) / det, np.sqrt(trace)


@kernel
def evaluate_points(along: Axis, across: Axis, net: Array, params: Array, found: Array) -> None:
    """Fill `found` (n, 3, 4) with the point and the two tangents at each of the `params` (n, 2)."""
    tables = np.empty((2, 2, max(along[0], across[0]) + 1))
    for point in range(len(params)):
        evaluate(along, across, net, params[point, 0], params[point, 1], tables, found[point])


@helper
def descend(
    along: Axis,
    across: Axis,
    net: Array,
    target: tuple[float, float, float],
    start: tuple[float, float],
    precision: float,
    tables: Array,
    trial: Array,
) -> tuple[float, float, float]:
    """Damped Gauss-Newton steps toward the `target`. Returns u, v and the squared distance.

    `tables` and `trial` (3, 4) are work space.
    """
    u, v = best_u, best_v = start
    length, least = 1.0, np.inf
    step_u = step_v = speed = 0.0
    for done in range(_NEWTON_STEPS + 1):
        evaluate(along, across, net, u, v, tables, trial)
        for k in range(3):
            trial[0, k] = target[k] - trial[0, k]
        square = _dot(trial, 0, 0)
        if square < least or done == 0:
            best_u, best_v, length, least = u, v, 1.0, square
            step_u, step_v, speed = _newton_step(trial)
        else:
            length /= 4
        u = min(max(best_u + length * step_u, 0.0), 1.0)
        v = min(max(best_v + length * step_v, 0.0), 1.0)
        move = max(abs(u - best_u), abs(v - best_v))
        if move < _NO_MOVE or (done > 0 and move * speed < precision):
            break
    return best_u, best_v, least


@kernel
def project_points(
    along: Axis, across: Axis, net: Array, targets: Array, precision: float, params: Array, distances: Array
) -> None:
    """Move `params` (n, 2) toward the `targets` (n, 3), and fill `distances`."""
    tables, trial = np.empty((2, 2, max(along[0], across[0]) + 1)), np.empty((3, 4))
    for point in range(len(params)):
        target = targets[point, 0], targets[point, 1], targets[point, 2]
        start = params[point, 0], params[point, 1]
        u, v, square = descend(along, across, net, target, start, precision, tables, trial)
        params[point, 0], params[point, 1], distances[point] = u, v, np.sqrt(square)
