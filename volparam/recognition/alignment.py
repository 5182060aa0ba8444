"""Beautification: axes that are parallel or square within a file's rounding are made exactly so.

The layouts of a solid look for such axes, and a small face's own fit is too rough for them.
"""

import numpy as np

from volparam.recognition.primitives import Primitive
from volparam.recognition.segmentation import Piece
from volparam.recognition.tessellation import Tessellation
from volparam.spline.arrays import Array, lengths, unit

# In radians. Axes this near to parallel or square are tried so.
_NEARLY = 5e-3


def _about(primitive: Primitive, axes: Array, points: Array, rounding: float) -> Primitive | None:
    """About the first of the `axes` (k, 3) at which it fits its `points` (n, 3) nearly as well."""
    allowed = 2 * max(primitive.error(points), rounding)
    turned = (primitive.along(axis).fitted(points, may_turn=False) for axis in axes)
    return next((each for each in turned if each.error(points) <= allowed), None)


def aligned(tessellation: Tessellation, pieces: list[Piece]) -> list[Piece]:
    """Each piece follows the larger ones, whose axes are known best."""
    known, found = np.eye(3), list(pieces)
    areas = np.array([tessellation.mesh.areas[piece.triangles].sum() for piece in pieces])
    for index in np.argsort(-areas, kind="stable").tolist():
        triangles, primitive = pieces[index]
        if primitive is None or primitive.kind == "sphere":
            continue
        points, cosines = tessellation.vertices_of(triangles), known @ primitive.axis
        parallel = known[lengths(np.cross(known, primitive.axis)) < _NEARLY]
        if not (turned := _about(primitive, parallel, points, tessellation.rounding)):
            square = unit(primitive.axis - cosines[:, None] * known)[np.abs(cosines) < _NEARLY]
            turned = _about(primitive, square[:1], points, tessellation.rounding) or primitive
            known = np.r_[known, turned.axis[None]]
        found[index] = Piece(triangles, turned)
    return found
