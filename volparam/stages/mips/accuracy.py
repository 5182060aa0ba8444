"""An estimate of the error that an analysis on the map will make, and its gradient.

Splines of degree p miss a function f by about (h / 2π)ᵖ⁺¹ f⁽ᵖ⁺¹⁾ along a parameter with knot span h.
Here f is a plane wave as long as the cube root of the volume, seen through the map. Its derivatives
hold those of the map too, so uneven spacing counts as well as large elements.
"""

import math

import numpy as np

from volparam.kernels.waves import wave_residuals
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, along, along_each, outer
from volparam.spline.tensor import Spline

# The error in the gradient counts by this much beside that in the value, in units of the wave.
_GRADIENT_SHARE = 0.05
_LEAST_POINTS = 16


def _directions() -> Array:
    """The ten axes through the faces of an icosahedron, which favour no direction much."""
    golden = (1 + math.sqrt(5)) / 2
    axes = [np.roll([0, sign / golden, golden], shift) for sign in (1, -1) for shift in range(3)]
    return np.array([*axes, *([1, y, z] for y in (1, -1) for z in (1, -1))]) / math.sqrt(3)


class ErrorEstimate:
    """The squared error, by the control points of one of so many `patches` in a model of volume 1."""

    def __init__(self, volume: Spline, patches: int = 1) -> None:
        least = round(_LEAST_POINTS / np.cbrt(patches))
        counts = [max(2, basis.degree - 1, -(-least // basis.cells)) for basis in volume.bases]
        rules = [basis.quadrature(count) for basis, count in zip(volume.bases, counts)]
        self._weights = outer([weights for _, weights in rules])
        self._values = [basis.matrix(nodes) for basis, (nodes, _) in zip(volume.bases, rules)]
        # Per axis, the derivatives of the wave's phase by a parameter in which each span is 2π long.
        self._spans, self._slopes = [], []
        for basis, (nodes, _), count in zip(volume.bases, rules, counts):
            spans = basis.widths.repeat(count)[:, None]
            self._spans.append(spans[:, 0])
            orders = range(1, basis.degree + 1)
            self._slopes.append(
                [2 * np.pi * (spans / (2 * np.pi)) ** j * basis.matrix(nodes, j) for j in orders]
            )
        top = max(volume.degrees) + 2
        self._binomials = np.array([[math.comb(m, j) for j in range(top)] for m in range(top)], dtype=float)
        self._directions, self._rational = _directions(), None
        if volume.rational:
            sites = [basis.matrix(basis.greville) for basis in volume.bases]
            inverses = [np.linalg.inv(matrix) for matrix in sites]
            self._rational = sites, inverses, volume.weights, along_each(sites, volume.weights)

    def _polynomial(self, net: Array, adjoint: bool = False) -> Array:
        """A rational map stands in by the polynomial one that meets it at the Greville sites. (3, *shape)."""
        if self._rational is None:
            return net
        sites, inverses, weights, sums = self._rational
        if adjoint:
            return weights * along_each(
                [m.T for m in sites], along_each([m.T for m in inverses], net, 1) / sums, 1
            )
        return along_each(inverses, along_each(sites, net * weights, 1) / sums, 1)

    def _across(self, axis: int, adjoint: bool = False) -> list[tuple[int, Array]]:
        return [
            (a + 1, values.T if adjoint else values) for a, values in enumerate(self._values) if a != axis
        ]

    def __call__(self, points: Array) -> tuple[float, Array]:
        """The estimate, infinite for a folded map, and its gradient (*shape, 3)."""
        tick("estimating the error")
        net = self._polynomial(np.moveaxis(points, -1, 0))

        def forward(axis: int) -> tuple[Array, Array, Array]:
            lines = net
            for other, matrix in self._across(axis):
                lines = along(matrix, lines, other)
            derivatives = np.array([along(matrix, lines, axis + 1) for matrix in self._slopes[axis]])
            squares, slopes = np.zeros(self._weights.shape), np.zeros(derivatives.shape)
            flat = (len(derivatives), 3, -1)
            outputs = squares.ravel(), slopes.reshape(flat)
            wave_residuals(derivatives.reshape(flat), self._directions, self._binomials, *outputs)
            return derivatives[0], squares, slopes

        # The edges of each element, whose triple product is its volume.
        edges, squares, slopes = zip(*parallel_map(forward, range(3)))
        areas = [_cross(edges[axis - 2], edges[axis - 1]) for axis in range(3)]
        size = (edges[0] * areas[0]).sum(axis=0)
        if not size.min() > 0:
            return np.inf, np.zeros(points.shape)
        measure = self._weights / outer(self._spans)
        # Over the distance between its faces, an element's error in the value becomes one in the gradient.
        steepness = [_GRADIENT_SHARE * (area * area).sum(axis=0) / size for area in areas]
        total = sum(
            float(np.vdot(measure * square, size + steep)) for square, steep in zip(squares, steepness)
        )
        by_size = measure * sum(square * (1 - steep / size) for square, steep in zip(squares, steepness))
        by_area = [
            2 * _GRADIENT_SHARE * measure * square / size * area for square, area in zip(squares, areas)
        ]

        def backward(axis: int) -> Array:
            by_slopes = slopes[axis] * (measure * (size + steepness[axis]))
            after, before = (axis + 1) % 3, axis - 1
            by_slopes[0] += (
                by_size * areas[axis]
                + _cross(by_area[after], edges[before])
                + _cross(edges[after], by_area[before])
            )
            lines = np.sum(
                [along(m.T, by_slope, axis + 1) for m, by_slope in zip(self._slopes[axis], by_slopes)], axis=0
            )
            for other, matrix in self._across(axis, adjoint=True):
                lines = along(matrix, lines, other)
            return lines

        gradient = self._polynomial(np.sum(parallel_map(backward, range(3)), axis=0), adjoint=True)
        return total, np.moveaxis(gradient, 0, -1)


class ModelEstimate:
    """The sum of the patches' estimates, and its gradient (n, 3)."""

    def __init__(self, model: Model) -> None:
        self._numbers = model.space.numbers
        self._estimates = [ErrorEstimate(patch, model.space.count) for patch in model.patches]

    def __call__(self, points: Array) -> tuple[float, Array]:
        total, gradient = 0.0, np.zeros(points.shape)
        for numbers, estimate in zip(self._numbers, self._estimates):
            error, slope = estimate(points[numbers])
            total += error
            np.add.at(gradient.ravel(), (3 * numbers[..., None] + np.arange(3)).ravel(), slope.ravel())
        return total, gradient


def _cross(a: Array, b: Array) -> Array:
    """Over the first axis, which numpy's own is slow at."""
    return np.array([a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)])
