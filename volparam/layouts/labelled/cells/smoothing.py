"""Untangling and smoothing cells: a few rounds on all of them, and then many round the worst."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from volparam.layouts.labelled.cells.quadratic import CENTRE, Cells
from volparam.layouts.labelled.cells.skin import Skin
from volparam.layouts.labelled.cells.sliding import Round, box_sizes, lowest_between_nodes
from volparam.spline.arrays import Array


class Untangling(NamedTuple):
    """One try at the folds that are left, on so many `rings` of cells round them. More are past mending."""

    most_folds: int
    first_epsilon: float
    rings: int


@dataclass(frozen=True)
class SmoothingSettings:
    # ε in the rounds on all cells. Folds are soft at first, so that they do not hold up the rest.
    epsilons: tuple[float, ...] = (0.3, 0.15, 0.07)
    steps: int = 25
    # Slender cells settle slowly. So the rounds are repeated while more than this number and share fold.
    few_folds: int = 8
    few_folded: float = 0.004
    most_repeats: int = 2
    # Long cells may end up twisted. If the mean scaled Jacobian at the centres is below this, all is redone.
    settled: float = 0.7
    # A cell counts 1, and this much more for each mean cell's volume that it has.
    by_volume: float = 0.5
    untanglings: tuple[Untangling, ...] = (
        Untangling(most_folds=120, first_epsilon=0.15, rings=2),
        Untangling(most_folds=25, first_epsilon=0.5, rings=3),
        Untangling(most_folds=10, first_epsilon=0.3, rings=2),
    )
    last_epsilon: float = 0.003
    untangling_rounds: int = 7
    # Untangling ends at the first scaled Jacobian. Rounds with these ε then aim at the second.
    sound: float = 0.03
    good: float = 0.25
    polishing: tuple[float, ...] = (0.03, 0.02, 0.01, 0.01)
    polishing_rings: int = 2
    # A cell is watched between its nodes once its angle there has dipped to this share of that at them.
    dip: float = 0.6
    # In each round, the weight of a folded node grows by this factor.
    boost: float = 2.0
    # A round on few cells has more steps: up to so many, and to so many cells times steps.
    local_steps: int = 100
    local_work: int = 20_000


SMOOTHING = SmoothingSettings()


class _Smoothing:
    """The `cells` so far, with the scaled Jacobians at their nodes as `angles` (n, 27). Cusps count as 1."""

    def __init__(self, cells: Cells, frame: Array, toward_cube: float) -> None:
        self._toward_cube = toward_cube
        self.cells, self._frame = replace(cells, points=cells.points.copy()), frame
        self._counted, self.angles = ~Skin(cells).at_cusps, np.ones(cells.nodes.shape)
        self._doubted = np.zeros(len(cells), dtype=bool)
        volumes = box_sizes(cells.points[cells.nodes]).prod(axis=2).mean(axis=1, keepdims=True)
        self._weights = self._counted * (1 + SMOOTHING.by_volume * volumes / volumes.mean())

    @property
    def folds(self) -> int:
        return int((self.angles.min(axis=1) <= 0).sum())

    @property
    def mean_angle(self) -> float:
        """At the centres of the cells, over their volume."""
        volumes = box_sizes(self.cells.points[self.cells.nodes]).prod(axis=2).mean(axis=1)
        return float(np.average(self.angles[:, CENTRE], weights=volumes))

    @property
    def merit(self) -> tuple[int, float]:
        return -self.folds, float(self.angles.min())

    def _round(self, free: Array, weights: Array, epsilon: float, steps: int) -> None:
        work = Round(self.cells, free, weights, self._doubted, epsilon, self._toward_cube)
        state = work.descended(self.cells.points[work.numbers], self._frame, steps)
        self.cells.points[work.numbers] = state.points
        self.angles[work.rows] = np.where(self._counted[work.rows], state.angles, 1)

    def look_between_nodes(self, rows: Array) -> None:
        """The centre of each of these cells stands for the lowest angle there."""
        between = lowest_between_nodes(self.cells.nodes[rows], self.cells.points, self._weights[rows])
        self._doubted[rows] |= (
            between < np.minimum(self.angles[rows].min(axis=1), SMOOTHING.good) * SMOOTHING.dip
        )
        self.angles[rows, CENTRE] = np.minimum(self.angles[rows, CENTRE], between)

    def everywhere(self, epsilons: Sequence[float]) -> None:
        for epsilon in epsilons:
            self._round(np.ones(len(self.cells.points), dtype=bool), self._weights, epsilon, SMOOTHING.steps)

    def where_below(self, level: float, epsilons: Sequence[float], rings: int) -> None:
        """Rounds on the cells within so many `rings` of a low angle, which weighs more each time.

        It ends on the best of them.
        """
        weights, nodes = self._weights, self.cells.nodes
        best = self.merit, self.cells.points.copy(), self.angles.copy()
        for epsilon in epsilons:
            if not (near := (self.angles < level).any(axis=1)).any():
                break
            weights = weights * SMOOTHING.boost ** np.clip(1 - self.angles / SMOOTHING.good, 0, 1)
            for _ in range(rings):
                free = np.bincount(nodes[near].ravel(), minlength=len(self.cells.points)) > 0
                near = free[nodes].any(axis=1)
            steps = np.clip(SMOOTHING.local_work // near.sum(), SMOOTHING.steps, SMOOTHING.local_steps)
            self._round(free, weights, epsilon, steps)
            self.look_between_nodes(np.flatnonzero(near))
            if self.merit > best[0]:
                best = self.merit, self.cells.points.copy(), self.angles.copy()
        _, self.cells.points[:], self.angles = best


def _smoothed_once(cells: Cells, frame: Array, toward_cube: float, again: bool) -> _Smoothing:
    smoothing = _Smoothing(cells, frame, toward_cube)
    smoothing.everywhere(SMOOTHING.epsilons[-1:] if again else SMOOTHING.epsilons)
    for _ in range(SMOOTHING.most_repeats):
        if smoothing.folds > max(SMOOTHING.few_folds, SMOOTHING.few_folded * len(cells)):
            smoothing.everywhere(SMOOTHING.epsilons)
    smoothing.look_between_nodes(np.arange(len(cells)))
    for most_folds, first, rings in SMOOTHING.untanglings:
        if 0 < smoothing.folds <= most_folds:
            epsilons = np.geomspace(first, SMOOTHING.last_epsilon, SMOOTHING.untangling_rounds)
            smoothing.where_below(SMOOTHING.sound, epsilons.tolist(), rings)
    if not smoothing.folds:
        smoothing.where_below(SMOOTHING.good, SMOOTHING.polishing, SMOOTHING.polishing_rings)
    return smoothing


def smoothed(cells: Cells, frame: Array, toward_cube: float, again: bool = False) -> tuple[Cells, Array]:
    """The cells, and the lowest scaled Jacobian (n,) of each away from cusps.

    `frame` has the axes of the polycube, and `toward_cube` is as in `box_sizes`. Doing it `again` is quicker.
    """
    best = _smoothed_once(cells, frame, toward_cube, again)
    if not (again or best.folds) and best.mean_angle < SMOOTHING.settled:
        second = _smoothed_once(best.cells, frame, toward_cube, again)
        is_as_sound = second.angles.min() >= min(best.angles.min(), SMOOTHING.good)
        best = second if is_as_sound and second.mean_angle > best.mean_angle else best
    return best.cells, best.angles.min(axis=1)
