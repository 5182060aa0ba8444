"""Time limits, size limits, and surroundings that are not as expected."""

import json
import os
import signal
import subprocess
import sys

import pytest

import volparam
from tests.support import COMMAND, SAMPLES, cube, curved_volume, report_in, write_volume
from volparam import limits
from volparam.cli.commands import commands
from volparam.runtime import monitor
from volparam.runtime.monitor import Monitor, watched_by
from volparam.validity.spline_map import SplineMap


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


def test_a_proof_that_runs_out_of_time_is_undecided_and_can_be_taken_up_again(expire_after):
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
    assert "still proving" in heard


@pytest.mark.parametrize(
    ("name", "limit", "text"),
    [
        ("a.json", "CONTAINERS", "[" + "[]," * 2000 + "[]]"),
        ("a.json", "NUMBERS", "[" + "0," * 2000 + "0]"),
        ("a.xml", "ELEMENTS", "<xml>" + "<a/>" * 2000 + "</xml>"),
        ("a.g2", "NUMBERS", "0 " * 2000),
        ("a.igs", "LINES", "x\n" * 2000),
    ],
    ids=lambda value: value[:10],
)
def test_files_of_very_many_small_items_are_refused_before_parsing(
    cli, tmp_path, monkeypatch, name, limit, text
):
    monkeypatch.setattr(limits, limit, 1000)
    (tmp_path / name).write_text(text)
    assert "more than 1000" in cli("check", tmp_path / name, expect=2).stderr


def run_a_kernel(cache, first="pass"):
    """Its result, and how often it was loaded from the cache."""
    probe = (
        f"{first}; import numpy as np; from volparam.kernels.products import transform_cells as f; "
        "a = np.zeros((1, 1, 1, 1)); f(np.full((1, 1, 1), 3.0), a + 2, a); "
        "print(a.sum(), len(f.stats.cache_hits))"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-c", probe], env=environment, text=True, stderr=subprocess.STDOUT
    )


def test_kernels_are_still_cached_if_numbas_private_classes_are_gone(tmp_path):
    first = "import numba.core.caching as c, numba.core.ccallback; del c.FunctionCache"
    assert [run_a_kernel(tmp_path, first) for _ in range(2)] == ["6.0 0\n", "6.0 1\n"]
    assert not list(tmp_path.rglob("*.sha256"))


def test_a_damaged_kernel_cache_is_rebuilt(tmp_path):
    def run():
        return run_a_kernel(tmp_path)

    assert run() == "6.0 0\n"
    for pattern, damage in (
        ("*.nbi", lambda data: data[:20]),
        ("*.nbc", lambda data: b""),
        ("*.nbc", lambda data: data[:900] + bytes(500) + data[1400:]),
    ):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert (run(), run()) == ("6.0 0\n", "6.0 1\n")


@pytest.mark.parametrize("encoding", ["cp932", "ascii", "cp437"])
def test_help_is_shown_in_any_encoding(encoding):
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    for name in commands.commands:
        assert b"Usage" in subprocess.check_output([*COMMAND, name, "--help"], env=environment)


@pytest.mark.parametrize("module", ["click", "volparam.options", "numpy", "numba", "casadi"])
def test_ctrl_c_during_an_import_prints_no_traceback(module):
    probe = (
        "import os, signal, sys\n"
        f"sys.addaudithook(lambda event, args: event == 'import' and args[0] == {module!r} "
        f"and os.kill(os.getpid(), {int(signal.SIGINT)}))\n"
        "from volparam.cli import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", probe, "check", SAMPLES / "tube.json"], capture_output=True, text=True
    )
    assert done.returncode == 130 and done.stderr.startswith("interrupted") and done.stderr.count("\n") == 1


def test_a_line_break_in_a_name_forges_no_line(cli, boundary_file, tmp_path):
    (folder := tmp_path / "a\nFORGED").mkdir()
    (bad := folder / "bad\nFORGED.json").write_text("{")
    good = boundary_file.rename(folder / "good\u2028FORGED\nFORGED.json")
    for arguments in (
        ("check", bad),
        ("check", good),
        ("check", good, good),
        ("run", good, "-o", folder / "out", "--time-limit", 0),
        ("run", good, "-o", bad),
        ("mips", good, "-o", folder / "a.json"),
        ("harmonic", good, "-o", good),
        ("harmonic", good, "-o", bad),
        ("plot", good, "-o", bad),
        ("batch", folder, "-o", folder / "all"),
    ):
        output = cli(*arguments, expect=None).output
        assert "FORGED" in output and not any(
            line.strip().startswith("FORGED") for line in output.splitlines()
        )
