"""Where a model's patches are cut into elements.

A cut goes through a whole sheet, which is all the patch axes that interfaces link. So the elements conform,
across seams too, and no node hangs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.patches.model import Model
from volparam.spline.arrays import Array


def _positions(counts: Array) -> Array:
    """For runs of these lengths, end to end, the position of each entry in its run."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


def check_size(elements: int) -> None:
    if elements > limits.FINITE_ELEMENTS:
        raise InputError(
            f"the mesh would have {elements} elements, over the limit of {limits.FINITE_ELEMENTS}; "
            "give a lower --samples"
        )


@dataclass(frozen=True)
class Elements:
    """Boxes of parameters in these `patches` (n,), with the `ranges` (n, 3, 2) along each axis.

    `intervals` (n, 3) says which of the subdivision's they are, and `outer` (n, 6) marks boundary sides.
    """

    patches: Array
    ranges: Array
    intervals: Array
    outer: Array

    def __len__(self) -> int:
        return len(self.patches)

    def __getitem__(self, chosen: Array | slice) -> Elements:
        return Elements(self.patches[chosen], self.ranges[chosen], self.intervals[chosen], self.outer[chosen])

    def points(self, model: Model, shares: list[Array]) -> Array:
        """The spline's points (3, n, *counts) in each element, on the grid of each axis's `shares`."""
        space, found = model.space, np.empty((3, len(self), *map(len, shares)))
        for stack, rows in space.by_stack(self.patches):
            start, end = np.moveaxis(self.ranges[rows], -1, 0)
            params = [np.outer(start[:, a], 1 - x) + np.outer(end[:, a], x) for a, x in enumerate(shares)]
            members = space.member_of[self.patches[rows]]
            found[:, rows] = stack.grids_in_cells(model.points, members, (start + end) / 2, params)
        return found


@dataclass(frozen=True, eq=False)
class Subdivision:
    """The intervals into which a `model`'s sheets are cut: the `sheet` (k,) and `ranges` (k, 2) of each.

    They are listed sheet after sheet, each in its own direction, and none reaches across a knot.
    """

    model: Model
    sheet: Array
    ranges: Array

    @classmethod
    def at_knots(cls, model: Model) -> Subdivision:
        """One element for each knot cell."""
        # A sheet runs the way of its first axis.
        first_axes = np.unique(model.topology.sheets.group, return_index=True)[1]
        breaks = [model.space.bases[axis // 3][axis % 3].breaks for axis in first_axes.tolist()]
        ranges = np.c_[np.concatenate([x[:-1] for x in breaks]), np.concatenate([x[1:] for x in breaks])]
        return cls(model, np.repeat(np.arange(len(breaks)), [len(x) - 1 for x in breaks]), ranges)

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
        return float(self.shapes.prod(axis=1, dtype=float).sum())

    def split(self, pieces: Array) -> Subdivision:
        """With each interval in so many equal `pieces` (k,), alike from both ends of a twisted sheet."""
        start, end = np.repeat(self.ranges, pieces, axis=0).T
        shares = (_positions(pieces)[:, None] + [0, 1]) / np.repeat(pieces, pieces)[:, None]
        ranges = start[:, None] * (1 - shares) + end[:, None] * shares
        return Subdivision(self.model, np.repeat(self.sheet, pieces), ranges)

    def marked(self, intervals: Array) -> Array:
        """A mask of the numbered `intervals`, and in a sheet that meets itself reversed, of their mirrors."""
        marked = np.bincount(intervals, minlength=len(self.sheet)) > 0
        mirrors = (self._firsts + self._counts - 1)[self.sheet] - _positions(self._counts)
        return marked | marked[mirrors] & self.model.topology.sheets.twisted[self.sheet]

    @cached_property
    def elements(self) -> Elements:
        """All of them, patch after patch, with w running fastest."""
        check_size(int(self.size))
        topology, sizes = self.model.topology, self.shapes.prod(axis=1)
        patches = np.repeat(np.arange(len(sizes)), sizes)
        shapes, opposed = self.shapes[patches], topology.sheets.opposed[patches]
        rest, w = np.divmod(_positions(sizes), shapes[:, 2])
        index = np.stack([*np.divmod(rest, shapes[:, 1]), w], axis=1)
        intervals = self._firsts[topology.sheets.group[patches]] + np.where(
            opposed, shapes - 1 - index, index
        )
        ranges = self.ranges[intervals]
        ranges[opposed] = 1 - ranges[opposed][:, ::-1]
        at_ends = np.stack([index == 0, index == shapes - 1], axis=2).reshape(-1, 6)
        return Elements(patches, ranges, intervals, at_ends & topology.outer[patches])
