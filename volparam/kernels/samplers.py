"""Sets of parameters, on a grid or scattered, prepared for the fused kernels."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.lanes import sweep_lanes
from volparam.kernels.pointwise import LANES
from volparam.kernels.sweep import UNROLL, sweep_grid, sweep_points
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

CUBE = (1.0, 1.0, 1.0)
POINTS_PER_PIECE = 40_000
MOST_PIECES = 32


@dataclass(frozen=True)
class Density:
    """A function of J from `pointwise`, with its settings. The sides of `box` multiply to 1."""

    kind: int
    box: tuple[float, ...] = CUBE
    epsilon: float = 0.0
    volume_weight: float = 0.0
    cap_weight: float = 0.0
    # Terms that `Energy` adds: penalties on det J and on the scaled Jacobian, and the error estimate.
    bounded: bool = False
    angle_weight: float = 0.0
    error_weight: float = 0.0

    def settings(self, order: Sequence[int] = (0, 1, 2)) -> Array:
        sides = [self.box[axis] ** 2 for axis in order]
        return np.array([self.epsilon, self.volume_weight, self.cap_weight, *sides])


class Sweep(NamedTuple):
    """The energy, the lowest det J met, and the output (..., 3) per control point."""

    energy: float
    lowest: float
    output: Array


class Fields(NamedTuple):
    """Quality at each point of a grid, in arrays of the grid's shape."""

    det: Array
    kappa: Array
    orthogonality: Array
    scaled_jacobian: Array


