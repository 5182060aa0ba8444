"""The max-min problem, the band on det J, and untangling that does not depend on proportions."""

import numpy as np
import pytest
from scipy.interpolate import NdBSpline

import volparam
from benchmarks.families import FAMILIES, valid_volume
from sample_inputs.generate import small_shapes
from tests.support import (
    SAMPLES,
    assembled,
    cube,
    curved_volume,
    moved,
    read_volume,
    report_in,
    scipy_jacobians,
    write_faces,
)
from volparam import Options
from volparam.optimize.frame import even_frame
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import mesh
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.harmonic import harmonic_stage
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap

LION = SAMPLES / "synthetic/lion.json"


def det_range(path):
    """By SciPy, at its own points: the least det J / volume away from the edges, and the greatest."""
    volume = read_volume(path)
    params = mesh([np.linspace(2e-6, 1 - 2e-6, 47)] * 3)
    det = np.linalg.det(scipy_jacobians(volume, params)) / enclosed_volume(volume)
    return det[(np.abs(params - 0.5) > 0.4).sum(axis=1) < 2].min(), det.max()


def test_the_default_run_raises_the_lowest_det_j_and_keeps_that_gain(cli, tmp_path):
    cli("run", LION, "-o", tmp_path)
    report = report_in(tmp_path)
    assert {nlp["problem"] for nlp in report["nlps"]} == {"max-min", "mips"}
    raised, held = (report["dvol_inner_min"][problem] for problem in ("max-min", "mips"))
    assert raised["after"] > 1.3 * raised["before"] > 0 and held["after"] > max(
        0.94 * raised["after"], held["before"]
    )
    assert report["quality"]["dvol_inner_min"] == pytest.approx(held["after"], rel=0.03)
    (lowest, highest), (start_lowest, start_highest) = (
        det_range(tmp_path / name) for name in ("volume.json", "bijective.json")
    )
    assert lowest == pytest.approx(held["after"], rel=0.1) and lowest > 0.9 * start_lowest
    assert highest < 0.9 * start_highest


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


@pytest.mark.parametrize("objective", ["mips", "accuracy"])
def test_delta_holds_in_the_result(cli, tmp_path, objective):
    cli("run", LION, "-o", tmp_path)
    delta = round(1.08 * report_in(tmp_path)["quality"]["dvol_inner_min"], 3)
    assert cli("run", LION, "-o", tmp_path, "--delta", delta, "--objective", objective, "-q").stderr == ""
    assert report_in(tmp_path)["quality"]["dvol_inner_min"] >= delta
    assert det_range(tmp_path / "volume.json")[0] >= 0.95 * delta


def test_the_mips_stage_alone_and_a_design_loop_reach_delta_too(cli, tmp_path):
    cli("run", LION, "-o", tmp_path)
    result, delta = (
        tmp_path / "volume.json",
        round(1.08 * report_in(tmp_path)["quality"]["dvol_inner_min"], 3),
    )
    cli("mips", result, "-o", tmp_path / "a.json", "--delta", delta)
    cli("run", LION, "-o", tmp_path / "loop", "--initial", result, "--delta", delta)
    for path in (tmp_path / "a.json", tmp_path / "loop/volume.json"):
        assert volparam.check(path)["quality"]["dvol_inner_min"] >= delta


def test_a_design_loop_keeps_the_band(cli, tmp_path):
    cli("run", LION, "-o", tmp_path)
    first = report_in(tmp_path)["quality"]
    for _ in range(3):
        cli("run", LION, "-o", tmp_path, "--initial", tmp_path / "volume.json")
    last = report_in(tmp_path)["quality"]
    assert (
        last["dvol_inner_min"] > 0.85 * first["dvol_inner_min"]
        and last["dvol_max"] < 1.15 * first["dvol_max"]
    )
    assert last["mips"] < 1.02 * first["mips"]


@pytest.mark.parametrize("sample", ["twisted_bar.json", "tube.json"], ids=["with an interior", "without"])
def test_a_delta_out_of_reach_draws_a_warning_with_the_value_reached(cli, tmp_path, sample):
    warning = cli("run", SAMPLES / sample, "-o", tmp_path, "--delta", 1, "-q").stderr
    assert f"falls to {report_in(tmp_path)['quality']['dvol_inner_min']:.3g}" in warning


@pytest.mark.parametrize("name", ["duck", "tooth"])
def test_the_papers_own_path_comes_near_the_default(name):
    path = SAMPLES / f"synthetic/{name}.json"
    heard = []
    paper = volparam.parameterize(
        path, Options(warm_start=False, reference="cube"), listener=lambda _, text: heard.append(text)
    ).report
    assert paper["verdict"] == "proved" and paper["added_control_points"] == 0
    assert not any("untangling" in text for text in heard)
    assert paper["quality"]["mips"] == pytest.approx(
        volparam.parameterize(path, Options(reference="cube")).report["quality"]["mips"], rel=0.1
    )


def stretched(volume, factors):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    return volume.with_points(volume.points @ (turn * factors) @ turn.T)


def test_the_even_frame_undoes_a_stretch():
    volume = curved_volume(bend=2.6)
    shapes = [shape.points @ even_frame(shape)[0] for shape in (volume, stretched(volume, (1000, 1, 0.001)))]
    products = [np.einsum("ijkx,abcx->ijkabc", points, points) for points in shapes]
    np.testing.assert_allclose(*products, atol=1e-2)


@pytest.mark.parametrize("family", ["dented", "spiral", "pocket"])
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


@pytest.mark.parametrize("seed", range(FAMILIES.index("weights"), 50, len(FAMILIES)))
def test_wild_weights_stay_in_the_faces_range_and_beat_their_source(tmp_path, seed):
    source = valid_volume(seed)
    result = volparam.parameterize(write_faces(tmp_path / "faces.json", source.sides()))
    result.save(tmp_path / "volume.json")
    weights, on_faces = (
        read_volume(tmp_path / "volume.json").weights,
        [face.weights for face in source.sides()],
    )
    assert weights.max() / weights.min() == pytest.approx(
        max(map(np.max, on_faces)) / min(map(np.min, on_faces))
    )
    assert result.report["quality"]["mips"] < measure_quality(SplineMap(source)).mips


@pytest.mark.parametrize("name", ["quarter_pipe", "wedge"])
def test_the_weights_of_a_revolution_are_found_exactly(name):
    volume = small_shapes()[name]
    found = assembled(volume.sides()).mapping.volume.weights
    np.testing.assert_allclose(
        np.sort(found, axis=None) / found.max(), np.sort(volume.weights, axis=None), rtol=1e-9
    )


def test_the_weights_of_a_sweep_are_found_exactly():
    plain = curved_volume()
    section = np.random.default_rng(0).uniform(0.8, 1.25, (*plain.shape[:2], 1))
    volume = Spline(plain.bases, plain.points, section.repeat(plain.shape[2], axis=2))
    found = assembled(volume.sides()).mapping.volume.weights
    np.testing.assert_allclose(
        np.sort(found, axis=None) / found.max(), np.sort(volume.weights, axis=None) / section.max(), rtol=1e-9
    )
