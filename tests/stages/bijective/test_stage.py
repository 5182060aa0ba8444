import numpy as np
import pytest
from scipy.interpolate import NdBSpline

import volparam
from benchmarks.families import FAMILIES, valid_volume
from tests.support.environment import SAMPLES, cases, corpus
from tests.support.files import read_volume, write_faces
from tests.support.measures import face_error
from tests.support.shapes import cube, moved, stretched
from volparam import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.knots import KnotVector
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.harmonic import harmonic_stage
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap


@pytest.mark.slow
def test_a_gain_that_would_distort_the_map_is_not_taken_unless_delta_asks_for_it():
    """The duck's tail is a very small face, on which det J rises only as the elements grow very long."""
    default, asked = (
        volparam.parameterize(SAMPLES / "synthetic/duck.json", Options(delta=delta)).report["quality"]
        for delta in (1e-3, 0.06)
    )
    assert (
        default["dvol_inner_min"] < 0.05
        and asked["dvol_inner_min"] >= 0.06
        and asked["mips"] > 1.3 * default["mips"]
    )


def test_a_local_dip_is_filled_by_moving_only_the_control_points_near_it():
    dented = SplineMap(moved(cube(2, 12), (3, 3, 3), [0.12, 0.08, 0]))
    assert dented.certificate.valid and measure_quality(dented).dvol_min < 0.25
    filled = bijective_stage(dented, Options(), Monitor())
    assert measure_quality(filled).dvol_min > 0.4
    assert np.array_equal(filled.volume.points[7:], dented.volume.points[7:])


def test_fairness_smooths_what_the_max_min_problem_moves():
    dented = SplineMap(moved(cube(2, 12), (3, 3, 3), [0.12, 0.08, 0]))
    loose, fair = (bijective_stage(dented, Options(fairness=weight), Monitor()).volume for weight in (0, 1e4))
    line = ((np.arange(10)[:, None] + (1 + np.polynomial.legendre.leggauss(2)[0]) / 2) / 10).ravel()
    grid, steps = np.stack(np.meshgrid(line, line, line), axis=-1), np.eye(3, dtype=int)

    def bending(volume):
        spline = NdBSpline(tuple(basis.knots.copy() for basis in volume.bases), volume.points.copy(), 2)
        return sum((spline(grid, nu=a + b) ** 2).sum() for a in steps for b in steps)

    assert bending(fair) < bending(loose)


@pytest.mark.parametrize("name", ["molar", *corpus("duck", "tooth")])
def test_the_papers_own_path_comes_near_the_default(molar_file, name):
    path = molar_file if name == "molar" else SAMPLES / f"synthetic/{name}.json"
    heard = []
    paper = volparam.parameterize(
        path, Options(warm_start=False, reference="cube"), listener=lambda _, text: heard.append(text)
    ).report
    assert paper["verdict"] == "proved" and paper["added_control_points"] == 0
    assert not any("untangling" in text for text in heard)
    assert paper["quality"]["mips"] == pytest.approx(
        volparam.parameterize(path, Options(reference="cube")).report["quality"]["mips"], rel=0.1
    )


@pytest.mark.parametrize("family", cases(["dented", "spiral", "pocket"], quick=["dented"]))
def test_untangling_is_the_same_for_any_proportions_and_reference(family):
    volume, rounds = valid_volume(FAMILIES.index(family)), []
    for factors, reference in (
        ((1, 1, 1), "box"),
        ((1, 1, 1), "cube"),
        ((1000, 1, 1), "cube"),
        ((1, 1e-3, 1), "auto"),
    ):
        heard, start = [], harmonic_stage(SplineMap(stretched(volume, factors)), Monitor())
        monitor = Monitor(listener=lambda _, text, heard=heard: heard.append(text))
        result = bijective_stage(start, Options(reference=reference), monitor)
        assert (
            not start.certificate.valid and result.certificate.valid and result.volume.shape == volume.shape
        )
        rounds.append(sum("untangling" in text for text in heard))
    assert np.ptp(rounds) <= 1


def with_knobs(volume, *sides):
    """A mushroom on each of these sides, which have 6×6 control points."""
    points = volume.points.copy()
    for axis, end in sides:
        face = np.moveaxis(points, axis, 0)[end]
        centre = face.mean(axis=(0, 1))
        offsets = face - centre
        face[1:5, 1:5] = centre + 0.3 * offsets[1:5, 1:5]
        face[2:4, 2:4] = centre + 3.5 * offsets[2:4, 2:4] + 0.7 * (centre - 0.5)
    return volume.with_points(points)


def knobbed():
    """A boundary that its own net cannot fill."""
    return with_knobs(cube(2, 6), *((axis, end) for axis in range(3) for end in (0, -1)))


def test_knots_are_added_only_when_needed_and_allowed(tmp_path):
    path = write_faces(tmp_path / "knob.json", knobbed().sides())
    result = volparam.parameterize(path)
    result.save(tmp_path / "volume.json")
    assert (
        result.verdict == "proved"
        and face_error(read_volume(tmp_path / "volume.json"), knobbed().sides()) < 1e-13
    )
    assert result.report["added_control_points"] == np.prod(result.report["size"]) - 6**3 > 0
    for limit in ({"auto_refine": False}, {"max_control_points": 6**3}):
        with pytest.raises(volparam.NotProvedError):
            volparam.parameterize(path, Options(max_level=0, **limit))


def test_a_net_without_interior_gets_one_when_it_folds(tmp_path):
    plate = with_knobs(cube().rebased([KnotVector.uniform(2, 6)] * 2 + [KnotVector.clamped(1)]), (2, -1))
    assert SplineMap(plate).certificate.verdict == "folded"
    result = volparam.parameterize(write_faces(tmp_path / "plate.json", plate.sides()))
    assert result.verdict == "proved" and min(result.report["size"]) > 2
