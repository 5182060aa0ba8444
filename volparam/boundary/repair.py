"""Moving the boundary, locally and as little as possible, until it no longer forces det J < 0.

An NLP finds the least move of the control points near a bad edge that makes det J positive at its samples.
The edges are then surveyed again, and any new bad samples join the next round.
"""

import casadi
import numpy as np

from volparam.optimize.nlp import Determinants, solve_nlp
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, triple
from volparam.spline.measure import parametric_distance
from volparam.validity.places import distances_to
from volparam.validity.spline_map import SplineMap

_ROUNDS = 6
# det J / volume is raised to this share of its depth, within these bounds.
_OVERSHOOT, _LEAST_TARGET, _MOST_TARGET = 0.05, 1e-6, 2e-3
# Least squares is the most local. A high norm is slow, but makes the largest move up to this much smaller.
_NORMS, _HIGH_NORM_GAIN = (2, 8), 2.0


def _reaching(scaled: Model, params: Array) -> Array:
    """Per parameter of (n, 4), the numbers (n, m) of the control points that J depends on, or -1."""
    indices, _, derivatives = scaled.design(params)
    return np.where((derivatives != 0).any(axis=1), indices, -1)


def _least_moves(
    scaled: Model, params: Array, floors: Array, free: Array, norm: int, monitor: Monitor
) -> Array:
    """Moves (free, 3) that raise det J to `floors` (n,) at `params` (n, 4)."""
    determinants = Determinants(scaled, params, free)
    shortfall = (floors - determinants.now).max()
    # About the size of the answer, so that the problem is equally well scaled for any of them.
    size = (
        shortfall / 10 / max(max(stack.cells) for stack in scaled.space.stacks) / np.cbrt(scaled.space.count)
    )
    x = casadi.MX.sym("x", 3 * len(free))
    moves = casadi.reshape(x, -1, 3)
    squares = casadi.sum2(moves**2)
    cost = casadi.sum1(squares)
    if norm != 2:
        cost = (1 + casadi.sum1(squares ** (norm // 2))) ** (2 / norm) + 1e-3 * cost
    problem = {"x": x, "f": cost, "g": determinants.of(size * moves, np.full(len(params), 1 / shortfall))[0]}
    settings = {"max_iter": 150, "tol": 1e-7, "bound_relax_factor": 0}
    solution = solve_nlp("repair", problem, {}, {"x0": 0, "lbg": floors / shortfall}, settings, monitor)
    return size * np.nan_to_num(solution).reshape(3, -1).T


def _with_det_raised(original: SplineMap, target: float, norm: int, monitor: Monitor) -> SplineMap | None:
    """The boundary with det J near `target` where it was negative, or None if that failed."""
    scaled, mapping = original.scaled(), original
    bad = np.zeros((0, 4))
    for _ in range(_ROUNDS if original.survey.edges else 0):
        params = np.concatenate([edge.params for edge in mapping.survey.edges])
        det = np.concatenate([edge.det for edge in mapping.survey.edges])
        stretches = [place for place in mapping.survey.stretches_below(target / 2) if place.det < 0]
        if not stretches:
            return None if mapping.survey.folded_faces else mapping
        if monitor.out_of_time():
            return None
        bad = np.r_[bad, params[np.any([distances_to(place, params.T) == 0 for place in stretches], axis=0)]]
        free = np.setdiff1d(_reaching(scaled, bad), [-1])
        affected = np.isin(_reaching(scaled, params), free).any(axis=1)
        watched = params[affected & (det < 1)][::2]
        floors = np.r_[np.full(len(bad), target), np.clip(triple(scaled.at(watched)[1]), 0, target)]
        points = original.model.points.copy()
        moves = _least_moves(scaled, np.r_[bad, watched], floors, free, norm, monitor)
        points[free] += moves * np.cbrt(original.survey.units.sum())
        mapping = SplineMap(original.model.with_points(points))
    return None


def largest_move(before: Model, after: Model) -> float:
    return max(
        parametric_distance(a, b) for a, b in zip(before.fixed_faces.values(), after.fixed_faces.values())
    )


def _repair_across_seams(
    mapping: SplineMap, allowed: float, monitor: Monitor
) -> tuple[SplineMap, float] | None:
    """The two sides of a seam must move together."""
    found = repair(SplineMap(mapping.model.with_seams_joined()), allowed, monitor)
    if found is None:
        return None
    mended = SplineMap(Model.of(found[0].model.patches, mapping.model.topology))
    return None if mended.survey.negative() else (mended, found[1])


def repair(mapping: SplineMap, allowed: float, monitor: Monitor) -> tuple[SplineMap, float] | None:
    """A mended boundary and its largest move: within the distance `allowed`, or else the least found."""
    if mapping.model.topology.seams:
        return _repair_across_seams(mapping, allowed, monitor)
    found, depth = [], -min((edge.det.min() for edge in mapping.survey.edges), default=0.0)
    target = float(np.clip(_OVERSHOOT * depth, _LEAST_TARGET, _MOST_TARGET))
    for norm in _NORMS:
        mended = _with_det_raised(mapping, target, norm, monitor)
        if mended:
            found.append((mended, largest_move(mapping.model, mended.model)))
            if not allowed < found[-1][1] < _HIGH_NORM_GAIN * allowed:
                break
    return min(found, key=lambda attempt: attempt[1], default=None)
