import numpy as np
import pytest

from volparam.geometry.frames import axis_through, flattened, frame_about

AXIS, ORIGIN = np.array([2, -3, 6]) / 7, np.array([40.0, -7, 12])


@pytest.mark.parametrize("hint", [np.array([1.0, 5, 0]), -3 * AXIS, np.zeros(3)])
def test_a_frame_is_a_rotation_whatever_the_hint(hint):
    frame = frame_about(AXIS, hint)
    np.testing.assert_allclose(frame @ frame.T, np.eye(3), atol=1e-14)
    assert np.linalg.det(frame) == pytest.approx(1) and np.array_equal(frame[2], AXIS)
    assert frame[0] @ hint == pytest.approx(np.linalg.norm(np.cross(hint, AXIS)))
    assert flattened(ORIGIN + np.array([3, 4, 9]) @ frame, ORIGIN, frame) == pytest.approx(3 + 4j)


def ellipsoid(radii):
    """Points and normals on one octant, with the last radius along the axis."""
    ways = np.abs(np.random.default_rng(0).normal(size=(50, 3)))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    normals, frame = ways / radii, frame_about(AXIS, np.ones(3))
    return ORIGIN + ways * radii @ frame, normals / np.linalg.norm(normals, axis=1, keepdims=True) @ frame


def test_the_axis_of_a_spheroid_is_found_from_a_part_of_it():
    point, direction, failure = axis_through(*ellipsoid((2, 2, 5)))
    np.testing.assert_allclose(np.cross([direction, point - ORIGIN], AXIS), 0, atol=1e-9)
    assert failure < 1e-9 < 0.01 < axis_through(*ellipsoid((2, 3, 5)))[2]
