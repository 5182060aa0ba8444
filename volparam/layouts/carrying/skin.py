"""The fixed sides of an earlier model, as nets of sites. A site is the point at a Greville abscissa."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.evaluation.evaluator import Evaluator
from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import edge_keys
from volparam.layouts.carrying.outline import CREASE, Chain, Moments, chains_of
from volparam.patches.model import Model
from volparam.patches.stack import along_members
from volparam.patches.topology import outward, plane_axes
from volparam.spline.arrays import Array, equal_rows, gauss, groups_of, lengths, unit

# The length from one site to the next is integrated with so many points.
_GAUSS_POINTS = 6


class SideNets(NamedTuple):
    """Some `sides` (m,) of one shape, with their sites' `numbers` (m, a, b) and `params` (m, a, b, 3)."""

    sides: Array
    numbers: Array
    params: Array


class Segments(NamedTuple):
    """Steps along the edges of `sides` (s,), between the sites `ends` (s, 2) at `params` (s, 2, 3)."""

    sides: Array
    ends: Array
    params: Array


class Path(NamedTuple):
    """The `numbers` (k,) of the sites along a chain, at these `shares` (k,) of its `length`.

    The steps between them are these `rows` (k - 1,) of the skin's segments.
    """

    chain: Chain
    numbers: Array
    shares: Array
    length: float
    rows: Array


