import numpy as np
import pytest

from tests.support.solids import SHIFT, SOLIDS, TURN, as_drawn
from volparam.shapes.solid.virtual_topology import (
    VirtualTopologies,
    inner_angles,
    normals_along,
    tangents_along,
)


@pytest.mark.parametrize(
    ("name", "genus"), [("pocket", 0), ("sphere", 0), ("tube", 1), ("torus", 1), ("hollow sphere", -1)]
)
def test_the_volume_and_genus(solid_named, name, genus):
    solid, volume = solid_named(name), SOLIDS[name][1]
    assert (solid.genus, solid.volume) == (genus, pytest.approx(volume, rel=1e-6))
    assert solid.surface.volume == pytest.approx(volume, rel=0.02)


def test_heights_over_a_torus_are_exact_across_its_seams(solid_named):
    random = np.random.default_rng(0)
    around, across = np.r_[random.uniform(0, 2 * np.pi, (60, 2)), random.normal(0, 1e-3, (20, 2))].T
    heights = random.uniform(-0.3, 0.3, 80)
    outward = np.c_[np.cos(around), 0 * around, np.sin(around)]
    normals = np.cos(across)[:, None] * outward + np.outer(np.sin(across), (0, 1, 0))
    points = (5 * outward + (2 + heights[:, None]) * normals) @ TURN.T + SHIFT
    found, found_normals = solid_named("torus").heights([0], points)
    np.testing.assert_allclose(found, heights, atol=1e-7)
    np.testing.assert_allclose(found_normals @ TURN, normals, atol=1e-4)


def test_points_are_moved_onto_the_nearest_face(solid_named):
    solid = solid_named("tube")
    points = np.array([(0, 2, 2.1), (-3.2, 1, 0), (2.5, 4.9, 0), (0, -0.1, -2.5)]) @ TURN.T + SHIFT
    expected = [(0, 2, 2), (-3, 1, 0), (2.5, 5, 0), (0, 0, -2.5)]
    np.testing.assert_allclose(as_drawn(solid.onto(range(4), points)), expected, atol=1e-7)


def test_an_angle_has_one_reentrant_edge(solid_named):
    solid, angles = solid_named("angle"), []
    for edge, users in enumerate(solid.users):
        left, right = (
            normals_along(solid, *user) for user in sorted(users, key=lambda user: not user[1].forward)
        )
        angles.append(inner_angles(tangents_along(solid, edge), left, right)[0])
    (reentrant,) = np.flatnonzero(np.array(angles) > np.pi)
    ends = as_drawn(solid.vertices[list(solid.edges[reentrant].ends)])
    np.testing.assert_allclose(ends[np.argsort(ends[:, 2])], [(2, 1, 0), (3, 1, 3)], atol=1e-7)
    # The wall x = 2 leans with the extrusion, and the wall y = 1 holds it, so they are square to each other.
    assert angles[reentrant] == pytest.approx(1.5 * np.pi)


def test_without_its_seam_a_cylinders_wall_is_bounded_by_two_circles(solid_named):
    virtual = VirtualTopologies.of(solid := solid_named("cylinder")).seams
    (seam,) = np.flatnonzero(virtual.hidden)
    (wall,) = (group for group in range(3) if not virtual.is_flat(group))
    assert solid.edges[seam].length == pytest.approx(7)
    lengths = [sum(solid.edges[use.edge].length for use in loop) for loop in virtual.outline(wall)]
    assert lengths == pytest.approx([6 * np.pi] * 2, rel=2e-4)
