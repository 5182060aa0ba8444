"""Flattening a crease, where an outer side just folds over itself.

A side whose corner is a little over 180° doubles back there. Its normal passes through zero on the way, so no
inside can help. The least move that turns the normal round is often far below the tolerance.
"""

import casadi
import numpy as np

from volparam.optimize.nlp import solve_nlp
from volparam.patches.model import Model
from volparam.patches.topology import layer, plane_axes
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.knots import KnotVector
from volparam.validity.places import Place
from volparam.validity.spline_map import SplineMap

_ROUNDS, _MOST_CREASES = 4, 50
_SAMPLES = np.linspace(0, 1, 9)
# The flipped normal is brought to this share of its length, on the right side of zero.
_OVERSHOOT = 0.25
# A side that bends further than this cosine from its mean normal is curved there, and not flipped.
_ALONG = 0.7


def _samples_near(basis: KnotVector, param: float) -> Array:
    """In the parameter's cell and its neighbours, and more closely around it."""
    cell = int(basis.cell_of(np.array([param]))[0])
    cells = basis.in_cells(_SAMPLES).reshape(basis.cells, -1)[max(cell - 1, 0) : cell + 2]
    close = param + basis.widths[cell] * (_SAMPLES - 0.5) / 4
    return np.unique(np.clip(np.r_[cells.ravel(), close], 0, 1))


def _moves(model: Model, place: Place, side: int, monitor: Monitor) -> Array:
    """The least moves (n, 3) that make a side's normal near the place point the way of their mean."""
    face, moves = model.fixed_faces[place.patch, side], np.zeros(model.points.shape)
    params = mesh([_samples_near(b, place.parameter[axis]) for b, axis in zip(face.bases, plane_axes(side))])
    indices, _, derivatives = face.design(params)
    tangents = face.at(params)[1]
    normals = np.cross(tangents[:, 0], tangents[:, 1])
    mean = normals.sum(axis=0) / lengths(normals.sum(axis=0))
    areas = normals @ mean
    flipped = areas < -_ALONG * lengths(normals)
    if not flipped.any():
        return moves
    depth = -areas[flipped].min()
    free = np.unique(indices[flipped][(derivatives[flipped] != 0).any(axis=1)])
    watched = np.flatnonzero(flipped | (areas >= 0))
    watched = watched[np.argsort(areas[watched])[: len(watched) // 4 + flipped.sum()]]
    slopes = np.einsum("nam,nmf->anf", derivatives[watched], indices[watched, :, None] == free)
    # About the size of the answer, so that the problem is well scaled.
    size = depth / lengths(tangents[flipped]).max() / np.abs(slopes).max()
    x = casadi.MX.sym("x", 3 * len(free))
    along = [
        casadi.mtimes(size * s, casadi.reshape(x, -1, 3)) + t
        for s, t in zip(slopes, tangents[watched].swapaxes(0, 1))
    ]
    problem = {"x": x, "f": casadi.sumsqr(x), "g": casadi.mtimes(casadi.cross(*along, 2), mean / depth)}
    solution = solve_nlp("repair", problem, {}, {"x0": 0, "lbg": _OVERSHOOT}, {"max_iter": 100}, monitor)
    moves[layer(model.space.numbers[place.patch], side).ravel()[free]] = (
        size * np.nan_to_num(solution).reshape(3, -1).T
    )
    return moves


def without_creases(mapping: SplineMap, monitor: Monitor) -> SplineMap | None:
    """The boundary with no side folded over, or None if that failed."""
    for _ in range(_ROUNDS):
        model, creases = mapping.model, mapping.survey.folded_faces
        if not creases or len(creases) > _MOST_CREASES or monitor.out_of_time():
            break
        for place in creases:
            for side in (side for side in place.sides if model.topology.fixed[place.patch, side]):
                model = model.with_points(model.points + _moves(model, place, side, monitor))
        mapping = SplineMap(model)
    return None if mapping.survey.folded_faces else mapping
