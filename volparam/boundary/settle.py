"""Undoing printing noise where faces are meant to meet at 180°.

There det J = 0 is intended, but coordinates rounded to six or nine digits leave it a little to
either side, which would make a CAD system's cylinder an impossible boundary.
"""

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, cofactors_of, triple
from volparam.validity.spline_map import SplineMap
from volparam.validity.survey import Survey

# Printing explains a det J within this many times the survey's noise, up to this share of the volume.
_PRINTING, _MOST_PRINTING = 1e4, 2e-5
# Within this share of the noise, det J is left as it is.
_QUIET = 0.01
# Gauss-Newton steps, and their damping as a share of the largest curvature.
_STEPS, _DAMPING = 4, 1e-13


def _meant_to_vanish(survey: Survey) -> Array:
    """Edge parameters (n, 4) to settle: whole cells of noise, and points below zero. Often none."""
    if not any((edge.det <= edge.noise).any() for edge in survey.edges):
        return np.zeros((0, 4))
    chosen, loud = [], False
    for edge in survey.edges:
        printing = np.minimum(_PRINTING * edge.noise, _MOST_PRINTING)
        if (edge.det < -printing).any():
            return np.zeros((0, 4))
        cells = survey.model.space.bases[int(edge.params[0, 3])][edge.axis].cell_of(edge.params[:, edge.axis])
        targets = ~np.isin(cells, cells[edge.det > printing]) | (edge.det < 0)
        chosen.append(edge.params[targets])
        loud |= bool((np.abs(edge.det) > _QUIET * edge.noise)[targets].any())
    return np.concatenate(chosen) if loud else np.zeros((0, 4))


def settled(mapping: SplineMap) -> SplineMap | None:
    """The nearest boundary with det J = 0 in those places, or None if there is nothing to do or no way."""
    params = _meant_to_vanish(mapping.survey)
    if not len(params):
        return None
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import splu

    scaled = mapping.scaled()
    degree = max(max(stack.degrees) for stack in scaled.space.stacks)
    indices, derivatives = [], []
    for batch in np.array_split(params, 1 + len(params) // 500):
        tick("settling the edges")
        live, _, slopes = scaled.design(batch)
        # On an edge, J depends on three rows of control points alone.
        used = np.argsort(~(slopes != 0).any(axis=1), axis=1, kind="stable")[:, : 3 * degree + 3]
        indices.append(np.take_along_axis(live, used, axis=1))
        derivatives.append(np.take_along_axis(slopes, used[:, None], axis=2))
    live, slopes = np.concatenate(indices), np.concatenate(derivatives)
    free, columns = np.unique((3 * live[..., None] + np.arange(3)).ravel(), return_inverse=True)
    rows = np.repeat(np.arange(len(params)), 3 * live.shape[1])
    moves = np.zeros(scaled.points.shape)
    for _ in range(_STEPS):
        tick("settling the edges")
        tangents = slopes @ (scaled.points + moves)[live]
        jacobian = csr_array(((slopes.swapaxes(1, 2) @ cofactors_of(tangents)).ravel(), (rows, columns)))
        normal = jacobian.T @ jacobian
        damping = _DAMPING * (normal.diagonal().max() or 1.0) * eye_array(len(free))
        moves.flat[free] -= splu((normal + damping).tocsc()).solve(jacobian.T @ triple(tangents))
    result = SplineMap(
        mapping.model.with_points(mapping.model.points + moves * np.cbrt(mapping.survey.units.sum()))
    )
    return None if result.survey.negative() else result
