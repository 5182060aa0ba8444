"""One layout of a solid, fitted to its faces and judged without running the stages.

The boundary alone fixes the angles along its edges, and a few samples show how much of the inside folds.
Together these foretell whether the stages will succeed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.frontends.solid.features import Features
from volparam.frontends.solid.fit.sets import AREA_TOLERANCE, area_errors
from volparam.frontends.solid.fit.thin_sheets import resolves_a_step
from volparam.frontends.solid.hausdorff import Deviation, deviation_of
from volparam.frontends.solid.virtual_topology import VirtualTopology
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, triple, unit
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.bijective.warm_start import untangled
from volparam.validity.quality import folded_share
from volparam.validity.spline_map import SplineMap

# A layout is good enough if its boundary allows this scaled Jacobian, and no more than this share folds.
_FAIR_ANGLE, _FEW_FOLDS = 0.1, 0.01
# The stages untangle a start with up to this share folded. More is a sign of blocks that cannot work.
_MOST_FOLDS = 0.15
# Up to this many blocks get a whole trial of that, in which their nets may double, and gain so many points.
_FEW_BLOCKS, _TRIAL_POINTS = 700, 3000
# A trial of more control points than this takes longer than the fallback, and leaves a model as large.
_MOST_POINTS = 20_000
# A face is tiny if it must be followed to within this share of the tolerance.
_TINY = 0.25
# The volume may be off by this many times the tolerance, all over the boundary.
_VOLUME_SLACK = 3
# If no layout keeps to what the size of a face allows, one may stray so many times further.
_MOST_STRAYING = 3


@dataclass(frozen=True)
class Candidate:
    """A layout of this `kind`. Its sides lie across the `straddled` edges (a mask), if that is given.

    It is `faithful` if those are only edges that blocks need not follow.
    """

    kind: str
    mapping: SplineMap
    virtual: VirtualTopology
    features: Features
    straddled: Array | None = None
    faithful: bool = True

    @property
    def count(self) -> int:
        return self.mapping.model.space.count

    @cached_property
    def _deviation(self) -> Deviation:
        return deviation_of(self.mapping.model, self.virtual, self.features)

    @property
    def distance(self) -> Distance:
        return self._deviation.distance

    @property
    def within_tolerance(self) -> bool:
        return self.distance.largest <= self.features.tolerance

    @cached_property
    def strays(self) -> Array:
        """For each face, the distance from it over the distance that its own size allows."""
        return self._deviation.by_face / np.maximum(self.features.allowed, np.finfo(float).tiny)

    @cached_property
    def area_errors(self) -> Array:
        labels = None if self.straddled is None else self.virtual.solid.face_groups(self.straddled)
        return area_errors(self.mapping.model, self.features, labels)

    @property
    def missed(self) -> Array:
        """A mask of the faces that it strays from, or whose area their sides lack."""
        return (self.strays > 1) | (self.area_errors > AREA_TOLERANCE)

    @cached_property
    def _has_the_volume(self) -> bool:
        """The volume shows blocks that cover some of the solid twice."""
        solid = self.virtual.solid
        allowed = (
            _VOLUME_SLACK * max(self.features.tolerance, 1e-5) * solid.diagonal * solid.surface.areas.sum()
        )
        return bool(abs(self.mapping.survey.size - solid.volume) <= allowed)

    @property
    def close(self) -> bool:
        """Whether it is the solid."""
        return self._has_the_volume and self.within_tolerance and self.strays.max() <= _MOST_STRAYING

    @property
    def covers_twice(self) -> bool:
        return not self._has_the_volume and self.within_tolerance

    @property
    def true(self) -> bool:
        """Whether it is the solid face by face."""
        return self.close and self.faithful and not self.missed.any()

    @cached_property
    def keeps_steps(self) -> bool:
        return resolves_a_step(self.mapping.model, self.features)

    @cached_property
    def angle(self) -> float:
        """The least scaled Jacobian that the boundary forces: 0 if it is singular, and -1 if it folds."""
        survey = self.mapping.survey
        if survey.negative() or survey.singular():
            return -1.0 if survey.negative() else 0.0
        if not survey.edges:
            return 1.0
        params = np.concatenate([edge.params[np.r_[: len(edge.det) : 6, -1]] for edge in survey.edges])
        return float(triple(unit(self.mapping.model.at(params)[1])).min())

    @cached_property
    def folded(self) -> float:
        return folded_share(self.mapping)

    @cached_property
    def untangles(self) -> bool:
        """Whether a trial of the second stage gives a valid map. Of many blocks, only its warm start."""
        if not self.folded and self.mapping.certificate.valid:
            return True
        if self.kind != "unstructured" and self.mapping.model.space.size > _MOST_POINTS:
            return False
        if self.count <= _FEW_BLOCKS:
            most = 2 * self.mapping.model.space.size + _TRIAL_POINTS
            options = Options(max_control_points=min(most, Options.max_control_points))
            return bijective_stage(self.mapping, options, Monitor()).certificate.valid
        model = UnitModel(self.mapping, even=True)
        return model.restore(untangled(model, Monitor())).certificate.valid

    @property
    def usable(self) -> bool:
        return self.angle > 0 and self.folded <= _MOST_FOLDS and self.close

    @property
    def sufficient(self) -> bool:
        return self.usable and self.true and not self.keeps_steps

    @property
    def good(self) -> bool:
        return self.angle >= _FAIR_ANGLE and self.folded <= _FEW_FOLDS and self.sufficient

    @property
    def reliable(self) -> bool:
        """Whether the stages can be trusted to prove it, if need be after a trial.

        Padding hides the angles that would tell, and at a tiny feature a deep fold is a small share.
        """
        has_tiny_faces = self.features.allowed.min() < _TINY * self.features.length
        is_evident = self.good and bool(self.mapping.survey.edges) and not has_tiny_faces
        return is_evident or self.sufficient and self.untangles

    @property
    def standing(self) -> tuple[bool, bool, bool, bool, bool, int]:
        """Between blocks and an unstructured layout, the one that stands higher is taken."""
        valid = self.close and self.folded <= _MOST_FOLDS and self.untangles
        return valid, self.close, self.angle > 0, self.true, not self.keeps_steps, -self.count

    @property
    def merit(self) -> tuple[bool, bool, bool, bool, bool, float]:
        """Higher is better."""
        shape = min(self.angle, _FAIR_ANGLE) - self.folded
        return self.sufficient, self.usable, self.angle >= 0, self.close, self.true, shape
