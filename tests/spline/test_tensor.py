import numpy as np
import pytest

from tests.support.measures import random_params, scipy_jacobians, scipy_points
from tests.support.shapes import UNEQUAL, curved_volume
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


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
