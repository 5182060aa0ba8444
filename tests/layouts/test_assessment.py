"""The assessment alone, on maps whose faults are known, with a stand-in for their fit to a shape."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from sample_inputs.generate import small_shapes
from tests.support.shapes import AXIS, box, right_handed
from volparam import Options
from volparam.layouts.assessment import UNSTRUCTURED, Candidate, Grade
from volparam.spline.construct import extruded, line, revolved
from volparam.validity.spline_map import SplineMap

BAR = box((0, 0, 0), (1, 2, 3), 2, 6)


@dataclass
class Fit:
    close: bool = True
    misses: int = 0
    keeps_steps: bool = False
    has_tiny_faces: bool = False
    rough_distance: float = 0.0


def candidate(volume, kind="blocks", **fit):
    return Candidate(kind, SplineMap(volume), Fit(**fit))


def sheared(slope):
    return BAR.with_points(BAR.points + BAR.points[..., [1]] * [slope, 0, 0])


def with_move(index, move):
    points = BAR.points.copy()
    points[index] += move
    return BAR.with_points(points)


@pytest.mark.parametrize(
    ("volume", "fit", "grade"),
    [
        (BAR, {}, Grade.GOOD),
        (sheared(20), {}, Grade.FAIR),
        (BAR, {"keeps_steps": True}, Grade.STEPPED),
        (BAR, {"misses": 1, "keeps_steps": True}, Grade.INEXACT),
        (small_shapes()["cylinder"], {}, Grade.SINGULAR),
        (
            BAR.with_points(np.where(np.pad(np.ones((4, 4, 4)), 1)[..., None], BAR.points[::-1], BAR.points)),
            {},
            Grade.TANGLED,
        ),
        (BAR, {"close": False}, Grade.MISFIT),
        (with_move((0, 0, 0), (0.5, 1, 1.5)), {}, Grade.FOLDED),
    ],
)
def test_each_fault_gives_its_grade(volume, fit, grade):
    assert candidate(volume, **fit).grade == grade


def test_the_angle_is_that_which_the_boundary_forces():
    assert candidate(sheared(0.75)).angle == pytest.approx(0.8)


def test_within_a_grade_blocks_go_first_and_then_the_better_angles():
    worst_first = [
        candidate(BAR, close=False, rough_distance=0.2),
        candidate(BAR, close=False, rough_distance=0.1),
        candidate(sheared(12), UNSTRUCTURED),
        candidate(sheared(30)),
        candidate(sheared(20)),
    ]
    assert all(worse.rank < better.rank for worse, better in itertools.pairwise(worst_first))


def test_a_trial_keeps_its_map_and_the_boundary():
    tangled = candidate(with_move((2, 2, 2), (1.5, 0, 0)), has_tiny_faces=True)
    assert not tangled.mapping.certificate.valid
    tangled.check(Options(), with_trial=True)
    assert tangled.tried and not tangled.fault and tangled.mapping.certificate.valid
    for found, given in zip(tangled.mapping.volume.sides(), BAR.sides()):
        np.testing.assert_array_equal(found.points, given.points)


def test_a_trial_has_the_users_options_and_its_failure_lowers_the_grade(monkeypatch):
    seen = []
    monkeypatch.setattr(
        "volparam.layouts.assessment.without_folds",
        lambda _, given, __: seen.append(given) or tangled.mapping,
    )
    tangled = candidate(with_move((2, 2, 2), (1.5, 0, 0)), has_tiny_faces=True)
    tangled.check(options := Options(auto_refine=False, fairness=3, max_control_points=300), with_trial=True)
    assert seen == [options] and tangled.grade == Grade.TANGLED and "folds" in tangled.shortcoming


def test_a_boundary_that_admission_would_refuse_cannot_win():
    wall = extruded(line(np.array([1.0, 0, 0]), np.array([2.0, 0, 0])), AXIS)
    coil = right_handed(revolved(wall, np.zeros(3), AXIS, 0, 2.4 * np.pi))
    overlapping = candidate(coil.with_points(coil.points * np.linspace(1, 1.1, coil.shape[2])[:, None]))
    assert overlapping.grade >= Grade.FAIR
    overlapping.check(Options(), with_trial=False)
    assert overlapping.grade == Grade.TANGLED and "crosses" in overlapping.shortcoming
