import numpy as np
import pytest

from tests.support.shapes import curved_volume
from volparam.spline.construct import arc_params, coons, line, revolved, unit_arc
from volparam.spline.measure import curve_distance, enclosed_volume
from volparam.spline.tensor import Spline


def test_revolution_has_pappus_volume_and_arcs_map_angles():
    disc = revolved(
        line(np.array([3.0, 0, 0]), np.array([4.0, 0, 0])),
        np.array([3.0, 0, 0]),
        np.array([0, 1.0, 0]),
        0,
        2 * np.pi,
    )
    torus = revolved(disc, np.zeros(3), np.array([0, 0, 2.0]), 0.3, 2.0)
    assert abs(enclosed_volume(torus)) == pytest.approx(np.pi * 3 * 2.0, rel=1e-9)
    shares = np.linspace(0, 1, 11)
    points = unit_arc(0.5, 4.0).grid([arc_params(shares, 4.0)])
    np.testing.assert_allclose(points[:, 0] + 1j * points[:, 1], np.exp(1j * (0.5 + 4 * shares)), atol=1e-14)


def test_coons_keeps_edges_whose_weights_do_not_close():
    edges = curved_volume(rational=True).side(2, 0).sides()
    edges[3] = Spline(
        edges[3].bases, edges[3].points, edges[3].weights * np.linspace(1, 3, edges[3].shape[0])
    )
    assert max(curve_distance(*pair) for pair in zip(edges, coons(edges).sides())) < 1e-9
