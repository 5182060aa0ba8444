"""Parts with features along several axes get a polycube, from the command line."""

import json

import numpy as np
import pytest

from tests.support.environment import corpus
from tests.support.files import report_in
from tests.support.finite_elements import read_mesh
from tests.support.solids import SHIFT, TURN, assert_follows_its_faces
from volparam.layouts import search
from volparam.layouts.labelled import method
from volparam.layouts.labelled.method import lean_polycube
from volparam.layouts.tetrahedra.fallback import likely_count

pytestmark = pytest.mark.usefixtures("cad_in_process")


@pytest.fixture
def only_polycubes(retune, monkeypatch):
    monkeypatch.setattr(
        search, "METHODS", [each for each in search.METHODS if each.proposes is lean_polycube]
    )
    retune("layouts.labelled.method.EFFORT", few_faces=0)


@pytest.fixture
def report_on_polycube(cli, cad, occ, machine_parts, step_file, tmp_path):
    """That of a machine part which lies askew, once its model is found to be proved and true."""

    def checked(name):
        path = step_file(cad.placed(getattr(machine_parts, name)(), TURN, SHIFT))
        cli("run", path, "-o", tmp_path)
        report = report_in(tmp_path)
        assert (report["verdict"], report["fit"]["layout"]) == ("proved", "polycube")
        assert report["volume"] == pytest.approx(occ.volume(occ.read(path)), rel=3e-4)
        assert_follows_its_faces(occ, tmp_path, path)
        return report

    return checked


@pytest.mark.parametrize(
    "name",
    [
        "manifold",
        *corpus("nut", "hexagon_screw", "socket_screw", "slotted_screw", "shaft", "bottle", "drilled_block"),
    ],
)
@pytest.mark.usefixtures("only_polycubes")
def test_machine_parts_get_a_polycube(report_on_polycube, name):
    report = report_on_polycube(name)
    assert report["quality"]["scaled_jacobian_min"] >= 0.05


@pytest.mark.parametrize(
    "name", ["touching_screw", *corpus("touching_nut", "bridged_hole", "tangent_boss", "fading_round")]
)
@pytest.mark.usefixtures("only_polycubes")
def test_cusps_get_good_angles_within_the_tolerance(report_on_polycube, name):
    report = report_on_polycube(name)
    assert report["quality"]["scaled_jacobian_min"] >= 0.07 and report["fit"]["distance_max"] <= 1e-4


@pytest.mark.usefixtures("only_polycubes")
def test_more_blocks_than_the_fallback_takes_are_declined(cli, machine_parts, step_file, retune, monkeypatch):
    retune("layouts.labelled.construction.CONSTRUCTION", patches_a_node=0, patches_besides=0)
    monkeypatch.setattr(method, "likely_count", lambda problem: 20)
    assert "which is too many" in cli("check", step_file(machine_parts.manifold()), "-v", expect=1).stderr


@pytest.mark.corpus
def test_the_likely_count_is_that_of_the_fallback(cli, machine_parts, step_file, retune, monkeypatch):
    path, counts = step_file(machine_parts.manifold()), []
    retune("layouts.labelled.construction.CONSTRUCTION", patches_a_node=0, patches_besides=0)
    monkeypatch.setattr(method, "likely_count", lambda problem: counts.append(likely_count(problem)) or 0)
    cli("check", path)
    report = json.loads(cli("check", path, "--json", "--layout", "unstructured").stdout)
    assert counts == [report["patch_count"]]


@pytest.mark.usefixtures("only_polycubes")
def test_bonded_bodies_share_one_polycube(cli, cad, occ, machine_parts, step_file):
    bodies = machine_parts.manifold(), cad.cylinder((30, 31, 12), 4, (0, 9, 0))
    path = step_file(*(cad.placed(body, TURN, SHIFT) for body in bodies))
    cli("fit", path, "-o", fit := path.with_name("fit.json"))
    assert json.loads(fit.read_text())["volparam"]["fit"]["layout"] == "polycube"
    report = json.loads(cli("check", fit, "--json").stdout)
    assert report["verdict"] == "proved"
    assert [body["volume"] for body in report["bodies"]] == pytest.approx(
        list(map(occ.volume, bodies)), rel=5e-4
    )


@pytest.mark.corpus
@pytest.mark.usefixtures("only_polycubes")
def test_a_machined_mesh_gets_a_polycube(cli, cad, machine_parts, tmp_path):
    cad.write_stl(machine_parts.manifold(), path := tmp_path / "manifold.stl", sag=0.02)
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert (report["verdict"], report["fit"]["layout"], report["fit"]["machined"]) == (
        "proved",
        "polycube",
        True,
    )


@pytest.mark.corpus
@pytest.mark.usefixtures("only_polycubes")
def test_a_large_polycube_is_exported_in_few_elements_a_patch(cli, machine_parts, step_file, tmp_path):
    cli("run", step_file(machine_parts.socket_screw()), "-o", tmp_path, "--export", "abaqus")
    report = report_in(tmp_path)
    (figures,) = report["finite_elements"].values()
    assert report["patch_count"] >= 150 and figures["elements"] < 10 * report["patch_count"]


@pytest.mark.corpus
@pytest.mark.usefixtures("only_polycubes")
def test_the_shank_of_a_screw_gets_enough_elements_to_bend(cli, machine_parts, step_file, tmp_path):
    cli("run", step_file(machine_parts.socket_screw()), "-o", tmp_path, "--export", "abaqus")
    (deck,) = tmp_path.glob("*.inp")
    heights = np.unique(read_mesh(deck)[0][:, 2].round(6))
    assert np.diff(heights).max() < 0.21 / 2 * report_in(tmp_path)["solid"]["diagonal"] * 1.05


def test_blocks_that_cutting_up_gives_go_before_a_larger_polycube(cli, cad, step_file, retune):
    retune("layouts.labelled.method.EFFORT", lean=0)
    corner = cad.cut(
        cad.box((0, 0, 0), (4, 5, 6)), cad.placed(cad.box((-2, -2, -2), (2, 2, 2)), TURN, (5, 6, 7))
    )
    result = cli("check", step_file(corner), "--json", "-v")
    assert "the polycube is large" in result.stderr
    assert json.loads(result.stdout)["patch_count"] <= 10
