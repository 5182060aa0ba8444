"""Bounds on det J while MIPS is lowered.

Left alone, MIPS buys small gains in angle with a few very small and very large elements. The lower bound is
what the max-min problem reached, and the upper one cuts off the highest tail. A penalty method brings
thousands of samples near their bound, and NLPs on an active set then put the worst of them on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from volparam.optimize.energy import FINE_CELLS
from volparam.optimize.extremes import DELTA_MARGIN, NO_DIP, Extremes, Range, Spots, spread_out
from volparam.patches.space import patch_of
from volparam.runtime.monitor import counting
from volparam.spline.arrays import Array
from volparam.stages.mips.nlp import minimise_within
from volparam.stages.mips.search import MipsSearch
from volparam.validity.certificate import determinants_at
from volparam.validity.survey import Survey


@dataclass(frozen=True)
class Bounding:
    # Samples within this factor of a level are held, since their neighbours' moves may push them over.
    near: float = 1.15
    # A round holds at most so many more, as each costs several points of a lattice.
    most_new: int = 3000
    # Constraints on each side in the first NLP. Each later one has this many more.
    constraints: int = 150
    # The upper level stays this far above what the edges force.
    above_edges: float = 1.02
    # The penalty on one sample, as a share of the energy, and the factor by which each descent raises it.
    first_weight: float = 2e-3
    last_weight: float = 0.1
    growth: int = 4
    descents: int = 5
    # The factors outside the bounds at which descent hands over to the NLPs, and at which they stop.
    handover: float = 1.2
    within: float = 1.06
    # On a fine net a penalty at every node comes first, with these weights against a node's mean energy.
    node_weights: tuple[int, ...] = (10, 100)
    # An NLP's few constraints do less on such a net, so descent hands over later.
    fine_handover: float = 1.1
    # The descents come last and matter much, so they may take the search's work this far past its limit.
    overrun: float = 1.6
    # NLPs for the bounds, and in all while δ is not reached.
    nlps: int = 3
    nlps_for_delta: int = 6
    # The shares of the energy that descent may give up for the bounds, and that the NLPs may take this to.
    # A map with the last factor more than that has gone astray.
    budgets: tuple[float, ...] = (0.04, 0.12)
    astray: float = 1.25
    # The shares of the way back to the start that are tried when δ is lost.
    retreats: tuple[float, ...] = (0.05, 0.15, 0.3, 0.5, 0.75, 1.0)


BOUNDING = Bounding()


def _highest_on_edges(survey: Survey) -> float:
    """det J afresh: the survey's values carry the rounding of earlier maps, which a resumed run lacks."""
    params = np.concatenate([np.zeros((0, 4)), *(edge.params for edge in survey.edges)])
    det = determinants_at(survey.model, params) / survey.units[patch_of(params)]
    return float(det.max(initial=0.0))


