"""Filling a net from its outer layers: the Coons construction in any dimension."""

from collections.abc import Sequence

import numpy as np

from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def blend_values(values: Array, sites: Sequence[Array]) -> Array:
    """`values` with the inside replaced by the transfinite blend of the outer layers."""
    residual = values
    for axis, site in enumerate(sites):
        share = site.reshape(-1, *[1] * (values.ndim - axis - 1))
        residual = residual - (1 - share) * residual.take([0], axis) - share * residual.take([-1], axis)
    inside = (slice(1, -1),) * len(sites)
    blended = values.copy()
    blended[inside] -= residual[inside]
    return blended


def blend_inside(bases: Sequence[KnotVector], points: Array, weights: Array) -> Spline:
    """The spline with these outer layers. Weights blend by their logarithms, so stay positive."""
    sites = [basis.greville for basis in bases]
    inside = (slice(1, -1),) * len(bases)
    corner = (0,) * len(bases)
    points, weights = points.copy(), weights.copy()
    points[inside], weights[inside] = points[corner], weights[corner]
    points[inside] = points[corner] + blend_values(points - points[corner], sites)[inside]
    weights[inside] = weights[corner] * np.exp(blend_values(np.log(weights / weights[corner]), sites))[inside]
    return Spline(tuple(bases), points, weights)
