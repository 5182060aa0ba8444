"""Moving the boundary, locally and as little as possible, until it no longer forces det J < 0."""

import casadi
import numpy as np

from volparam.analysis.places import distances_to
from volparam.analysis.quality import unit_volume
from volparam.analysis.spline_map import SplineMap
from volparam.optimize.nlp import Determinants, solve_nlp
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, triple
from volparam.spline.measure import parametric_distance
from volparam.spline.tensor import Spline

_ROUNDS = 6
# det J / volume is lifted to this share of its depth, within these bounds.
_OVERSHOOT, _LEAST_TARGET, _MOST_TARGET = 0.05, 1e-6, 2e-3
# Least squares is the most local. A high norm is slow, but makes the largest move up to this much smaller.
_NORMS, _HIGH_NORM_GAIN = (2, 8), 2.0


def _reaching(volume: Spline, params: Array) -> Array:
    """Per parameter of (n, 3), the flat indices (n, m) of the control points that J depends on, or -1."""
    indices, _, derivatives = volume.design(params)
    return np.where((derivatives != 0).any(axis=1), indices, -1)


def _least_moves(
    volume: Spline, params: Array, floors: Array, free: Array, norm: int, monitor: Monitor
) -> Array:
    """Moves (free, 3) that lift det J to `floors` (n,) at `params` (n, 3)."""
    determinants = Determinants(volume, params, free)
    shortfall = (floors - determinants.now).max()
    # About the size of the answer, so that the problem is equally well scaled for any of them.
    size = shortfall / 10 / max(volume.cells)
    x = casadi.MX.sym("x", 3 * len(free))
    moves = casadi.reshape(x, -1, 3)
    squares = casadi.sum2(moves**2)
    cost = (
        casadi.sum1(squares)
        if norm == 2
        else (1 + casadi.sum1(squares ** (norm // 2))) ** (2 / norm) + 1e-3 * casadi.sum1(squares)
    )
    solution = solve_nlp(
        "repair",
        {"x": x, "f": cost, "g": determinants.of(size * moves, np.full(len(params), 1 / shortfall))[0]},
        {},
        {"x0": 0, "lbg": floors / shortfall},
        {"max_iter": 150, "tol": 1e-7, "bound_relax_factor": 0},
        monitor,
    )
    return size * np.nan_to_num(solution).reshape(3, -1).T


def _lifted(original: SplineMap, target: float, norm: int, monitor: Monitor) -> SplineMap | None:
    """The boundary with det J near `target` where it was negative, or None if that failed."""
    volume, mapping = unit_volume(original), original
    bad = np.zeros((0, 3))
    for _ in range(_ROUNDS):
        params = np.concatenate([edge.params for edge in mapping.survey.edges])
        det = np.concatenate([edge.det for edge in mapping.survey.edges])
        stretches = [place for place in mapping.survey.stretches_below(target / 2) if place.det < 0]
        if not stretches:
            return None if mapping.survey.folded_faces else mapping
        if monitor.out_of_time():
            return None
        bad = np.r_[bad, params[np.any([distances_to(place, params.T) == 0 for place in stretches], axis=0)]]
        free = np.setdiff1d(_reaching(volume, bad), [-1])
        affected = np.isin(_reaching(volume, params), free).any(axis=1)
        watched = params[affected & (det < 1)][::2]
        floors = np.r_[np.full(len(bad), target), np.clip(triple(volume.at(watched)[1]), 0, target)]
        points = original.volume.points.copy()
        moves = _least_moves(volume, np.r_[bad, watched], floors, free, norm, monitor)
        points.reshape(-1, 3)[free] += moves * np.cbrt(original.survey.unit)
        mapping = SplineMap(original.volume.with_points(points))
    return None


def largest_move(before: Spline, after: Spline) -> float:
    return max(parametric_distance(a, b) for a, b in zip(before.sides(), after.sides()))


def repair(mapping: SplineMap, allowed: float, monitor: Monitor) -> tuple[SplineMap, float] | None:
    """A mended boundary and its largest move: within the distance `allowed`, or else the least found."""
    found, depth = [], -min(edge.det.min() for edge in mapping.survey.edges)
    target = float(np.clip(_OVERSHOOT * depth, _LEAST_TARGET, _MOST_TARGET))
    for norm in _NORMS:
        mended = _lifted(mapping, target, norm, monitor)
        if mended:
            found.append((mended, largest_move(mapping.volume, mended.volume)))
            if not allowed < found[-1][1] < _HIGH_NORM_GAIN * allowed:
                break
    return min(found, key=lambda attempt: attempt[1], default=None)
