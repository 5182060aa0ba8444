import json
import re
from dataclasses import replace

import pytest
import trimesh

import volparam
from tests.support.environment import ROOT, cases, outside_program
from tests.support.files import read_model, report_in
from tests.support.solids import PLATE, SHIFT, SOLIDS, TURN, assert_follows_its_faces, with_crossing_bores
from volparam.errors import OutOfTimeError
from volparam.layouts import search, solid_blocks
from volparam.layouts.problem import RAISE_BUGS

pytestmark = pytest.mark.usefixtures("cad_in_process")


@pytest.mark.parametrize("name", cases(SOLIDS, quick=["shaft", "tetrahedron"]))
def test_solids_in_any_position(cli, cad, occ, step_file, tmp_path, name):
    draw, volume, most = SOLIDS[name]
    path = step_file(cad.placed(draw(cad, occ), TURN, SHIFT))
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and report["patch_count"] <= most
    assert report["volume"] == pytest.approx(volume, rel=2e-4)
    assert report["quality"]["scaled_jacobian_min"] >= 0.1
    assert_follows_its_faces(occ, tmp_path, path)


@pytest.mark.parametrize("name", cases(["cylinder", "tube", "torus", "pocket"], quick=["torus"]))
def test_round_faces_stay_exact(cli, cad, occ, step_file, tmp_path, name):
    draw, volume, _ = SOLIDS[name]
    report = json.loads(cli("check", step_file(draw(cad, occ)), "--json").stdout)
    assert report["fit"]["distance_max"] < 1e-9 and report["volume"] == pytest.approx(volume, rel=1e-8)


@pytest.mark.parametrize("seed", cases(range(16, 24), quick=[16]))
def test_a_seeded_solid_of_each_family(cli, occ, step_file, tmp_path, seed):
    shape = outside_program("benchmarks.drawn_solids").drawn(seed)[1]
    cli("run", path := step_file(shape), "-o", tmp_path)
    assert report_in(tmp_path)["verdict"] == "proved"
    assert_follows_its_faces(occ, tmp_path, path)


@pytest.mark.slow
def test_a_branch_whose_edge_no_plane_can_hold_is_padded(cli, cad, occ, step_file, retune):
    retune("layouts.labelled.method.EFFORT", most_blocks=0)
    path = step_file(
        cad.fused(cad.cylinder((0, 0, -12), 8, (0, 0, 24)), cad.cylinder((0, 0, 0), 5, (14, 0, 0)))
    )
    report = json.loads(cli("check", path, "--json").stdout)
    assert (report["verdict"], report["fit"]["layout"]) == ("admissible", "cut up, padded")
    assert report["volume"] == pytest.approx(occ.volume(occ.read(path)), rel=2e-4)


def test_a_tighter_tolerance_is_met(cli, cad, occ, step_file, tmp_path):
    dished = cad.cut(cad.box((-3, -4, 0), (3, 4, 5)), cad.placed(occ.sphere(12), TURN, (1, 0, 15)))
    cli("run", path := step_file(dished), "-o", tmp_path, "--tolerance", 2e-6)
    assert_follows_its_faces(occ, tmp_path, path, 2e-6)


@pytest.mark.parametrize("name", cases(["cylinder", "sphere", "loft"], quick=["cylinder"]))
def test_a_single_patch_is_singular_where_the_solid_is_round(cli, cad, occ, step_file, tmp_path, name):
    draw, volume, _ = SOLIDS[name]
    path = step_file(cad.placed(draw(cad, occ), TURN, (3, 2, 1)))
    cli("run", path, "-o", tmp_path, "--layout", "single")
    report = report_in(tmp_path)
    assert (report["verdict"], report["patch_count"]) == ("singular", 1)
    assert report["volume"] == pytest.approx(volume, rel=3e-4)
    assert_follows_its_faces(occ, tmp_path, path)
    cli("run", path, "-o", tmp_path, "--layout", "single", "--strict", expect=3)


def test_a_solid_that_is_no_single_patch(cli, cad, tmp_path):
    assert "no single patch" in cli("run", PLATE, "-o", tmp_path, "--layout", "single", expect=1).stderr


