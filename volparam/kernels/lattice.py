"""A tensor grid in every patch of a model, swept as one."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.pointwise import LANES
from volparam.kernels.samplers import Density, Fields, FieldsPiece, Grid, Lanes, Sweep, basis_table
from volparam.patches.model import Model
from volparam.patches.space import Where
from volparam.patches.stack import Stack
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector

Answer = TypeVar("Answer")
# Ascending parameters along an axis with this basis, and a quadrature weight for each.
Rule = Callable[[KnotVector], tuple[Array, Array]]

# Patches go through the lanes together if there are this many alike, with at most this many points each.
_LEAST_MEMBERS, _MOST_POINTS = 12, 10_000


def unweighted(params: Callable[[KnotVector], Array]) -> Rule:
    """The rule for a grid that is only sampled."""
    return lambda basis: (nodes := params(basis), np.zeros(len(nodes)))


@dataclass(frozen=True)
class Slab:
    """A part of the grids of some `patches` (members,), with `params` and `weights` (members, n) per axis.

    `ranges` says which part of each axis it is. Its values are (members, *counts).
    """

    patches: Array
    params: list[Array]
    weights: list[Array]
    ranges: tuple[slice, ...] = (slice(None),) * 3

    @property
    def where(self) -> Where:
        u, v, w = self.params
        return u[:, :, None, None], v[:, None, :, None], w[:, None, None], self.patches[:, None, None, None]

    def part(self, ranges: tuple[slice, ...]) -> Slab:
        params, weights = (
            [x[:, part] for x, part in zip(each, ranges)] for each in (self.params, self.weights)
        )
        return Slab(self.patches, params, weights, ranges)

    def places(self, index: tuple[Array, ...]) -> Array:
        """The places (n, 4) of the values at `index`."""
        members = index[0]
        return np.stack([*(x[members, i] for x, i in zip(self.params, index[1:])), self.patches[members]], 1)

    def integrals(self, values: Array) -> Array:
        """Each member's weighted sum of `values`."""
        by_u, by_v, by_w = self.weights
        return np.einsum("mi,mij,mj->m", by_u, np.einsum("mijk,mk->mij", values, by_w), by_v)


class Lattice:
    """The grids that a `rule` gives, with a `relief` at each place. Patches count by their shares."""

    def __init__(self, model: Model, rule: Rule, relief: Callable[[Where], Array] | None = None) -> None:
        self._model, self._relief, self._rule = model, relief, cache(rule)
        self._table = cache(lambda basis: basis_table(basis, self._rule(basis)[0]))
        self._parts = [
            self._part(patches) for stack in model.space.stacks for patches in self._batches(stack)
        ]
        self.size = sum(
            len(s.patches) * int(np.prod([x.shape[1] for x in s.params])) for s, *_ in self._parts
        )

    def _batches(self, stack: Stack) -> Iterator[Array]:
        """The stack's patches, alone or in groups whose grids fall into their cells alike."""
        count = np.prod([len(self._rule(basis)[0]) for basis in stack.bases[0]])
        together = len(stack.patches) >= _LEAST_MEMBERS and count <= _MOST_POINTS
        alike: dict[object, list[int]] = {}
        for patch, bases in zip(stack.patches.tolist(), stack.bases):
            key = tuple(self._table(basis)[0].tobytes() for basis in bases) if together else patch
            alike.setdefault(key, []).append(patch)
        for patches in alike.values():
            batches = -(-len(patches) // LANES) if len(patches) >= _LEAST_MEMBERS else len(patches)
            yield from np.array_split(patches, batches)

    def _part(self, patches: Array) -> tuple[Slab, Array, Grid | Lanes]:
        """The patches' whole slab, the numbers of their control points, and what sweeps them."""
        model, space = self._model, self._model.space
        bases = list(zip(*(space.bases[patch] for patch in patches)))
        params, weights = (
            [np.array([self._rule(b)[k] for b in axis_bases]) for axis_bases in bases] for k in (0, 1)
        )
        slab, numbers = Slab(patches, params, weights), np.array([space.numbers[patch] for patch in patches])
        weights = [weights[0] * space.shares[patches, None], *weights[1:]]
        scales = np.ones((len(patches), 3)) if model.scales is None else model.scales[patches]
        relief = self._relief(slab.where) if self._relief else None
        if len(patches) == 1:
            slab_weights, slab_relief = (
                (None, None) if relief is None else ([w[0] for w in weights], relief[0])
            )
            grid = Grid(model.patch(patches[0]), [x[0] for x in params], slab_weights, slab_relief, scales[0])
            return slab, numbers[0], grid
        tables = [np.array([self._table(basis)[1] for basis in axis_bases]) for axis_bases in bases]
        for table, scale in zip(tables, scales.T):
            table[:, 1::2] *= scale[:, None, None]
        control_weights = np.array([space.weights[patch] for patch in patches])
        firsts = [self._table(axis_bases[0])[0] for axis_bases in bases]
        relief = np.zeros((len(patches), 0)) if relief is None else relief
        return slab, numbers, Lanes(control_weights, firsts, tables, weights, relief)

    def _nets(self, points: Array) -> list[Array]:
        if self._model.lone:
            return [points.reshape(*self._parts[0][1].shape, 3)]
        return [points[numbers] for _, numbers, _ in self._parts]

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """Sum `density` over the grids for the control `points` (n, 3). The lattice must have a relief."""
        samplers = [sampler for *_, sampler in self._parts]
        pieces = [
            sampler.sweep_pieces(net, density, output) for sampler, net in zip(samplers, self._nets(points))
        ]
        done = parallel_map(lambda piece: piece(), [piece for parts in pieces for piece in parts])
        energy, lowest = sum(part.energy for part in done), min(part.lowest for part in done)
        if output == pointwise.NOTHING:
            return Sweep(energy, lowest, np.zeros(points.shape))
        parts = iter(done)
        outputs = [
            sampler.joined(list(itertools.islice(parts, len(of_sampler))), output).reshape(-1, 3)
            for sampler, of_sampler in zip(samplers, pieces)
        ]
        if self._model.lone:
            return Sweep(energy, lowest, outputs[0])
        numbers = np.concatenate([numbers.ravel() for _, numbers, _ in self._parts])
        sums = [np.bincount(numbers, column, len(points)) for column in np.concatenate(outputs).T]
        return Sweep(energy, lowest, np.stack(sums, axis=1))

    def map_fields(self, points: Array, reduce: Callable[[Slab, Fields], Answer]) -> list[Answer]:
        """`reduce` of each slab and its fields."""

        def work(job: tuple[Slab, FieldsPiece]) -> Answer:
            slab, (ranges, fields) = job[0], job[1]()
            stacked = fields if len(slab.patches) > 1 else Fields(*(values[None] for values in fields))
            return reduce(slab.part(ranges), stacked)

        jobs = [
            (slab, piece)
            for (slab, _, sampler), net in zip(self._parts, self._nets(points))
            for piece in sampler.fields_pieces(net)
        ]
        return parallel_map(work, jobs)

    def integrals(self, points: Array, integrand: Callable[[Fields], Array]) -> Array:
        """Per patch, the weighted sum of a function of the fields."""
        found = self.map_fields(
            points, lambda slab, fields: (slab.patches, slab.integrals(integrand(fields)))
        )
        patches, sums = map(np.concatenate, zip(*found))
        return np.bincount(patches, sums)
