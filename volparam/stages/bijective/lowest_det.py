"""Raising the lowest det J of a valid map, by the max-min problem (eq. 12) where it is lowest.

Untangling stops as soon as the map is proved, which may leave det J barely above zero. Each round here frees
the control points under the lowest samples, solves the NLP for them, and keeps the step only if the map is
proved again. δ is reached at any cost in distortion, and a higher level only if that is cheap.
"""

from dataclasses import dataclass

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.energy import Energy
from volparam.optimize.extremes import DELTA_MARGIN, NO_DIP, Extremes, Spots, spread_out
from volparam.optimize.nlp import influential
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array
from volparam.stages.bijective.max_min import Collocation, max_min_step
from volparam.validity.spline_map import SplineMap


@dataclass(frozen=True)
class Raising:
    # Rounds in all, and those spent on more than δ.
    rounds: int = 24
    rounds_beyond_delta: int = 3
    # A round aims at no more than this many times the lowest det J, and at less after one that failed.
    stride: float = 1.5
    # This share of the goal is near enough, and a round must gain this factor to be worth another.
    near_enough: float = 0.85
    worthwhile: float = 1.01
    patience: int = 3
    # IPOPT pays for each constraint, so an NLP raises and guards only so many points.
    most_raised: int = 500
    most_guards: int = 400
    # Points up to this many times the goal may be pulled down by their neighbours' rise, so they are watched.
    watched: float = 1.3
    # Near an edge, det J may sink to this share of its value.
    edge_share: float = 0.7
    # Beyond δ, a higher det J may add this share to the distortion. On a tiny face it would add far more.
    budget: float = 0.01
    # The weight of nodes on the faces in that distortion, against their neighbours.
    face_share: float = 0.3
    # The shares of an NLP's step that are tried.
    step_shares: tuple[float, ...] = (1.0, 0.5, 0.2)


RAISING = Raising()


def _problem(scaled: Model, spots: Spots, goal: float) -> tuple[Array, Collocation]:
    """The control points to free, and the points to hold."""
    space, low = scaled.space, spots.below(goal)
    low = low[spread_out(space, low.params, RAISING.most_raised)]
    free = influential(scaled, low.params)
    others = spots[(spots.det >= goal * spots.share) & space.cells_reached(free)[space.cell_of(spots.params)]]
    others = others[np.argsort(others.det)]
    others = others[spread_out(space, others.params, min(RAISING.most_guards, len(low)))]
    floors = np.where(
        others.share > 0, goal * others.share, RAISING.edge_share * np.minimum(others.det, goal)
    )
    params, shares = np.r_[low.params, others.params], np.r_[low.share, np.ones(len(others))]
    rises = np.arange(len(params)) < len(low)
    return free, Collocation(params, shares, rises, np.r_[np.zeros(len(low)), floors])


def raise_lowest_det(
    mapping: SplineMap, options: Options, monitor: Monitor, only_delta: bool = False
) -> SplineMap:
    """A proved map whose det J away from the edges reaches δ and has no deep dips, as far as can be.

    The goal is the level that all but a thin tail of the cube reaches already: dips below it are local,
    and cost little to fill. With `only_delta`, a map that reaches δ is left as it is.
    """
    model = UnitModel(mapping, even=True)
    extremes, points = Extremes(model), model.scaled.points
    tail, wanted = extremes.tails(points)[0], DELTA_MARGIN * options.delta
    tail = min(tail, wanted if only_delta else NO_DIP)
    found = extremes.find(points, RAISING.watched * tail, near_edges=True)
    energy = Energy(model, RAISING.face_share)

    def distortion(net: Array) -> float:
        return energy.sweep(net, Density(pointwise.MIPS, model.box), pointwise.NOTHING).energy

    affordable = (1 + RAISING.budget) * distortion(points)
    first, idle, stride = found.lowest, 0, RAISING.stride
    for done in range(RAISING.rounds):
        close = found.lowest >= (RAISING.near_enough if done else 1 / RAISING.worthwhile) * tail
        enough = only_delta or close or done >= RAISING.rounds_beyond_delta
        if enough and found.lowest >= options.delta or monitor.out_of_time():
            break
        # A far higher δ is reached in steps, or too many points would fall short at once.
        goal = max(tail, min(wanted, stride * found.lowest))
        if goal > tail:
            found = extremes.find(points, RAISING.watched * goal, near_edges=True)
        scaled, before = model.at(points), found.lowest
        free, collocation = _problem(scaled, found.spots, goal)
        if not free.any():
            break
        step = max_min_step(scaled, free, collocation, goal, options, monitor)
        for trial in (points + share * step for share in RAISING.step_shares):
            if before >= options.delta and distortion(trial) > affordable:
                continue
            after = extremes.find(trial, RAISING.watched * goal, near_edges=True)
            if after.lowest > before and (candidate := model.restore(trial)).certificate.valid:
                points, found, mapping = trial, after, candidate
                break
        monitor.tell(
            "detail", f"lowest inner det J {before:.3g} to {found.lowest:.3g}; the goal is {goal:.3g}"
        )
        idle = idle + 1 if found.lowest < RAISING.worthwhile * before else 0
        if idle >= RAISING.patience or found.lowest == before and goal == tail:
            break
        stride = stride ** (1 / 3) if idle else stride
    if not only_delta or found.lowest > first:
        monitor.gains.setdefault("max-min", {"before": first})["after"] = found.lowest
    return mapping
