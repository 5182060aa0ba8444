"""Bonded solids: their layouts, and what finite elements of them hold."""

import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.bodies import assert_bonded, contacts_in, set_volumes, volumes_in
from tests.support.environment import ROOT, SAMPLES, corpus, need_mesher
from tests.support.finite_elements import need_calculix, read_mesh, solved_by_calculix

pytestmark = pytest.mark.usefixtures("cad_in_process")
PI = np.pi


def tube(cad, inner, outer, height):
    return cad.cut(*(cad.cylinder((0, 0, 0), radius, (0, 0, height)) for radius in (outer, inner)))


# For each, the solids, their volumes, the area that they share, and the area of the outside.
BLOCKS = {
    "post on a base": (
        lambda cad: [cad.box((0, 0, 0), (10, 8, 2)), cad.box((2, 3, 2), (5, 5, 9))],
        (160, 42),
        6,
        302,
    ),
    "overhang": (
        lambda cad: [cad.box((0, 0, 0), (10, 8, 2)), cad.box((6, 5, 2), (14, 11, 5))],
        (160, 144),
        12,
        388,
    ),
    "pin in a tube": (
        lambda cad: [tube(cad, 2, 4, 5), cad.cylinder((0, 0, 1), 2, (0, 0, 9))],
        (60 * PI, 36 * PI),
        16 * PI,
        96 * PI,
    ),
    "ball in a shell": (
        lambda cad: [cad.cut(cad.ball((0, 0, 0), 3), cad.ball((0, 0, 0), 2)), cad.ball((0, 0, 0), 2)],
        (76 / 3 * PI, 32 / 3 * PI),
        16 * PI,
        36 * PI,
    ),
}


@pytest.mark.parametrize("name", ["overhang", "pin in a tube", *corpus("post on a base", "ball in a shell")])
def test_stacked_and_coaxial_bodies_get_blocks(cad, step_file, solved, tmp_path, name):
    draw, volumes, shared, outside = BLOCKS[name]
    turn = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    report = solved(step_file(*(cad.placed(solid, turn, (40, -7, 3)) for solid in draw(cad))))
    assert volumes_in(report) == pytest.approx(dict(enumerate(volumes, 1)), rel=1e-3)
    assert contacts_in(report) == pytest.approx({(1, 2): shared}, rel=1e-3)
    assert report["patch_count"] <= 50 and not report["warnings"]
    assert_bonded(tmp_path / "volume.inp", dict(zip(("MATERIAL_1", "MATERIAL_2"), volumes)), outside, 3e-3)


def test_tetrahedra_follow_a_curved_border(cad, step_file, solved, tmp_path):
    need_mesher()
    ball = cad.ball((0, 0, 0), 2)
    report = solved(
        step_file(cad.cut(cad.box((-3, -4, -3), (3, 4, 0)), ball), ball), "--layout", "unstructured"
    )
    volumes = {"MATERIAL_1": 144 - 16 / 3 * PI, "MATERIAL_2": 32 / 3 * PI}
    assert list(volumes_in(report).values()) == pytest.approx(list(volumes.values()), rel=1e-3)
    assert_bonded(tmp_path / "volume.inp", volumes, 180 + 4 * PI, 3e-3)


@pytest.mark.usefixtures("without_cutting")
@pytest.mark.corpus
def test_a_loose_body_keeps_its_blocks_beside_one_that_falls_back(cad, step_file, solved, tmp_path):
    need_mesher()
    cap = cad.box((0, 0, 0), (4, 5, 6))
    lump = cad.cut(cap, cad.cylinder((-1, 1, 0), 1, (6, 3, 5)), cad.ball((4, 0, 6), 1.5))
    report = solved(step_file(lump, cad.box((9, 0, 0), (11, 2, 3))))
    assert "unstructured and " in report["fit"]["layout"]
    materials = re.findall(r'"materials":\s*\[([^\]]*)', (tmp_path / "volume.json").read_text())[0]
    assert materials.count("2") == 1
    assert set_volumes(tmp_path / "volume.inp")["MATERIAL_2"] == pytest.approx(12)
    assert any("2 loose pieces" in warning for warning in report["warnings"])


@pytest.mark.parametrize("gap", [3e-4, -3e-4])
def test_a_gap_or_an_overlap_within_the_tolerance_is_a_bond(cad, step_file, solved, tmp_path, gap):
    report = solved(step_file(cad.box((0, 0, 0), (10, 8, 2)), cad.box((0, 0, 2 + gap), (10, 8, 5))))
    assert contacts_in(report) == pytest.approx({(1, 2): 80})
    assert report["fit"]["distance_max"] >= 0.99 * abs(gap) / np.linalg.norm([10, 8, 5])
    assert_bonded(tmp_path / "volume.inp", {"MATERIAL_1": 160, "MATERIAL_2": 240}, 340)


