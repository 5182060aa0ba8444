"""Cutting a curve at its corners, or a surface along its creases. Both lie on knots."""

import itertools

import numpy as np

from volparam.spline.arrays import Array, lengths, unit
from volparam.spline.tensor import Spline

# Unit vectors that differ by more than this, about a degree, meet in a corner.
CORNER = 0.02
# Either side of a knot is probed this share into its cell, since the tangent may vanish on the knot itself.
_INSET = 1e-6
# Along a crease, each cell is probed at these shares.
_ALONG = np.array([0.1, 0.5, 0.9])


def _directions(spline: Spline, axis: int, share: float) -> Array:
    """Unit vectors (cells, n, 3) this `share` into each cell along an axis: a curve's tangent, or normals."""
    params = [
        basis.in_cells(np.array([share]) if k == axis else _ALONG) for k, basis in enumerate(spline.bases)
    ]
    if spline.dimension == 1:
        return unit(spline.at(params[0][:, None])[1])
    tangents = np.moveaxis(spline.grid_tangents(params), axis, 0)
    return unit(np.cross(tangents[..., 0, :], tangents[..., 1, :]))


def _ranges(spline: Spline, axis: int) -> list[tuple[float, float]]:
    starts, ends = (_directions(spline, axis, share) for share in (_INSET, 1 - _INSET))
    sharp = (lengths(starts[1:] - ends[:-1]) > CORNER).any(axis=1)
    return list(itertools.pairwise([0.0, *spline.bases[axis].breaks[1:-1][sharp].tolist(), 1.0]))


def smooth_pieces(spline: Spline) -> list[Spline]:
    """Of a curve or a surface, in order."""
    by_axis = [_ranges(spline, axis) for axis in range(spline.dimension)]
    return [spline.cut(ranges) for ranges in itertools.product(*by_axis)]
