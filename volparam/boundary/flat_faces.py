"""A flat face laid into the plane, and the corners at which its outline turns inward."""

import numpy as np

from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.construct import extruded
from volparam.spline.measure import best_plane, enclosed_volume
from volparam.spline.tensor import Spline

# Printed digits leave the sine of a straight angle this far from zero.
_STRAIGHT = 1e-5
UPWARD = np.array([0.0, 0.0, 1.0])


def laid_flat(cap: Spline) -> tuple[Spline, Array]:
    """The cap in z = 0, anticlockwise and of area 1, and the matrix that took its offsets there."""
    frame, offsets = best_plane(cap.points)[0], cap.points - cap.points[0, 0]
    area = enclosed_volume(extruded(cap.with_points(offsets @ frame.T * (1, 1, 0)), UPWARD))
    matrix = frame.T * np.array([-1 if area < 0 else 1, 1, 1]) / np.sqrt(abs(area) or 1.0)
    return cap.with_points(offsets @ matrix * (1, 1, 0)), matrix


def reflex_corners(cap: Spline) -> Array:
    """The parameters (n, 2) of the corners at which a flat face's outline turns inward."""
    corners = mesh([np.array([0.0, 1.0])] * 2)
    tangents = laid_flat(cap)[0].at(corners)[1]
    turns = np.cross(tangents[:, 0], tangents[:, 1])[:, 2]
    return corners[turns < -_STRAIGHT * lengths(tangents).prod(axis=1)]
