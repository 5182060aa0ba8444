import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from geomdl import exchange, multi

import volparam
from tests.support import (
    COMMAND,
    ROOT,
    SAMPLES,
    curved_volume,
    face_error,
    random_params,
    read_faces,
    read_volume,
    report_in,
    scipy_points,
    write_faces,
)
from volparam.formats import gismo_xml


def test_the_three_stage_commands_give_the_same_files_as_run(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path / "run", "--threads", 1)
    cli("harmonic", boundary_file, "-o", tmp_path / "harmonic.json")
    cli("bijective", tmp_path / "harmonic.json", "-o", tmp_path / "bijective.json")
    cli("mips", tmp_path / "bijective.json", "-o", tmp_path / "volume.json")
    for name in ("harmonic.json", "bijective.json", "volume.json"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "run" / name).read_bytes()


def test_check_and_mips_refuse_a_folded_map_and_say_where(cli, boundary_file, tmp_path):
    cli("harmonic", boundary_file, "-o", harmonic := tmp_path / "harmonic.json")
    result = cli("check", harmonic, "--json", expect=1)
    fold = json.loads(result.stdout)["fold"]
    assert fold["det"] < 0 and "parameter (" in result.stderr
    assert fold["point"] == pytest.approx(scipy_points(read_volume(harmonic), fold["parameter"]))
    assert "volparam bijective" in cli("mips", harmonic, "-o", tmp_path / "volume.json", expect=1).stderr
    assert (
        "volparam harmonic"
        in cli("bijective", boundary_file, "-o", tmp_path / "volume.json", expect=2).stderr
    )
    assert not (tmp_path / "volume.json").exists()


def test_check_describes_a_boundary(cli):
    text = cli("check", SAMPLES / "tube.json").stdout
    assert all(word in text for word in ("face u=0", "widest gap", "28.27433", "κ floor", "seam"))


def test_run_reuses_what_matches_and_redoes_the_rest(cli, boundary_file, tmp_path):
    def resumed(*flags):
        cli("run", boundary_file, "-o", tmp_path, *flags)
        return report_in(tmp_path)["resumed"]

    assert resumed() == []
    first = (tmp_path / "volume.json").read_bytes()
    assert resumed("--threads", 1) == ["harmonic", "bijective", "mips"]
    assert resumed("--volume-weight", 1) == ["harmonic", "bijective"]
    assert resumed("--delta", 0.002) == ["harmonic"]
    assert resumed("--delta", 0.002, "--force") == []
    assert resumed() == ["harmonic"]
    (tmp_path / "volume.json").write_bytes(first[:-99])
    edited = json.loads((tmp_path / "bijective.json").read_text())
    edited["shape"]["data"][0]["control_points"]["points"][0][0] += 1e-3
    (tmp_path / "bijective.json").write_text(json.dumps(edited))
    assert resumed() == ["harmonic"]
    assert (tmp_path / "volume.json").read_bytes() == first
    write_faces(boundary_file, curved_volume().sides())
    assert resumed() == []


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_and_leaves_no_old_result(cli, tmp_path, signal_number):
    cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path)
    old = (tmp_path / "volume.json").read_bytes()
    arguments = ["run", SAMPLES / "synthetic/max_planck.json", "-o", tmp_path]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as child:
        assert any(line.endswith("] mips\n") for line in child.stderr)
        child.send_signal(signal_number)
        assert "Traceback" not in child.stderr.read()
    assert child.returncode == (130 if signal_number == signal.SIGINT else -signal.SIGKILL)
    assert not (tmp_path / "volume.json").exists() and not (tmp_path / "report.json").exists()
    assert (tmp_path / "volume.previous.json").read_bytes() == old
    cli(*arguments)
    assert report_in(tmp_path)["resumed"] == ["harmonic", "bijective"]
    assert sorted(os.listdir(tmp_path)) == ["bijective.json", "harmonic.json", "report.json", "volume.json"]


