import json
import os
import signal
import subprocess

import pytest

from tests.support.environment import COMMAND, SAMPLES, cases
from tests.support.files import report_in, write_faces
from tests.support.shapes import curved_volume
from volparam.version import VERSION

pytestmark = pytest.mark.usefixtures("without_crossing_test")


@pytest.mark.parametrize("name", ["volume.json", "bijective.json"])
@pytest.mark.parametrize(("key", "value"), [("materials", [1, 5]), ("boundary_ids", [[1] * 6] * 2)])
def test_a_result_with_edited_labels_is_kept_aside_and_made_anew(
    cli, grouped_result, tmp_path, name, key, value
):
    path, first = tmp_path / name, grouped_result.read_bytes()
    stored = json.loads(path.read_text())
    stored["volparam"]["topology"][key] = value
    path.write_text(edited := json.dumps(stored) + "\n")
    cli("run", tmp_path / "in.xml", "-o", tmp_path)
    assert path.with_suffix(".kept.json").read_text() == edited and grouped_result.read_bytes() == first


def test_a_result_that_was_only_indented_is_resumed(cli, grouped_result, tmp_path):
    grouped_result.write_text(json.dumps(json.loads(grouped_result.read_text()), indent=1))
    cli("run", tmp_path / "in.xml", "-o", tmp_path)
    assert "mips" in report_in(tmp_path)["resumed"]


def test_a_second_run_keeps_the_warnings_of_the_first(cli, grouped_result, tmp_path):
    cli("run", tmp_path / "in.xml", "-o", tmp_path, "--export", "gotools")
    (first,) = report_in(tmp_path)["warnings"]
    for flags in ([], ["--export", "gotools"]):
        assert first in cli("run", tmp_path / "in.xml", "-o", tmp_path, *flags).stderr
        assert report_in(tmp_path)["warnings"] == [first]


def test_run_reuses_what_matches_and_redoes_the_rest(cli, boundary_file, tmp_path):
    def resumed(*flags):
        cli("run", boundary_file, "-o", tmp_path, *flags)
        return report_in(tmp_path)["resumed"]

    assert resumed() == []
    first = (tmp_path / "volume.json").read_bytes()
    assert resumed("--threads", 2) == ["harmonic", "bijective", "mips"]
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


def as_an_earlier_release(monkeypatch):
    for module in ("checkpoints", "provenance", "report"):
        monkeypatch.setattr(f"volparam.pipeline.{module}.VERSION", "0.0.9")


@pytest.mark.usefixtures("batch_in_process")
@pytest.mark.parametrize("command", ["run", "batch"])
def test_what_an_earlier_release_made_is_redone_and_its_result_kept(cli, boundary_file, tmp_path, command):
    arguments = command, boundary_file, "-o", tmp_path / ("part" if command == "run" else "")
    with pytest.MonkeyPatch.context() as patch:
        as_an_earlier_release(patch)
        cli(*arguments)
    old = (tmp_path / "part/volume.json").read_bytes()
    cli(*arguments)
    assert (report_in(tmp_path / "part")["version"], report_in(tmp_path / "part")["resumed"]) == (VERSION, [])
    assert (tmp_path / "part/volume.previous.json").read_bytes() == old


def test_a_stage_on_an_earlier_releases_checkpoint_is_not_taken_for_a_new_run(cli, boundary_file, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        as_an_earlier_release(patch)
        cli("run", boundary_file, "-o", tmp_path)
    cli("mips", tmp_path / "bijective.json", "-o", tmp_path / "volume.json")
    cli("run", boundary_file, "-o", tmp_path)
    assert report_in(tmp_path)["resumed"] == []


@pytest.mark.parametrize("signal_number", cases([signal.SIGKILL, signal.SIGINT], quick=[signal.SIGINT]))
def test_a_killed_run_resumes_and_leaves_no_old_result(cli, tmp_path, signal_number):
    cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path)
    old = (tmp_path / "volume.json").read_bytes()
    arguments = ["run", SAMPLES / "synthetic/tooth.json", "-o", tmp_path]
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


def test_a_checkpoint_from_a_newer_version_is_refused_and_kept(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path)
    newer = (tmp_path / "bijective.json").read_text().replace('"format": 1', '"format": 3')
    (tmp_path / "bijective.json").write_text(newer)
    for arguments in (("run", boundary_file, "-o", tmp_path), ("check", tmp_path / "bijective.json")):
        assert "newer volparam" in cli(*arguments, expect=2).stderr
    assert (tmp_path / "bijective.json").read_text() == newer
