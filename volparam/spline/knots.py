"""The B-spline basis of one direction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from volparam.spline.arrays import Array, frozen, gauss

# Samples on a knot are moved this share of the cell inward, so that each cell shows its own limit.
INSET = 1e-11
# Patches share their knots and their samples, so this many small matrices of basis functions are kept.
_KEPT_MATRICES, _MOST_KEPT_ENTRIES = 2048, 2000


@dataclass(frozen=True, eq=False)
class KnotVector:
    """A degree and non-decreasing knots. Past the readers they are clamped and span [0, 1]."""

    degree: int
    knots: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", frozen(self.knots))

    @classmethod
    def clamped(cls, degree: int, interior: Sequence[float] | Array = ()) -> KnotVector:
        return cls(degree, np.r_[np.zeros(degree + 1), np.sort(interior), np.ones(degree + 1)])

    @classmethod
    def uniform(cls, degree: int, size: int) -> KnotVector:
        return cls.clamped(degree, np.linspace(0, 1, size - degree + 1)[1:-1])

    def same_as(self, other: KnotVector) -> bool:
        return self is other or self.degree == other.degree and np.array_equal(self.knots, other.knots)

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return len(self.knots) - self.degree - 1

    @property
    def domain(self) -> tuple[float, float]:
        return float(self.knots[self.degree]), float(self.knots[self.size])

    @property
    def interior(self) -> Array:
        """The knots strictly inside the domain, with their repeats."""
        start, end = self.domain
        return self.knots[(self.knots > start) & (self.knots < end)]

    @cached_property
    def first_functions(self) -> Array:
        """Per cell, the index of the first basis function that lives on it."""
        return np.flatnonzero(np.diff(self.knots[self.degree : self.size + 1]) > 0)

    @cached_property
    def breaks(self) -> Array:
        """The ends of the cells."""
        return np.append(self.knots[self.first_functions + self.degree], self.domain[1])

    @property
    def cells(self) -> int:
        return len(self.first_functions)

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def greville(self) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], self.degree)
        # A mean of equal knots may round off them, and so land in the wrong cell.
        return np.clip(windows.mean(axis=1), windows[:, 0], windows[:, -1])

    def cell_of(self, params: Array) -> Array:
        return np.searchsorted(self.breaks[1:-1], params, side="right")

    def in_cells(self, nodes: Array) -> Array:
        """`nodes` of [0, 1] placed in every cell."""
        return (self.breaks[:-1, None] + self.widths[:, None] * nodes).ravel()

    def closed_samples(self, count: int) -> Array:
        """`count` evenly spaced parameters in each cell, its two ends included."""
        params = self.in_cells(np.linspace(INSET, 1 - INSET, count))
        # In a very narrow cell the inset rounds to nothing, and its end belongs to the next cell.
        params = np.minimum(params, np.nextafter(self.breaks[1:], -np.inf).repeat(count))
        params[[0, -1]] = self.domain
        return params

    def subdivisions(self, count: int) -> Array:
        """Parameters that cut every cell into `count` equal steps."""
        return np.append(self.in_cells(np.arange(count) / count), self.domain[1])

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes and weights, `count` in each cell."""
        nodes, weights = gauss(count)
        return self.in_cells(nodes), np.outer(self.widths, weights).ravel()

    def _blossoms(self, first: Array, arguments: Sequence[Array | None]) -> Array:
        """Cox-de Boor with its own argument at each level; None differentiates. (n, degree + 1)."""
        # A row for each function, because numpy is slow along a short last axis.
        values = np.ones((1, len(first)))
        knots = self.knots[np.arange(1, 2 * self.degree + 1)[:, None] + first]
        for level, argument in enumerate(arguments, 1):
            left, right = knots[self.degree - level : self.degree], knots[self.degree : self.degree + level]
            share = values / (right - left)
            values = np.zeros((level + 1, len(first)))
            if argument is None:
                values[:-1] -= level * share
                values[1:] += level * share
            else:
                values[:-1] += (right - argument) * share
                values[1:] += (argument - left) * share
        return np.ascontiguousarray(values.T)

    def local(self, params: Array, derivative: int = 0) -> tuple[Array, Array]:
        """The first live function (n,) and the live functions' values (n, degree + 1)."""
        params = np.asarray(params, dtype=float)
        first = self.first_functions[self.cell_of(params)]
        return first, self.live_values(first, params, derivative)

    def live_values(self, first: Array, params: Array, derivative: int) -> Array:
        """The values (n, degree + 1) of the functions from `first` (n,) on, which must live at `params`."""
        if derivative > self.degree:
            return np.zeros((len(first), self.degree + 1))
        return self._blossoms(first, [params] * (self.degree - derivative) + [None] * derivative)

    def matrix(self, params: Array, derivative: int = 0) -> Array:
        """All basis functions at `params`, dense (n, size). It must not be changed."""
        params = np.asarray(params, dtype=float)
        if len(params) * self.size <= _MOST_KEPT_ENTRIES:
            return _kept_matrix(self.degree, self.knots.tobytes(), params.tobytes(), derivative)
        return self._matrix(params, derivative)

    def _matrix(self, params: Array, derivative: int) -> Array:
        first, values = self.local(params, derivative)
        matrix = np.zeros((len(first), self.size))
        np.put_along_axis(matrix, first[:, None] + np.arange(self.degree + 1), values, axis=1)
        return matrix

    def gram(self, row_derivative: int, column_derivative: int) -> Array:
        """Exact integrals of products of derivatives of basis functions, (size, size)."""
        nodes, weights = self.quadrature(self.degree + 1)
        return (self.matrix(nodes, row_derivative).T * weights) @ self.matrix(nodes, column_derivative)

    @cached_property
    def extraction(self) -> Array:
        """Per cell, the convex combinations of live control points that give its Bézier points."""
        return self.extraction_on(np.arange(self.cells), self.breaks[:-1], self.breaks[1:])

    def extraction_on(self, cells: Array, start: Array, end: Array) -> Array:
        """As `extraction`, (n, degree + 1, degree + 1), for `cells` from `start` to `end`."""
        order, first = self.degree + 1, self.first_functions[cells]
        # Bézier point k is the blossom at k times the end, and the start for the rest.
        arguments = [
            np.where(np.arange(order) > level, end[:, None], start[:, None]).ravel()
            for level in reversed(range(self.degree))
        ]
        return self._blossoms(first.repeat(order), arguments).reshape(len(cells), order, order)

    def snapped(self, params: Array) -> Array:
        """The parameters, with those that `closed_samples` moved off a knot put back on it."""
        cells = self.cell_of(params)
        start, end = self.breaks[cells], self.breaks[cells + 1]
        inset = 2 * INSET * (end - start) + np.spacing(end)
        return np.where(params - start <= inset, start, np.where(end - params <= inset, end, params))

    @cached_property
    def _reversed(self) -> KnotVector:
        return KnotVector(self.degree, sum(self.domain) - self.knots[::-1])

    def reversed(self) -> KnotVector:
        return self._reversed

    def inserted(self, knots: Sequence[float] | Array) -> KnotVector:
        return KnotVector(self.degree, np.sort(np.r_[self.knots, knots]))

    def bisected(self, cells: Array | slice = slice(None)) -> KnotVector:
        return self.inserted(self.in_cells(np.array([0.5]))[cells])

    def elevated(self, degree: int) -> KnotVector:
        """The basis of at least this degree that holds every spline of this one."""
        extra = max(degree - self.degree, 0)
        return KnotVector(self.degree + extra, np.sort(np.r_[self.knots, np.repeat(self.breaks, extra)]))

    def restricted(self, start: float, end: float) -> KnotVector:
        """The clamped, continuous basis on a part of the domain."""
        return self if (start, end) == (0, 1) and self.is_standard else self._restricted(start, end)

    def _restricted(self, start: float, end: float) -> KnotVector:
        values, counts = np.unique(self.knots[(self.knots > start) & (self.knots < end)], return_counts=True)
        inner = np.repeat(values, np.minimum(counts, self.degree))
        return KnotVector(self.degree, np.r_[[start] * (self.degree + 1), inner, [end] * (self.degree + 1)])

    def normalised(self) -> KnotVector:
        start, end = self.domain
        return self if self.is_standard else KnotVector(self.degree, (self.knots - start) / (end - start))

    @cached_property
    def is_continuous(self) -> bool:
        """Whether no knot but the first and last is repeated more than the degree."""
        return bool((self.knots[1 : self.size] < self.knots[self.degree + 1 : -1]).all())

    @cached_property
    def is_standard(self) -> bool:
        """Whether it is clamped, continuous and spans [0, 1]."""
        return self.domain == (0, 1) and self.same_as(self._restricted(0.0, 1.0))

    def transfer_to(self, target: KnotVector) -> Array:
        """The matrix (target.size, size) that rewrites a spline; exact where `target` holds it."""
        sites = target.greville
        return np.linalg.solve(target.matrix(sites), self.matrix(sites))


