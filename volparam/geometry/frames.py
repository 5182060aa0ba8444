"""Frames, planes and axes. A point in a plane is a complex number."""

import numpy as np

from volparam.spline.arrays import Array, extent, unit


def frame_about(axis: Array, hint: Array) -> Array:
    """A right-handed frame (3, 3) whose last row is the unit `axis`, and whose first is toward the `hint`."""
    first = hint - (hint @ axis) * axis
    if np.abs(first).max() < 1e-6 * np.abs(hint).max() or not first.any():
        first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    return np.array([unit(first), np.cross(axis, unit(first)), axis])


def flattened(points: Array, origin: Array, frame: Array) -> Array:
    return (points - origin) @ (frame[0] + 1j * frame[1])


def in_plane(points: Array) -> Array:
    """Points of a plane as points (n, 3) with z = 0."""
    return np.stack([points.real, points.imag, np.zeros(points.shape)], axis=-1)


def axis_through(points: Array, normals: Array) -> tuple[Array, Array, float]:
    """A point and a direction of the line that best meets these normals (n, 3), and by how much it fails.

    A turn about the axis of a surface of revolution moves no point along its normal.
    """
    centre, size = points.mean(axis=0), extent(points)
    turning = np.cross((points - centre) / size, normals)
    # For each direction, the best place follows by least squares.
    moments = -np.linalg.lstsq(normals, turning, rcond=1e-6)[0]
    residuals = turning + normals @ moments
    axis = np.linalg.svd(residuals, full_matrices=False)[2][-1]
    return centre + size * np.cross(axis, moments @ axis), axis, float(np.abs(residuals @ axis).max() * size)
