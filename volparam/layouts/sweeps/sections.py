"""What the layouts that start from a plane section share."""

from dataclasses import replace

import numpy as np

from volparam.geometry.frames import in_plane
from volparam.geometry.paths import mapped
from volparam.layouts.quads.arrangement import Arrangement, inner_points
from volparam.layouts.quads.subdivision import Ends, QuadLayout
from volparam.spline.arrays import Array
from volparam.spline.curves import fitted_curve, parabola
from volparam.spline.tensor import Spline

# Of the tolerance, a curve may use up the first share, and opening a cusp the second.
CURVE_SHARE, CUSP_SHARE = 0.3, 0.45


def flat_curves(quads: QuadLayout, tolerance: float) -> dict[Ends, Spline]:
    """The sides of the quads, in the plane z = 0."""
    curves = {
        ends: fitted_curve(mapped(quads.path(*ends), in_plane), CURVE_SHARE * tolerance)
        for ends in quads.spans
    }
    return curves | {
        ends: parabola(*in_plane(quads.path(*ends)(np.linspace(0, 1, 3)))) for ends in quads.bends
    }


def points_in_regions(arrangement: Arrangement) -> Array:
    return inner_points(arrangement.arcs, [region[0] for region in arrangement.regions])


def with_regions(arrangement: Arrangement, wanted: Array) -> Arrangement:
    return replace(arrangement, regions=[region for region, keep in zip(arrangement.regions, wanted) if keep])


def stacked(squares: Array, level: int, next_level: int, count: int) -> Array:
    """Blocks (n, 2, 2, 2) on the `squares` (n, 2, 2), where each level has `count` points of its own."""
    return np.stack([squares + level * count, squares + next_level * count], axis=-1)