def _scratch(*sizes: int) -> tuple[Array, ...]:
    """A fresh pointwise buffer, then zeros of these sizes. Each starts on a cache line."""
    sizes = (pointwise.BUFFER_SIZE, *sizes)
    starts = list(itertools.accumulate((_padded(size, 8) for size in sizes), initial=0))
    memory = np.zeros(starts[-1] + 8)
    memory = memory[-memory.ctypes.data % 64 // 8 :]
    memory[pointwise.LOWEST : pointwise.LOWEST + LANES] = np.inf
    return tuple(memory[start : start + size] for start, size in zip(starts, sizes))


def _take_totals(buffer: Array) -> tuple[float, float]:
    """The energy and the lowest det J gathered in the buffer, which starts afresh."""
    total, lowest = buffer[pointwise.TOTAL :][:LANES], buffer[pointwise.LOWEST :][:LANES]
    totals = float(total.sum()), float(lowest.min())
    total[:], lowest[:] = 0, np.inf
    return totals


def _padded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def basis_table(basis: KnotVector, params: Array) -> tuple[Array, Array]:
    """The first live functions (n,), and their values and derivatives in alternate rows (2 n, order)."""
    first, values = basis.local(params)
    return first, np.stack([values, basis.local(params, 1)[1]], axis=1).reshape(-1, basis.degree + 1)


def _grid_table(basis: KnotVector, params: Array, scale: float) -> tuple[Array, Array]:
    first, values = basis_table(basis, params)
    table = np.zeros((len(values), _padded(basis.degree + 1, UNROLL)))
    table[:, : basis.degree + 1] = values
    table[1::2] *= scale
    return first, table


# The share of a sweep that one thread takes, and that of the fields: a slab's index ranges and its values.
SweepPiece = Callable[[], Sweep]
FieldsPiece = Callable[[], tuple[tuple[slice, ...], Fields]]


@cache
def _plane_ranges(planes: int, count: int, shrinking: bool = False) -> tuple[tuple[int, int], ...]:
    """At most `count` ranges of the planes. If they shrink, threads finish together on the small ones."""
    left = np.linspace(1, 0, max(count, 1) + 1) ** (2 if shrinking else 1)
    ends = (planes * (1 - left)).round().astype(int)
    return tuple(itertools.pairwise(sorted(set(ends.tolist()))))


class Grid:
    """A tensor grid of ascending `params` in one patch, with quadrature `weights` and `relief` (*counts).

    The derivatives are multiplied by `scales`.
    """

    def __init__(
        self,
        volume: Spline,
        params: Sequence[Array],
        weights: Sequence[Array] | None = None,
        relief: Array | None = None,
        scales: Sequence[float] | Array = CUBE,
    ) -> None:
        counts = [len(x) for x in params]
        lanes = min(range(3), key=lambda axis: _padded(counts[axis], LANES) / counts[axis])
        # An even number of swaps keeps the sign of det J.
        self._order = order = [(lanes + 1) % 3, (lanes + 2) % 3, lanes]
        self._counts = [counts[axis] for axis in order]
        padding = [(0, 0), (0, 0), (0, _padded(counts[lanes], LANES) - counts[lanes])]
        padded = {axis: np.pad(params[axis], pad, "edge") for axis, pad in zip(order, padding)}
        self._firsts, self._tables = zip(*(_grid_table(volume.bases[a], padded[a], scales[a]) for a in order))
        self._weights = tuple(
            np.pad(weights[axis], pad) if weights else np.zeros(0) for axis, pad in zip(order, padding)
        )
        self._relief = np.zeros(0, np.float32)
        if weights:
            relief = np.ones(counts, np.float32) if relief is None else relief.astype(np.float32, copy=False)
            self._relief = np.pad(relief.transpose(order), padding).ravel()
        self._control_weights = volume.weights[..., None] if volume.rational else None
        self._layout = (order[0], order[2], order[1], 3)
        self._net_shape = (*(volume.shape[axis] for axis in self._layout[:3]), 4 if volume.rational else 3)
        self._per_thread = threading.local()
        self.size = int(np.prod(counts))

    def _net(self, points: Array) -> Array:
        if self._control_weights is not None:
            points = np.concatenate([points * self._control_weights, self._control_weights], axis=-1)
        net = np.zeros((self._net_shape[0] + UNROLL, *self._net_shape[1:]))
        net[: self._net_shape[0]] = points.transpose(self._layout)
        return net.ravel()

    def _thread_scratch(self) -> tuple[Array, ...]:
        """This thread's work space. It is kept, as fresh pages make threads wait on each other."""
        if not hasattr(self._per_thread, "scratch"):
            _, size_w, size_v, components = self._net_shape
            plane = 2 * (size_w + UNROLL) * size_v * components
            strip = 4 * (size_v + UNROLL) * components * LANES
            self._per_thread.scratch = _scratch(4 * size_v * components, plane, plane, strip, strip)
        return self._per_thread.scratch

    def _run(
        self, net: Array, planes: tuple[int, int], density: Density, output: int, result: Array
    ) -> Array:
        tick("sampling the map")
        scratch = self._thread_scratch()
        backward = tuple(table**2 for table in self._tables) if output > pointwise.GRADIENT else self._tables
        sweep_grid(
            net, self._net_shape[1:], self._firsts, self._tables, backward, self._weights, self._relief,
            planes, (density.kind, output), density.settings(self._order), scratch, result,
        )  # fmt: skip
        return scratch[0]

    def _sweep_planes(self) -> Sequence[tuple[int, int]]:
        count = min(2 * round(self.size / POINTS_PER_PIECE / 2), MOST_PIECES)
        return _plane_ranges(self._counts[0], count, shrinking=count > 2)

    def sweep_pieces(self, points: Array, density: Density, output: int) -> list[SweepPiece]:
        """Work that sums `density` over the grid for the control `points` (*shape, 3)."""
        net, first, width = self._net(points), self._firsts[0], self._tables[0].shape[1]

        def work(planes: tuple[int, int]) -> Sweep:
            layers = np.zeros((first[planes[1] - 1] - first[planes[0]] + width, *self._net_shape[1:]))
            return Sweep(*_take_totals(self._run(net, planes, density, output, layers.ravel())), layers)

        return [partial(work, planes) for planes in self._sweep_planes()]

    def joined(self, parts: Sequence[Sweep], output: int) -> Array:
        """The output (*shape, 3) that the pieces of a sweep add up to."""
        total = np.zeros((self._net_shape[0] + self._tables[0].shape[1], *self._net_shape[1:]))
        for (start, _), part in zip(self._sweep_planes(), parts):
            total[self._firsts[0][start] :][: len(part.output)] += part.output
        result = total[: self._net_shape[0], ..., :3].transpose(np.argsort(self._layout))
        if self._control_weights is not None and output == pointwise.GRADIENT:
            return result * self._control_weights
        return result

    def fields_pieces(self, points: Array) -> list[FieldsPiece]:
        """Work that samples the fields, slab by slab."""
        net = self._net(points)

        def work(planes: tuple[int, int]) -> tuple[tuple[slice, ...], Fields]:
            values = np.empty((4, planes[1] - planes[0], self._counts[1], len(self._firsts[2])))
            self._run(net, planes, Density(pointwise.FIELDS), pointwise.NOTHING, values.ravel())
            slab = tuple(slice(*planes) if axis == self._order[0] else slice(None) for axis in range(3))
            return slab, Fields(*values[..., : self._counts[2]].transpose(0, *(np.argsort(self._order) + 1)))

        ranges = _plane_ranges(self._counts[0], self.size // POINTS_PER_PIECE)
        return [partial(work, planes) for planes in ranges]

    def fields(self, points: Array) -> Fields:
        """The fields on the whole grid."""
        slabs = parallel_map(lambda piece: piece()[1], self.fields_pieces(points))
        return Fields(*(np.concatenate(parts, axis=self._order[0]) for parts in zip(*slabs)))


class Lanes:
    """As `Grid`, for up to LANES small patches of one shape. Every array starts with an axis over them.

    Per axis, `tables` (members, 2 n, order) are as `basis_table` gives them, and share their `firsts`.
    """

    def __init__(
        self,
        control_weights: Array,
        firsts: Sequence[Array],
        tables: Sequence[Array],
        weights: Sequence[Array],
        relief: Array,
    ) -> None:
        self._members, self._firsts = len(control_weights), tuple(firsts)
        rational = bool(np.ptp(control_weights[0]) > 0)
        self._control_weights = control_weights[..., None] if rational else None
        self._shape = (*control_weights.shape[2:], 4 if rational else 3)
        self._tables = tuple(map(self._in_lanes, tables))
        self._weights = tuple(map(self._in_lanes, weights))
        live = (np.arange(LANES) < self._members).astype(np.float32)
        self._relief = (self._in_lanes(relief.astype(np.float32)) * live).ravel()

    def _in_lanes(self, values: Array) -> Array:
        """The members' axis last, with the spare lanes repeating a member."""
        return np.moveaxis(values, 0, -1).take(np.arange(LANES), axis=-1, mode="clip")

    def _run(self, points: Array, density: Density, output: int) -> tuple[Array, Array]:
        """The buffer, and what the kernel leaves with the members' axis first."""
        tick("sampling the map")
        if self._control_weights is not None:
            points = np.concatenate([points * self._control_weights, self._control_weights], axis=-1)
        net, (buffer,) = self._in_lanes(points), _scratch()
        counts = [len(first) for first in self._firsts]
        result = np.zeros((4, *counts, LANES) if density.kind == pointwise.FIELDS else net.shape)
        backward = tuple(table**2 for table in self._tables) if output > pointwise.GRADIENT else self._tables
        sweep_lanes(
            net.ravel(), self._shape, self._firsts, self._tables, backward, self._weights, self._relief,
            (density.kind, output), density.settings(), buffer, result.ravel(),
        )  # fmt: skip
        return buffer, np.moveaxis(result, -1, 0)[: self._members]

    def sweep_pieces(self, points: Array, density: Density, output: int) -> list[SweepPiece]:
        def work() -> Sweep:
            buffer, result = self._run(points, density, output)
            return Sweep(*_take_totals(buffer), result[..., :3])

        return [work]

    def joined(self, parts: Sequence[Sweep], output: int) -> Array:
        if self._control_weights is not None and output == pointwise.GRADIENT:
            return parts[0].output * self._control_weights
        return parts[0].output

    def fields_pieces(self, points: Array) -> list[FieldsPiece]:
        def work() -> tuple[tuple[slice, ...], Fields]:
            values = self._run(points, Density(pointwise.FIELDS), pointwise.NOTHING)[1]
            return (slice(None),) * 3, Fields(*np.ascontiguousarray(values.swapaxes(0, 1)))

        return [work]


class Scatter:
    """Scattered `params` (n, 4), with a quadrature weight and a relief (n,) each."""

    def __init__(self, model: Model, params: Array, weights: Array, relief: Array) -> None:
        self._indices, _, derivatives = model.design(params)
        self._derivatives = np.ascontiguousarray(derivatives)
        self._weights, self._relief = np.array(weights, dtype=float), np.array(relief, dtype=float)

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """Sum `density` over the parameters for the control `points` (n, 3)."""
        (buffer,), result = _scratch(), np.zeros(points.shape)
        sweep_points(
            points.copy(), self._indices, self._derivatives, self._weights, self._relief,
            (density.kind, output), density.settings(), buffer, result,
        )  # fmt: skip
        return Sweep(*_take_totals(buffer), result)