class DetBounds:
    """The bounds `low` and `high` on det J for a search, and the samples that have come near them so far."""

    def __init__(self, search: MipsSearch, kept: float = 1.0) -> None:
        """The lower level is this share of the lowest det J of the search's map, and no less than δ."""
        self._search, self._extremes, self._delta = search, Extremes(search.model), search.options.delta
        self._start = search.points
        self._fine = search.model.space.cell_count >= FINE_CELLS
        # On a finer net a sample stands for less, and an equal penalty would be stiffer.
        self._per_sample = min(FINE_CELLS / search.model.space.cell_count, 1.0)
        self.low, self.high = self._extremes.find(self._start, 0).lowest, np.inf
        # What must hold whatever it costs: δ, or as much of it as the start has.
        self._promised = min(self._delta, self.low)
        self._least_low = DELTA_MARGIN * self._promised
        self.low = max(kept * self.low, self._least_low)
        self._lower = self._upper = Spots(np.zeros((0, 4)), np.zeros(0), np.zeros(0))

    def cut_tails(self, lowest_too: bool = False) -> None:
        """Set the upper bound under the highest tail of det J as it is now, and the lower if asked."""
        low, high = self._extremes.tails(self._search.points)
        forced = _highest_on_edges(self._search.model.survey)
        self.high = max(high, BOUNDING.above_edges * forced)
        if lowest_too:
            self.low = max(self.low, low)

    def _look(self, points: Array) -> Range:
        return self._extremes.find(points, BOUNDING.near * self.low, self.high / BOUNDING.near)

    def _excess(self, found: Range) -> float:
        """The largest factor by which det J is outside the bounds, or 1 if it is within."""
        return max(self.low / max(found.lowest, 1e-300), found.highest / self.high, 1.0)

    def _near_levels(self, found: Range, most: int) -> list[Spots]:
        sides = found.spots.below(BOUNDING.near * self.low), found.spots.above(self.high / BOUNDING.near)
        return [spots[spread_out(self._search.model.space, spots.params, most)] for spots in sides]

    def hold(self, found: Range | None = None, weight: float = BOUNDING.first_weight) -> None:
        """Add the samples now near a level to the search's penalty, and give all of them this weight."""
        search = self._search
        lower, upper = self._near_levels(found or self._look(search.points), BOUNDING.most_new)
        self._lower, self._upper = self._lower.union(lower), self._upper.union(upper)
        search.energy.bound_det(
            np.r_[self._lower.params, self._upper.params],
            np.r_[self.low * self._lower.share, np.full(len(self._upper), self.high)],
            weight
            * self._per_sample
            * search.integral()
            * np.repeat([1, -1], [len(self._lower), len(self._upper)]),
        )
        search.density = replace(search.density, bounded=True)

    def _tell(self, found: Range) -> None:
        bounds = f"the bounds are {self.low:.3g} to {self.high:.3g}"
        self._search.monitor.tell("detail", f"det J from {found.lowest:.3g} to {found.highest:.3g}; {bounds}")

    def _press(self, affordable: float) -> tuple[Array, Range]:
        """Control points from descent under a penalty at every node of the quadrature.

        On a fine net too many samples are out of bounds to hold each, and det J would rise again between
        those that are. This penalty is smooth, so its descent takes no more steps on a finer net.
        """
        search = self._search
        points, found = search.points, self._look(search.points)
        for weight in BOUNDING.node_weights if self._fine else ():
            if self._excess(found) < BOUNDING.handover or search.must_stop(BOUNDING.overrun):
                break
            per_node = weight * search.integral() / search.energy.lattice.size
            density = replace(search.density, range_weight=per_node, det_range=(self.low, self.high))
            trial = search.step(points, density).points
            if search.integral(trial) > affordable:
                break
            points, search.density = trial, density
            self._tell(found := self._look(points))
        return points, found

    def _descend(self, affordable: float) -> tuple[Array, Range]:
        """Control points from descent under a penalty that grows until det J is near the bounds.

        A round that takes the energy above `affordable` is tried again with a lighter penalty, unless δ
        needs it. The upper level then gives way to what is within reach.
        """
        search, weight, ceiling = self._search, BOUNDING.first_weight, BOUNDING.last_weight
        points, found = self._press(affordable)
        start, handover = points, BOUNDING.fine_handover if self._fine else BOUNDING.handover
        for _ in counting("bounding det J, round {} of at most {}", range(BOUNDING.descents)):
            if self._excess(found) < handover or search.must_stop(BOUNDING.overrun):
                break
            self.hold(found, weight)
            trial = search.step(points, search.density).points
            if search.integral(trial) > affordable and found.lowest * BOUNDING.handover >= self._promised:
                if points is not start:
                    break
                weight = ceiling = weight / BOUNDING.growth**2
                continue
            self._tell(after := self._look(trial))
            if points is not start and self._excess(after) > self._excess(found):
                # The penalty pushed out samples that it did not hold. Next time it holds them too.
                self.hold(after, weight := weight / BOUNDING.growth)
                continue
            points, found, weight = trial, after, min(weight * BOUNDING.growth, ceiling)
        if found.highest >= BOUNDING.handover * self.high:
            self.high = found.highest / BOUNDING.within
            self.hold(found := self._look(points), weight)
        return points, found

    def _constrain(self, found: Range, most: int, affordable: float) -> Range:
        """One NLP on the `most` worst samples, within the energy `affordable`. Returns the range after it."""
        search = self._search
        lower, upper = self._near_levels(found, most)
        bounds = (
            np.r_[self.low * lower.share, np.full(len(upper), -np.inf)],
            np.r_[np.full(len(lower), np.inf), np.full(len(upper), self.high)],
        )
        params = np.r_[lower.params, upper.params]
        points = minimise_within(search.energy, search.density, search.points, params, bounds, search.monitor)
        # The NLP sees only its own points, so all the samples decide how much of its step to take.
        for trial in (points, (points + search.points) / 2):
            after = self._look(trial)
            better = self._excess(after) <= max(self._excess(found), 1.01)
            worth_it = search.integral(trial) < (np.inf if found.lowest < self._promised else affordable)
            if better and worth_it and search.accept(trial):
                self._tell(after)
                return after
            # The next NLP then knows what this one pushed out.
            self.hold(after, BOUNDING.last_weight)
        return found

    def _retreat(self, found: Range) -> Range:
        """Go back toward the start, just far enough to keep the promise on δ."""
        search, points = self._search, self._search.points
        for share in BOUNDING.retreats if found.lowest < self._promised else ():
            trial = share * self._start + (1 - share) * points
            found = self._look(trial)
            if found.lowest >= self._promised and search.accept(trial):
                break
        return found

    def keep_delta(self) -> None:
        """Only keep the promise on δ, for a search that has held the bounds in some other way."""
        self._retreat(self._look(self._search.points))

    def enforce(self, most_energy: float = np.inf) -> Range:
        """Bring the search's det J within the bounds, or within wider ones if that would cost too much.

        Returns the range that is reached.
        """
        search = self._search
        free = search.integral()
        for_descent, in_all = (np.clip(most_energy, free, (1 + share) * free) for share in BOUNDING.budgets)
        points, found = self._descend(for_descent)
        if points is not search.points and not search.accept(points):
            unbounded = search.mapping, search.points
            search.minimise(points)
            # Descent from a map that folds may end far above where it began.
            if search.integral() > BOUNDING.astray * in_all:
                search.mapping, search.points = unbounded
            found = self._look(search.points)
        first = found
        for done in range(1, BOUNDING.nlps_for_delta + 1):
            even = found.lowest >= max(NO_DIP, self._promised) and found.highest <= 1 / NO_DIP
            if (
                even
                or not len(found.spots)
                or (search.must_stop() if done > 1 else search.monitor.out_of_time())
            ):
                break
            before = found
            found = self._constrain(found, done * BOUNDING.constraints, max(in_all, 1.01 * search.integral()))
            stalled = found is before and done > 1
            if (
                done >= BOUNDING.nlps or stalled or self._excess(found) < BOUNDING.within
            ) and found.lowest >= self._promised:
                break
        found = self._retreat(found)
        search.monitor.gains["mips"] = {"before": first.lowest, "after": found.lowest}
        return found
