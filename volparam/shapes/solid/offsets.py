"""Moving a solid's edge a little near one of its ends."""

import numpy as np

from volparam.shapes.solid.brep import CadFace
from volparam.spline.arrays import Array, unit
from volparam.spline.tensor import Spline

# A curve that moves gets at least so many knot spans.
_SPANS = 8


def offset(curve: Spline, face: CadFace, end: int, shift: Array, rise: float = 0.0) -> Spline:
    """With one `end` moved by a `shift` (3,), which turns with the curve on a `face`.

    Further on it moves the other way, so that its faces keep their areas. With a `rise`, the end itself
    stays, and the curve gets there in a straight line over that share of its parameter.
    """
    basis = curve.bases[0].elevated(2)
    while basis.cells < _SPANS:
        basis = basis.bisected()
    if rise:
        basis = basis.inserted([abs(end - rise)] * basis.degree)
    points, tangents = curve.at(basis.greville[:, None])
    tangents, normals = unit(tangents[:, 0]), face.heights(points)[1]
    frames = np.stack([tangents, normals, np.cross(tangents, normals)], axis=1)
    away = np.abs(basis.greville - end)
    beyond = (away - rise) / (1 - rise)
    shares = np.where(away < rise, away / (rise or 1), (1 - beyond) * (1 - 3 * beyond))
    moves = shares[:, None] * (np.linalg.solve(frames[-end].T, shift) @ frames)
    return curve.rebased([basis]).through(points + moves)
