import json
import shutil

import pytest
import trimesh

import volparam
from sample_inputs.scanned import collar_blocks, vtk_text
from tests.support.environment import SAMPLES
from tests.support.files import report_in
from tests.support.meshes import COLLAR, true_distance

BONE = SAMPLES / "meshes/knucklebone.obj"
BLOCKS = SAMPLES / "meshes/collar_blocks.vtk"


def test_a_scan_becomes_one_proved_patch_and_each_step_can_run_alone(cli, tmp_path):
    progress = cli("run", BONE, "-o", tmp_path / "run", "--threads", 2).stderr
    report, result = report_in(tmp_path / "run"), tmp_path / "run/volume.json"
    assert (report["verdict"], report["patch_count"]) == ("proved", 1) and report["control_points"] < 3000
    assert report["fit"]["layout"] == "single"
    assert report["fit"]["distance_max"] == pytest.approx(distance := true_distance(result, BONE), rel=0.1)
    assert distance <= 0.01 and report["boundary"]["deviation"] == report["fit"]["distance_max"]
    assert report["volume"] == pytest.approx(trimesh.load_mesh(BONE).volume, rel=0.03)
    told = [float(line.split()[-1]) for line in progress.splitlines() if "control points: largest" in line]
    assert told[0] > 0.01 >= told[-1]
    given = BONE
    for stage, name in (
        ("fit", "fit"),
        ("harmonic", "harmonic"),
        ("bijective", "bijective"),
        ("mips", "volume"),
    ):
        cli(stage, given, "-o", given := tmp_path / f"{name}.json", "--threads", 1)
        assert given.read_bytes() == (tmp_path / "run" / given.name).read_bytes()
    assert volparam.check(result)["fit"] == report["fit"]


@pytest.mark.usefixtures("rough_fit")
def test_a_fit_is_resumed_unless_it_is_stale_or_edited(cli, egg, tmp_path):
    def resumed(*flags, tolerance=0.03):
        cli("run", egg, "-o", tmp_path / "out", "--fit-tolerance", tolerance, *flags)
        return report_in(tmp_path / "out")["resumed"]

    assert resumed() == []
    assert resumed() == ["fit", "harmonic", "bijective", "mips"]
    assert resumed("--delta", 0.01) == ["fit", "harmonic"]
    assert resumed(tolerance=0.04) == []
    stored = json.loads((path := tmp_path / "out/fit.json").read_text())
    stored["shape"]["data"][0]["control_points"]["points"][0][0] += 0.5
    path.write_text(edited := json.dumps(stored))
    assert resumed(tolerance=0.04) == []
    assert (tmp_path / "out/fit.kept.json").read_text() == edited


def test_someone_elses_fit_file_matters_only_to_a_mesh(cli, egg, tmp_path):
    (theirs := tmp_path / "fit.json").write_text("mine")
    assert "did not write this" in cli("run", egg, "-o", tmp_path, expect=2).stderr
    cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path)
    assert theirs.read_text() == "mine"


@pytest.mark.usefixtures("rough_fit")
def test_a_changed_layout_is_fitted_again_and_a_renamed_one_is_not(cli, tmp_path):
    layout = tmp_path / "blocks.vtk"
    shutil.copy(BLOCKS, layout)
    run = ["run", COLLAR, "-o", tmp_path / "out", "--fit-tolerance", 0.03, "--layout"]
    cli(*run, BLOCKS)
    assert "resuming from fit.json" in cli(*run, layout).stderr
    layout.write_text(vtk_text(*collar_blocks(5)))
    cli(*run, layout)
    assert (
        report_in(tmp_path / "out")["patch_count"] == 5
        and report_in(tmp_path / "out")["fit"]["layout"] == "given"
    )
    assert "is the input" in cli("fit", COLLAR, "--layout", layout, "-o", layout, expect=2).stderr


@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize(
    ("mesh", "flags", "remedy"),
    [
        (COLLAR, ("--layout", "single"), "1 handle (genus 1)"),
        (BONE, ("--max-control-points", 60), "Raise --max-control-points"),
    ],
)
def test_a_fit_outside_the_tolerance_is_never_a_result(cli, tmp_path, mesh, flags, remedy):
    cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path)
    message = cli("run", mesh, "-o", tmp_path, *flags, expect=1).stderr
    report, attempt = report_in(tmp_path), tmp_path / "volume.uncertified.json"
    assert (report["verdict"], report["valid"]) == ("misfit", False)
    assert report["fit"]["distance_max"] == pytest.approx(true_distance(attempt, mesh), rel=0.05)
    for part in (f"{report['fit']['distance_max']:.3g}", "at point (", remedy, attempt.name):
        assert part in message
    assert {path.name for path in tmp_path.glob("*.json")} == {
        attempt.name,
        "report.json",
        "volume.previous.json",
    }
    assert volparam.check(attempt)["verdict"] == "misfit"
    for command in ("harmonic", "bijective", "mips"):
        cli(command, attempt, "-o", tmp_path / "next.json", expect=1)
        assert not (tmp_path / "next.json").exists()


@pytest.mark.usefixtures("rough_fit", "as_a_scan")
def test_a_resumed_fit_warns_again_of_a_lost_handle(cli, tmp_path):
    washer = trimesh.creation.annulus(0.02, 6, 4, 32)
    washer.export(path := tmp_path / "washer.stl")
    for flags in ([], ["--delta", 0.01]):
        cli("run", path, "-o", tmp_path, "--fit-tolerance", 0.2, *flags)
        assert report_in(tmp_path)["warnings"] == ["the mesh has 1 handle that the model lacks"]
    assert report_in(tmp_path)["resumed"] == ["fit", "harmonic"]


@pytest.mark.usefixtures("rough_fit")
def test_a_time_limit_ends_a_fit_with_exit_1(cli, egg, tmp_path):
    message = cli("fit", egg, "-o", tmp_path / "fit.json", "--time-limit", 0, expect=1).stderr
    assert "raise --time-limit" in message and not (tmp_path / "fit.json").exists()
    with pytest.raises(volparam.NotProvedError, match="--time-limit"):
        volparam.parameterize(egg, volparam.Options(time_limit=0))
