"""Filling a net from its outer layers: the Coons construction in any dimension."""

from collections.abc import Sequence

import numpy as np

from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_FIT_ROUNDS = 12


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


def _additive_fit(values: Array, known: Array) -> Array:
    """The sum of one function an axis that comes closest to `values` where they are `known`."""
    fit = np.zeros(values.shape)
    for _ in range(_FIT_ROUNDS):
        for axis in range(values.ndim):
            others = tuple(a for a in range(values.ndim) if a != axis)
            fit += (known * (values - fit)).sum(others, keepdims=True) / known.sum(others, keepdims=True)
    return fit


def _likeness(residual: Array, axis: int) -> float:
    """How far the two faces across `axis` show the same pattern, from 0 to 1."""
    first, last = (face - face.mean() for face in (residual.take(0, axis), residual.take(-1, axis)))
    total = (first**2 + last**2).sum()
    return max(float(2 * (first * last).sum() / total), 0.0) if total else 1.0


def inner_weights(bases: Sequence[KnotVector], weights: Array) -> Array:
    """A volume's weights, with those inside worked out from the faces' and kept within their range.

    The blend of the logarithms is exact for sweeps and revolutions, whose opposite faces are alike. It
    amplifies any pattern that they do not share, so that part is left out.
    """
    known = np.pad(np.zeros([size - 2 for size in weights.shape]), 1, constant_values=1)
    logarithms = np.log(np.where(known, weights, weights.flat[0]) / weights.flat[0])
    trend = _additive_fit(logarithms, known)
    pattern = blend_values(logarithms - trend, [basis.greville for basis in bases])
    shared = max(_likeness(pattern, axis) for axis in range(3)) ** 2
    on_faces = weights[known > 0]
    inside = np.clip(weights.flat[0] * np.exp(trend + shared * pattern), on_faces.min(), on_faces.max())
    return np.where(known, weights, inside)


def coons_grid(edges: Sequence[Array], u: Array, v: Array) -> Array:
    """The Coons patch (len(u), len(v), ...) of the bottom, right, top and left edge at `u` and `v`."""
    bottom, right, top, left = edges
    net = np.zeros((len(u), len(v), *bottom.shape[1:]), dtype=bottom.dtype)
    net[:, 0], net[:, -1], net[0], net[-1] = bottom, top, left, right
    return blend_values(net, [u, v])
