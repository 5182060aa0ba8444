"""A model together with what has been worked out about it, so that nothing is worked out twice."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.runtime.monitor import watched_by
from volparam.spline.arrays import Array, condition_numbers
from volparam.spline.tensor import Spline
from volparam.validity.certificate import Certificate, certify
from volparam.validity.sizes import patch_lengths, proportions_of
from volparam.validity.survey import Survey, survey_boundary


class SplineMap:
    """A model with its boundary's survey and its certificate, each made when first needed."""

    def __init__(self, shape: Model | Spline) -> None:
        self.model = shape if isinstance(shape, Model) else Model.of(shape)
        self._earlier: tuple[Certificate, Array] | None = None

    @classmethod
    def surveyed(cls, shape: Model | Spline) -> SplineMap:
        """With its survey made at once, so that judging the map later cannot fail for lack of time."""
        mapping = cls(shape)
        _ = mapping.survey
        return mapping

    @property
    def volume(self) -> Spline:
        """The patch of a model that has only one."""
        (patch,) = self.model.patches
        return patch

    @cached_property
    def survey(self) -> Survey:
        return survey_boundary(self.model)

    @cached_property
    def certificate(self) -> Certificate:
        return certify(self.model, self.survey.units, self._earlier, self.survey)

    @cached_property
    def boxes(self) -> Array:
        """What the figures measure against (patches, 3): each patch's proportions, or alone the cube."""
        return np.ones((1, 3)) if self.model.lone else proportions_of(patch_lengths(self.model))

    def scaled(self, boxes: Array | None = None, units: Array | None = None) -> Model:
        """The model at the origin and of volume 1, with J a rotation where a patch is its reference box.

        The boxes have these proportions and volumes, by default the patches' own. det J is then the
        volume distortion.
        """
        model, whole = self.model, self.survey.units.sum()
        points = (model.points - model.points[0]) / np.cbrt(whole)
        if model.lone:
            return model.with_points(points)
        sizes = np.cbrt((self.survey.units if units is None else units) / whole)
        return Model(model.space, points, 1 / ((self.boxes if boxes is None else boxes) * sizes[:, None]))

    def kappa_floor(self, scaled: Model) -> float:
        """The least max κ that the boundary allows, in a model as `scaled` gives it."""
        survey = self.survey
        if self.model.lone or not survey.edges or not np.isfinite(survey.kappa_floor):
            return survey.kappa_floor
        params = np.concatenate([edge.params[::4] for edge in survey.edges])
        tangents = np.concatenate(
            [scaled.at(part)[1] for part in np.array_split(params, 1 + len(params) // 4000)]
        )
        return max(float(condition_numbers(tangents).max()), 3.0)

    def grouped(self, topology: Topology) -> SplineMap:
        """The same map with the boundary groups of this `topology`. Its survey and its proof still hold."""
        model = self.model
        if topology is model.topology:
            return self
        named = SplineMap(Model.of(model.patches, topology, model.space.held))
        if "survey" in vars(self):
            named.survey = replace(self.survey, model=named.model)
        if "certificate" in vars(self):
            named.certificate = self.certificate
        return named

    def with_points(self, points: Array) -> SplineMap:
        """The map with its free control points at these `points` (n, 3), and all others where they were.

        Its proof covers only the cells that changed.
        """
        model, space = self.model, self.model.space
        successor = SplineMap(model.with_points(np.where(space.free[:, None], points, model.points)))
        if "survey" in vars(self):
            with watched_by(None):  # it is quick, and judging the map must not fail for lack of time
                successor.survey = self.survey.following(successor.model)
        if "certificate" in vars(self):
            bounds = self.certificate.cell_bounds
            ratios = np.repeat(self.survey.units / successor.survey.units, np.diff(space.first_cells))
            earlier = replace(self.certificate, cell_bounds=np.where(bounds > 0, bounds * ratios, bounds))
            successor._earlier = (
                earlier,
                space.cells_reached((successor.model.points != model.points).any(axis=1)),
            )
        return successor
