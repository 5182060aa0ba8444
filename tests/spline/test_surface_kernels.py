import numpy as np
import pytest
from scipy.interpolate import NdBSpline

from volparam.spline.knots import KnotVector
from volparam.spline.measure import project
from volparam.spline.tensor import Spline


@pytest.mark.parametrize("degrees", [(4,), (1, 3), (7, 2)])
def test_points_and_tangents_match_scipy(degrees):
    random = np.random.default_rng(0)
    bases = [KnotVector.clamped(degree, [0.2, 0.7] + [0.7] * (degree > 1)) for degree in degrees]
    shape = [basis.size for basis in bases]
    spline = Spline(bases, random.normal(size=(*shape, 3)) + 50, random.uniform(0.3, 3, shape))
    params = np.r_[random.random((40, len(degrees))), [[x] * len(degrees) for x in (0, 0.7, 1)]]
    truth = NdBSpline(tuple(basis.knots for basis in bases), spline.homogeneous, degrees)
    values, (points, tangents) = truth(params), spline.at(params)
    assert np.allclose(points, values[:, :3] / values[:, 3:], rtol=0, atol=1e-11)
    for axis, order in enumerate(np.eye(len(degrees), dtype=int)):
        slopes = truth(params, nu=order)
        assert np.allclose(tangents[:, axis], (slopes[:, :3] - points * slopes[:, 3:]) / values[:, 3:])


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_the_distance_to_a_quarter_cylinder(size):
    arc = np.array([[1, 0], [1, 1], [0, 1]])
    net = np.array([[[*point, height] for height in (0, 3)] for point in arc])
    wall = Spline(
        [KnotVector.clamped(2), KnotVector.clamped(1)], size * net, [[1, 1], [0.5**0.5] * 2, [1, 1]]
    )
    random = np.random.default_rng(0)
    angles, radii, heights = (random.uniform(*span, 50) for span in ((0.1, 1.4), (0.8, 1.2), (0, 3)))
    targets = size * np.c_[radii * np.cos(angles), radii * np.sin(angles), heights]
    params, distances = project(wall, targets, np.full((50, 2), 0.5))
    assert np.allclose(distances / size, abs(radii - 1), atol=1e-10) and np.allclose(
        3 * params[:, 1], heights
    )
