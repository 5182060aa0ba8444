"""A tensor grid in every patch of a model, swept as one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.pointwise import LANES
from volparam.kernels.samplers import (
    POINTS_PER_PIECE,
    AxisTables,
    Density,
    Fields,
    FieldsPiece,
    Grid,
    Lanes,
    Sweep,
    basis_table,
    lanes_filled,
)
from volparam.patches.model import Model
from volparam.patches.space import Where
from volparam.patches.stack import Stack
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, equal_rows, frozen, groups_of
from volparam.spline.knots import KnotVector

Answer = TypeVar("Answer")
# Ascending parameters along an axis with this basis, and a quadrature weight for each.
Rule = Callable[[KnotVector], tuple[Array, Array]]

# Patches alike can go through the lanes together if they have at most this many points each.
_MOST_POINTS = 10_000
# Alone, a small patch takes about this many times as long a lane, as each call has its own cost.
_COST_ALONE = 2.0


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
    """The grids that a `rule` gives, with a `relief` at each place. Patches count by their shares.

    For a penalty on the range of det J, `relief` gives (members, 2, *counts), as `Grid` takes it.
    """

    def __init__(self, model: Model, rule: Rule, relief: Callable[[Where], Array] | None = None) -> None:
        self._model, self._relief, self._rule = model, relief, cache(rule)
        self._table = cache(lambda basis: basis_table(basis, self._rule(basis)[0]))
        self._parts = [part for stack in model.space.stacks for part in self._parts_of(stack)]
        self.size = sum(len(s.patches) * math.prod(x.shape[1] for x in s.params) for s, _ in self._parts)
        self.cost = sum(sampler.cost for _, sampler in self._parts)

    def _parts_of(self, stack: Stack) -> Iterator[tuple[Slab, Grid | Lanes]]:
        """Slabs of the stack's patches, alone or in groups whose grids fall into their cells alike."""
        rules = [[np.array(each) for each in zip(*map(self._rule, bases))] for bases, _ in stack.kinds]
        kinds = np.stack([of_axis for _, of_axis in stack.kinds], axis=1)
        counts = [params.shape[1] for params, _ in rules]

        def slab_of(members: Array) -> Slab:
            params, weights = ([rule[k][x] for rule, x in zip(rules, kinds[members].T)] for k in (0, 1))
            return Slab(stack.patches[members], params, weights)

        def better_alone(members: int) -> bool:
            alone = max(map(lanes_filled, counts)) / _COST_ALONE
            return members == 1 or math.prod(counts) > _MOST_POINTS or lanes_filled(members) < alone

        if better_alone(len(kinds)):
            yield from (self._alone(slab_of(member)) for member in np.arange(len(kinds))[:, None])
            return
        tables = [[np.array(each) for each in zip(*map(self._table, bases))] for bases, _ in stack.kinds]
        patterns = [equal_rows(firsts)[x] for (firsts, _), x in zip(tables, kinds.T)]
        group = equal_rows(np.stack(patterns, axis=1))
        most = LANES * -(-2 * POINTS_PER_PIECE // (LANES * math.prod(counts)))
        for alike in groups_of(group):
            if better_alone(len(alike)):
                yield from (self._alone(slab_of(member)) for member in alike[:, None])
                continue
            axes = [AxisTables(firsts[x], values) for (firsts, values), x in zip(tables, kinds[alike[0]])]
            for members in np.split(alike, range(most, len(alike), most)):
                slab = slab_of(members)
                yield slab, Lanes(stack, members, axes, kinds[members], *self._inputs(slab))

    def _inputs(self, slab: Slab) -> tuple[Array, list[Array], Array]:
        """The scales, quadrature weights and relief of a slab's members."""
        model, patches = self._model, slab.patches
        scales = np.ones((len(patches), 3)) if model.scales is None else model.scales[patches]
        weights = [slab.weights[0] * model.space.shares[patches, None], *slab.weights[1:]]
        return scales, weights, self._relief(slab.where) if self._relief else np.zeros((len(patches), 0))

    def _alone(self, slab: Slab) -> tuple[Slab, Grid]:
        model, patch, (scales, weights, relief) = self._model, slab.patches[0], self._inputs(slab)
        by_axis, at_points = ([each[0] for each in weights], relief[0]) if self._relief else (None, None)
        numbers, params = None if model.lone else model.space.numbers[patch], [x[0] for x in slab.params]
        return slab, Grid(model.patch(patch), params, by_axis, at_points, scales[0], numbers)

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """Sum `density` over the grids for the control `points` (n, 3). The lattice must have a relief."""
        points, total = frozen(points), np.zeros(points.shape)
        pieces = [sampler.sweep_pieces(points, density, output) for _, sampler in self._parts]
        done = parallel_map(lambda piece: piece(), [piece for parts in pieces for piece in parts])
        if output != pointwise.NOTHING:
            parts = iter(done)
            for (_, sampler), of_sampler in zip(self._parts, pieces):
                sampler.add_output(list(itertools.islice(parts, len(of_sampler))), output, total)
        return Sweep(sum(part.energy for part in done), min(part.lowest for part in done), total)

    def _map(self, points: Array, kind: int, reduce: Callable[[Slab, Array], Answer]) -> list[Answer]:
        def work(job: tuple[Slab, FieldsPiece]) -> Answer:
            slab, (ranges, values) = job[0], job[1]()
            return reduce(slab.part(ranges), values)

        points = frozen(points)
        jobs = [
            (slab, piece) for slab, sampler in self._parts for piece in sampler.fields_pieces(points, kind)
        ]
        return parallel_map(work, jobs)

    def map_fields(self, points: Array, reduce: Callable[[Slab, Fields], Answer]) -> list[Answer]:
        """`reduce` of each slab and its fields."""
        return self._map(points, pointwise.FIELDS, lambda slab, values: reduce(slab, Fields(*values)))

    def map_det(self, points: Array, reduce: Callable[[Slab, Array], Answer]) -> list[Answer]:
        """`reduce` of each slab and its det J, which alone is several times quicker to sample."""
        return self._map(points, pointwise.DETERMINANT, lambda slab, values: reduce(slab, values[0]))

    def integrals(self, points: Array, integrand: Callable[[Array], Array]) -> Array:
        """Per patch, the weighted sum of a function of det J."""
        found = self.map_det(points, lambda slab, det: (slab.patches, slab.integrals(integrand(det))))
        patches, sums = map(np.concatenate, zip(*found))
        return np.bincount(patches, sums)
