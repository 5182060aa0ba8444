"""Undoing printing noise where faces are meant to meet at 180°.

There det J = 0 is intended, but coordinates rounded to six or nine digits leave it a little to
either side, which would make a CAD system's cylinder an impossible boundary.
"""

import numpy as np

from volparam.analysis.quality import unit_volume
from volparam.analysis.spline_map import SplineMap
from volparam.analysis.survey import ZERO, Survey
from volparam.spline.arrays import Array, triple

# det J / volume this close to zero is noise.
_NOISE = 2e-5


def _meant_to_vanish(survey: Survey) -> Array:
    """Edge parameters (n, 3) to settle: whole cells of noise, and points below zero. Often none."""
    det = np.concatenate([edge.det for edge in survey.edges])
    chosen = []
    for number, edge in enumerate(survey.edges):
        cells = survey.volume.bases[number // 4].cell_of(edge.params[:, number // 4])
        chosen.append(~np.isin(cells, cells[np.abs(edge.det) > _NOISE]) | (edge.det < 0))
    targets = np.concatenate(chosen)
    noisy = -_NOISE < det.min() <= ZERO and np.abs(det[targets]).max(initial=0) > ZERO / 5
    return np.concatenate([edge.params for edge in survey.edges])[targets & noisy]


def settled(mapping: SplineMap) -> SplineMap | None:
    """The nearest boundary with det J = 0 in those places, or None if there is nothing to do or no way."""
    params = _meant_to_vanish(mapping.survey)
    if not len(params):
        return None
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsmr

    volume = unit_volume(mapping)
    indices, _, derivatives = volume.design(params)
    columns = (3 * indices[..., None] + np.arange(3)).ravel()
    rows = np.repeat(np.arange(len(params)), 3 * indices.shape[1])
    moves = np.zeros(volume.points.shape)
    for _ in range(3):
        tangents = derivatives @ (volume.points + moves).reshape(-1, 3)[indices]
        cofactors = np.cross(np.roll(tangents, -1, axis=1), np.roll(tangents, -2, axis=1))
        slopes = csr_array(
            ((derivatives.swapaxes(1, 2) @ cofactors).ravel(), (rows, columns)), (len(params), moves.size)
        )
        moves -= lsmr(slopes, triple(tangents), atol=1e-7, btol=1e-7, maxiter=2000)[0].reshape(moves.shape)
    result = SplineMap(
        mapping.volume.with_points(mapping.volume.points + moves * np.cbrt(mapping.survey.unit))
    )
    return None if result.survey.negative() else result
