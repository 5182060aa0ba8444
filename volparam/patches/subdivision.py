"""Where a model's patches are cut into boxes of parameters, which become elements or knot cells.

A cut goes through a whole sheet, which is all the patch axes that interfaces link. So the boxes conform,
across seams too, and no node hangs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.patches.model import Model
from volparam.patches.sheets import sheet_bases
from volparam.patches.topology import number_points
from volparam.spline.arrays import Array, equal_rows, groups_of, positions_in_runs

# A span that wants this much more than a whole number of intervals owes that to rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Elements:
    """Boxes of parameters in these `patches` (n,), with the `ranges` (n, 3, 2) along each axis.

    `index` (n, 3) is each one's place in its patch, and `intervals` (n, 3) says which of the subdivision's
    it spans. `outer` (n, 6) marks boundary sides, and `fixed` (n, 6) those between materials too.
    """

    patches: Array
    index: Array
    ranges: Array
    intervals: Array
    outer: Array
    fixed: Array

    def __len__(self) -> int:
        return len(self.patches)

    def __getitem__(self, chosen: Array | slice) -> Elements:
        return Elements(*(values[chosen] for values in vars(self).values()))

    def points(self, model: Model, shares: Sequence[Array]) -> Array:
        """The spline's points (3, n, *counts) in each element, on the grid of each axis's `shares`."""
        space, found = model.space, np.empty((3, len(self), *map(len, shares)))
        for stack, rows in space.by_stack(self.patches):
            start, end = np.moveaxis(self.ranges[rows], -1, 0)
            params = [np.outer(start[:, a], 1 - x) + np.outer(end[:, a], x) for a, x in enumerate(shares)]
            found[:, rows] = stack.grids_at(model.points, space.member_of[self.patches[rows]], params)
        return found


class Grids(NamedTuple):
    """Some `patches` (n,) that are cut alike: the `intervals` (n, count) of each axis, and the `points`
    (3, n, *counts) of a lattice with some steps in each interval."""

    patches: Array
    intervals: list[Array]
    points: Array


@dataclass(frozen=True, eq=False)
class Subdivision:
    """The intervals into which a `model`'s sheets are cut: the `sheet` (k,) and `ranges` (k, 2) of each.

    They are listed sheet after sheet, each in its own direction. A `span` (k,) is a run of them between two
    cuts that must stay: the ends of a sheet, and the knots that no interval may reach across.
    """

    model: Model
    sheet: Array
    span: Array
    ranges: Array

    @classmethod
    def at_knots(cls, model: Model, across_smooth_knots: bool = False) -> Subdivision:
        """One interval for each knot span. Knots with a continuous derivative may be free to go."""
        starts, ends, stays = [], [], []
        for basis in sheet_bases(model):
            starts.append(basis.breaks[:-1])
            ends.append(basis.breaks[1:])
            repeats = np.diff(basis.first_functions, prepend=-basis.degree)
            stays.append(repeats >= (basis.degree if across_smooth_knots else 1))
        sheet = np.repeat(np.arange(len(starts)), list(map(len, starts)))
        ranges = np.c_[np.concatenate(starts), np.concatenate(ends)]
        return cls(model, sheet, np.concatenate(stays).cumsum() - 1, ranges)

    def __len__(self) -> int:
        return len(self.sheet)

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.sheet)

    @cached_property
    def _firsts(self) -> Array:
        return self._counts.cumsum() - self._counts

    @cached_property
    def shapes(self) -> Array:
        """The elements (patches, 3) along each axis."""
        return self._counts[self.model.topology.sheets.group]

    @property
    def size(self) -> float:
        """The number of elements."""
        return self.size_with(np.ones(len(self)))

    def size_with(self, pieces: Array) -> float:
        """That number if each interval were in so many `pieces` (k,)."""
        return float(np.bincount(self.sheet, pieces)[self.model.topology.sheets.group].prod(axis=1).sum())

    def split(self, pieces: Array | int) -> Subdivision:
        """With each interval in so many equal `pieces` (k,), which must be `symmetric`."""
        counts = np.broadcast_to(pieces, len(self))
        start, end = np.repeat(self.ranges, counts, axis=0).T
        shares = (positions_in_runs(counts)[:, None] + [0, 1]) / np.repeat(counts, counts)[:, None]
        ranges = start[:, None] * (1 - shares) + end[:, None] * shares
        return Subdivision(self.model, np.repeat(self.sheet, counts), np.repeat(self.span, counts), ranges)

    def symmetric(self, values: Array) -> Array:
        """The `values` (k,), but in a sheet that meets itself reversed, the larger of two mirror images."""
        mirrors = (self._firsts + self._counts - 1)[self.sheet] - positions_in_runs(self._counts)
        twisted = self.model.topology.sheets.twisted[self.sheet]
        return np.where(twisted, np.maximum(values, values[mirrors]), values)

    def marked(self, intervals: Array) -> Array:
        """A `symmetric` mask of the numbered `intervals`."""
        return self.symmetric(np.bincount(intervals, minlength=len(self)) > 0)

    def whole_pieces(self, demand: Array) -> Array:
        """The `demand` (k,) for pieces of each interval, scaled up until each span wants a whole number."""
        demand = self.symmetric(np.maximum(demand, _ROUNDING * np.diff(self.ranges)[:, 0]))
        totals = np.bincount(self.span, demand)
        return demand * (np.maximum(np.ceil(totals - _ROUNDING), 1) / totals)[self.span]

    def equidistributed(self, demand: Array) -> tuple[Subdivision, Array]:
        """Each span cut anew into the fewest intervals that hold at most 1 of the `demand` (k,) each.

        This is de Boor's equidistribution. It also returns the demand that each new interval holds.
        """
        pieces = self.whole_pieces(demand)
        counts = np.rint(np.bincount(self.span, pieces)).astype(int)
        span = np.repeat(np.arange(len(counts)), counts)
        firsts = np.searchsorted(self.span, np.arange(len(counts) + 1))
        reached = pieces.cumsum() - pieces
        wanted = reached[firsts[span]] + positions_in_runs(counts)
        old = np.searchsorted(reached, wanted, side="right") - 1
        start, end = self.ranges[old].T
        starts = start + (end - start) * (wanted - reached[old]) / pieces[old]
        ends = np.roll(starts, -1)
        ends[counts.cumsum() - 1] = self.ranges[firsts[1:] - 1, 1]
        held = np.bincount(self.span, self.symmetric(demand)) / counts
        return Subdivision(self.model, self.sheet[firsts[span]], span, np.c_[starts, ends]), held[span]

    def _intervals_at(self, patches: Array, axis: int, index: Array) -> tuple[Array, Array]:
        """The intervals at this `index` along an axis of the `patches`, and their ranges (..., 2) there."""
        sheets = self.model.topology.sheets
        sheet, opposed = sheets.group[patches, axis], sheets.opposed[patches, axis]
        intervals = self._firsts[sheet] + np.where(opposed, self._counts[sheet] - 1 - index, index)
        ranges = self.ranges[intervals]
        return intervals, np.where(opposed[..., None], 1 - ranges[..., ::-1], ranges)

    @cached_property
    def elements(self) -> Elements:
        """All of them, patch after patch, with w running fastest."""
        sizes = self.shapes.prod(axis=1)
        patches = np.repeat(np.arange(len(sizes)), sizes)
        shapes = self.shapes[patches]
        rest, w = np.divmod(positions_in_runs(sizes), shapes[:, 2])
        index = np.stack([*np.divmod(rest, shapes[:, 1]), w], axis=1)
        intervals, ranges = zip(*(self._intervals_at(patches, axis, index[:, axis]) for axis in range(3)))
        at_ends = np.stack([index == 0, index == shapes - 1], axis=2).reshape(-1, 6)
        topology = self.model.topology
        outer, fixed = at_ends & topology.outer[patches], at_ends & topology.fixed[patches]
        return Elements(patches, index, np.stack(ranges, axis=1), np.stack(intervals, axis=1), outer, fixed)

    def grids(self, steps: Sequence[int]) -> Iterator[Grids]:
        """The whole model on a lattice that has so many `steps` an interval along each axis."""
        space = self.model.space
        for stack in space.stacks:
            for members in groups_of(equal_rows(self.shapes[stack.patches])):
                patches, intervals, params = stack.patches[members], [], []
                for axis, count in enumerate(self.shapes[patches[0]].tolist()):
                    along, ranges = self._intervals_at(patches[:, None], axis, np.arange(count))
                    shares = np.arange(steps[axis]) / steps[axis]
                    inner = ranges[..., :1] * (1 - shares) + ranges[..., 1:] * shares
                    params.append(np.c_[inner.reshape(len(patches), -1), ranges[:, -1, 1]])
                    intervals.append(along)
                yield Grids(patches, intervals, stack.grids_at(self.model.points, members, params))


class LatticeNumbers:
    """One number for each of the `count` points of a lattice with so many `steps` across each element."""

    def __init__(self, subdivision: Subdivision, steps: int) -> None:
        self.steps, self._shapes = steps, steps * subdivision.shapes + 1
        self.by_patch = number_points(self._shapes.tolist(), subdivision.model.topology.table)
        self._numbers = np.concatenate(self.by_patch, axis=None)
        self._starts = np.r_[0, self._shapes.prod(axis=1).cumsum()]
        self.count = int(self._numbers.max()) + 1

    def at(self, elements: Elements, places: Array) -> Array:
        """The numbers (n, m) at these `places` (m, 3), in steps, in each of the `elements`."""
        shapes = self._shapes[elements.patches]
        strides = np.c_[shapes[:, 1] * shapes[:, 2], shapes[:, 2], np.ones(len(shapes), dtype=int)]
        corners = self._starts[elements.patches] + self.steps * (elements.index * strides).sum(axis=1)
        return self._numbers[corners[:, None] + strides @ places.T]
