import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES
from tests.support.files import read_volume, report_in, write_faces
from tests.support.measures import scipy_jacobians
from tests.support.shapes import curved_volume
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume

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


@pytest.mark.parametrize("objective", ["mips", "accuracy"])
def test_delta_holds_in_the_result(cli, molar_file, tmp_path, objective):
    cli("run", molar_file, "-o", tmp_path)
    delta = round(1.08 * report_in(tmp_path)["quality"]["dvol_inner_min"], 3)
    assert (
        cli("run", molar_file, "-o", tmp_path, "--delta", delta, "--objective", objective, "-q").stderr == ""
    )
    assert report_in(tmp_path)["quality"]["dvol_inner_min"] >= delta
    assert det_range(tmp_path / "volume.json")[0] >= 0.95 * delta


def test_the_mips_stage_alone_and_a_design_loop_reach_delta_too(cli, molar_file, tmp_path):
    cli("run", molar_file, "-o", tmp_path)
    result, delta = (
        tmp_path / "volume.json",
        round(1.08 * report_in(tmp_path)["quality"]["dvol_inner_min"], 3),
    )
    cli("mips", result, "-o", tmp_path / "a.json", "--delta", delta)
    cli("run", molar_file, "-o", tmp_path / "loop", "--initial", result, "--delta", delta)
    for path in (tmp_path / "a.json", tmp_path / "loop/volume.json"):
        assert volparam.check(path)["quality"]["dvol_inner_min"] >= delta


def test_a_design_loop_keeps_the_bounds_on_det_j(cli, molar_file, tmp_path):
    cli("run", molar_file, "-o", tmp_path)
    first = report_in(tmp_path)["quality"]
    for _ in range(3):
        cli("run", molar_file, "-o", tmp_path, "--initial", tmp_path / "volume.json")
    last = report_in(tmp_path)["quality"]
    assert (
        last["dvol_inner_min"] > 0.85 * first["dvol_inner_min"]
        and last["dvol_max"] < 1.15 * first["dvol_max"]
    )
    assert last["mips"] < 1.02 * first["mips"]


@pytest.mark.parametrize("size", [4, 2], ids=["with an interior", "without"])
def test_a_delta_out_of_reach_draws_a_warning_with_the_value_reached(cli, tmp_path, size):
    volume = curved_volume(bases=[KnotVector.uniform(size // 2, size)] * 3)
    path = write_faces(tmp_path / "part.json", volume.sides())
    warning = cli("run", path, "-o", tmp_path, "--delta", 1, "-q").stderr
    assert f"falls to {report_in(tmp_path)['quality']['dvol_inner_min']:.3g}" in warning
