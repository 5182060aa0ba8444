"""Raising the lowest scaled Jacobian of a model of several patches.

One patch has its worst angles on its edges, beyond reach. Where patches meet they are within reach,
and the mean that MIPS takes hardly notices them.
"""

from dataclasses import dataclass, replace

import numpy as np

from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.kernels.samplers import Fields
from volparam.optimize.extremes import spread_out
from volparam.runtime.monitor import counting
from volparam.spline.arrays import Array, cofactors_of, lengths
from volparam.stages.mips.search import MipsSearch
from volparam.validity.quality import samples_per_cell
from volparam.validity.survey import CLOSED_SAMPLES


@dataclass(frozen=True)
class AngleSettings:
    # A scaled Jacobian this high troubles no solver.
    good: float = 0.3
    # Each round aims this much higher, holds samples up to this factor above that, and must gain so much.
    stride: float = 0.1
    near: float = 1.4
    worthwhile: float = 1.04
    # The most rounds, and the most samples that one adds to those held.
    rounds: int = 6
    most_new: int = 2500
    # The penalty starts at this share of the energy, which bounds what a round can cost.
    budget: float = 0.15
    # A later step must leave this share of the lowest scaled Jacobian, or is undone by these shares in turn.
    kept: float = 0.5
    retreats: tuple[float, ...] = (0.25, 0.5, 0.75, 1.0)


ANGLES = AngleSettings()


def _samples(search: MipsSearch) -> Lattice:
    count = samples_per_cell(search.model.space, CLOSED_SAMPLES)
    return Lattice(search.model.scaled, unweighted(lambda basis: basis.closed_samples(count)))


def _low_samples(search: MipsSearch, lattice: Lattice) -> tuple[Array, Array]:
    """Places (n, 4) within reach whose scaled Jacobian is not yet good, and its values, lowest first."""

    def reduce(slab: Slab, fields: Fields) -> tuple[Array, Array]:
        index = np.nonzero(fields.scaled_jacobian < ANGLES.near * ANGLES.good)
        params, values = slab.places(index), fields.scaled_jacobian[index]
        reachable = search.model.taper(params.T) == 1
        return params[reachable], values[reachable]

    params, values = map(np.concatenate, zip(*lattice.map_fields(search.points, reduce)))
    order = np.argsort(values)
    return params[order], values[order]


def _ceiling(search: MipsSearch, place: Array) -> float:
    """The most that a held side through the `place` (4,) allows: the sine between its two tangents."""
    tangents = search.model.at(search.points).at(place[None])[1][0]
    tangents /= lengths(tangents)[:, None]
    held = search.model.space.held[int(place[3])].reshape(3, 2) & (place[:3, None] == [0, 1])
    sines = lengths(cofactors_of(tangents))
    return float(sines[held.any(axis=1)].min(initial=1.0))


def raise_angles(search: MipsSearch, most_energy: float = np.inf) -> None:
    """Penalise the worst samples, round after round, without taking the energy above `most_energy`."""
    model, held, may_retry = search.model, np.zeros((0, 4)), True
    lattice = _samples(search)
    params, values = _low_samples(search, lattice)
    for _ in counting("raising the angles, round {} of at most {}", range(ANGLES.rounds)):
        lowest = values.min(initial=1.0)
        goal = min(ANGLES.good, _ceiling(search, params[0])) if len(params) else ANGLES.good
        if lowest * ANGLES.worthwhile >= goal or search.must_stop():
            return
        level = min(lowest + ANGLES.stride, goal)
        near = np.flatnonzero(values < ANGLES.near * level)
        near = near[spread_out(model.space, params[near], ANGLES.most_new)]
        held = np.unique(np.r_[held, params[near]], axis=0)
        search.energy.bound_angles(held, level)
        before, energy = (search.mapping, search.points, search.density), search.integral()
        allowance = np.clip((most_energy - energy) / 2, 0, ANGLES.budget * energy)
        shortfall = (np.maximum(1 - values[near] / level, 0) ** 2).sum()
        search.density = replace(search.density, angle_weight=allowance / shortfall)
        search.minimise(rounds=1)
        params, values = _low_samples(search, lattice)
        reached = values.min(initial=1.0)
        search.monitor.tell("detail", f"lowest scaled Jacobian {lowest:.3g} to {reached:.3g}")
        if reached < lowest:
            search.mapping, search.points, search.density = before
            if may_retry:
                # The penalty pushed down samples that it did not hold. Next time it holds them too.
                pushed = params[values < ANGLES.near * level]
                held, may_retry = np.r_[held, pushed[spread_out(model.space, pushed, ANGLES.most_new)]], False
                params, values = _low_samples(search, lattice)
                continue
        if reached < ANGLES.worthwhile * lowest:
            return


def keep_angles(search: MipsSearch, earlier: Array) -> bool:
    """Go back toward the `earlier` control points if the worst angle is far worse now. Says if it did.

    A bound on det J can be met by flattening a patch at an edge, where the quadrature has no node.
    """
    lattice, later = _samples(search), search.points

    def lowest(points: Array) -> float:
        return min(lattice.map_fields(points, lambda _, fields: float(fields.scaled_jacobian.min())))

    if (now := lowest(later)) >= ANGLES.kept * ANGLES.good:
        return False
    if now >= (least := ANGLES.kept * min(lowest(earlier), ANGLES.good)):
        return False
    trials = (share * earlier + (1 - share) * later for share in ANGLES.retreats)
    return any(lowest(trial) >= least and search.accept(trial) for trial in trials)
