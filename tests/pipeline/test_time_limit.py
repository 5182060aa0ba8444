import json
import os

import pytest

import volparam
from tests.support.environment import SAMPLES
from tests.support.files import report_in, write_volume
from tests.support.shapes import cube, curved_volume
from volparam.runtime import monitor
from volparam.runtime.monitor import Monitor, watched_by
from volparam.validity.spline_map import SplineMap


def test_a_time_limit_keeps_the_best_map_and_is_not_resumed_as_finished(cli, boundary_file, tmp_path):
    assert "--time-limit" in cli("run", boundary_file, "-o", tmp_path, "--time-limit", 0, expect=1).stderr
    assert {"volume.json", "bijective.json"}.isdisjoint(os.listdir(tmp_path)) and report_in(tmp_path)[
        "valid"
    ] is False
    cli("check", tmp_path / "volume.uncertified.json", expect=1)
    cli("run", boundary_file, "-o", tmp_path)
    assert not (tmp_path / "volume.uncertified.json").exists()
    (tmp_path / "volume.json").unlink()
    cli("run", boundary_file, "-o", tmp_path, "--time-limit", 0)
    assert report_in(tmp_path)["time_limit_reached"] and report_in(tmp_path)["verdict"] == "proved"
    cli("run", boundary_file, "-o", tmp_path)
    assert report_in(tmp_path)["resumed"] == ["harmonic", "bijective"]


@pytest.fixture
def expire_after(monkeypatch):
    """Have the clock pass any limit at its nth reading, so that no test depends on the machine's speed."""

    def arrange(readings):
        count = iter(range(10**9))
        monkeypatch.setattr(monitor, "time", type("Clock", (), {
            "monotonic": staticmethod(lambda: 100.0 * max(next(count) - readings, 0)),
            "perf_counter": staticmethod(float),
        }))  # fmt: skip

    return arrange


def test_a_proof_that_runs_out_of_time_is_undecided_and_can_be_taken_up_again(expire_after, monkeypatch):
    monkeypatch.setattr("volparam.validity.certificate._LEAST_INTERVAL_CELLS", 10**9)
    mapping = SplineMap.surveyed(cube(3, 24))
    expire_after(300)
    with watched_by(Monitor(1)):
        certificate = mapping.certificate
    assert certificate.verdict == "undecided" and not certificate.finished
    assert 0 < certificate.unproved_cells < 21**3
    assert mapping.with_points(mapping.volume.points.reshape(-1, 3)).certificate.verdict == "proved"


@pytest.mark.parametrize("readings", [2, 10, 30, 60, 100, 150, 200, 300, 450, 700, 1000])
def test_whenever_the_time_runs_out_the_folder_tells_the_truth(
    cli, boundary_file, tmp_path, expire_after, readings
):
    cli("run", SAMPLES / "sheared_box.json", "-o", out := tmp_path / "out")
    expire_after(readings)
    result = cli("run", boundary_file, "-o", out, "--time-limit", 1, "--threads", 1, expect=None)
    report = report_in(out)
    assert result.exit_code == (not report["valid"]) and (out / "volume.json").exists() == report["valid"]
    if report["valid"]:
        assert volparam.check(out / "volume.json")["verdict"] == "proved"
    else:
        assert "--time-limit" in result.stderr and report["time_limit_reached"]


def test_check_is_undecided_without_time(cli, tmp_path, expire_after):
    path = write_volume(tmp_path / "a.json", curved_volume())
    expire_after(3)
    assert (
        json.loads(cli("check", path, "--time-limit", 1, "--json", expect=1).stdout)["verdict"] == "undecided"
    )


def test_a_long_silence_is_broken(expire_after):
    expire_after(1)
    heard = []
    with watched_by(Monitor(listener=lambda _, message: heard.append(message))):
        assert SplineMap(cube()).certificate.valid
    assert "still proving; batch 1 of 1" in heard
