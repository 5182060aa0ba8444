"""The names in mesh files, and the groups that they become on machined meshes and on scans."""

import re
import subprocess
import sys

import numpy as np
import pytest

import volparam
from sample_inputs.scanned import obj_text, round_about, stl_text
from tests.support.environment import ROOT, SAMPLES
from tests.support.files import report_in
from tests.support.finite_elements import need_calculix, set_areas
from tests.support.marks import BAR, by_ends, groups_text, named_areas, solids_text
from tests.support.meshes import as_trimesh, true_distance
from volparam.geometry.triangles import Triangles

pytestmark = pytest.mark.usefixtures("cad_in_process")
AREAS = {"clamped": 60, "loaded": 60, "free": 960}
TEXTS = {".stl": solids_text, ".obj": groups_text}


def areas_of(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return named_areas(volparam.check(path))


@pytest.mark.parametrize("suffix", TEXTS)
def test_solids_and_groups_reach_the_deck(cli, cad, tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_text(TEXTS[suffix](BAR, by_ends(BAR)))
    cli("run", path, "-o", tmp_path, "--export", "abaqus")
    areas = set_areas(tmp_path / "volume.inp")
    assert named_areas(report_in(tmp_path)) == pytest.approx(AREAS)
    assert {name: areas[name] for name in AREAS} == pytest.approx(AREAS)


@pytest.mark.usefixtures("as_a_scan")
@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize(
    ("line_end", "encoding"), [("\r\n", "utf-8-sig"), ("\r", "utf-16"), ("\n", "cp1252")]
)
def test_line_ends_and_encodings_change_no_name(tmp_path, suffix, line_end, encoding):
    names = ("Fuß", "Endsolid_2", "facet")
    text = TEXTS[suffix](BAR, by_ends(BAR, names)).replace("\n", line_end)
    found = areas_of(tmp_path / f"A{suffix.upper()}", text, encoding)
    assert found == pytest.approx(dict(zip(names, AREAS.values())))


@pytest.mark.usefixtures("as_a_scan")
def test_an_stl_may_be_in_capitals_and_repeat_a_name(tmp_path):
    low, high, rest = by_ends(BAR).values()
    text = solids_text(BAR, {"ends": low, "side walls": rest}) + solids_text(BAR, {"ends": high})
    assert areas_of(tmp_path / "a.stl", text.upper()) == pytest.approx({"ENDS": 120, "SIDE WALLS": 960})


@pytest.mark.usefixtures("as_a_scan")
def test_a_face_of_an_obj_may_be_in_several_groups(tmp_path):
    text = "o bar\n" + groups_text(BAR, by_ends(BAR, ("ends left", "ends", "default")))
    assert areas_of(tmp_path / "a.obj", text) == pytest.approx({"ends": 120, "left": 60})
    assert areas_of(tmp_path / "a.obj", groups_text(BAR, by_ends(BAR), "o")) == pytest.approx(AREAS)


@pytest.mark.usefixtures("as_a_scan")
def test_the_name_of_the_whole_is_no_mark_and_each_cap_is_one(tmp_path):
    assert areas_of(tmp_path / "a.stl", stl_text(BAR)) == {}
    funnel = Triangles(BAR.points * (1 + BAR.points[:, :1] / 300 * [0, 1, 0]), BAR.faces)
    long = Triangles(funnel.points * [4, 1, 1], funnel.faces).part(by_ends(BAR)["free"])
    assert areas_of(tmp_path / "a.stl", stl_text(long)) == pytest.approx({"hole_1": 66, "hole_2": 60})


def test_open_files_that_close_together_go_by_their_names(cli, cad, tmp_path):
    paths = [tmp_path / name for name in ("clamped.stl", "loaded.obj", "free.stl")]
    for path, mask in zip(paths, by_ends(BAR).values()):
        path.write_text((obj_text if path.suffix == ".obj" else stl_text)(BAR.part(mask)))
    cli("fit", *paths, "-o", tmp_path / "fit.json")
    assert named_areas(volparam.check(tmp_path / "fit.json")) == pytest.approx(AREAS)
    paths[0].write_text(stl_text(BAR))
    assert "clamped.stl: is a closed mesh" in cli("check", *paths, expect=2).stderr


@pytest.fixture
def painted_egg(tmp_path):
    """A scan with a spot on it, and that spot."""
    ball = round_about(lambda way: 1 + 0.1 * way[:, 0] * way[:, 1], 40)
    ways = ball.points / np.linalg.norm(ball.points, axis=1, keepdims=True)
    spot = (np.abs(ways[:, :2]) < 0.42 * ways[:, 2:]).all(axis=1)[ball.faces].all(axis=1)
    egg = Triangles(ball.points * [1.5, 1, 0.8], ball.faces)
    (path := tmp_path / "egg.obj").write_text(groups_text(egg, {"spot": spot, "default": ~spot}))
    return path, as_trimesh(egg.part(spot))


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fit")
def test_sides_follow_a_border_on_a_scan(cli, painted_egg, tmp_path):
    path, spot = painted_egg
    cli("run", path, "-o", tmp_path, "--export", "abaqus")
    report = report_in(tmp_path)
    (group,) = (group for group in report["boundary_groups"] if group["name"])
    assert (report["verdict"], report["warnings"]) == ("proved", []) and "machined" not in report["fit"]
    assert set_areas(tmp_path / "volume.inp")["spot"] == pytest.approx(spot.area, rel=0.02)
    assert group["centre"] == pytest.approx(spot.centroid, abs=0.02)
    assert true_distance(tmp_path / "volume.json", path, 12) <= 0.01


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fit")
def test_a_scan_with_cut_ends_takes_a_load_in_calculix(cli, tmp_path):
    need_calculix()
    cli("run", scan := SAMPLES / "meshes/shank.obj", "-o", tmp_path, "--export", "abaqus")
    output = subprocess.check_output(
        [sys.executable, ROOT / "docs/examples/shank.py", tmp_path, scan], text=True
    )
    force, shortening = map(float, re.findall(r"off by ([\d.]+)%", output))
    assert force < 1 and shortening < 3
