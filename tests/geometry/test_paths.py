import numpy as np
import pytest

from volparam.geometry import paths
from volparam.spline.construct import reweighted, unit_arc


def circle(shares):
    return 3 * np.exp(2j * np.pi * shares)


def test_an_unevenly_weighted_arc_is_run_at_even_speed():
    shares = np.linspace(0, 1, 23)
    x, y, _ = paths.by_length(reweighted(unit_arc(0.5, 4.0), 5.0))(shares).T
    np.testing.assert_allclose(np.hypot(x, y), 1, atol=1e-14)
    np.testing.assert_allclose(np.unwrap(np.arctan2(y, x)), 0.5 + 4 * shares, atol=1e-5)


def test_the_length_speed_and_turning_of_a_circle():
    shares = np.array([0, 0.3, 1])
    assert paths.length_of(circle) == pytest.approx(6 * np.pi, rel=2e-4)
    np.testing.assert_allclose(paths.velocities(circle, shares), 2j * np.pi * circle(shares), rtol=1e-5)
    turns = paths.turns(points := paths.table(circle))
    np.testing.assert_allclose(turns, 2 * np.pi / (len(points) - 1))
    assert turns[0] <= np.radians(4)


def test_chained_paths_share_it_by_length_in_any_order_of_asking():
    path = paths.chained([paths.straight(0j, 1 + 0j), paths.straight(1 + 0j, 1 + 3j)])
    np.testing.assert_allclose(path(np.array([1, 0.125, 0.5, 0, 0.25])), [1 + 3j, 0.5, 1 + 1j, 0, 1])
    np.testing.assert_allclose(paths.part(path, 0.75, 0.25)(np.array([0, 0.5])), [1 + 2j, 1 + 1j])


def test_the_nearest_point_of_a_circle_is_found_on_either_side_of_its_seam():
    shares, radii = np.array([0.001, 0.37, 0.999]), np.array([3.1, 2.8, 3.0])
    found, distances = paths.nearest_shares(circle, paths.table(circle), circle(shares) * radii / 3)
    np.testing.assert_allclose(found, shares, atol=1e-6)
    np.testing.assert_allclose(distances, np.abs(radii - 3), atol=1e-6)
