"""Opening a solid's pinches and cusps moves its edges only as far as allowed, and keeps it closed."""

import numpy as np
import pytest

from tests.support.environment import outside_program
from tests.support.parts import solid_of
from tests.support.solids import SHIFT, TURN
from volparam.geometry.paths import nearest_shares
from volparam.shapes.solid.corners import corners_at_vertices
from volparam.shapes.solid.pinches import opened, pinches_of
from volparam.shapes.solid.tips import with_tips

REACH = 1e-3


def solid_named(cad, name):
    shape = getattr(outside_program("tests.support.machine_parts"), name)()
    return solid_of(cad.placed(shape, TURN, SHIFT))


def cusps_of(solid):
    return sum(corner.is_cusp for corners in corners_at_vertices(solid).values() for corner in corners)


def assert_edges_stay_near(before, after):
    for old, new in zip(before.edges, after.edges):
        np.testing.assert_allclose(new.path(np.array([0.0, 1.0])), after.vertices[list(new.ends)], atol=1e-5)
        distances = nearest_shares(old.path, old.samples, new.path(np.linspace(0, 1, 400)))[1]
        assert distances.max() < 1.05 * REACH


@pytest.mark.parametrize(("name", "count"), [("bridged_hole", 4), ("touching_screw", 6), ("tangent_boss", 0)])
def test_each_pinch_gets_a_short_edge(cad, name, count):
    solid = solid_named(cad, name)
    wider = opened(solid, pinches_of(solid, np.full(len(solid.faces), REACH)))
    assert [edge.length for edge in wider.edges[len(solid.edges) :]] == pytest.approx([2 * REACH] * count)
    assert cusps_of(solid) - cusps_of(wider) == 2 * count
    assert not len(wider.welded[0].edges.open) and wider.genus == solid.genus
    for loop in (loop for face in wider.faces for loop in face.loops):
        assert all(wider.ends(loop[k - 1])[1] == wider.ends(use)[0] for k, use in enumerate(loop))
    assert_edges_stay_near(solid, wider)


@pytest.mark.parametrize(("name", "count"), [("tangent_boss", 4), ("fading_round", 2)])
def test_each_cusp_gets_an_angle(cad, name, count):
    solid = solid_named(cad, name)
    blunter, tips = with_tips(solid, np.full(len(solid.faces), REACH))
    assert (cusps_of(solid), len(tips), cusps_of(blunter)) == (count, count, 0)
    for tip in tips:
        legs = blunter.vertices[list(tip.kinks)] - blunter.vertices[tip.vertex]
        sine = np.linalg.norm(np.cross(*legs)) / np.linalg.norm(legs, axis=1).prod()
        assert sine == pytest.approx(0.2, rel=0.05)
    assert_edges_stay_near(solid, blunter)
