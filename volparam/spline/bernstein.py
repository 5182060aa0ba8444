"""Batches of polynomials in Bernstein form, each on its own box of parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from volparam.spline.arrays import EPS, Array, along, along_batch, along_each, binomials
from volparam.spline.knots import KnotVector


def bernstein_matrix(degree: int, params: Array) -> Array:
    """The Bernstein polynomials at `params` in [0, 1], (n, degree + 1)."""
    powers = np.arange(degree + 1)
    return binomials(degree) * params[:, None] ** powers * (1 - params[:, None]) ** powers[::-1]


@cache
def _halving(degree: int) -> Array:
    """Coefficients of the lower half, then of the upper one, (2 (degree + 1), degree + 1)."""
    lower = np.array([[math.comb(row, k) / 2**row for k in range(degree + 1)] for row in range(degree + 1)])
    return np.concatenate([lower, lower[::-1, ::-1]])


@dataclass(frozen=True)
class Boxes:
    """Polynomials with `coefficients` (n, *orders) on the boxes from `start` to `end` (n, d).

    `error` (n,) bounds each coefficient's rounding error, and `cell` (n,) is the flat index of
    the knot cell that the box lies in.
    """

    coefficients: Array
    error: Array
    start: Array
    end: Array
    cell: Array

    @classmethod
    def joined(cls, batches: Sequence[Boxes]) -> Boxes:
        return cls(*(np.concatenate([getattr(b, field.name) for b in batches]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Array | slice) -> Boxes:
        return Boxes(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def orders(self) -> tuple[int, ...]:
        return self.coefficients.shape[1:]

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(1, self.coefficients.ndim))

    def lower_bounds(self) -> Array:
        return self.coefficients.min(axis=self._axes) - self.error

    def lowest_corners(self) -> Array:
        """The least value at a corner, where coefficients are values of the polynomial."""
        corners = (slice(None), *(slice(None, None, max(order - 1, 1)) for order in self.orders))
        return self.coefficients[corners].min(axis=self._axes)

    def lowest_samples(self, count: int) -> tuple[Array, Array]:
        """Parameters (n, d) and values (n,) of the least of `count` samples a direction."""
        nodes = np.linspace(0, 1, count)
        matrices = [bernstein_matrix(order - 1, nodes) for order in self.orders]
        values = along_each(matrices, self.coefficients, 1).reshape(len(self), count ** len(matrices))
        position = np.stack(np.unravel_index(values.argmin(axis=1), (count,) * len(matrices)), axis=1)
        share = nodes[position]
        return self.start * (1 - share) + self.end * share, values.min(axis=1)

    def restricted(self, start: Array, end: Array) -> Boxes:
        """Each polynomial on a part of its box."""
        low, high = ((corner - self.start) / (self.end - self.start) for corner in (start, end))
        matrices = [
            KnotVector.clamped(order - 1).extraction_on(np.zeros(len(self), int), low[:, axis], high[:, axis])
            for axis, order in enumerate(self.orders)
        ]
        # The matrices are convex combinations, rounded a few times at each level, as are `low` and `high`.
        largest = np.abs(self.coefficients).max(axis=self._axes)
        error = self.error + 16 * sum(self.orders) * EPS * largest
        return Boxes(along_batch(matrices, self.coefficients), error, start, end, self.cell)

    def halved_along(self, axis: int) -> Boxes:
        """The lower halves, then the upper ones."""
        order = self.orders[axis]
        halves = np.split(along(_halving(order - 1), self.coefficients, axis + 1), 2, axis=axis + 1)
        middle = (self.start[:, axis] + self.end[:, axis]) / 2
        lower_end, upper_start = self.end.copy(), self.start.copy()
        lower_end[:, axis] = upper_start[:, axis] = middle
        # Each new coefficient is a convex combination of `order` old ones.
        largest = np.abs(self.coefficients).max(axis=self._axes)
        error = self.error + (order + 1) * EPS * largest
        lower = replace(self, coefficients=halves[0], error=error, end=lower_end)
        return Boxes.joined([lower, replace(self, coefficients=halves[1], error=error, start=upper_start)])

    def most_doubtful_axes(self) -> Array:
        """Per box, the axis along which its coefficients bend most around those that are not positive.

        Each bend is weighed against its own coefficients, whose sizes may span many orders of magnitude.
        """
        bends = []
        for axis, order in enumerate(self.orders, 1):
            rows = np.moveaxis(self.coefficients, axis, -1)
            before, here, after = rows[..., :-2], rows[..., 1:-1], rows[..., 2:]
            sizes = np.abs(before) + 2 * np.abs(here) + np.abs(after) + np.finfo(float).tiny
            relative = (before - 2 * here + after) / sizes * (here <= 0)
            bends.append((order - 1) * relative.max(axis=self._axes, initial=0))
        return np.argmax(bends, axis=0)

    def halved(self) -> Boxes:
        """Each box cut across the axis along which its coefficients stray most from the values."""
        bends = [
            (order - 1) * np.abs(np.diff(self.coefficients, 2, axis + 1)).max(axis=self._axes, initial=0)
            for axis, order in enumerate(self.orders)
        ]
        widest = np.argmax(bends, axis=0)
        return Boxes.joined([self[widest == axis].halved_along(axis) for axis in range(len(self.orders))])
