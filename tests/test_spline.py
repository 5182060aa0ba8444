import numpy as np
import pytest
from scipy.interpolate import BSpline

from tests.support import UNEQUAL, curved_volume, random_params, scipy_jacobians, scipy_points
from volparam.spline.arrays import mesh
from volparam.spline.construct import arc_params, coons, line, revolved, unit_arc
from volparam.spline.knots import KnotVector, unify
from volparam.spline.measure import curve_distance, enclosed_volume
from volparam.spline.tensor import Spline


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("derivative", range(3))
def test_basis_matches_scipy(degree, derivative):
    basis, params = KnotVector.clamped(degree, [0.1, 0.35, *[0.6] * min(degree, 2)]), np.linspace(0, 1, 37)
    expected = BSpline(basis.knots.copy(), np.eye(basis.size), degree)(params, nu=derivative)
    np.testing.assert_allclose(basis.matrix(params, derivative), expected, atol=1e-9)


@pytest.mark.parametrize("rational", [False, True])
def test_points_and_tangents_match_scipy(rational):
    volume, axes = curved_volume(rational), list(np.sort(random_params(4), axis=0).T)
    params = mesh(axes)
    for points, tangents in (volume.at(params), (volume.grid(axes), volume.grid_tangents(axes))):
        np.testing.assert_allclose(points.reshape(-1, 3), scipy_points(volume, params), atol=1e-13)
        np.testing.assert_allclose(tangents.reshape(-1, 3, 3), scipy_jacobians(volume, params), atol=1e-7)


def test_richer_bases_cuts_and_sections_keep_the_map():
    volume, params = curved_volume(rational=True), random_params()
    richer = volume.rebased([basis.elevated(4).inserted([0.123, 0.9]) for basis in UNEQUAL])
    np.testing.assert_allclose(scipy_points(richer, params), scipy_points(volume, params), atol=1e-13)
    start, end = np.array([0.1, 0.45, 0]), np.array([0.8, 0.9, 0.5])
    part = volume.cut(list(zip(start, end)))
    np.testing.assert_allclose(
        scipy_points(part, params), scipy_points(volume, start + params * (end - start)), atol=1e-13
    )
    on_slice = np.insert(params[:, :2], 1, 0.3, axis=1)
    np.testing.assert_allclose(
        scipy_points(volume.section(1, 0.3), params[:, :2]), scipy_points(volume, on_slice), atol=1e-13
    )


def test_unclamped_knots_are_clamped_exactly():
    points = np.random.default_rng(0).normal(size=(7, 3))
    curve, params = (
        Spline((KnotVector(3, np.arange(11.0)),), points, np.linspace(1, 2, 7)),
        random_params(dimension=1),
    )
    np.testing.assert_allclose(
        scipy_points(curve.standard(), params), scipy_points(curve, 3 + 4 * params), atol=1e-13
    )


def test_knots_that_differ_by_printing_count_as_one():
    common, _ = unify([KnotVector.clamped(2, [1 / 3]), KnotVector.clamped(3, [0.333333, 0.5])], 2e-6)
    assert common.interior.tolist() == [1 / 3, 1 / 3, 0.5]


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
