"""The unstructured layout, from the command line."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.support.environment import COMMAND, ROOT, corpus, need_mesher, outside_program
from tests.support.files import report_in
from tests.support.finite_elements import assert_gmsh_agrees, edge_lengths, read_mesh
from tests.support.solids import (
    PLATE,
    PORTED_BALL,
    SHIFT,
    TURN,
    assert_follows_its_faces,
    horn,
    with_crossing_bores,
)
from volparam.layouts.tetrahedra import mesher as netgen_calls
from volparam.runtime.children import ChildError

pytestmark = pytest.mark.usefixtures("cad_in_process", "mesher")

UNSTRUCTURED = ("--layout", "unstructured")


@pytest.fixture
def mesher():
    need_mesher()


def break_netgen(monkeypatch, function):
    """Each call of a function whose name ends so now crashes."""
    real = netgen_calls.call_in_child

    def call(name, *arguments):
        if name.endswith(function):
            raise ChildError("crashed", "exit status -11")
        return real(name, *arguments)

    monkeypatch.setattr(netgen_calls, "call_in_child", call)


@pytest.mark.slow
def test_a_solid_without_blocks_falls_back_and_says_so(cli, cad, occ, step_file, tmp_path, without_cutting):
    path = step_file(cad.placed(with_crossing_bores(cad), TURN, SHIFT))
    result, report = cli("run", path, "-o", tmp_path), report_in(tmp_path)
    assert (report["verdict"], report["fit"]["layout"]) == ("proved", "unstructured")
    assert report["fit"]["fallback"] and report["quality"]["scaled_jacobian_min"] >= 0.03
    assert report["volume"] == pytest.approx(occ.volume(occ.read(path)), rel=2e-4)
    assert_follows_its_faces(occ, tmp_path, path)
    in_the_way = [report["solid"]["faces"][number - 1]["kind"] for number in report["blocking_faces"]]
    assert "cylinder" in in_the_way
    assert re.search(f"falls back.*in the way: faces? {report['blocking_faces'][0]}", result.stderr)

    made = (tmp_path / "volume.json").read_bytes()
    (tmp_path / "volume.json").unlink()
    assert "falls back" in cli("run", path, "-o", tmp_path).stderr
    assert "fit" in report_in(tmp_path)["resumed"] and (tmp_path / "volume.json").read_bytes() == made
    stored = json.loads(cli("check", tmp_path / "volume.json", "--json").stdout)
    assert (stored["verdict"], stored["fit"]["blocking_faces"]) == ("proved", report["blocking_faces"])


@pytest.mark.slow
def test_another_process_on_other_threads_gives_the_same_bytes(cli, tmp_path):
    cli("run", PLATE, "-o", tmp_path / "a", *UNSTRUCTURED, "--threads", 1)
    subprocess.run(
        [*COMMAND, "run", PLATE, "-o", tmp_path / "b", *UNSTRUCTURED, "--threads", "2"], check=True
    )
    assert (tmp_path / "a/volume.json").read_bytes() == (tmp_path / "b/volume.json").read_bytes()
    report = report_in(tmp_path / "a")
    assert report["fit"]["layout"] == "unstructured" and "fallback" not in report["fit"]
    assert report["volume"] == pytest.approx(6400 - 100 * np.pi, rel=2e-4)


@pytest.mark.corpus
def test_heat_flows_through_the_ported_ball_as_it_is_known_to(cli, tmp_path):
    outside_program("mfem.ser")
    cli("run", PORTED_BALL, "-o", tmp_path, *UNSTRUCTURED, "--export", "mfem", "--export", "gmsh")
    example = ROOT / "docs/examples/ported_ball.py"
    output = subprocess.check_output([sys.executable, example, tmp_path], text=True)
    # Through the share of the sphere that is left, which the solid's volume gives.
    share = report_in(tmp_path)["solid"]["volume"] / (4 / 3 * np.pi * (20**3 - 12**3))
    flow = float(re.search(r"elements: flow ([\d.]+)", output)[1])
    assert flow == pytest.approx(share * 4 * np.pi * 12 * 20 / 8, rel=1e-3)
    assert float(re.search(r"off by (\S+)", output)[1]) < 1e-3
    # The model takes half a minute, so it serves Gmsh too.
    assert_gmsh_agrees(tmp_path / "volume.msh", report_in(tmp_path))
    # One edge of its first tetrahedra lies among slivers, which fold if its middle goes onto the sphere.
    cli("export", tmp_path / "volume.json", "-o", tmp_path / "fine.inp", "--size", "4%")
    longest = edge_lengths(*read_mesh(tmp_path / "fine.inp")).max()
    assert longest <= 0.04 * 40 * 3**0.5 * 1.0001


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-4, *corpus(2e-6)])
def test_cusps_are_opened_within_the_tolerance(cli, cad, occ, step_file, tmp_path, tolerance):
    cli("run", path := step_file(horn(cad)), "-o", tmp_path, "--tolerance", tolerance, *UNSTRUCTURED)
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and report["volume"] == pytest.approx(48 - 12 * np.pi, rel=1e-3)
    assert_follows_its_faces(occ, tmp_path, path, tolerance)


@pytest.mark.corpus
def test_a_sculpted_solid_with_tight_bends_is_fitted(cli, tmp_path):
    duck = ROOT / "sample_inputs/synthetic/duck.json"
    cli("run", duck, "-o", tmp_path / "whole")
    cli("run", duck, "-o", tmp_path, *UNSTRUCTURED)
    report = report_in(tmp_path)
    assert (report["verdict"], report["fit"]["layout"]) == ("proved", "unstructured")
    assert report["volume"] == pytest.approx(report_in(tmp_path / "whole")["volume"], rel=2e-4)


@pytest.mark.slow
def test_a_cusp_of_air_is_no_crack(cli, cad, step_file, tmp_path):
    shape = cad.cut(cad.box((-40, -3, 0), (40, 40, 6)), cad.prism(air_under_an_arc(cad), (0, 0, 6)))
    cli("run", step_file(shape), "-o", tmp_path, *UNSTRUCTURED)
    assert json.loads(cli("check", tmp_path / "volume.json", "--json").stdout)["verdict"] == "proved"


def air_under_an_arc(cad):
    """Between a line and an arc of radius 2,000 that leaves it at a tangent."""
    arc = [(x, 2000 - np.sqrt(2000**2 - x**2)) for x in (0, 15, 30)]
    return cad.wire(cad.edge(arc[0], (30, 0)), cad.edge((30, 0), arc[2]), cad.edge(*arc[::-1]))


@pytest.mark.slow
def test_a_sliver_below_the_tolerance_does_not_drive_the_mesh(cli, cad, step_file, tmp_path):
    """The chamfer is 10,000 times as long as it is wide."""
    outline = cad.polygon([(0, 0), (6, 0), (6, 4.9997), (5.9997, 5), (0, 5)])
    cli("run", step_file(cad.prism(outline, (0, 0, 4))), "-o", tmp_path, *UNSTRUCTURED)
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and report["patch_count"] <= 60
    assert report["quality"]["scaled_jacobian_min"] >= 0.05 and report["boundary"]["deviation"] <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("bold_mesh_folds", [False, True])
def test_if_the_mesher_crashes_on_the_faces_other_triangles_serve(cli, monkeypatch, bold_mesh_folds):
    break_netgen(monkeypatch, "mesh_faces")
    if bold_mesh_folds:
        monkeypatch.setattr("volparam.layouts.tetrahedra.of_solid._FEW_FOLDS", -1)
    report = json.loads(cli("check", PLATE, "--json", *UNSTRUCTURED).stdout)
    assert report["verdict"] == "admissible"
    assert report["volume"] == pytest.approx(6400 - 100 * np.pi, rel=2e-4)


@pytest.mark.slow
def test_if_every_way_fails_the_cause_is_named(cli, cad, step_file, tmp_path, monkeypatch):
    break_netgen(monkeypatch, "")
    path = step_file(cad.box((0, 0, 0), (1, 2, 3)))
    message = cli("run", path, "-o", tmp_path, *UNSTRUCTURED, expect=1).stderr
    assert "Netgen crashed while meshing the faces" in message and "--layout FILE" in message
    assert report_in(tmp_path)["verdict"] == "no layout"


def test_a_missing_mesher_is_named_with_its_install_command(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netgen", None)
    message = cli("run", PLATE, "-o", tmp_path, *UNSTRUCTURED, expect=1).stderr
    assert "needs Netgen" in message and "pip install" in message


def test_a_part_past_the_limit_is_refused_before_any_meshing(cli, cad, step_file, tmp_path, monkeypatch):
    break_netgen(monkeypatch, "")
    monkeypatch.setattr("volparam.limits.PATCHES", 1000)
    path = step_file(cad.box((0, 0, 0), (100, 100, 0.05)))
    message = cli("run", path, "-o", tmp_path, *UNSTRUCTURED, expect=2).stderr
    assert re.search(r"about \d{4} patches, over the limit of 1000, most of them at faces 1, 2, 3", message)
    assert "split the part" in message
