"""The .inp and .msh files in the programs that they are for."""

import re
import subprocess
import sys

import meshio
import numpy as np
import pytest

from tests.support.environment import ROOT, SAMPLES, outside_program
from tests.support.files import report_in
from tests.support.finite_elements import (
    assert_gmsh_agrees,
    need_calculix,
    read_mesh,
    seen_by_gmsh,
    solved_by_calculix,
    surfaces_in,
)
from tests.support.groups import GROUPS, gismo_file, named

pytestmark = pytest.mark.usefixtures("without_crossing_test")
BOTH = ["--export", "abaqus", "--export", "gmsh"]


@pytest.mark.usefixtures("cad_in_process")
def test_the_tutorial_gives_lames_stresses_in_calculix(cli, cad, tmp_path, monkeypatch, coarse_pictures):
    need_calculix()
    (tmp_path / "sample_inputs").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)
    tutorial, folder = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), tmp_path / "out/tube"
    for command in re.findall(r"^volparam (.*tube.*)", tutorial, re.MULTILINE):
        cli(*command.split())
    exec(re.search(r"```python\n(.*?)```", tutorial, re.DOTALL)[1], shown := {})
    assert shown["patches"][0] >= 0 and shown["patches"][1] == -1
    cli("run", SAMPLES / "solids/thick_tube.step", "-o", "gmsh", "--export", "gmsh")
    groups = assert_gmsh_agrees(tmp_path / "gmsh/volume.msh", report_in(tmp_path / "gmsh"))["groups"]
    assert groups["bore"]["size"] == pytest.approx(200 * np.pi, rel=2e-3)
    output = subprocess.check_output([sys.executable, ROOT / "docs/examples/lame.py", folder], text=True)
    errors = [float(error) for error in re.findall(r"off by ([\d.]+)%", output)]
    assert len(errors) == 2 and max(errors) < 1
    # At the bore it is 5/3 of the pressure, and the nearest Gauss points lie a little way in.
    assert 0.97 < float(re.search(r"up to (\S+) MPa", output)[1]) / (500 / 3) < 1


def test_the_manual_shows_the_examples_deck():
    deck = (ROOT / "docs/examples/lame.inp").read_text()
    assert deck in (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def test_gmsh_opens_a_ring_with_a_seam(cli, tmp_path):
    cli("run", SAMPLES / "tube.json", "-o", tmp_path, *BOTH)
    groups = assert_gmsh_agrees(tmp_path / "volume.msh", report_in(tmp_path))["groups"]
    areas = sorted(group["size"] for group in groups.values() if group["dimension"] == 2)
    assert areas == pytest.approx(np.pi * np.array([3, 3, 6, 12]), rel=1e-3)


@pytest.mark.usefixtures("rough_fit")
def test_gmsh_opens_a_scan(cli, egg, tmp_path):
    cli("run", egg, "-o", tmp_path, *BOTH)
    assert_gmsh_agrees(tmp_path / "volume.msh", report_in(tmp_path))
    assert (
        len(read_mesh(tmp_path / "volume.inp")[1])
        == report_in(tmp_path)["finite_elements"]["volume.inp"]["elements"]
    )


@pytest.fixture
def two_boxes(cli, tmp_path):
    """Exported, with groups that overlap and two materials."""
    source = gismo_file(tmp_path / "in.xml", named(GROUPS))
    source.write_text(source.read_text().replace('id="1">', 'id="1" material="7">', 1))
    for suffix in ("inp", "msh"):
        cli("export", source, "-o", tmp_path / f"volume.{suffix}", "--samples", 2)
    return tmp_path


def test_gmsh_finds_each_side_in_one_group_and_no_name_on_less_than_its_group(two_boxes):
    groups = seen_by_gmsh(two_boxes / "volume.msh")["groups"]
    whole = {"foot": 3, "BOUNDARY_9": 6, "MATERIAL_1": 6, "MATERIAL_7": 24}
    assert {name: groups[name]["size"] for name in whole} == pytest.approx(whole)
    assert (groups["MATERIAL_7"]["tag"], groups["BOUNDARY_9"]["tag"]) == (7, 9)
    assert groups["PART_OF_walls"]["size"] == pytest.approx(15) and "walls" not in groups
    assert sum(group["size"] for group in groups.values() if group["dimension"] == 2) == pytest.approx(62)


@pytest.mark.usefixtures("cad_in_process")
@pytest.mark.parametrize("cells", ["hex", "tet"])
def test_mfem_finds_each_named_face_under_its_id(cli, cad, tmp_path, cells):
    mfem = outside_program("mfem.ser")
    cli("run", SAMPLES / "solids/thick_tube.step", "-o", tmp_path, "--export", "gmsh", "--cells", cells)
    mesh = mfem.Mesh(str(tmp_path / "volume.msh"), 1, 1)
    rule, areas = mfem.IntRules.Get(mesh.GetBdrElementGeometry(0), 6), np.zeros(5)
    for side in range(mesh.GetNBE()):
        transformation = mesh.GetBdrElementTransformation(side)
        for point in map(rule.IntPoint, range(rule.GetNPoints())):
            transformation.SetIntPoint(point)
            areas[mesh.GetBdrAttribute(side)] += point.weight * transformation.Weight()
    assert areas[1:] == pytest.approx(np.pi * np.array([400, 300, 300, 200]), rel=3e-3)
    assert mesh.bdr_attribute_sets.GetAttributeSet("bore").ToList() == [4]


def test_the_quadrilaterals_face_outward(two_boxes):
    mesh = meshio.read(two_boxes / "volume.msh", "gmsh")
    nodes = mesh.points[mesh.cells_dict["quad9"]]
    np.testing.assert_allclose(nodes[:, 4:8], (nodes[:, :4] + nodes[:, [1, 2, 3, 0]]) / 2)
    normals = np.cross(nodes[:, 1] - nodes[:, 0], nodes[:, 3] - nodes[:, 0])
    assert (normals * nodes[:, 8]).sum() / 3 == pytest.approx(30)


def test_the_sets_of_a_deck(two_boxes):
    mesh = meshio.read(two_boxes / "volume.inp")
    x, y, _ = mesh.points.T
    assert set(mesh.point_sets["foot"]) == set(np.flatnonzero((y == 2) & (x <= 1)))
    assert (
        set(mesh.point_sets["walls"]) == set(np.flatnonzero(y % 2 == 0)) == set(mesh.point_sets["BOUNDARY_1"])
    )
    (cells,), (chosen,) = mesh.cells, mesh.cell_sets["MATERIAL_7"]
    assert len(chosen) == 8 and x[cells.data[chosen]].min() == 1
    assert surfaces_in(two_boxes / "volume.inp")["foot"] < surfaces_in(two_boxes / "volume.inp")["walls"]


def test_calculix_pushes_on_the_right_faces(two_boxes):
    """A pressure of 10 on the end x = 5 and on part of the wall y = 0 is held at x = 0."""
    deck = "*BOUNDARY\nBOUNDARY_9, 1, 3\n*STEP\n*STATIC\n*DSLOAD\nwarm, P, 10\n"
    deck += "*NODE PRINT, NSET=BOUNDARY_9, TOTALS=ONLY\nRF\n*END STEP\n"
    force = [float(word) for word in solved_by_calculix(two_boxes, deck).split()[-3:]]
    assert force == pytest.approx([60, -120, 0], abs=1e-6)
