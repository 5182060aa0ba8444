"""One layout of a solid, fitted to its faces and judged without running the stages.

The boundary alone fixes the angles along its edges, and a few samples show how much of the inside folds.
Together these foretell whether the stages will succeed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.frontends.solid.hausdorff import distance
from volparam.frontends.solid.virtual_topology import VirtualTopology
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import triple, unit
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
# The volume may be off by this many times the tolerance, all over the boundary.
_VOLUME_SLACK = 3


@dataclass(frozen=True)
class Candidate:
    """A layout of this `kind`. The `tolerance` is over the diagonal.

    It is `faithful` if the boundary id changes at each smooth edge that blocks should follow.
    """

    kind: str
    mapping: SplineMap
    virtual: VirtualTopology
    tolerance: float
    faithful: bool = True

    @property
    def count(self) -> int:
        return self.mapping.model.space.count

    @cached_property
    def distance(self) -> Distance:
        return distance(self.mapping.model, self.virtual)

    @cached_property
    def close(self) -> bool:
        """Whether it is the solid. The volume shows blocks that cover some of it twice."""
        solid = self.virtual.solid
        allowed = _VOLUME_SLACK * max(self.tolerance, 1e-5) * solid.diagonal * solid.surface.areas.sum()
        return (
            abs(self.mapping.survey.size - solid.volume) <= allowed
            and self.distance.largest <= self.tolerance
        )

    @property
    def covers_twice(self) -> bool:
        return not self.close and self.distance.largest <= self.tolerance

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
        return self.usable and self.faithful

    @property
    def good(self) -> bool:
        return self.angle >= _FAIR_ANGLE and self.folded <= _FEW_FOLDS and self.close and self.faithful

    @property
    def reliable(self) -> bool:
        """Whether the stages can be trusted to prove it. Padding hides the angles that would tell."""
        return self.good and bool(self.mapping.survey.edges) or self.usable and self.untangles

    @property
    def standing(self) -> tuple[bool, bool, bool, int]:
        """Between blocks and an unstructured layout, the one that stands higher is taken."""
        valid = self.close and self.folded <= _MOST_FOLDS and self.untangles
        return valid, self.close, self.angle > 0, -self.count

    @property
    def merit(self) -> tuple[bool, bool, bool, bool, float]:
        """Higher is better."""
        shape = min(self.angle, _FAIR_ANGLE) - self.folded
        return self.sufficient, self.usable, self.angle >= 0, self.close, shape