@pytest.mark.parametrize(
    ("corner", "kind"), [((4, 0, 2), "line"), ((4, 3, 2), "point"), ((4.1, 0, 0), None)], ids=str
)
def test_bodies_that_share_no_area_share_no_node(cad, step_file, solved, tmp_path, corner, kind):
    report = solved(step_file(cad.box((0, 0, 0), (4, 3, 2)), cad.box(corner, np.add(corner, (4, 3, 2)))))
    assert contacts_in(report) == ({(1, 2): kind} if kind else {})
    said = "\n".join(report["warnings"])
    assert "2 loose pieces" in said and ("is no bond" in said) == bool(kind)
    first, second = np.split(read_mesh(tmp_path / "volume.inp")[1], 2)
    assert not set(first.ravel()) & set(second.ravel())


def test_a_body_that_misses_its_volume_is_named(cad, step_file, solved, monkeypatch):
    monkeypatch.setattr("volparam.frontends.assembly.material_volumes", lambda _: {1: 24.02, 2: 23.9})
    report = solved(step_file(cad.box((0, 0, 0), (4, 3, 2)), cad.box((0, 0, 2), (4, 3, 4))))
    assert report["warnings"][0].endswith("brings them nearer:\n  body 2 by -0.42%")


def test_a_gap_just_over_the_tolerance_is_named_with_one_that_bonds(cad, step_file, solved):
    path = step_file(cad.box((0, 0, 0), (10, 8, 2)), cad.box((0, 0, 2.004), (10, 8, 5)))
    report = solved(path)
    assert contacts_in(report) == {(1, 2): "gap"} and "body 1 and body 2 by 0.004," in report["warnings"][0]
    tolerance = re.search(r"--tolerance (\S+):", report["warnings"][0])[1]
    assert contacts_in(solved(path, "--tolerance", tolerance)) == pytest.approx({(1, 2): 80})


def test_two_bodies_on_a_third_may_touch_along_a_line(cad, step_file, solved, tmp_path):
    posts = cad.box((0, 0, 2), (4, 3, 5)), cad.box((4, 3, 2), (8, 6, 5))
    report = solved(step_file(cad.box((0, 0, 0), (8, 6, 2)), *posts))
    assert contacts_in(report) == pytest.approx({(1, 2): 12, (1, 3): 12, (2, 3): "line"})
    points, cells = read_mesh(tmp_path / "volume.inp")
    x, _, z = points[cells].mean(axis=1).T
    shared = set(cells[(z > 2) & (x < 4)].ravel()) & set(cells[(z > 2) & (x > 4)].ravel())
    assert points[list(shared), 2] == pytest.approx(2)


@pytest.mark.parametrize(("rule", "volumes"), [("smaller", (152, 20)), ("earlier", (160, 12))])
def test_an_overlap_goes_to_the_body_that_the_rule_names(cad, step_file, solved, tmp_path, rule, volumes):
    path = step_file(cad.box((0, 0, 0), (10, 8, 2)), cad.box((2, 2, 0), (4, 4, 5)))
    report = solved(path, "--overlap", rule)
    assert "overlap by 8 " in report["warnings"][0]
    assert_bonded(tmp_path / "volume.inp", dict(zip(("MATERIAL_1", "MATERIAL_2"), volumes)), 256)


def test_a_body_that_an_overlap_leaves_nothing_of_is_named(cad, step_file, solved):
    path = step_file(cad.box((0, 0, 0), (10, 8, 6)), cad.box((2, 2, 2), (4, 4, 4)))
    report = solved(path, "--overlap", "earlier")
    assert volumes_in(report) == pytest.approx({1: 480})
    assert any("leaves nothing of body 2" in warning for warning in report["warnings"])


def test_a_heated_bimetal_strip_has_timoshenkos_curvature(solved, tmp_path):
    need_calculix()
    assert solved(SAMPLES / "solids/bimetal.step")["patch_count"] == 2
    output = subprocess.check_output([sys.executable, ROOT / "docs/examples/bimetal.py", tmp_path], text=True)
    found, known = map(
        float, re.search(r"curvature: (\S+) per mm, and by Timoshenko (\S+);", output).groups()
    )
    # By the balance of forces and moments in two beams, which shares no formula with the example.
    (brass, steel), strain = (100e3 * 0.6, 210e3 * 0.4), 7e-6 * 100
    bending = (brass * 0.6**2 + steel * 0.4**2) / 12
    assert known == pytest.approx(strain / (0.5 + 2 * bending * (1 / brass + 1 / steel)), rel=1e-5)
    assert found == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize("cells", ["hex", "tet"])
def test_a_load_passes_through_a_bond(cli, cad, step_file, tmp_path, cells):
    """A bar of two bodies stretches like one."""
    path = step_file(cad.box((0, 0, 0), (40, 2, 2)), cad.box((40, 0, 0), (100, 2, 2)))
    cli("run", path, "-o", tmp_path, "--export", "abaqus", "--cells", cells)
    deck = "*BOUNDARY\nBOUNDARY_1, 1, 3\n*STEP\n*STATIC\n*DSLOAD\nBOUNDARY_8, P, -21\n"
    table = solved_by_calculix(tmp_path, f"{deck}*NODE PRINT, NSET=BOUNDARY_8\nU\n*END STEP\n")
    moves = [float(row[1]) for row in map(str.split, table.splitlines()) if row and row[0].isdigit()]
    assert np.mean(moves) == pytest.approx(0.01, rel=0.01)
