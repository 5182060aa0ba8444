"""What the layouts that start from a drawing share."""

from dataclasses import replace

import numpy as np

from volparam.drawings.drawing import Drawing, inner_point
from volparam.drawings.quads import Ends, Quads
from volparam.meshes.triangles import unit
from volparam.solids.paths import mapped
from volparam.spline.arrays import Array
from volparam.spline.curves import fitted_curve, parabola
from volparam.spline.tensor import Spline

# Of the tolerance, a curve may use up the first share, and opening a cusp the second.
CURVE_SHARE, CUSP_SHARE = 0.3, 0.45


def frame_about(axis: Array, hint: Array) -> Array:
    """A right-handed frame (3, 3) whose last row is the unit `axis`, and whose first is toward the `hint`."""
    first = hint - (hint @ axis) * axis
    if np.abs(first).max() < 1e-6 * np.abs(hint).max() or not first.any():
        first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    return np.array([unit(first), np.cross(axis, unit(first)), axis])


def flattened(points: Array, origin: Array, frame: Array) -> Array:
    return (points - origin) @ (frame[0] + 1j * frame[1])


def in_plane(points: Array) -> Array:
    """Points of a drawing as points (n, 3) with z = 0."""
    return np.stack([points.real, points.imag, np.zeros(points.shape)], axis=-1)


def flat_curves(quads: Quads, tolerance: float) -> dict[Ends, Spline]:
    """The sides of the quads, in the plane z = 0."""
    curves = {
        ends: fitted_curve(mapped(quads.path(*ends), in_plane), CURVE_SHARE * tolerance)
        for ends in quads.spans
    }
    return curves | {
        ends: parabola(*in_plane(quads.path(*ends)(np.linspace(0, 1, 3)))) for ends in quads.bends
    }


def inner_points(drawing: Drawing) -> Array:
    return np.array([inner_point(drawing.strokes, region[0]) for region in drawing.regions], dtype=complex)


def with_regions(drawing: Drawing, wanted: Array) -> Drawing:
    return replace(drawing, regions=[region for region, own in zip(drawing.regions, wanted) if own])


def stacked(squares: Array, level: int, next_level: int, count: int) -> Array:
    """Blocks (n, 2, 2, 2) on the `squares` (n, 2, 2), where each level has `count` points of its own."""
    return np.stack([squares + level * count, squares + next_level * count], axis=-1)
