"""The one assessment of a layout, for solids and meshes alike.

It has two parts. The `grade` is quick: the boundary alone fixes the angles along its edges, and a few samples
show how much of the inside folds. The `check` is made only of a layout that is about to win. It applies the
test of admission, and where the grade leaves doubt it tries stage 2 and keeps the map.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from volparam.boundary.record import Boundary
from volparam.fitting.base import Fidelity
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.runtime.monitor import Monitor, current_monitor
from volparam.runtime.wording import format_point
from volparam.spline.arrays import triple, unit
from volparam.stages.bijective.stage import without_folds
from volparam.stages.bijective.warm_start import untangled
from volparam.stages.harmonic import harmonic_stage
from volparam.validity.quality import folded_share
from volparam.validity.spline_map import SplineMap

AnyFidelity = TypeVar("AnyFidelity", bound=Fidelity)
UNSTRUCTURED, POLYCUBE = "unstructured", "polycube"


class Grade(IntEnum):
    """From the worst layout to the best. Each has the merits of those before it."""

    FOLDED = 0  # its boundary folds, so it is no result
    MISFIT = 1  # it is not the shape
    TANGLED = 2  # it is the shape, but a valid map is out of reach
    SINGULAR = 3  # its boundary forces det J = 0
    INEXACT = 4  # it lacks a small face, or the border between two
    STEPPED = 5  # it has slivers for a step below the tolerance
    FAIR = 6  # it has poor angles or some folds
    GOOD = 7


@dataclass(frozen=True)
class Standards:
    # A boundary that allows this scaled Jacobian, and a start with no more than this share folded, are good.
    good_angle: float = 0.1
    few_folds: float = 0.01
    # The stages untangle a start with up to this share folded. More is a sign of blocks that cannot work.
    most_folds: float = 0.15
    # Up to this many patches get all of stage 2 as a trial, and more get only its warm start.
    few_patches: int = 700
    # In a trial the nets may double, and gain so many control points besides.
    spare_points: int = 3000
    # A trial of blocks with more control points takes longer than the fallback, and leaves a model as large.
    most_points: int = 20_000


STANDARDS = Standards()


class Candidate(Generic[AnyFidelity]):
    """A layout of this `kind`, fitted to the shape with this `fidelity`.

    Once it is `checked`, `fault` says what was found, if anything. If it was `tried`, its `mapping` depends
    on the options of stage 2.
    """

    def __init__(self, kind: str, mapping: SplineMap, fidelity: AnyFidelity) -> None:
        self.kind, self.mapping, self.fidelity = kind, mapping, fidelity
        self.checked = self.tried = self.uncrossed = False
        self.fault = ""

    @property
    def count(self) -> int:
        return self.mapping.model.space.count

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

    @property
    def grade(self) -> Grade:
        if not self.fidelity.close:
            return Grade.MISFIT
        if self.angle < 0:
            return Grade.FOLDED
        if self.fault or self.folded > STANDARDS.most_folds:
            return Grade.TANGLED
        if self.angle == 0:
            return Grade.SINGULAR
        if self.fidelity.misses:
            return Grade.INEXACT
        if self.fidelity.keeps_steps:
            return Grade.STEPPED
        is_good = self.angle >= STANDARDS.good_angle and self.folded <= STANDARDS.few_folds
        return Grade.GOOD if is_good else Grade.FAIR

    @property
    def rank(self) -> tuple[float, ...]:
        """Higher is better. Within a grade, blocks go before split tetrahedra."""
        if (grade := self.grade) == Grade.GOOD:
            return grade, -self.count
        if grade == Grade.MISFIT:
            return grade, -self.fidelity.rough_distance
        shape = min(self.angle, STANDARDS.good_angle) - self.folded
        return grade, self.kind != UNSTRUCTURED, -self.fidelity.misses, shape

    @property
    def shortcoming(self) -> str:
        """What keeps it from being a true and valid model, in words."""
        if self.grade == Grade.MISFIT:
            return f"it does not fit, at {self.fidelity.rough_distance:.2g} of the diagonal"
        if self.grade == Grade.FOLDED:
            worst = min(self.mapping.survey.negative(), key=lambda place: place.det)
            return f"its boundary folds near {format_point(worst.point)}"
        words = {Grade.TANGLED: "too much of it folds", Grade.SINGULAR: "it is singular"}
        return self.fault or words.get(self.grade, "it lacks a small face")

    def _is_evidently_sound(self) -> bool:
        """Padding hides the angles that would tell, and at a tiny face a deep fold is a small share.

        A polycube has such folds wherever its blocks are small.
        """
        has_edges = bool(self.mapping.survey.edges) and self.kind != POLYCUBE
        return self.grade == Grade.GOOD and has_edges and not self.fidelity.has_tiny_faces

    def _after_a_trial(self, options: Options) -> SplineMap:
        mapping, size = self.mapping, self.mapping.model.space.size
        if not self.folded and mapping.certificate.valid:
            return mapping
        if self.kind not in (UNSTRUCTURED, POLYCUBE) and size > STANDARDS.most_points:
            return mapping
        if self.count > STANDARDS.few_patches:
            model = UnitModel(mapping, even=True)
            return model.restore(untangled(model, current_monitor()))
        self.tried, most = True, min(2 * size + STANDARDS.spare_points, options.max_control_points)
        mapping = harmonic_stage(mapping, Monitor(), fitted=True)
        return without_folds(mapping, replace(options, max_control_points=most), current_monitor())

    def check(self, options: Options, with_trial: bool) -> None:
        """Lower the grade if the boundary would be refused, or if a trial gives no valid map."""
        if self.grade >= Grade.SINGULAR:
            self.uncrossed = not Boundary.of_own(self.mapping, options.tolerance).crossing
            if not self.uncrossed:
                self.fault = "its boundary crosses itself"
            elif with_trial and not self._is_evidently_sound():
                if (mapping := self._after_a_trial(options)).certificate.valid:
                    self.mapping = mapping
                else:
                    self.fault = "its folds could not be removed"
        self.checked = True
