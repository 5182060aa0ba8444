"""Kernels for scattered points in a model, whose patches may all differ in degree and knots."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from volparam.runtime.jit import helper, kernel_without_allocation
from volparam.spline.arrays import Array

# What `find_places` gives in place of a patch: no piece can hold the point, or one may but did not yield it.
OUTSIDE, IN_DOUBT = -1, -2
# Where det J vanishes Newton's method is only linear, and needs about this many steps.
_NEWTON_STEPS = 40
# It stops once a step leaves over this share of the squared miss, or that is below this share of reach².
_PROGRESS, _EXACT = 0.7, 1e-8

Four = tuple[float, float, float, float]
_ZERO = (0.0, 0.0, 0.0, 0.0)


class Nets(NamedTuple):
    """All patches in flat arrays.

    `axes` (patches, 3, 3) has each axis's degree, its number of functions and where its `knots` begin.
    A patch's homogeneous `points` (n, 4) begin at its one of the `starts`, with w running fastest.
    """

    axes: Array
    knots: Array
    starts: Array
    points: Array


class WorkSpace(NamedTuple):
    """For one search: the basis functions' `tables`, a `frame` (4, 4), and room for the pieces `tried`."""

    tables: Array
    frame: Array
    tried: Array


class Tree(NamedTuple):
    """A bounding volume hierarchy over n pieces of patches, where n is a power of two.

    Node k has the children 2k and 2k + 1, piece k is node n + k, and each node has its box in `boxes`
    (2n, 2, 3). A piece lies in one of the `patches` (n,), within the `ranges` (n, 3, 2). Its points lie
    within the `slabs` (n, 3, 2) along the unit rows of its frame in `frames` (n, 3, 3).
    """

    boxes: Array
    patches: Array
    ranges: Array
    frames: Array
    slabs: Array


@helper
def _live_functions(axis: Array, knots: Array, x: float, table: Array) -> int:
    """Cox-de Boor. Fills `table` (2, order) with values and derivatives, and returns the first function."""
    degree, start = axis[0], axis[2]
    span, beyond = start + degree, start + axis[1]
    while beyond - span > 1:
        middle = (span + beyond) >> 1
        span, beyond = (middle, beyond) if x >= knots[uint64(middle)] else (span, middle)
    table[0, 0] = 1.0
    for level in range(1, degree + 1):
        value = slope = 0.0
        for k in range(level):
            left, right = knots[uint64(span + 1 + k - level)], knots[uint64(span + 1 + k)]
            share = table[0, k] / (right - left)
            table[0, k], table[1, k] = value + (right - x) * share, slope - level * share
            value, slope = (x - left) * share, level * share
        table[0, level], table[1, level] = value, slope
    return span - degree - start


@helper
def _plus(sums: Four, factor: float, values: Four) -> Four:
    """Tuples stay in registers."""
    a, b, c, d = values
    return sums[0] + factor * a, sums[1] + factor * b, sums[2] + factor * c, sums[3] + factor * d


@helper
def _evaluate(nets: Nets, patch: int, params: Array, tables: Array, out: Array) -> None:
    """Fill `out` (4, 4) with the point and its weight, and then the three tangents."""
    axes, points = nets.axes[patch], nets.points
    first = 0
    for axis in range(3):
        first = first * axes[axis, 1] + _live_functions(axes[axis], nets.knots, params[axis], tables[axis])
    point = by_u = by_v = by_w = _ZERO
    for i in range(axes[0, 0] + 1):
        plane = plane_by_v = plane_by_w = _ZERO
        for j in range(axes[1, 0] + 1):
            row = uint64(nets.starts[patch] + first + (i * axes[1, 1] + j) * axes[2, 1])
            line = line_by_w = _ZERO
            for k in range(uint64(axes[2, 0] + 1)):
                control = points[row + k, 0], points[row + k, 1], points[row + k, 2], points[row + k, 3]
                line = _plus(line, tables[2, 0, k], control)
                line_by_w = _plus(line_by_w, tables[2, 1, k], control)
            plane = _plus(plane, tables[1, 0, j], line)
            plane_by_v = _plus(plane_by_v, tables[1, 1, j], line)
            plane_by_w = _plus(plane_by_w, tables[1, 0, j], line_by_w)
        point, by_u = _plus(point, tables[0, 0, i], plane), _plus(by_u, tables[0, 1, i], plane)
        by_v, by_w = _plus(by_v, tables[0, 0, i], plane_by_v), _plus(by_w, tables[0, 0, i], plane_by_w)
    inverse_weight, out[0, 3] = 1 / point[3], point[3]
    for axis in range(3):
        out[0, axis] = point[axis] * inverse_weight
        for index, slope in enumerate((by_u, by_v, by_w)):
            out[1 + index, axis] = (slope[axis] - out[0, axis] * slope[3]) * inverse_weight


