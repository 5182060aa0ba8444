"""The fit's distortion at the corners of trilinear cells, where J is three edges and needs no basis.

It is the sum of `pointwise`'s untangling energy and its penalty on angles, in one pass and far less time.
"""

import math

import numpy as np

from volparam.geometry.vector_kernels import Vector, cross, dot, load, minus, plus_times, store, times
from volparam.kernels.pointwise import GRADIENT, STIFFNESS_DIAGONAL
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array


@helper
def _by_column(column: Vector, cofactor: Vector, factors: Vector, output: int) -> Vector:
    """The `output` for one column of J. `factors` go with itself, with det J, and with det J twice."""
    own, by_det, twice = factors
    if output <= GRADIENT:
        return plus_times(times(own, column), by_det, cofactor)
    x, y, z = cofactor
    if output == STIFFNESS_DIAGONAL:
        return own + twice * x * x, own + twice * y * y, own + twice * z * z
    return twice * x * y, twice * y * z, twice * z * x


@helper
def _add_to_ends(result: Array, start: int, end: int, scale: float, value: Vector, output: int) -> None:
    at_start, at_end = (-scale, scale) if output <= GRADIENT else (scale * scale, scale * scale)
    store(result[start], plus_times(load(result[start]), at_start, value))
    store(result[end], plus_times(load(result[end]), at_end, value))


@kernel
def sweep_corners(
    points: Array, cells: Array, scales: Array, weights: Array, settings: Array, output: int, result: Array
) -> tuple[float, float]:
    """Add the `output` to `result` (m, 3), and return the energy and the lowest det J.

    `cells` (n, 8) have `scales` (n, 3) for their edges and `weights` (n, 8) for their corners. The `settings`
    are ε, the weight of the volume, the least scaled Jacobian, and the weights of distortion and of angles.
    """
    epsilon, volume, least = load(settings)
    of_distortion, of_angles = settings[3], settings[4]
    total, lowest = 0.0, np.inf
    corners, sums = np.empty((8, 3)), np.empty((8, 3))
    for cell in range(len(cells)):
        for k in range(8):
            store(corners[k], load(points[cells[cell, k]]))
            store(sums[k], (0.0, 0.0, 0.0))
        u, v, w = load(scales[cell])
        for k in range(8):
            a = times(u, minus(load(corners[k | 4]), load(corners[k & 3])))
            b = times(v, minus(load(corners[k | 2]), load(corners[k & 5])))
            c = times(w, minus(load(corners[k | 1]), load(corners[k & 6])))
            bc, ca, ab = cross(b, c), cross(c, a), cross(a, b)
            aa, bb, cc, det = dot(a, a), dot(b, b), dot(c, c), dot(a, bc)
            lowest, root = min(lowest, det), math.sqrt(det * det + epsilon * epsilon)
            over_chi = 2 / (det + root) if det > 0 else 2 * (root - det) / epsilon**2
            scale = of_distortion * weights[cell, k] * over_chi
            square = (aa + bb + cc) / 3
            norm = math.sqrt(square)
            energy = scale * (square * norm + 0.5 * volume * (det * det + 1))
            by_a = by_b = by_c = scale * norm
            by_det, twice = scale * volume * det - energy / root, energy / (root * root) + scale * volume
            if det * abs(det) < least * least * aa * bb * cc:
                stiffness, slope = of_angles * weights[cell, k], 1 / (least * math.sqrt(aa * bb * cc))
                shortfall = 1 - det * slope
                shortening = 2 * stiffness * shortfall * max(det * slope, 0.0)
                energy += stiffness * shortfall * shortfall
                by_a, by_b, by_c = by_a + shortening / aa, by_b + shortening / bb, by_c + shortening / cc
                by_det = by_det - 2 * stiffness * shortfall * slope
                twice = twice + 2 * stiffness * slope * slope
            total += energy
            _add_to_ends(sums, k & 3, k | 4, u, _by_column(a, bc, (by_a, by_det, twice), output), output)
            _add_to_ends(sums, k & 5, k | 2, v, _by_column(b, ca, (by_b, by_det, twice), output), output)
            _add_to_ends(sums, k & 6, k | 1, w, _by_column(c, ab, (by_c, by_det, twice), output), output)
        for k in range(8):
            store(result[cells[cell, k]], plus_times(load(result[cells[cell, k]]), 1.0, load(sums[k])))
    return total, lowest
