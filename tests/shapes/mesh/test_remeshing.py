import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

from sample_inputs.scanned import collar, neckbone, round_about
from tests.support.environment import outside_program
from tests.support.meshes import as_trimesh, from_trimesh, hollow_ball
from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.remeshing import bisected, decimated, remeshed
from volparam.shapes.mesh.thickness import INWARD, OUTWARD, thickness_of


def test_bisection_leaves_no_long_edge_and_no_crack():
    given = as_trimesh(collar(9))
    fine = as_trimesh(bisected(collar(9), 1.3))
    assert fine.edges_unique_length.max() <= 1.3 and fine.is_watertight and fine.euler_number == 0
    assert (fine.area, fine.volume) == pytest.approx((given.area, given.volume))


def test_rounding_does_not_choose_among_the_equal_edges_of_a_machined_part():
    part = collar(12)
    noise = 1e-14 * np.random.default_rng(0).normal(size=part.points.shape)
    first, second = (remeshed(Triangles(part.points + each, part.faces), 0.05, 3) for each in (0, noise))
    assert np.array_equal(first.faces, second.faces) and np.allclose(first.points, second.points)


@pytest.mark.parametrize("error", [0.03, 0.3, 1000])
def test_decimation_keeps_the_handle_however_coarse_it_gets(error):
    coarse = as_trimesh(decimated(neckbone(), error, 1000))
    assert len(coarse.faces) < len(neckbone().faces) / 2
    assert coarse.is_watertight and coarse.is_winding_consistent and coarse.euler_number == 0
    squares = outside_program("igl").point_mesh_squared_distance(
        neckbone().points, coarse.vertices, coarse.faces
    )
    assert np.sqrt(squares[0].mean()) < 2 * error


def test_needles_become_fair_triangles_and_corners_stay():
    bar = trimesh.creation.box([1, 2, 30], trimesh.transformations.rotation_matrix(0.7, [1, 2, 3]))
    fair = as_trimesh(remeshed(from_trimesh(bar), 0.01, 1.0))
    assert np.degrees(np.quantile(fair.face_angles.min(axis=1), 0.05)) > 15
    assert KDTree(fair.vertices).query(bar.vertices)[0].max() < 0.01
    assert fair.volume == pytest.approx(60, rel=0.01)


def test_a_dense_mesh_is_thinned_as_far_as_a_light_one(retune):
    ball = round_about(lambda way: np.ones(len(way)), 30)
    light = decimated(ball, 0.01, 1.0)
    retune("shapes.mesh.remeshing.REMESHING", dense=1000)
    assert len(decimated(ball, 0.01, 1.0).faces) == pytest.approx(len(light.faces), rel=0.2)


def test_the_sizes_of_a_hollow_ball_are_its_walls():
    shape = thickness_of(hollow_ball())
    outer = np.linalg.norm(shape.mesh.points, axis=1) > 0.9
    walls = 0.4 - shape.mesh.points[outer] @ [0.1, 0.05, 0]
    assert shape.sizes[outer, INWARD] == pytest.approx(walls, abs=0.04)
    assert shape.sizes[:, OUTWARD].min() > 0.6