@pytest.fixture
def hopeless(cad, step_file):
    return step_file(with_crossing_bores(cad))


def out_of_time(_):
    raise OutOfTimeError("the time ran out while meshing the faces; raise --time-limit")


def replace_method(monkeypatch, kind, proposes):
    """`kind` is a flag of the table."""
    table = [replace(each, proposes=proposes) if getattr(each, kind) else each for each in search.METHODS]
    monkeypatch.setattr(search, "METHODS", table)


@pytest.mark.parametrize("limit", cases(["work", "time"], quick=["work"]))
def test_without_a_layout_the_faces_in_the_way_are_named(cli, hopeless, tmp_path, monkeypatch, retune, limit):
    if limit == "work":
        retune("layouts.cut_up.cutting.CUTTING", most_work=1)
    else:
        replace_method(monkeypatch, "is_slow", out_of_time)
    flags = ["--time-limit", 600] if limit == "time" else ["--layout", "blocks"]
    result = cli("run", hopeless, "-o", tmp_path, *flags, expect=1)
    report = report_in(tmp_path)
    assert (
        report["verdict"] == "no layout" and not report["valid"] and not (tmp_path / "volume.json").exists()
    )
    assert "--layout FILE" in result.stderr and f"face {report['blocking_faces'][0]} (" in result.stderr
    assert ("--layout unstructured" in result.stderr) == (limit == "time")


def test_a_bug_in_a_method_fails_the_tests_and_costs_a_user_only_that_method(cad, step_file, monkeypatch):
    path = step_file(cad.box((0, 0, 0), (1, 2, 3)))
    monkeypatch.setattr(solid_blocks, "SWEEPS", (lambda *_: [][0], *solid_blocks.SWEEPS))
    with pytest.raises(RuntimeError, match="a layout method failed"):
        volparam.parameterize(path)
    monkeypatch.delenv(RAISE_BUGS)
    report = volparam.parameterize(path).report
    assert report["verdict"] == "proved" and "bug in volparam: IndexError" in report["warnings"][0]


@pytest.mark.parametrize("kind", ["solid", "mesh"])
def test_the_method_that_the_manual_adds_serves_any_shape(cad, step_file, tmp_path, monkeypatch, kind):
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n([^`]*def bounding_box[^`]*)```", manual)[1], names := {})
    monkeypatch.setattr(search, "METHODS", [names["ROW"]])
    if kind == "solid":
        path = step_file(cad.box((0, 0, 0), (1, 2, 3)))
    else:
        trimesh.creation.box([1, 2, 3]).export(path := tmp_path / "box.stl")
    report = volparam.parameterize(path).report
    assert (report["verdict"], report["fit"]["layout"]) == ("proved", "bounding box")
    assert report["volume"] == pytest.approx(6, rel=1e-9 if kind == "solid" else 0.01)


def test_a_time_out_after_the_search_names_the_step_that_was_running(
    cli, hopeless, tmp_path, monkeypatch, without_cutting
):
    replace_method(monkeypatch, "is_fallback", out_of_time)
    said = cli("run", hopeless, "-o", tmp_path, "--time-limit", 600, expect=1).stderr
    assert "while meshing the faces" in said and "Skip the search" not in said


def test_a_higher_degree_and_more_knots_reuse_the_stored_layout(cli, tmp_path):
    flags = "--degree", 3, "--refine", 1
    cli("run", PLATE, "-o", tmp_path / "again")
    cli("run", PLATE, "-o", tmp_path / "again", *flags)
    cli("run", PLATE, "-o", tmp_path / "afresh", *flags)
    assert report_in(tmp_path / "again")["resumed"] == ["fit"]
    assert (tmp_path / "again/volume.json").read_bytes() == (tmp_path / "afresh/volume.json").read_bytes()
    cli("fit", PLATE, "-o", tmp_path / "fit.json", "--degree", 3)
    for path in ("again/volume.json", "fit.json"):
        assert {patch.degrees for patch in read_model(tmp_path / path).patches} == {(3, 3, 3)}
