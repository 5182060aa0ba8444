import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import volparam
from sample_inputs.scanned import collar, round_about
from tests.support.meshes import BONE_VOLUME, COARSE_BONE, COLLAR, cleaned, exact_obj, scan_of
from volparam.errors import InputError
from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.sharp_edges import sharp_points

UP = np.array([0, 0, 1.0])


@pytest.mark.parametrize("seed", range(6))
def test_a_scanners_faults_are_mended_in_any_unit_and_place(tmp_path, seed):
    rng = np.random.default_rng(seed)
    corners = COARSE_BONE.points[COARSE_BONE.faces]
    flipped = rng.random(len(corners)) < (0.3, 1.0)[seed % 2]
    corners[flipped] = corners[flipped, ::-1]
    speck = 0.01 * corners[:20] + rng.choice([60, 5000])
    corners = np.r_[corners, corners[:9], corners[9:12, ::-1], corners[:4, [0, 0, 1]], speck]
    unit = 10.0 ** rng.integers(-6, 7)
    points = unit * (Rotation.random(random_state=seed).apply(rng.permutation(corners).reshape(-1, 3)) + 1e6)
    scan = scan_of(exact_obj(tmp_path / "a.obj", points, np.arange(len(points)).reshape(-1, 3)))
    assert scan.surface.volume == pytest.approx(BONE_VOLUME * unit**3, rel=1e-7)
    assert (len(scan.surface.faces), scan.genus, scan.holes) == (len(COARSE_BONE.faces), 0, 0)
    assert "16 empty or repeated triangles" in scan.changes[0] and "speck" in scan.changes[1]


def block_with(*pieces):
    """Each piece is a box, by its middle and its sides."""
    boxes = [
        trimesh.creation.box(sides).apply_translation(middle)
        for middle, sides in [(0 * UP, (40, 30, 20)), *pieces]
    ]
    return Triangles.joined([Triangles(np.array(each.vertices), np.array(each.faces)) for each in boxes])


PORES = [(place, [0.3] * 3) for place in np.random.default_rng(0).uniform(-9, 9, (150, 3))]


@pytest.mark.parametrize(
    ("pieces", "name"),
    [
        ([(16 * UP, (0.05, 0.05, 12))], "pin"),
        ([(11 * UP, (0.5, 0.5, 2))], "pin"),
        ([(40 * UP, (1, 1, 9))], "pin"),
        ([(9 * UP, (8, 8, 8))], "large pieces"),
        ([(0 * UP, (15, 15, 15)), (0 * UP, (9, 9, 9))], "large pieces"),
        (PORES, "pores"),
        ([(30 * UP + place, sides) for place, sides in PORES], "specks"),
    ],
    ids=["needle", "stud", "floating", "overlapping", "loose in a cavity", "pores", "much dust"],
)
def test_only_dust_is_dropped(pieces, name):
    with pytest.raises(InputError, match=name):
        cleaned(block_with(*pieces))


def test_closed_cavities_are_kept_whichever_way_they_face():
    scan = cleaned(block_with((8 * UP, (1, 1, 1)), (-2 * UP, (36, 26, 12)), *PORES[:2]))
    assert (scan.cavities, scan.genus) == (2, 0) and "2 specks" in scan.changes[0]
    assert scan.surface.volume == pytest.approx(24000 - 1 - 36 * 26 * 12)


def test_the_wall_of_a_bore_is_no_dust():
    whole = block_with((0 * UP, (0.2, 0.2, 20)))
    wall = np.abs(whole.doubled_areas[:, 2]) == 0
    with pytest.raises(InputError, match="bore"):
        cleaned(whole.part(wall | (np.arange(24) < 12)))


@pytest.mark.parametrize(
    "middle", [(0, 15.5, 10.5), (20.5, 15.5, 10.5), (0, 0, 11.5)], ids=["edge", "corner", "apart"]
)
def test_a_stray_voxel_is_dust_unless_it_rests_on_the_body(middle):
    scan = cleaned(block_with((np.array(middle), (1, 1, 1))))
    assert scan.surface.volume == pytest.approx(24000) and "1 speck" in scan.changes[0]
    for height in (10.3, 10.5):
        with pytest.raises(InputError, match="pin"):
            cleaned(block_with((height * UP, (1, 1, 1))))


def test_walls_that_touch_are_named():
    with pytest.raises(InputError, match=r"two walls touch at \(0, 0, 10\)"):
        cleaned(block_with((14 * UP, (40, 30, 8))))


def test_a_quad_that_is_there_twice_is_no_wall():
    block = trimesh.creation.box((40, 30, 20)).subdivide().subdivide().subdivide().subdivide()
    pair = np.flatnonzero(block.face_adjacency_angles < 1e-9)[0]
    (a, b), (c, d) = block.face_adjacency_edges[pair], block.face_adjacency_unshared[pair]
    scan = cleaned(Triangles(np.array(block.vertices), np.r_[block.faces, [[c, d, a], [d, c, b]]]))
    assert scan.surface.volume == pytest.approx(24000)


def test_the_open_ends_of_a_vessels_walls_are_named():
    whole = block_with((0 * UP, (36, 26, 20)))
    with pytest.raises(InputError, match="both walls are open at their ends"):
        cleaned(whole.part(whole.doubled_areas[:, 2] == 0))


def test_dust_is_dropped_wherever_it_is():
    scan = cleaned(block_with(*PORES[:5], (10.1 * UP, [0.2] * 3), (20 * UP, [1] * 3), (900 * UP, [0.1] * 3)))
    assert scan.surface.volume == pytest.approx(24000) and "8 specks" in scan.changes[0]


def test_small_holes_are_closed_and_reported(cli, tmp_path):
    ball = round_about(lambda way: np.ones(len(way)), 16)
    kept = np.abs(ball.points[ball.faces].mean(axis=1)[:, 2]) < 0.97
    path = exact_obj(tmp_path / "a.obj", ball.points, ball.faces[kept])
    assert "closed 2 holes" in cli("check", path).stderr
    found = volparam.check(path)["mesh"]
    assert (found["closed_holes"], found["genus"]) == (2, 0)
    assert found["volume"] == pytest.approx(4 * np.pi / 3, rel=0.015)


def test_the_ridges_of_a_rough_scan_are_no_designed_edges():
    rough = round_about(lambda way: np.random.default_rng(0).normal(1, 0.025, len(way)), 20)
    assert len(sharp_points(rough, designed=True).points) < len(sharp_points(rough).points) / 5


def test_a_handle_is_counted_and_its_sharp_edges_found(cli):
    assert volparam.check(COLLAR)["mesh"]["genus"] == 1
    assert "--layout auto" in cli("check", COLLAR, "--layout", "single").stderr
    assert not cli("check", COLLAR).stderr
    x, y, z = sharp_points(collar(720)).points.T
    assert set(np.hypot(x / 1.25, y).round(2)) == {8, 14}
    assert (np.isclose(z, 0) | np.isclose(z, 8 + 0.15 * x)).all()
    assert len(sharp_points(collar(720), designed=True).points) == len(x)
    assert len(sharp_points(round_about(lambda way: np.ones(len(way)), 8)).points) == 0
