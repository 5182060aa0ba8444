"""One immutable tensor-product NURBS type for curves, faces and volumes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from volparam.spline.arrays import Array, along, along_each, frozen, side_index
from volparam.spline.knots import KnotVector

# Up to this many control points, picking those that live at some parameters costs more than it saves.
_SMALL_NET = 600


def tensor_design(
    factors: Sequence[tuple[Array, ...]], shape: Sequence[int], weights: Array | None, members: Array
) -> tuple[Array, Array, Array]:
    """`Spline.design` from each axis's first live function, values and derivatives.

    `weights` may hold several nets of this `shape`, and `members` (n,) says which one each point is in.
    """
    count, rows = len(members), len(shape) + 1
    # The points come last while the products form, because numpy is slow along a short last axis.
    indices, table = members[None], np.ones((rows, 1, count))
    for axis, (first, values, derivatives) in enumerate(factors):
        of_axis = np.repeat(values.T[None], rows, axis=0)
        of_axis[axis + 1] = derivatives.T
        live = len(indices) * values.shape[1]
        table = (table[:, :, None] * of_axis[:, None]).reshape(rows, live, count)
        functions = np.arange(values.shape[1])[:, None] + first
        indices = (indices[:, None] * shape[axis] + functions).reshape(live, count)
    indices, table = np.ascontiguousarray(indices.T), np.ascontiguousarray(table.transpose(2, 0, 1))
    if weights is not None:
        table *= weights.ravel()[indices][:, None]
        sums = table.sum(axis=2, keepdims=True)
        table /= sums[:, :1]
        table[:, 1:] -= table[:, :1] * sums[:, 1:] / sums[:, :1]
    return indices, table[:, 0], table[:, 1:]


@dataclass(frozen=True, eq=False)
class Spline:
    """Cartesian control `points` (*shape, 3) and `weights` (*shape), one basis an axis.

    For `grid`, `grid_tangents` and `side`, both may have one more axis after `shape`, over several splines.
    """

    bases: tuple[KnotVector, ...]
    points: Array
    weights: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "bases", tuple(self.bases))
        object.__setattr__(self, "points", frozen(self.points))
        object.__setattr__(self, "weights", frozen(self.weights))

    @classmethod
    def polynomial(cls, bases: Sequence[KnotVector], points: Array) -> Spline:
        return cls(tuple(bases), points, np.ones(np.shape(points)[:-1]))

    def same_as(self, other: Spline) -> bool:
        same_net = np.array_equal(self.points, other.points) and np.array_equal(self.weights, other.weights)
        return same_net and all(a.same_as(b) for a, b in zip(self.bases, other.bases))

    @property
    def dimension(self) -> int:
        return len(self.bases)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape[: len(self.bases)]

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(basis.degree for basis in self.bases)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(basis.cells for basis in self.bases)

    @cached_property
    def rational(self) -> bool:
        return bool((self.weights != self.weights.flat[0]).any())

    @property
    def homogeneous(self) -> Array:
        """Weighted points followed by the weight, (*shape, 4)."""
        return self._lifted(np.zeros(3))

    @property
    def _origin(self) -> Array:
        # Sums are taken about a point of the model, so a distant one loses no digits.
        return self.points[(0,) * self.dimension]

    def _lifted(self, origin: Array) -> Array:
        weights = self.weights[..., None]
        return np.concatenate([(self.points - origin) * weights, weights], axis=-1)

    def with_points(self, points: Array) -> Spline:
        return Spline(self.bases, points, self.weights)

    def cell_of(self, params: Array) -> Array:
        """Flat indices (n,) of the cells that hold `params` (n, dimension)."""
        return np.ravel_multi_index([basis.cell_of(x) for basis, x in zip(self.bases, params.T)], self.cells)

    def _live_part(self, params: Sequence[Array]) -> tuple[list[Array], Array]:
        """Per axis the functions that live at `params`, and their homogeneous net."""
        if math.prod(self.shape) <= _SMALL_NET:
            return [np.arange(size) for size in self.shape], self._homogeneous
        live = [
            np.unique(basis.first_functions[basis.cell_of(x), None] + np.arange(basis.degree + 1))
            for basis, x in zip(self.bases, params)
        ]
        weights = self.weights[np.ix_(*live)][..., None]
        return live, np.concatenate([(self.points[np.ix_(*live)] - self._origin) * weights, weights], axis=-1)

    def cell_boxes(self, flat_cells: Array) -> tuple[Array, Array]:
        """The first and last parameters (n, dimension) of these cells."""
        index = np.unravel_index(flat_cells, self.cells)
        start, end = ([basis.breaks[i + step] for basis, i in zip(self.bases, index)] for step in (0, 1))
        return np.stack(start, axis=1), np.stack(end, axis=1)

    def pieces(self, flat_cells: Array, start: Array, end: Array) -> tuple[list[Array], Array, Array]:
        """What makes up the map on n boxes from `start` to `end`, each within its cell.

        Returns the matrices for `along_batch` that give Bézier nets, and the live points (n, *orders, 3)
        and weights (n, *orders).
        """
        matrices, live = [], []
        for axis, (basis, cells) in enumerate(zip(self.bases, np.unravel_index(flat_cells, self.cells))):
            matrices.append(basis.extraction_on(cells, start[:, axis], end[:, axis]))
            shape = [len(cells), *(basis.degree + 1 if a == axis else 1 for a in range(self.dimension))]
            live.append((basis.first_functions[cells, None] + np.arange(basis.degree + 1)).reshape(shape))
        return matrices, self.points[tuple(live)], self.weights[tuple(live)]

    def grid(self, params: Sequence[Array]) -> Array:
        """Points on a tensor grid, (*counts, 3)."""
        if self.dimension == 1:
            return self.at(np.asarray(params[0])[:, None])[0]
        live, net = self._live_part(params)
        values = along_each([b.matrix(x)[:, columns] for b, x, columns in zip(self.bases, params, live)], net)
        return values[..., :3] / values[..., 3:] + self._origin

    def grid_tangents(self, params: Sequence[Array]) -> Array:
        """Partial derivatives on a tensor grid, (*counts, dimension, 3)."""
        live, values = self._live_part(params)
        # Axes that shrink the net go first, which keeps a face of a large volume cheap.
        order = sorted(range(self.dimension), key=lambda axis: len(params[axis]) / max(len(live[axis]), 1))
        slopes: dict[int, Array] = {}
        for axis in order:
            plain, derived = (self.bases[axis].matrix(params[axis], nu)[:, live[axis]] for nu in (0, 1))
            slopes = {done: along(plain, slope, axis) for done, slope in slopes.items()}
            slopes[axis], values = along(derived, values, axis), along(plain, values, axis)
        stacked = np.stack([slopes[axis] for axis in range(self.dimension)], axis=-2)
        if not self.rational:
            return stacked[..., :3] / self.weights.flat[0]
        values = values[..., None, :]
        return (stacked[..., :3] - values[..., :3] / values[..., 3:] * stacked[..., 3:]) / values[..., 3:]

    def design(self, params: Array) -> tuple[Array, Array, Array]:
        """The rational basis at scattered `params` (n, dimension).

        Returns the m live control points' flat indices (n, m), their functions' values (n, m)
        and derivatives (n, dimension, m).
        """
        factors = [(*basis.local(x), basis.local(x, 1)[1]) for basis, x in zip(self.bases, params.T)]
        weights = self.weights if self.rational else None
        return tensor_design(factors, self.shape, weights, np.zeros(len(params), dtype=np.int64))

    def at(self, params: Array) -> tuple[Array, Array]:
        """Points (n, 3) and partial derivatives (n, dimension, 3) at `params` (n, dimension)."""
        if self.dimension < 3:
            from volparam.spline.surface_kernels import evaluate_points

            found = np.empty((len(params), 3, 4))
            evaluate_points(*self._as_surface, self._on_surface(params), found)
            return found[:, 0, :3] + self._origin, found[:, 1 : 1 + self.dimension, :3]
        indices, values, derivatives = self.design(np.asarray(params, dtype=float))
        live = self.points.reshape(-1, 3)[indices] - self._origin
        return (values[:, None] @ live)[:, 0] + self._origin, derivatives @ live

    def descended(self, targets: Array, start: Array, precision: float) -> tuple[Array, Array]:
        """Parameters (n, dimension) on a curve or surface from which no small step leads nearer to `targets`.

        Also returns the distances (n,). The search runs from `start` until it moves by less than `precision`.
        """
        from volparam.spline.surface_kernels import project_points

        params, distances = self._on_surface(start), np.empty(len(start))
        offsets = np.ascontiguousarray(targets - self._origin)
        project_points(*self._as_surface, offsets, float(precision), params, distances)
        return params[:, : self.dimension], distances

    def _on_surface(self, params: Array) -> Array:
        filled = np.zeros((len(params), 2))
        filled[:, : self.dimension] = params
        return filled

    @cached_property
    def _as_surface(self) -> tuple[Any, ...]:
        """The two axes and the net, for the kernels. These are imported late, as numba is slow to load."""
        bases = (*self.bases, KnotVector.clamped(0))[:2]
        axes = [(int(b.degree), frozen(b.knots), b.breaks, b.first_functions) for b in bases]
        return *axes, self._homogeneous.reshape(bases[0].size, bases[1].size, 4)

    @cached_property
    def _homogeneous(self) -> Array:
        return self._lifted(self._origin)

    def side(self, axis: int, end: int) -> Spline:
        """The face of a volume, or edge of a face, where parameter `axis` equals `end`."""
        index = side_index(axis, end)
        return Spline(self.bases[:axis] + self.bases[axis + 1 :], self.points[index], self.weights[index])

    def sides(self) -> list[Spline]:
        """All sides, in the order u=0, u=1, v=0, ..."""
        return [self.side(axis, end) for axis in range(self.dimension) for end in (0, 1)]

    def section(self, axis: int, param: float) -> Spline:
        """The exact iso-parametric slice."""
        row = self.bases[axis].matrix(np.array([param]))
        values = along(row, self._lifted(self._origin), axis).squeeze(axis)
        return self._lowered(self.bases[:axis] + self.bases[axis + 1 :], values)

    def transposed(self, order: Sequence[int]) -> Spline:
        bases = tuple(self.bases[axis] for axis in order)
        return Spline(bases, self.points.transpose(*order, self.dimension), self.weights.transpose(*order))

    def reversed(self, *axes: int) -> Spline:
        bases = tuple(basis.reversed() if axis in axes else basis for axis, basis in enumerate(self.bases))
        return Spline(bases, np.flip(self.points, axes), np.flip(self.weights, axes))

    def rebased(self, bases: Sequence[KnotVector]) -> Spline:
        """The same map in bases that hold it: more knots, a higher degree or a part of the domain."""
        changed = [axis for axis in range(self.dimension) if not self.bases[axis].same_as(bases[axis])]
        if not changed:
            return self
        values = self._lifted(self._origin)
        for axis in changed:
            values = along(self.bases[axis].transfer_to(bases[axis]), values, axis)
        return self._lowered(bases, values)

    def _lowered(self, bases: Sequence[KnotVector], values: Array) -> Spline:
        weights = values[..., 3] if self.rational else np.full(values.shape[:-1], self.weights.flat[0])
        return Spline(tuple(bases), values[..., :3] / weights[..., None] + self._origin, weights)

    def through(self, targets: Array) -> Spline:
        """The spline with these bases and weights that meets `targets` (*shape, 3) at the Greville sites."""
        matrices = [basis.matrix(basis.greville) for basis in self.bases]
        origin = targets[(0,) * self.dimension]
        weighted = (targets - origin) * along_each(matrices, self.weights)[..., None]
        return self.with_points(
            along_each([np.linalg.inv(m) for m in matrices], weighted) / self.weights[..., None] + origin
        )

    def cut(self, ranges: Sequence[tuple[float, float]]) -> Spline:
        """The part over these parameter ranges, clamped and rescaled to [0, 1]."""
        part = self.rebased([basis.restricted(*span) for basis, span in zip(self.bases, ranges)])
        return Spline(tuple(basis.normalised() for basis in part.bases), part.points, part.weights)

    def standard(self) -> Spline:
        """The whole spline, clamped and rescaled to [0, 1]."""
        if all(basis.is_standard for basis in self.bases):
            return self
        return self.cut([basis.domain for basis in self.bases])
