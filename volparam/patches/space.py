"""The spline space of a model: all of it that stays the same while control points move.

A place in a model is four numbers, u, v, w and the patch, so scattered `params` are (n, 4).
Cells are numbered through, patch after patch.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np

from volparam.patches.stack import Bases, Stack, along_members
from volparam.patches.topology import Interface, Topology, facing_points, layer, number_points
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector

# u, v, w and the patch, as four arrays that broadcast.
Where = Sequence[Array] | Array


def in_patch(patch: int | Array, params: Array) -> Array:
    """`params` (n, 3) as places (n, 4) in a model."""
    return np.c_[params, np.broadcast_to(patch, len(params))]


def patch_of(params: Array) -> Array:
    return params[..., 3].astype(np.intp)


def sides_near(sides: Array, where: Where, reach: float = 0.0) -> Array:
    """How many of the marked `sides` (patches, 6) each place is on, or nearer to than `reach`."""
    marked, count = sides[np.asarray(where[3], dtype=np.intp)], np.zeros((), dtype=np.int8)
    for axis in range(3):
        x = where[axis]
        near = np.abs(x - 0.5) > 0.5 - reach if reach else (x == 0) | (x == 1)
        count = count + (near & np.where(x < 0.5, marked[..., 2 * axis], marked[..., 2 * axis + 1]))
    return count


def _support(basis: KnotVector) -> Array:
    """A 0/1 matrix (cells, size) of the functions that live on each cell."""
    offsets = np.arange(basis.size) - basis.first_functions[:, None]
    return ((offsets >= 0) & (offsets <= basis.degree)).astype(float)


class Space:
    """The patches' `bases` and `weights`, and the `numbers` (*shape) of each one's control points.

    The sides that are `held` (patches, 6) never move, and `free` marks the control points on none of them.
    """

    def __init__(
        self, bases: Sequence[Bases], weights: Sequence[Array], topology: Topology, held: Array
    ) -> None:
        # Equal bases become one object, so that what is worked out for one serves all.
        known: dict[tuple[int, bytes], KnotVector] = {}
        shared = cache(lambda basis: known.setdefault((basis.degree, basis.knots.tobytes()), basis))
        self.bases = [tuple(map(shared, axes)) for axes in bases]
        self.weights, self.topology, self.held = weights, topology, held
        self.count = len(bases)
        self.numbers = number_points([net.shape for net in weights], topology.table)
        self.stacks = self._stacked()
        self.size = 1 + max(int(stack.numbers.max()) for stack in self.stacks)
        self._stack_of, self.member_of, cells = np.zeros((3, self.count), dtype=np.intp)
        for number, stack in enumerate(self.stacks):
            self._stack_of[stack.patches], self.member_of[stack.patches] = number, range(len(stack.patches))
            cells[stack.patches] = math.prod(stack.cells)
        self.first_cells = np.r_[0, cells.cumsum()]
        self.cell_count = int(cells.sum())
        # In a mean over the model every element counts alike, so a patch counts by its cells.
        self.shares = cells / self.cell_count

    def _stacked(self) -> list[Stack]:
        alike: dict[object, list[int]] = {}
        pattern = cache(lambda basis: (basis.degree, basis.first_functions.tobytes()))
        sizes, weights = [net.size for net in self.weights], np.concatenate(self.weights, axis=None)
        starts = np.cumsum(sizes) - sizes
        rational = np.maximum.reduceat(weights, starts) > np.minimum.reduceat(weights, starts)
        for patch, (bases, is_rational) in enumerate(zip(self.bases, rational.tolist())):
            alike.setdefault((*map(pattern, bases), is_rational), []).append(patch)
        stacks = []
        for patches in alike.values():
            nets = (np.array([net[patch] for patch in patches]) for net in (self.numbers, self.weights))
            stacks.append(Stack(np.array(patches), [self.bases[patch] for patch in patches], *nets))
        return stacks

    def on_sides(self, sides: Array) -> Array:
        """A mask of the control points on the marked `sides` (patches, 6)."""
        marked = np.zeros(self.size, dtype=bool)
        for stack in self.stacks:
            for side, chosen in enumerate(sides[stack.patches].T):
                marked[layer(np.moveaxis(stack.numbers[chosen], 0, -1), side)] = True
        return marked

    @cached_property
    def free(self) -> Array:
        return ~self.on_sides(self.held)

    def with_equal_weights(self) -> list[Interface]:
        """The interfaces across which weights are equal, and not merely proportional."""
        table, shapes = self.topology.table, np.array([net.shape for net in self.weights])
        weights, equal = np.concatenate(self.weights, axis=None), np.zeros(len(table), dtype=bool)
        for rows, here, there in facing_points(shapes, table):
            equal[rows] = np.isclose(weights[here], weights[there], 1e-11, 0).all(axis=(1, 2))
        return list(itertools.compress(self.topology.interfaces, equal))

    def summed(self, nets: Sequence[Array]) -> Array:
        """Per control point (points, k), the sum of its entries in each stack's net (k, members, *shape)."""
        if self.count == 1 and not self.topology.interfaces:
            return np.ascontiguousarray(nets[0].reshape(len(nets[0]), -1).T)
        flat = [net.reshape(len(net), -1) for net in nets]
        values = flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1)
        return np.stack([np.bincount(self._stacked_numbers, row, self.size) for row in values], axis=1)

    @cached_property
    def _stacked_numbers(self) -> Array:
        return np.concatenate([stack.numbers.ravel() for stack in self.stacks])

    def mean(self, nets: Sequence[Array], votes: Sequence[Array] | None = None) -> Array:
        """One value (points, k) from each patch's own (*shape, k), weighted by `votes` (*shape).

        Values that agree are kept to the last digit.
        """
        numbers = np.concatenate([net.ravel() for net in self.numbers])
        values = np.concatenate(
            [net.reshape(net_numbers.size, -1) for net, net_numbers in zip(nets, self.numbers)]
        )
        if len(numbers) == self.size:
            return values
        shares = np.concatenate([net.ravel() for net in votes]) if votes else np.ones(len(numbers))
        order, chosen = np.argsort(shares, kind="stable"), np.zeros((self.size, values.shape[1]))
        chosen[numbers[order]] = values[order]
        offsets = [np.bincount(numbers, shares * column) for column in (values - chosen[numbers]).T]
        return chosen + (offsets / np.bincount(numbers, shares)).T

    def by_stack(self, patches: Array) -> Iterator[tuple[Stack, Array]]:
        """Each stack that holds any of the `patches` (n,), and the indices of those."""
        stacks = self._stack_of[patches]
        for number in np.flatnonzero(np.bincount(stacks)).tolist():
            yield self.stacks[number], np.flatnonzero(stacks == number)

    def patch_of_cell(self, cells: Array) -> Array:
        return np.searchsorted(self.first_cells, cells, side="right") - 1

    def cells_of(self, stack: Stack) -> Array:
        """The numbers (members, *cells) of a stack's cells."""
        within = np.arange(math.prod(stack.cells)).reshape(stack.cells)
        return self.first_cells[stack.patches, None, None, None] + within

    def locate(self, params: Array) -> tuple[Array, Array]:
        """The cells (n,) that hold `params` (n, 4), and how far across its cell (n, 3) each lies."""
        patches = patch_of(params)
        cells, across = self.first_cells[patches], np.zeros((len(params), 3))
        for stack, rows in self.by_stack(patches):
            members, index = self.member_of[patches[rows]], []
            for axis, breaks in enumerate(stack.breaks):
                index.append(stack.cell_along(axis, members, params[rows, axis]))
                start, end = breaks[members, index[axis]], breaks[members, index[axis] + 1]
                across[rows, axis] = (params[rows, axis] - start) / (end - start)
            cells[rows] += np.ravel_multi_index(index, stack.cells)
        return cells, across

    def cell_of(self, params: Array) -> Array:
        return self.locate(params)[0]

    def cells_reached(self, points: Array) -> Array:
        """A mask of the cells on which any of the control `points` (a mask) lives."""
        reached = np.zeros(self.cell_count, dtype=bool)
        for stack in self.stacks:
            counts = along_members(stack.per_axis(_support), stack.nets(points[:, None].astype(float)))
            reached[self.cells_of(stack)] = counts[0] > 0
        return reached

    def points_living_on(self, cells: Array) -> Array:
        """A mask of the control points that live on any of these numbered `cells`."""
        chosen, living = np.zeros(self.cell_count), np.zeros(self.size, dtype=bool)
        chosen[cells] = 1
        for stack, _ in self.by_stack(self.patch_of_cell(cells)):
            supports = [matrix.swapaxes(1, 2) for matrix in stack.per_axis(_support)]
            living[stack.numbers[along_members(supports, chosen[self.cells_of(stack)][None])[0] > 0]] = True
        return living
