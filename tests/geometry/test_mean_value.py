import numpy as np

from volparam.geometry.mean_value import mean_value_weights

ANGLE = np.array([0, 7, 7 + 2j, 3 + 2j, 3 + 6j, 6j])
HOLE = np.array([1 + 3j, 1.5 + 5j, 2 + 3j])


def test_on_a_triangle_they_are_the_barycentric_coordinates():
    corners, shares = np.array([1j, 4, 3 + 5j]), np.random.default_rng(0).dirichlet([1, 1, 1], 20)
    np.testing.assert_allclose(mean_value_weights([corners], shares @ corners), shares, atol=1e-7)


def test_an_affine_move_of_a_concave_outline_with_a_hole_is_carried_inside():
    def move(points):
        return (2 + 1j) * points + 0.7 * points.conj() + 5

    points = np.array([1 + 1j, 6 + 1j, 2.5 + 5j, 0.3 + 4j])
    weights = mean_value_weights([ANGLE, HOLE], points)
    np.testing.assert_allclose(weights @ move(np.r_[ANGLE, HOLE]), move(points), atol=1e-6)


def test_on_the_outline_only_the_ends_of_that_side_count():
    weights = mean_value_weights([ANGLE, HOLE], np.array([1.75 + 0j, 3 + 2j]))
    np.testing.assert_allclose(weights, [[0.75, 0.25, *[0] * 7], np.eye(9)[3]], atol=1e-6)
