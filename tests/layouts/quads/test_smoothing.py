from dataclasses import replace

import numpy as np
import pytest

from tests.support.outlines import overlaid, placed, polygon
from volparam.layouts.quads.polygons import Polygons
from volparam.layouts.quads.smoothing import _Problem, smoothed
from volparam.layouts.quads.subdivision import quads_of

CORNERS = np.exp(2j * np.pi * np.arange(3) / 3)


@pytest.fixture
def tangled():
    """The midpoint subdivision of an equilateral triangle, with its centre pulled outside."""
    quads = quads_of(Polygons(overlaid(polygon(*CORNERS))))
    return replace(quads, nodes=np.r_[quads.nodes[:-1], placed(0.9 + 0.6j)])


def test_a_tangled_layout_comes_back_to_the_best_angle_that_its_corners_allow(tangled):
    quads, sine = smoothed(tangled)
    assert sine == pytest.approx(np.sin(np.pi / 3), abs=0.01)
    np.testing.assert_allclose(np.sort_complex(quads.nodes[:3]), np.sort_complex(placed(CORNERS)))


def test_the_gradient_matches_finite_differences(tangled):
    problem = _Problem(tangled)
    steps, way = 0.1 * np.random.default_rng(0).normal(size=(2, len(problem.moved)))
    ahead, behind = (problem.energy(steps + step * way, 0.1)[0] for step in (1e-6, -1e-6))
    assert problem.energy(steps, 0.1)[1] @ way == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)