class ModelSkin:
    """The fixed `sides` (k, 2) of a `model`, as patch and side. A border has one in each of its materials."""

    def __init__(self, model: Model) -> None:
        self.model, self._evaluator = model, Evaluator(model)
        topology = model.topology
        self.sides = np.argwhere(topology.fixed)
        patches, self._at = self.sides[:, 0], tuple(self.sides.T)
        own, beyond = topology.materials[patches], topology.materials_beyond[self._at]
        self.ids, self.materials = topology.boundary_ids[self._at], np.sort(np.c_[own, beyond], axis=1)
        # A border's normal points out of its higher material, as that of the outside does.
        self._signs = np.array([outward(side) for side in range(6)])[self.sides[:, 1]] * np.sign(own - beyond)
        self.sites = np.empty(model.points.shape)
        for stack in model.space.stacks:
            self.sites[stack.numbers] = stack.grids(model.points, lambda basis: basis.greville)
        self.nets = list(self._nets())

    def _nets(self) -> Iterator[SideNets]:
        space = self.model.space
        for stack, rows in space.by_stack(self.sides[:, 0]):
            abscissae = stack.per_axis(lambda basis: basis.greville)
            for side in np.unique(self.sides[rows, 1]).tolist():
                sides = rows[self.sides[rows, 1] == side]
                members, (first, second) = space.member_of[self.sides[sides, 0]], plane_axes(side)
                numbers = stack.numbers[members].take(-(side % 2), axis=1 + side // 2)
                params = np.full((*numbers.shape, 3), float(side % 2))
                params[..., first] = abscissae[first][members, :, None]
                params[..., second] = abscissae[second][members, None]
                yield SideNets(sides, numbers, params)

    @cached_property
    def incidence(self) -> Array:
        """Rows (n, 2) of a side and one of its sites."""
        rows = [np.c_[nets.sides.repeat(nets.numbers[0].size), nets.numbers.ravel()] for nets in self.nets]
        return np.concatenate(rows)

    @cached_property
    def legs(self) -> Array:
        """The pairs (n, 2) of sites that are neighbours in a side."""
        rows = (np.moveaxis(nets.numbers, axis, 0) for nets in self.nets for axis in (1, 2))
        return np.concatenate([np.c_[row[:-1].ravel(), row[1:].ravel()] for row in rows])

    @cached_property
    def segments(self) -> Segments:
        parts = []
        for nets in self.nets:
            for axis, end in ((1, 0), (1, -1), (2, 0), (2, -1)):
                numbers, params = nets.numbers.take(end, axis), nets.params.take(end, axis)
                ends, spans = (np.stack([each[:, :-1], each[:, 1:]], axis=2) for each in (numbers, params))
                parts.append((nets.sides.repeat(ends.shape[1]), ends.reshape(-1, 2), spans.reshape(-1, 2, 3)))
        return Segments(*map(np.concatenate, zip(*parts)))

    def _frames(self, sides: Array, params: Array) -> tuple[Array, Array]:
        """Points (n, 3), and normals (n, 3) that are as long as the element of area."""
        patches, axes = (
            self.sides[sides, 0],
            np.array([plane_axes(side) for side in range(6)])[self.sides[sides, 1]],
        )
        first, second = self._evaluator.tangents(patches, params)[np.arange(len(sides)), axes.T]
        return self._evaluator.points(patches, params), self._signs[sides, None] * np.cross(first, second)

    @cached_property
    def regions(self) -> Array:
        """That (k,) of each side. Those with ids come first, in their order."""
        segments, count = self.segments, len(self.sides)
        rows = np.flatnonzero(self.ids[segments.sides] == 0)
        if not len(rows):
            return np.unique(self.ids, return_inverse=True)[1]
        sides = segments.sides[rows]
        labels = equal_rows(np.c_[edge_keys(segments.ends[rows]), self.materials[sides]])
        normals = unit(self._frames(sides, segments.params[rows].mean(axis=1))[1])
        # Each side is joined to the other material's, and to those beyond its edges unless they turn away.
        turns = lengths(np.stack([np.bincount(labels, column) for column in normals.T], axis=1))
        is_smooth = (turns > np.cos(CREASE / 2) * np.bincount(labels))[labels]
        firsts = sides[np.unique(labels, return_index=True)[1]][labels]
        index = np.zeros(self.model.topology.fixed.shape, dtype=int)
        index[self._at] = np.arange(count)
        table = self.model.topology.table
        twins = table[self.model.topology.borders[table[:, 0], table[:, 1]]]
        twins = index[twins[:, [0, 2]], twins[:, [1, 3]]]
        pieces = components(count, *np.r_[np.c_[sides, firsts][is_smooth], twins].T)
        return np.unique(np.where(self.ids > 0, self.ids, self.ids.max() + 1 + pieces), return_inverse=True)[
            1
        ]

    def moments(self, regions: Array) -> Moments:
        """For the sides' `regions` (k,), by a Gauss rule in each cell of their nets."""
        parts, shares = [], gauss(2)[0]
        for nets in self.nets:
            low, high = nets.params[:, :-1, :-1], nets.params[:, 1:, 1:]
            first, second = plane_axes(self.sides[nets.sides[0], 1])
            sides, spans = nets.sides.repeat(low[0, ..., 0].size), (high - low).reshape(-1, 3)
            # A border comes twice.
            weights = spans[:, first] * spans[:, second] / np.where(self.ids[sides] > 0, 4, 8)
            for along in np.ndindex(2, 2):
                steps = np.zeros(3)
                steps[[first, second]] = shares[list(along)]
                points, normals = self._frames(sides, low.reshape(-1, 3) + steps * spans)
                parts.append((regions[sides], points, normals * weights[:, None]))
        materials = self.materials[np.unique(regions, return_index=True)[1]]
        labels, points, vector_areas = map(np.concatenate, zip(*parts))
        return Moments.of(labels, points, vector_areas, materials)

    def _lengths(self, rows: Array) -> Array:
        """Of these segments, along the spline."""
        (shares, weights), (start, end) = gauss(_GAUSS_POINTS), self.segments.params[rows].swapaxes(0, 1)
        patches = self.sides[self.segments.sides[rows], 0].repeat(len(shares))
        params = start[:, None] + shares[:, None] * (end - start)[:, None]
        tangents = self._evaluator.tangents(patches, params.reshape(-1, 3)).reshape(len(rows), -1, 3, 3)
        return lengths(np.einsum("na,ngac->ngc", end - start, tangents)) @ weights

    def paths(self, regions: Array) -> list[Path]:
        """The chains between the sides' `regions` (k,)."""
        segments = self.segments
        _, firsts, labels = np.unique(edge_keys(segments.ends), return_index=True, return_inverse=True)
        beside = regions[segments.sides]
        between = np.unique(labels[beside != beside[firsts][labels]])
        if not len(between):
            return []
        by_label, rows = groups_of(labels), firsts[between]
        met = [tuple(sorted(set(beside[by_label[label]].tolist()))) for label in between]
        ends, steps, paths = segments.ends[rows], self._lengths(rows) + 1e-300, []
        for chain in chains_of(ends.tolist(), met):
            ordered = np.where(
                np.array(chain.forward)[:, None], ends[chain.segments], ends[chain.segments, ::-1]
            )
            run = np.r_[0, steps[chain.segments].cumsum()]
            paths.append(
                Path(
                    chain,
                    np.r_[ordered[0, 0], ordered[:, 1]],
                    run / run[-1],
                    float(run[-1]),
                    rows[chain.segments],
                )
            )
        return paths

    def control_moves(self, moves: Array) -> Array:
        """Those (n, 3) of the control points that give the sites these `moves` (n, 3)."""
        found = np.empty(moves.shape)
        for stack in self.model.space.stacks:
            matrices = stack.per_axis(lambda basis: basis.matrix(basis.greville))
            weighted = stack.nets(moves) * along_members(matrices, stack.weights[None])
            solved = along_members([np.linalg.inv(matrix) for matrix in matrices], weighted) / stack.weights
            found[stack.numbers] = np.moveaxis(solved, 0, -1)
        return found