def test_ctrl_c_inside_ipopt_ends_the_run(tmp_path):
    command = [*COMMAND, "run", SAMPLES / "synthetic/duck.json", "-o", tmp_path, "--no-warm-start", "-v"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        assert any("max-min NLP" in line for line in child.stderr)
        time.sleep(0.15)
        child.send_signal(signal.SIGINT)
        assert child.stderr.read().endswith("resumes from them\n")
    assert child.returncode == 130


def test_a_ctrl_c_that_a_library_swallows_still_ends_the_run(tmp_path):
    script = """
import signal, volparam.cli, volparam.pipeline.state as solve
stage = solve.bijective_stage
def swallowing(*arguments):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        pass
    return stage(*arguments)
solve.bijective_stage = swallowing
volparam.cli.main()
"""
    command = [COMMAND[0], "-c", script, "run", SAMPLES / "synthetic/duck.json", "-o", tmp_path]
    child = subprocess.run(command, capture_output=True, text=True)
    assert child.returncode == 130 and child.stderr.endswith("resumes from them\n")
    assert os.listdir(tmp_path) == ["harmonic.json"]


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


def test_a_singular_boundary_warns_and_strict_refuses_it(cli, tmp_path):
    result = cli("run", SAMPLES / "cylinder.json", "-o", tmp_path, "--quiet")
    assert result.stderr.startswith("warning: the boundary is singular") and result.stderr.count("edge ") == 4
    cli("check", tmp_path / "volume.json")
    cli("check", tmp_path / "volume.json", "--strict", expect=3)
    cli("run", SAMPLES / "cylinder.json", "-o", tmp_path, "--strict", expect=3)
    assert not (tmp_path / "volume.json").exists()


def test_logs_are_plain_and_json_is_alone_on_stdout(cli, boundary_file, tmp_path):
    verbose = cli("run", boundary_file, "-o", tmp_path, "--json", "-v")
    assert json.loads(verbose.stdout) == report_in(tmp_path)
    assert "NLP" in verbose.stderr and "\x1b" not in verbose.stderr
    assert {"variables", "constraints", "iterations", "seconds"} <= set(report_in(tmp_path)["nlps"][0])
    assert cli("run", boundary_file, "-o", tmp_path, "--quiet").output == ""


def test_names_from_files_stay_text(cli, tmp_path, monkeypatch):
    path = shutil.copy(SAMPLES / "tube.json", tmp_path / "[bold]a[link=x]\x1b[2J:smile:.json")
    monkeypatch.chdir(tmp_path)
    assert "[bold]a[link=x]?[2J:smile:.json" in cli("check", path.name).stdout


def test_a_left_handed_or_folded_patch_is_mended_with_its_own_boundary(cli, tmp_path):
    volume = curved_volume(rational=True).reversed(1)
    (patch := tmp_path / "patch.xml").write_text(gismo_xml.write(volume))
    assert "left-handed" in cli("check", patch, expect=1).stderr
    cli("bijective", patch, "-o", tmp_path / "mended.json")
    cli("run", patch, "-o", tmp_path)
    for name in ("mended.json", "volume.json"):
        cli("check", tmp_path / name)
        assert face_error(read_volume(tmp_path / name), volume.sides()) < 1e-14


def test_nothing_is_lost_to_bad_input_or_a_bad_output_path(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", out := tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    assert "cannot be read" in cli("run", tmp_path / "typo.json", "-o", out, expect=2).stderr
    assert "would be overwritten" in cli("run", out / "volume.json", "-o", out, expect=2).stderr
    assert "cannot be written" in cli("run", boundary_file, "-o", boundary_file / "out", expect=2).stderr
    assert "--delta is nan" in cli("run", boundary_file, "-o", out, "--delta", "nan", expect=2).stderr
    assert (
        "over the limit"
        in cli("harmonic", boundary_file, "-o", out / "harmonic.json", "--refine", 9, expect=2).stderr
    )
    assert "over the limit" in cli("run", boundary_file, "-o", out, "--refine", 9, expect=2).stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_checkpoint_from_a_newer_version_is_refused_and_kept(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path)
    newer = (tmp_path / "bijective.json").read_text().replace('"format": 1', '"format": 3')
    (tmp_path / "bijective.json").write_text(newer)
    for arguments in (("run", boundary_file, "-o", tmp_path), ("check", tmp_path / "bijective.json")):
        assert "newer volparam" in cli(*arguments, expect=2).stderr
    assert (tmp_path / "bijective.json").read_text() == newer


def test_a_result_in_format_1_still_opens_whole(cli, tmp_path):
    stored = ROOT / "tests/data/format_1.json"
    report = json.loads(cli("check", stored, "--json").stdout)
    assert (report["verdict"], report["units"], report["volume"]) == (
        "proved",
        "mm",
        pytest.approx(9 * np.pi / 8),
    )
    cli("mips", stored, "-o", tmp_path / "again.json")
    old, new = (json.loads(path.read_text())["volparam"] for path in (stored, tmp_path / "again.json"))
    assert (
        new["input_digest"] == old["input_digest"]
        and new["options"]["harmonic"] == old["options"]["harmonic"]
    )


@pytest.mark.parametrize("rational", [False, True])
def test_the_api_takes_and_returns_geomdl_objects(tmp_path, capfd, rational):
    path = write_faces(tmp_path / "faces.json", curved_volume(rational).sides())
    result = volparam.parameterize(multi.SurfaceContainer(exchange.import_json(str(path))))
    result.save(tmp_path / "volume.json")
    volume, params = read_volume(tmp_path / "volume.json"), random_params(10)
    np.testing.assert_allclose(
        result.volume.evaluate_list(params.tolist()), scipy_points(volume, params), atol=1e-12
    )
    assert face_error(volume, read_faces(path)) < 1e-14
    assert volparam.check(result.volume)["quality"] == pytest.approx(result.report["quality"])
    with pytest.raises(volparam.InputError, match="holds 5 faces"):
        volparam.parameterize(exchange.import_json(str(path))[:5])
    assert capfd.readouterr() == ("", "")


def test_help_loads_no_numerics():
    probe = (
        "import sys, volparam.cli; "
        "print(sorted({'numpy', 'numba', 'casadi', 'rich', 'geomdl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "[]\n"


def test_a_read_only_install_compiles_once_for_processes_that_start_together(tmp_path):
    package = shutil.copytree(
        ROOT / "volparam", tmp_path / "site/volparam", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "kernels/__pycache__").touch()  # a file in the folder's place stops root too
    environment = {
        **os.environ,
        "PYTHONPATH": str(package.parent),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
    }

    def start(name, sample):
        command = [*COMMAND, "run", SAMPLES / sample, "-o", name]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True)

    children = [start(name, "twisted_bar.json") for name in "abc"]
    logs = [child.communicate()[1] for child in children]
    assert [child.returncode for child in children] == [0, 0, 0], logs
    assert any("compiling" in log for log in logs)
    later = start("d", "cylinder.json")
    assert "compiling" not in later.communicate()[1] and later.returncode == 0
    assert list((tmp_path / "cache").rglob("*.nbc"))
