"""The borders between a mesh's groups, and the penalties that draw the borders of a model's onto them.

Points are matched both ways, between borders of the same two ids. A further penalty holds each group's area,
since a border that is within the tolerance can still cut much off a small group.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.fitting.icp.penalties import LinearPenalty, QuadraticPenalty, projectors
from volparam.fitting.icp.probes import Probes
from volparam.geometry.triangles import Triangles, search_tree
from volparam.patches.model import Model
from volparam.spline.arrays import Array, lengths, positions_in_runs, unit
from volparam.validity.sizes import side_areas


@dataclass(frozen=True)
class BorderSettings:
    # Points on a border lie this share of the diagonal apart.
    spacing: float = 0.003
    # A border counts as much as a strip of surface would that is this share of the diagonal wide.
    strip: float = 0.15
    # Directions count in matching by this share of the diagonal, so that the two sides of a band stay apart.
    reach: float = 0.03
    # A match's weight along the border, as a share of that across it.
    along: float = 0.02
    # A match that is further than the goal counts up to so many times more.
    urge: float = 10.0
    # A group's area is kept within this share, by a penalty of that stiffness.
    area: float = 0.007
    stiffness: float = 2e3
    # Its border may shift by this share of the diagonal for that.
    shift: float = 0.003
    # A group is flat if the sum of its normals is this share of its area.
    flat: float = 0.999
    # A border that zigzags along edges under this share of the diagonal is smoothed in so many passes.
    zigzag: float = 0.08
    passes: int = 3


BORDERS = BorderSettings()
_PROBES, _LEAST_STEPS = 20_000, 4
# Borders of other ids lie this far apart in a fourth dimension, in a model of about size 1.
_APART = 1e3
_SMOOTHING = 11


@dataclass(frozen=True)
class BorderPoints:
    """`points` (n, 3) between the ascending `ids` (n, 2), and the `steps` (n, 3) that each stands for.

    Seen from outside, the first id is on the left of a step.
    """

    points: Array
    steps: Array
    ids: Array

    def keys(self, reach: float) -> Array:
        """A unit of difference in the directions counts as `reach`. They are averaged over a few points."""
        places = np.c_[self.points, _APART * self.ids]
        if not reach:
            return places
        around = search_tree(places).query(places, np.arange(min(_SMOOTHING, len(places))) + 1)[1]
        return np.c_[places, reach * unit(self.steps[around].sum(axis=1))]

    def matches(self, other: BorderPoints, reach: float = 0.0) -> tuple[Array, Array]:
        """Pairs of these points and the `other` ones: the nearest to each of these, and to each of those."""
        here, there = self.keys(reach), other.keys(reach)
        forth, back = search_tree(there).query(here)[1], search_tree(here).query(there)[1]
        return np.r_[np.arange(len(here)), back], np.r_[forth, np.arange(len(there))]


def _without_zigzags(surface: Triangles, edges: Array) -> Array:
    """The ends (2, n, 3) of a border's `edges` (2, n), smoothed where it turns left and right in turn.

    The border of painted triangles does, and it is their middle line that was meant.
    """
    used, ends = np.unique(edges.ravel(), return_inverse=True)
    ends, points, counts = ends.reshape(2, -1), surface.points[used], np.bincount(ends)
    is_short = lengths(points[ends[0]] - points[ends[1]]) < BORDERS.zigzag * surface.diagonal
    movable = (counts == 2) & (np.bincount(ends.ravel(), np.tile(~is_short, 2)) == 0)
    for _ in range(BORDERS.passes):
        pulls = np.zeros(points.shape)
        np.add.at(pulls, ends, (points[ends[::-1]] - points[ends]) / 4)
        bends = np.cross(pulls[ends], points[ends[1]] - points[ends[0]])
        zigzags = np.isin(np.arange(len(used)), ends[:, (bends[0] * bends[1]).sum(axis=1) < 0])
        points = points + pulls * (movable & zigzags)[:, None]
    return points[ends]


class Borders:
    """Those between the labels of a closed `surface`, which are boundary ids."""

    def __init__(self, surface: Triangles) -> None:
        assert surface.labels is not None
        self._surface, self._ids, edges = surface, surface.labels, surface.edges
        pairs = np.c_[edges.pairs, edges.pairs[::-1]]
        half_edges, twins = pairs[:, self._ids[pairs[0] // 3] < self._ids[pairs[1] // 3]]
        starts, ends = _without_zigzags(surface, np.array([edges.starts[half_edges], edges.ends[half_edges]]))
        counts = np.ceil(lengths(ends - starts) / (BORDERS.spacing * surface.diagonal)).astype(int)
        edge_of = np.repeat(np.arange(len(counts)), counts)
        steps = ((ends - starts) / counts[:, None])[edge_of]
        points = starts[edge_of] + (positions_in_runs(counts) + 0.5)[:, None] * steps
        self.given = BorderPoints(points, steps, self._ids[np.c_[half_edges, twins] // 3][edge_of])
        self.areas = np.bincount(self._ids, surface.areas)

    @cached_property
    def _is_flat(self) -> Array:
        sums = np.array([np.bincount(self._ids, column) for column in self._surface.doubled_areas.T]).T
        return lengths(sums) > 2 * BORDERS.flat * self.areas

    def _area_errors(self, model: Model) -> Array:
        """As shares, by id. A rough scan has more area than any fit, so curved groups share what is missing.

        What no small shift of its border could make up is a group's own roughness, and no error.
        """
        own = np.bincount(model.topology.boundary_ids.ravel(), side_areas(model).ravel(), len(self.areas))
        smoothing = own[~self._is_flat].sum() / self.areas[~self._is_flat].sum(initial=1e-300)
        gains = own - self.areas * np.where(self._is_flat, 1.0, smoothing)
        outlines = np.bincount(self.given.ids.ravel(), lengths(self.given.steps).repeat(2), len(own))
        is_roughness = ~self._is_flat & (np.abs(gains) > BORDERS.shift * self._surface.diagonal * outlines)
        return np.where(is_roughness, 0.0, gains) / np.maximum(self.areas, 1e-300)

    def misses(self, model: Model) -> tuple[Array, Array, bool]:
        """Points (n, 3), how far the borders are apart there, and whether the groups have their areas."""
        rows, steps, ids, _ = (probes := Probes(model, _PROBES, _LEAST_STEPS)).borders(model)
        found, given = BorderPoints(probes.values[rows] @ model.points, steps, ids), self.given
        own, other = found.matches(given)
        offsets = found.points[own] - given.points[other]
        along = np.abs((offsets * unit(steps[own])).sum(axis=1))
        gaps = np.hypot(
            lengths(np.cross(offsets, unit(steps[own]))), np.maximum(along - lengths(steps[own]), 0)
        )
        has_areas = np.abs(self._area_errors(model)).max() <= BORDERS.area
        return found.points[own], gaps, bool(has_areas)

    def penalties(self, model: Model, probes: Probes, goal: float) -> list[QuadraticPenalty | LinearPenalty]:
        """For a round whose `goal` is this share of the diagonal."""
        rows, steps, ids, normals = probes.borders(model)
        values, given = probes.values[rows], self.given
        found = BorderPoints(values @ model.points, steps, ids)
        size = self._surface.diagonal
        attached, aimed = found.matches(given, BORDERS.reach * size)
        goals = given.points[aimed]
        offsets, ways = found.points[attached] - goals, unit(steps)[attached]
        # Near the border a point may slide. Far from it, as at a corner, it heads for its match.
        beyond = np.clip(lengths(offsets) / (goal * size) - 1, 0, BORDERS.urge)
        metrics = (
            np.eye(3)
            - (1 - BORDERS.along) * projectors(ways)
            + beyond[:, None, None] * projectors(unit(offsets))
        )
        shares = lengths(np.r_[steps, given.steps]) / 2 * BORDERS.strip * size / self.areas.sum()
        weight = 1 / (goal * size) ** 2
        penalties = list[QuadraticPenalty | LinearPenalty](
            [QuadraticPenalty(values, attached, goals, weight * shares[:, None, None] * metrics)]
        )
        # Far from its border, a group's area says nothing of where it should go.
        if lengths(offsets).max() < BORDERS.strip * size / 4:
            outward = np.cross(steps[:, None], normals) * np.array([1, -1])[:, None]
            errors = self._area_errors(model)
            for number in np.unique(ids).tolist():
                slope = values.T @ (outward * (ids == number)[..., None]).sum(axis=1) / self.areas[number]
                penalties.append(LinearPenalty(slope, model.points, errors[number], BORDERS.stiffness))
        return penalties
