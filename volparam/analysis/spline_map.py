"""A volume together with what has been worked out about it, so that nothing is worked out twice."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from volparam.analysis.certificate import Certificate, certify
from volparam.analysis.survey import Survey, survey_boundary
from volparam.spline.arrays import Array, along_each
from volparam.spline.tensor import Spline


def cell_supports(volume: Spline) -> list[Array]:
    """Per axis, a 0/1 matrix (cells, size) of the functions that live on each cell."""
    offsets = [np.arange(basis.size) - basis.first_functions[:, None] for basis in volume.bases]
    return [
        ((offset >= 0) & (offset <= degree)).astype(float) for offset, degree in zip(offsets, volume.degrees)
    ]


class SplineMap:
    """A volume with its boundary's survey and its certificate, each made when first needed."""

    def __init__(self, volume: Spline, survey: Survey | None = None) -> None:
        self.volume = volume
        self._survey = survey
        self._earlier: tuple[Certificate, Array] | None = None

    @classmethod
    def surveyed(cls, volume: Spline) -> SplineMap:
        """With its survey made at once, so that judging the map later cannot fail for lack of time."""
        return cls(volume, survey_boundary(volume))

    @property
    def survey(self) -> Survey:
        if self._survey is None:
            self._survey = survey_boundary(self.volume)
        return self._survey

    @cached_property
    def certificate(self) -> Certificate:
        return certify(self.volume, self.survey.unit, self._earlier, self.survey)

    def with_interior(self, interior: Array) -> SplineMap:
        """The map with these interior control points. Its proof covers only the cells that changed."""
        points = self.volume.points.copy()
        points[1:-1, 1:-1, 1:-1] = interior
        successor = SplineMap(self.volume.with_points(points), self._survey)
        if "certificate" in vars(self):
            moved = (points != self.volume.points).any(axis=-1).astype(float)
            successor._earlier = (self.certificate, along_each(cell_supports(self.volume), moved) > 0)
        return successor
