"""Sets of parameters, on a grid or scattered, prepared for the fused kernels."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.pointwise import LANES
from volparam.kernels.sweep import UNROLL, sweep_grid, sweep_points
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

Answer = TypeVar("Answer")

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
    peak_weight: float = 0.0
    # Terms that `Energy` adds: its penalty on the range of det J, and its estimate of the error.
    bounded: bool = False
    error_weight: float = 0.0

    def settings(self, order: Sequence[int] = (0, 1, 2)) -> Array:
        sides = [self.box[axis] ** 2 for axis in order]
        return np.array([self.epsilon, self.volume_weight, self.peak_weight, *sides])


class Sweep(NamedTuple):
    """The energy, the lowest det J met, and the output per control point (*shape, 3)."""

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


def _table(basis: KnotVector, params: Array) -> tuple[Array, Array]:
    first, values = basis.local(params)
    table = np.zeros((2 * len(params), _padded(basis.degree + 1, UNROLL)))
    table[0::2, : basis.degree + 1] = values
    table[1::2, : basis.degree + 1] = basis.local(params, 1)[1]
    return first, table


class Grid:
    """A tensor grid of ascending `params`, with a quadrature weight each and `relief` (*counts)."""

    def __init__(
        self,
        volume: Spline,
        params: Sequence[Array],
        weights: Sequence[Array] | None = None,
        relief: Array | None = None,
    ) -> None:
        counts = [len(x) for x in params]
        lanes = min(range(3), key=lambda axis: _padded(counts[axis], LANES) / counts[axis])
        # An even number of swaps keeps the sign of det J.
        self._order = order = [(lanes + 1) % 3, (lanes + 2) % 3, lanes]
        self._counts = [counts[axis] for axis in order]
        padding = [(0, 0), (0, 0), (0, _padded(counts[lanes], LANES) - counts[lanes])]
        self._firsts, self._tables = zip(
            *(_table(volume.bases[a], np.pad(params[a], pad, "edge")) for a, pad in zip(order, padding))
        )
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

    def _pieces(self, count: int, shrinking: bool = False) -> list[tuple[int, int]]:
        """Ranges of planes. If they shrink, threads finish together on the small ones."""
        left = np.linspace(1, 0, max(count, 1) + 1) ** (2 if shrinking else 1)
        return list(
            itertools.pairwise(sorted(set((self._counts[0] * (1 - left)).round().astype(int).tolist())))
        )

    def _own_scratch(self) -> tuple[Array, ...]:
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
        scratch = self._own_scratch()
        backward = tuple(table**2 for table in self._tables) if output > pointwise.GRADIENT else self._tables
        sweep_grid(
            net, self._net_shape[1:], self._firsts, self._tables, backward, self._weights, self._relief,
            planes, (density.kind, output), density.settings(self._order), scratch, result,
        )  # fmt: skip
        return scratch[0]

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """Sum `density` over the grid for the control `points` (*shape, 3)."""
        net, first, width = self._net(points), self._firsts[0], self._tables[0].shape[1]

        def work(planes: tuple[int, int]) -> tuple[float, float, Array]:
            layers = np.zeros((first[planes[1] - 1] - first[planes[0]] + width, *self._net_shape[1:]))
            return *_take_totals(self._run(net, planes, density, output, layers.ravel())), layers

        count = min(2 * round(self.size / POINTS_PER_PIECE / 2), MOST_PIECES)
        pieces = self._pieces(count, shrinking=count > 2)
        energies, lowest, parts = zip(*parallel_map(work, pieces))
        total = np.zeros((self._net_shape[0] + width, *self._net_shape[1:]))
        for (start, _), layers in zip(pieces, parts):
            total[first[start] :][: len(layers)] += layers
        result = total[: self._net_shape[0], ..., :3].transpose(np.argsort(self._layout))
        if self._control_weights is not None and output == pointwise.GRADIENT:
            result = result * self._control_weights
        return Sweep(sum(energies), min(lowest), result)

    def map_fields(
        self,
        points: Array,
        reduce: Callable[[tuple[slice, ...], Fields], Answer],
        box: tuple[float, ...] = CUBE,
    ) -> list[Answer]:
        """`reduce` of each slab of the grid: its index ranges and its fields."""
        net, density = self._net(points), Density(pointwise.FIELDS, box)

        def work(planes: tuple[int, int]) -> Answer:
            values = np.empty((4, planes[1] - planes[0], self._counts[1], len(self._firsts[2])))
            self._run(net, planes, density, pointwise.NOTHING, values.ravel())
            slab = tuple(slice(*planes) if axis == self._order[0] else slice(None) for axis in range(3))
            fields = values[..., : self._counts[2]].transpose(0, *(np.argsort(self._order) + 1))
            return reduce(slab, Fields(*fields))

        return parallel_map(work, self._pieces(self.size // POINTS_PER_PIECE))

    def fields(self, points: Array) -> Fields:
        """The fields on the whole grid."""
        slabs = self.map_fields(points, lambda _, fields: fields)
        return Fields(*(np.concatenate(parts, axis=self._order[0]) for parts in zip(*slabs)))


class Scatter:
    """Scattered `params` (n, 3), with a quadrature weight and a relief (n,) each."""

    def __init__(self, volume: Spline, params: Array, weights: Array, relief: Array) -> None:
        self._indices, _, derivatives = volume.design(params)
        self._derivatives = np.ascontiguousarray(derivatives)
        self._weights, self._relief = np.array(weights, dtype=float), np.array(relief, dtype=float)

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """Sum `density` over the parameters for the control `points` (*shape, 3)."""
        (buffer,), result = _scratch(), np.zeros(points.shape)
        sweep_points(
            points.reshape(-1, 3).copy(), self._indices, self._derivatives, self._weights, self._relief,
            (density.kind, output), density.settings(), buffer, result.reshape(-1, 3),
        )  # fmt: skip
        return Sweep(*_take_totals(buffer), result)
