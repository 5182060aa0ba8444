import numpy as np
import pytest
import trimesh

from sample_inputs.scanned import collar
from tests.support.environment import outside_program
from tests.support.meshes import COARSE_BONE
from tests.support.solids import TURN
from volparam.geometry.triangles import Triangles, solid_angles


def test_distances_agree_with_libigl():
    rng = np.random.default_rng(0)
    for surface in (COARSE_BONE, collar()):
        points = surface.spread(3000)[0] + 0.01 * surface.diagonal * rng.normal(size=(3000, 3))
        exact = np.sqrt(
            outside_program("igl").point_mesh_squared_distance(points, surface.points, surface.faces)[0]
        )
        found = surface.distances(points)
        assert (found >= exact - 1e-12).all() and found.max() == pytest.approx(exact.max())
        assert found.mean() == pytest.approx(exact.mean(), rel=0.01)


def brick():
    mesh = trimesh.creation.box([1, 2, 5])
    return Triangles(mesh.vertices @ TURN.T + (3, -1, 2), np.array(mesh.faces))


def test_the_measures_of_a_turned_brick():
    surface = brick()
    centre, covariance = surface.moments
    assert (surface.volume, surface.areas.sum()) == pytest.approx((10, 34))
    np.testing.assert_allclose(centre, [3, -1, 2])
    np.testing.assert_allclose(TURN.T @ covariance @ TURN, np.diag([1, 4, 25]) / 12, atol=1e-12)
    assert (surface.edges.count, len(surface.edges.open)) == (18, 0)
    assert len(surface.part(slice(1, None)).edges.open) == 3


def test_spread_points_fall_on_each_face_by_its_area():
    local = (brick().spread(3400)[0] - (3, -1, 2)) @ TURN
    assert np.isclose(np.abs(local), (0.5, 1, 2.5)).sum(axis=0) == pytest.approx([2000, 1000, 400], abs=4)


@pytest.mark.parametrize(("point", "angle"), [((3.1, -1.2, 2), 4 * np.pi), ((9, 9, 9), 0)])
def test_a_closed_surface_fills_all_the_sky_or_none(point, angle):
    assert solid_angles(*(corners - point for corners in brick().corners())).sum() == pytest.approx(angle)
