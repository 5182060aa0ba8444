import itertools
import re

import numpy as np
import pytest
import trimesh
from scipy.optimize import linprog

import volparam
from sample_inputs.scanned import obj_text, round_about
from tests.support.files import report_in
from tests.support.meshes import COARSE_BONE, from_trimesh, split_ring, true_distance
from volparam.errors import InputError
from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.crossing import crossing_of, mended


def pinched_cushion(depth):
    """Its top and bottom pass each other in the middle, by twice the `depth`."""
    ball = round_about(lambda way: np.ones(len(way)), 20)
    x, y, z = ball.points.T
    return Triangles(np.c_[x, y, z * (0.4 - (0.4 + depth) * np.exp(-3 * (x * x + y * y)))], ball.faces)


def test_crossing_triangles_are_those_with_a_common_point():
    rng = np.random.default_rng(0)
    corners = rng.random((14, 1, 3)) + 0.35 * rng.normal(size=(14, 3, 3))
    crossed = set()
    for pair in itertools.combinations(range(len(corners)), 2):
        equal = np.r_[np.c_[corners[pair[0]].T, -corners[pair[1]].T], np.repeat(np.eye(2), 3, axis=1)]
        if linprog(np.zeros(6), A_eq=equal, b_eq=[0, 0, 0, 1, 1]).success:
            crossed.update(pair)
    found = crossing_of(Triangles(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3)))
    assert set(found.pairs[:, 0].tolist()) == crossed and 2 < len(crossed) < len(corners)


def test_a_sound_mesh_and_a_scanners_noise_are_left_alone():
    fine = round_about(lambda way: np.ones(len(way)), 40)
    noisy = Triangles(fine.points + np.random.default_rng(0).normal(0, 0.011, fine.points.shape), fine.faces)
    assert crossing_of(noisy)
    for mesh in (COARSE_BONE, split_ring(-0.01), noisy):
        assert np.abs(mended(mesh, 0.02)[0].points - mesh.points).max() < 0.02 * mesh.diagonal
    assert mended(COARSE_BONE, 0.01) == (COARSE_BONE, None)


@pytest.mark.parametrize("mesh", [split_ring(0.3), pinched_cushion(0.012)], ids=["overlap", "inside out"])
def test_a_shallow_crossing_is_mended_within_the_tolerance(mesh):
    apart, change = mended(mesh, 0.01)
    move = np.linalg.norm(apart.points - mesh.points, axis=1).max() / mesh.diagonal
    assert crossing_of(mesh) and not crossing_of(apart)
    assert 0 < move < 0.01 and f"by up to {move:.2g} of the diagonal" in change


@pytest.mark.parametrize(
    ("mesh", "place", "reach"), [(split_ring(3), (0, -10, 0), 3.5), (pinched_cushion(0.1), (0, 0, 0), 0.4)]
)
def test_a_deep_crossing_is_refused_with_its_place(cli, tmp_path, mesh, place, reach):
    (path := tmp_path / "crossed.obj").write_text(obj_text(mesh))
    for command in (["check", path], ["run", path, "-o", tmp_path / "out"]):
        message = cli(*command, expect=2).stderr
        assert "crossed.obj: passes through itself" in message and "control points" not in message
        named = np.array(re.search(r"near point \((.*?)\)", message)[1].split(","), dtype=float)
        assert np.linalg.norm(named - place) < reach
    assert volparam.check(path, volparam.Options(fit_tolerance=0.1))["verdict"] == "admissible"


def test_thin_plates_that_cross_are_refused():
    plates = [trimesh.creation.box(sides).subdivide() for sides in ([10, 9, 0.05], [0.05, 7, 8])]
    with pytest.raises(InputError, match="passes through itself"):
        mended(Triangles.joined([from_trimesh(plate) for plate in plates]), 0.01)


@pytest.mark.corpus
@pytest.mark.usefixtures("rough_fit")
def test_a_mended_mesh_gets_a_model_near_the_one_that_was_given(cli, tmp_path):
    (path := tmp_path / "ring.obj").write_text(obj_text(split_ring(0.3)))
    cli("run", path, "-o", tmp_path, "--layout", "blocks")
    assert "passes through itself" in report_in(tmp_path)["warnings"][0]
    assert true_distance(tmp_path / "fit.json", path, 20) <= 0.01
