"""The model as the optimisers see it: at the origin, of volume 1, with its weak places known.

At volume 1, det J is the paper's volume distortion (eq. 5), and no tuned number depends on the user's unit. A
weak place is one where the boundary forces det J to zero or nearly. Energies and bounds fade out around it,
or they would be infinite or out of reach.
"""

from __future__ import annotations

import numpy as np

from volparam.kernels.samplers import CUBE
from volparam.optimize.frame import even_frame
from volparam.patches.model import Model
from volparam.patches.space import Where, sides_near
from volparam.spline.arrays import Array
from volparam.validity.places import Place, distances_to
from volparam.validity.quality import away_from_edges
from volparam.validity.sizes import patch_lengths, proportions_of, trusted_lengths
from volparam.validity.spline_map import SplineMap
from volparam.validity.survey import Survey

# Where the boundary forces det J / volume below this, ∫ D_con² is infinite or all but.
NEARLY_SINGULAR = 1e-4
# Distances in the parameter cube over which a weak place stops mattering: to energies, and to δ.
ENERGY_REACH, _DELTA_REACH = 0.05, 0.25
# A folded patch's own lengths count up to this factor from those that the boundary suggests.
_TRUSTED_WITHIN = 3.0


class UnitModel:
    """Converts between a map and the control points (n, 3) of its `scaled` model, which has volume 1.

    Distortion is measured against `box`. Where there are several patches that is the cube, as the
    scaled model sees each against its own. With `even`, a lone patch is stretched to the proportions
    in which it is easiest to untangle, which leaves det J as it is.
    """

    def __init__(
        self, mapping: SplineMap, reach: float = ENERGY_REACH, reference: str = "auto", even: bool = False
    ) -> None:
        self._reach, self._frame = reach, np.eye(3)
        self.survey, self.space = mapping.survey, mapping.model.space
        self.box = reference_box(self.survey, reference)
        if mapping.model.lone and even:
            self._frame, self.box = even_frame(mapping.volume)
        scaled = _scaled(mapping, reference)
        self.scaled = scaled.with_points(scaled.points @ self._frame)
        self._latest, self._latest_points = mapping, self.scaled.points
        self._origin, self._size = mapping.model.points[0], np.cbrt(self.survey.units.sum())
        self._weak: dict[float, list[Place]] = {}

    def at(self, points: Array) -> Model:
        return self.scaled.with_points(points)

    def restore(self, points: Array) -> SplineMap:
        """The map in the user's coordinates. Control points that did not move are copied."""
        moved = (points != self._latest_points).any(axis=-1, keepdims=True)
        placed = points @ np.linalg.inv(self._frame) * self._size + self._origin
        self._latest = self._latest.with_points(np.where(moved, placed, self._latest.model.points))
        self._latest_points = points.copy()
        return self._latest

    def off_edges(self, where: Where) -> Array:
        """Whether places lie on no edge between two held sides, where no free control point reaches J."""
        return sides_near(self.space.held, where) < 2

    def weak_places(self, level: float = NEARLY_SINGULAR) -> list[Place]:
        """Where the boundary forces det J below `level`."""
        if level not in self._weak:
            self._weak[level] = self.survey.stretches_below(level) + self.survey.degenerate_faces
        return self._weak[level]

    def taper(self, where: Where, level: float = NEARLY_SINGULAR, reach: float = 0.0) -> Array:
        """A factor that is 1 except near places where det J is forced below `level`, and 0 on held edges.

        It rises to 1 over the distance `reach` in the parameter cube, by default the model's own.
        """
        share = self.off_edges(where).astype(np.float32)
        for place in _among(self.weak_places(level), where):
            distances = distances_to(place, where)
            eased = np.where(
                distances > 1e-9, distances / (reach or self._reach) + max(place.det, 0) / level, 0
            )
            np.minimum(share, eased, out=share)
        return share

    def inner_share(self, where: Where) -> Array:
        """The share of a bound to ask of det J: none near the edges, and less near a degenerate face."""
        share = away_from_edges(self.space.held, where)
        for place in _among(self.survey.degenerate_faces, where):
            distances = distances_to(place, where)
            share = np.minimum(share, np.where(distances > 1e-9, distances / _DELTA_REACH, 0) ** 2)
        return share

    def demand(self, params: Array, delta: float) -> Array:
        """The share (n,) of δ to ask of det J at `params` (n, 4): less where the boundary allows less."""
        return self.taper(params.T, 2 * delta, _DELTA_REACH).astype(float)


def _among(places: list[Place], where: Where) -> list[Place]:
    """The places in those patches that `where` reaches."""
    patches = set(np.unique(where[3]).tolist()) if places else set()
    return [place for place in places if place.patch in patches]


def _scaled(mapping: SplineMap, reference: str) -> Model:
    """Reference boxes stay as they are through a search, so no patch gains by shrinking to nothing."""
    model = mapping.model
    if model.lone or mapping.certificate.valid:
        return mapping.scaled(np.ones((model.space.count, 3)) if reference == "cube" else None)
    trusted = trusted_lengths(model)
    sides = np.clip(patch_lengths(model), trusted / _TRUSTED_WITHIN, trusted * _TRUSTED_WITHIN)
    units = sides.prod(axis=1)
    return mapping.scaled(proportions_of(sides), units * mapping.survey.size / units.sum())


def reference_box(survey: Survey, reference: str) -> tuple[float, ...]:
    """The sides, with product 1, of the box that a lone patch's distortion is measured against."""
    elongated = max(survey.proportions) > 2 * min(survey.proportions)
    return survey.proportions if reference == "box" or reference == "auto" and elongated else CUBE