@lru_cache(_KEPT_MATRICES)
def _kept_matrix(degree: int, knots: bytes, params: bytes, derivative: int) -> Array:
    return frozen(KnotVector(degree, np.frombuffer(knots))._matrix(np.frombuffer(params), derivative))


def unify(bases: Sequence[KnotVector], snap: float) -> tuple[KnotVector, list[KnotVector]]:
    """The smallest basis that holds all `bases`, and each with its knots snapped onto that one's.

    Knots of different bases within `snap` count as one; those of one basis stay apart.
    """
    degree = max(basis.degree for basis in bases)
    repeats: dict[float, int] = {}
    snapped = []
    for basis in bases:
        values, counts = np.unique(basis.interior, return_counts=True)
        if repeats and len(values):
            known = np.array(list(repeats))
            distance = np.abs(values[:, None] - known)
            nearest = distance.argmin(axis=1)
            mutual = distance.argmin(axis=0)[nearest] == np.arange(len(values))
            values = np.where(mutual & (distance.min(axis=1) <= snap), known[nearest], values)
        for value, count in zip(values.tolist(), counts.tolist()):
            repeats[value] = max(repeats.get(value, 0), count + degree - basis.degree)
        snapped.append(KnotVector.clamped(basis.degree, np.repeat(values, counts)))
    interior = [value for value, count in repeats.items() for _ in range(count)]
    return KnotVector.clamped(degree, interior), snapped
