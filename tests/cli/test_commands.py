import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.environment import SAMPLES
from tests.support.files import read_volume, report_in
from tests.support.measures import face_error, scipy_points
from tests.support.shapes import curved_volume
from volparam.cli.commands import commands
from volparam.formats import gismo_xml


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


def test_help_loads_no_numerics():
    probe = (
        "import sys, volparam.cli; "
        "print(sorted({'numpy', 'numba', 'casadi', 'rich', 'geomdl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "[]\n"


@pytest.mark.parametrize("encoding", ["cp932", "ascii", "cp437"])
def test_help_is_shown_in_any_encoding(encoding):
    script = """
import contextlib, sys, volparam.cli
for name in sys.argv[1:]:
    sys.argv[1:] = name, "--help"
    with contextlib.suppress(SystemExit):
        volparam.cli.main()
"""
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    output = subprocess.check_output([sys.executable, "-c", script, *commands.commands], env=environment)
    assert output.count(b"Usage") == len(commands.commands)


@pytest.mark.usefixtures("batch_in_process", "without_crossing_test")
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