@kernel_without_allocation
def evaluate_each(nets: Nets, patches: Array, params: Array, tables: Array, found: Array) -> None:
    """Fill `found` (n, 4, 4) as `_evaluate` does. `tables` (3, 2, order) is work space."""
    for index in range(len(patches)):
        _evaluate(nets, patches[index], params[index], tables, found[index])


@helper
def _triple(rows: Array, a: int, b: int, c: int) -> float:
    return (
        rows[a, 0] * (rows[b, 1] * rows[c, 2] - rows[b, 2] * rows[c, 1])
        + rows[a, 1] * (rows[b, 2] * rows[c, 0] - rows[b, 0] * rows[c, 2])
        + rows[a, 2] * (rows[b, 0] * rows[c, 1] - rows[b, 1] * rows[c, 0])
    )


@helper
def _newton(
    nets: Nets, patch: int, point: Array, reach: float, params: Array, tables: Array, work: Array
) -> bool:
    """Move the `params` within their patch toward the `point`, and say whether they come within `reach`."""
    least, best = np.inf, (params[0], params[1], params[2])
    for _ in range(_NEWTON_STEPS):
        _evaluate(nets, patch, params, tables, work)
        for axis in range(3):
            work[0, axis] = point[axis] - work[0, axis]
        miss = work[0, 0] ** 2 + work[0, 1] ** 2 + work[0, 2] ** 2
        if not miss < _PROGRESS * least:
            break
        least, best = miss, (params[0], params[1], params[2])
        det = _triple(work, 1, 2, 3)
        if miss < _EXACT * reach**2 or det == 0:
            break
        steps = _triple(work, 0, 2, 3), _triple(work, 1, 0, 3), _triple(work, 1, 2, 0)  # Cramer's rule
        for axis in range(3):
            params[axis] = min(max(params[axis] + steps[axis] / det, 0.0), 1.0)
    params[0], params[1], params[2] = best
    return least <= reach**2


@helper
def _in_box(box: Array, point: Array, reach: float) -> bool:
    is_inside = True
    for axis in range(3):
        is_inside &= box[0, axis] - reach <= point[axis] <= box[1, axis] + reach
    return is_inside


@helper
def _start_in(tree: Tree, piece: int, point: Array, reach: float, params: Array) -> bool:
    """Whether the `point` is within the piece's slabs. If so, `params` are as far across it as it is."""
    frame, slabs, ranges = tree.frames[piece], tree.slabs[piece], tree.ranges[piece]
    for axis in range(3):
        height = frame[axis, 0] * point[0] + frame[axis, 1] * point[1] + frame[axis, 2] * point[2]
        low, high = slabs[axis, 0] - reach, slabs[axis, 1] + reach
        if not low <= height <= high:
            return False
        share = (height - low) / (high - low)
        params[axis] = ranges[axis, 0] * (1 - share) + ranges[axis, 1] * share
    return True


@kernel_without_allocation
def find_places(
    nets: Nets,
    tree: Tree,
    points: Array,
    reach: float,
    space: WorkSpace,
    patches: Array,
    params: Array,
    doubted: Array,
) -> None:
    """Fill in the `patches` (n,) and `params` (n, 3) that come within `reach` of the `points` (n, 3).

    The pieces that may hold a point which was not found are marked in `doubted`.
    """
    count, (tables, work, tried) = len(tree.patches), space
    for index in range(len(points)):
        point, node, tries = points[index], 1, 0
        patches[index] = OUTSIDE
        while node and patches[index] < 0:
            if _in_box(tree.boxes[node], point, reach):
                if node < count:
                    node *= 2
                    continue
                if _start_in(tree, node - count, point, reach, params[index]):
                    patch = tree.patches[node - count]
                    is_found = _newton(nets, patch, point, reach, params[index], tables, work)
                    patches[index] = patch if is_found else IN_DOUBT
                    tried[tries] = node - count
                    tries += 1
            # Up past every second child, and then on to the next one.
            while node & 1:
                node >>= 1
            node += node > 0
        for each in range(tries if patches[index] == IN_DOUBT else 0):
            doubted[tried[each]] = True
