"""Sets of parameters, on a grid or scattered, prepared for the fused kernels."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.lanes import add_lanes, sweep_lanes
from volparam.kernels.pointwise import LANES
from volparam.kernels.sweep import UNROLL, sweep_grid, sweep_points
from volparam.patches.model import Model
from volparam.patches.stack import Stack
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

CUBE = (1.0, 1.0, 1.0)
POINTS_PER_PIECE = 40_000
MOST_PIECES = 32
# A sampler's `cost` counts points, idle lanes too. Its calls take as long as this many.
_CALL_COST = 3000
# Sampled values go to numpy in slabs of about this many, which fit the cache.
_VALUES_PER_PIECE = 160_000


@dataclass(frozen=True)
class Density:
    """A function of J from `pointwise`, with its settings. The sides of `box` multiply to 1."""

    kind: int
    box: tuple[float, ...] = CUBE
    epsilon: float = 0.0
    volume_weight: float = 0.0
    cap_weight: float = 0.0
    # The weight, at each point of a lattice, of a penalty on det J outside this range.
    range_weight: float = 0.0
    det_range: tuple[float, float] = (0.0, np.inf)
    # Terms that `Energy` adds: penalties on det J and on the scaled Jacobian, and the error estimate.
    bounded: bool = False
    angle_weight: float = 0.0
    error_weight: float = 0.0

    def settings(self, order: Sequence[int] = (0, 1, 2)) -> Array:
        sides = [self.box[axis] ** 2 for axis in order]
        weights = self.volume_weight, self.cap_weight, self.range_weight
        return np.array([self.epsilon, *weights, *self.det_range, *sides])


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


# The share of a sweep that one thread takes, and that of the fields: a slab's index ranges, and its
# values (fields, members, *counts).
SweepPiece = Callable[[], Sweep]
FieldsPiece = Callable[[], tuple[tuple[slice, ...], Array]]


@cache
def _plane_ranges(planes: int, count: int, shrinking: bool = False) -> tuple[tuple[int, int], ...]:
    """At most `count` ranges of the planes. If they shrink, threads finish together on the small ones."""
    left = np.linspace(1, 0, max(count, 1) + 1) ** (2 if shrinking else 1)
    ends = (planes * (1 - left)).round().astype(int)
    return tuple(itertools.pairwise(sorted(set(ends.tolist()))))


def lanes_filled(count: int) -> float:
    """The share of the lanes that so many points in a row, or patches, keep busy."""
    return count / _padded(count, LANES)


def _field_count(kind: int) -> int:
    return len(Fields._fields) if kind == pointwise.FIELDS else 1


class Grid:
    """A tensor grid of ascending `params` in one patch, with quadrature `weights` and `relief` (*counts).

    `relief` may also be (2, *counts), with the shares of a lower bound on det J second. The derivatives are
    multiplied by `scales`. The patch's control points have the `numbers` (*shape) among those of a model, or
    else are all that there are.
    """

    def __init__(
        self,
        volume: Spline,
        params: Sequence[Array],
        weights: Sequence[Array] | None = None,
        relief: Array | None = None,
        scales: Sequence[float] | Array = CUBE,
        numbers: Array | None = None,
    ) -> None:
        self._numbers, self._shape = numbers, volume.shape
        counts = [len(x) for x in params]
        lanes = max(range(3), key=lambda axis: lanes_filled(counts[axis]))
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
            layers = relief.reshape(-1, *counts).transpose(0, *(axis + 1 for axis in order))
            self._relief = np.pad(layers, [(0, 0), *padding]).ravel()
        self._control_weights = volume.weights[..., None] if volume.rational else None
        self._layout = (order[0], order[2], order[1], 3)
        self._net_shape = (*(volume.shape[axis] for axis in self._layout[:3]), 4 if volume.rational else 3)
        self._per_thread = threading.local()
        self.size = int(np.prod(counts))
        self.cost = _CALL_COST + round(self.size / lanes_filled(counts[lanes]))

    def _net(self, points: Array) -> Array:
        points = (
            points.reshape(*self._shape, 3) if self._numbers is None else points.take(self._numbers, axis=0)
        )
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
        """Work that sums `density` over the grid for the control `points` (n, 3)."""
        net, first, width = self._net(points), self._firsts[0], self._tables[0].shape[1]

        def work(planes: tuple[int, int]) -> Sweep:
            layers = np.zeros((first[planes[1] - 1] - first[planes[0]] + width, *self._net_shape[1:]))
            return Sweep(*_take_totals(self._run(net, planes, density, output, layers.ravel())), layers)

        return [partial(work, planes) for planes in self._sweep_planes()]

    def add_output(self, parts: Sequence[Sweep], output: int, total: Array) -> None:
        """Add what the pieces of a sweep found to the `total` (n, 3) of all control points."""
        layers = np.zeros((self._net_shape[0] + self._tables[0].shape[1], *self._net_shape[1:]))
        for (start, _), part in zip(self._sweep_planes(), parts):
            layers[self._firsts[0][start] :][: len(part.output)] += part.output
        result = layers[: self._net_shape[0], ..., :3].transpose(np.argsort(self._layout))
        if self._control_weights is not None and output == pointwise.GRADIENT:
            result = result * self._control_weights
        if self._numbers is None:
            total.reshape(result.shape)[...] += result
        else:
            np.add.at(total.ravel(), (3 * self._numbers[..., None] + np.arange(3)).ravel(), result.ravel())

    def fields_pieces(self, points: Array, kind: int) -> list[FieldsPiece]:
        """Work that samples all fields or det J alone, as `kind` says, slab by slab."""
        net = self._net(points)

        def work(planes: tuple[int, int]) -> tuple[tuple[slice, ...], Array]:
            values = np.empty(
                (_field_count(kind), planes[1] - planes[0], self._counts[1], len(self._firsts[2]))
            )
            self._run(net, planes, Density(kind), pointwise.NOTHING, values.ravel())
            slab = tuple(slice(*planes) if axis == self._order[0] else slice(None) for axis in range(3))
            return slab, values[..., : self._counts[2]].transpose(0, *(np.argsort(self._order) + 1))[:, None]

        ranges = _plane_ranges(self._counts[0], self.size * _field_count(kind) // _VALUES_PER_PIECE)
        return [partial(work, planes) for planes in ranges]

    def fields(self, points: Array) -> Fields:
        """The fields on the whole grid."""
        slabs = parallel_map(lambda piece: piece()[1][:, 0], self.fields_pieces(points, pointwise.FIELDS))
        return Fields(*np.concatenate(slabs, axis=self._order[0] + 1))


def _in_lanes(values: Array) -> Array:
    """`values` (members, ...) as (batches, ..., LANES). Spare lanes repeat the last member."""
    filled = values.take(np.arange(_padded(len(values), LANES)), axis=0, mode="clip")
    return np.ascontiguousarray(
        np.moveaxis(filled.reshape(len(filled) // LANES, LANES, *values.shape[1:]), 1, -1)
    )


class AxisTables(NamedTuple):
    """The `tables` (kinds, 2 n, order) that `basis_table` gives for bases with the same `firsts`."""

    firsts: Array
    tables: Array


class Lanes:
    """As `Grid`, for some `members` of a stack of small patches, which are swept LANES at a time.

    Along each axis, a member has the table that its entry of `kinds` (members, 3) names. `scales`, `weights`
    and `relief` start with an axis over the members too.
    """

    def __init__(
        self,
        stack: Stack,
        members: Array,
        axes: Sequence[AxisTables],
        kinds: Array,
        scales: Array,
        weights: Sequence[Array],
        relief: Array,
    ) -> None:
        self._members, self._shape = len(members), (*stack.shape[1:], 4 if stack.rational else 3)
        self._firsts, self._tables = zip(*axes)
        control_weights = stack.weights[members].reshape(len(members), -1)[:, : None if stack.rational else 0]
        self._numbers = _in_lanes(stack.numbers[members].reshape(len(members), -1))
        self._control_weights = _in_lanes(control_weights)
        self._kinds_and_scales = _in_lanes(kinds), _in_lanes(scales)
        self._weights = tuple(map(_in_lanes, weights))
        self._relief = _in_lanes(relief.astype(np.float32, copy=False).reshape(len(members), -1))
        self._relief[-1, :, (len(members) - 1) % LANES + 1 :] = 0
        self.cost = _CALL_COST + _padded(len(members), LANES) * math.prod(map(len, self._firsts))

    def _run(
        self, points: Array, density: Density, output: int, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The buffer, and what the kernel leaves (batches, *shape, LANES)."""
        tick("sampling the map")
        (buffer,), batches = _scratch(), len(self._numbers)
        result = np.zeros((batches, *shape, LANES))
        sweep_lanes(
            points, (self._numbers, self._control_weights), self._shape, self._firsts, self._tables,
            self._kinds_and_scales, self._weights, self._relief.reshape(batches, -1),
            (density.kind, output), density.settings(), buffer, result.reshape(batches, -1),
        )  # fmt: skip
        return buffer, result

    def sweep_pieces(self, points: Array, density: Density, output: int) -> list[SweepPiece]:
        def work() -> Sweep:
            buffer, result = self._run(points, density, output, (self._numbers.shape[1], self._shape[2]))
            if self._control_weights.size and output == pointwise.GRADIENT:
                result *= self._control_weights[:, :, None]
            result[-1, ..., (self._members - 1) % LANES + 1 :] = 0
            return Sweep(*_take_totals(buffer), result)

        return [work]

    def add_output(self, parts: Sequence[Sweep], output: int, total: Array) -> None:
        add_lanes(self._numbers, parts[0].output, total)

    def fields_pieces(self, points: Array, kind: int) -> list[FieldsPiece]:
        def work() -> tuple[tuple[slice, ...], Array]:
            counts = tuple(len(first) for first in self._firsts)
            values = self._run(points, Density(kind), pointwise.NOTHING, (_field_count(kind), *counts))[1]
            by_member = values.transpose(1, 0, 5, 2, 3, 4).reshape(_field_count(kind), -1, *counts)
            return (slice(None),) * 3, by_member[:, : self._members]

        return [work]


class Scatter:
    """Scattered `params` (n, 4), with a quadrature weight and a relief (n,) each."""

    def __init__(self, model: Model, params: Array, weights: Array, relief: Array) -> None:
        self._indices, _, derivatives = model.design(params)
        self._derivatives, self.size = np.ascontiguousarray(derivatives), len(params)
        self._weights, self._relief = np.array(weights, dtype=float), np.array(relief, dtype=float)

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """Sum `density` over the parameters for the control `points` (n, 3)."""
        (buffer,), result = _scratch(), np.zeros(points.shape)
        sweep_points(
            points.copy(), self._indices, self._derivatives, self._weights, self._relief,
            (density.kind, output), density.settings(), buffer, result,
        )  # fmt: skip
        return Sweep(*_take_totals(buffer), result)
