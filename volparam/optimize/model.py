"""The model as the optimisers see it: at the origin, of volume 1, with its weak places known."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from volparam.analysis.places import Place, distances_to
from volparam.analysis.quality import away_from_edges, unit_volume
from volparam.analysis.spline_map import SplineMap
from volparam.analysis.survey import Survey
from volparam.kernels.samplers import CUBE
from volparam.optimize.separable import INSIDE
from volparam.spline.arrays import Array

# Where the boundary forces det J / volume below this, ∫ D_con² is infinite or all but.
NEARLY_SINGULAR = 1e-4
# Distances in the parameter cube over which a weak place stops mattering: to energies, and to δ.
ENERGY_REACH, _DELTA_REACH = 0.05, 0.25


def off_edges(params: Sequence[Array] | Array) -> Array:
    """Whether parameters, as three arrays that broadcast, lie on no edge."""
    return np.asarray(sum(((x == 0) | (x == 1)).astype(np.int8) for x in params) < 2)


class UnitModel:
    """Converts between a map and control points (*shape, 3) of the model scaled to volume 1.

    A `frame` (3, 3) of determinant 1 stretches it besides, which leaves det J as it is.
    """

    def __init__(self, mapping: SplineMap, reach: float = ENERGY_REACH, frame: Array | None = None) -> None:
        self._reach, self._frame = reach, np.eye(3) if frame is None else frame
        self.survey = mapping.survey
        unit = unit_volume(mapping)
        self.spline = unit.with_points(unit.points @ self._frame)
        self._latest, self._latest_points = mapping, self.spline.points
        self._weak: dict[float, list[Place]] = {}

    def restore(self, points: Array) -> SplineMap:
        """The map in the user's coordinates. Control points that did not move are copied."""
        old = self._latest.volume.points
        moved = (points != self._latest_points).any(axis=-1, keepdims=True)
        new = np.where(
            moved, points @ np.linalg.inv(self._frame) * np.cbrt(self.survey.unit) + old[0, 0, 0], old
        )
        self._latest, self._latest_points = self._latest.with_interior(new[INSIDE]), points.copy()
        return self._latest

    def weak_places(self, level: float = NEARLY_SINGULAR) -> list[Place]:
        """Where the boundary forces det J below `level`."""
        if level not in self._weak:
            self._weak[level] = self.survey.stretches_below(level) + self.survey.degenerate_faces
        return self._weak[level]

    def taper(
        self, params: Sequence[Array] | Array, level: float = NEARLY_SINGULAR, reach: float = 0.0
    ) -> Array:
        """A factor that is 1 except near places where det J is forced below `level`, and 0 on edges.

        `params` are three arrays that broadcast. On an edge no free control point reaches J.
        """
        share = off_edges(params).astype(np.float32)
        for place in self.weak_places(level):
            distances = distances_to(place, params)
            eased = np.where(
                distances > 1e-9, distances / (reach or self._reach) + max(place.det, 0) / level, 0
            )
            np.minimum(share, eased, out=share)
        return share

    def inner_share(self, params: Sequence[Array] | Array) -> Array:
        """The share of a bound to ask of det J: none near the edges, and less near a degenerate face."""
        share = away_from_edges(params)
        for place in self.survey.degenerate_faces:
            distances = distances_to(place, params)
            share = np.minimum(share, np.where(distances > 1e-9, distances / _DELTA_REACH, 0) ** 2)
        return share

    def demand(self, params: Array, delta: float) -> Array:
        """The share (n,) of δ to ask of det J at `params` (n, 3): less where the boundary allows less."""
        return self.taper(params.T, 2 * delta, _DELTA_REACH).astype(float)


def reference_box(survey: Survey, reference: str) -> tuple[float, ...]:
    """The sides, with product 1, of the box that distortion is measured against."""
    elongated = max(survey.proportions) > 2 * min(survey.proportions)
    return survey.proportions if reference == "box" or reference == "auto" and elongated else CUBE
