"""The steps that lower ∫ D_con² and then the worst points, keeping only maps that are proved again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.collocation import weak_subcells
from volparam.optimize.descent import Descent, descend
from volparam.optimize.energy import Energy
from volparam.optimize.mips_nlp import minimise_on, minimise_whole
from volparam.optimize.model import ENERGY_REACH, UnitModel, reference_box
from volparam.optimize.peaks import NEAR_FLOOR, Peaks, worst_elements, worst_points
from volparam.optimize.subdomains import Subdomain
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array

_FACE_SHARE = 0.05
_TOLERANCE = 1e-3
_STEPS, _ROUNDS, _PEAK_ROUNDS = 40, 25, 6
# Shares of the integral that one round may give up: the large one while max κ is far above its floor.
_SMALL_BUDGET, _LARGE_BUDGET, _FAR_ABOVE = 0.01, 0.15, 1.8
_ELEMENT_CAP = 0.85


class MipsSearch:
    """The best proved map so far, and the steps that try to better it."""

    def __init__(
        self, mapping: SplineMap, options: Options, monitor: Monitor, reach: float = ENERGY_REACH
    ) -> None:
        self.options, self.monitor = options, monitor
        self.model = UnitModel(mapping, reach)
        self.energy = Energy(self.model, _FACE_SHARE)
        self.density = Density(pointwise.MIPS, reference_box(mapping.survey, options.reference))
        self.mapping, self.points = mapping, self.model.spline.points

    def value(self, points: Array, density: Density | None = None) -> float:
        return self.energy.sweep(points, density or self.density, pointwise.NOTHING).energy

    def _accept(self, points: Array) -> bool:
        """Keep `points` if they are proved. Wherever det J dips unseen between samples, add guards."""
        candidate = self.model.restore(points)
        self.energy.guard(weak_subcells(self.model, candidate, 1, self.options.delta).params)
        if candidate.certificate.valid:
            self.mapping, self.points = candidate, points
        return candidate.certificate.valid

    def _run(self, step: Callable[[Array, Density], Descent], rounds: int) -> None:
        """Repeat `step` until it converges on a proved map, undoing any fold that it makes."""
        start, previous = self.points, np.inf
        for _ in range(rounds):
            found, guards = step(start, self.density), len(self.energy.guards)
            proved = self._accept(found.points)
            outcome = "proved" if proved else "unproved"
            self.monitor.tell(
                "detail", f"energy {found.energy:.6g} after {found.iterations} steps, {outcome}"
            )
            settled = abs(found.energy / previous - 1) < 5 * _TOLERANCE
            if proved and (settled or found.converged and len(self.energy.guards) == guards):
                return
            start, previous = found.points if proved else self._unfolded(found.points, step), found.energy
            if self.monitor.out_of_time():
                break
        for _ in range(0 if start is self.points else 4):
            if self.value(start) < self.value(self.points) and self._accept(start):
                return
            start = (start + self.points) / 2

    def integral(self) -> float:
        """The best map's energy without the penalty on its peaks."""
        return self.value(self.points, replace(self.density, peak_weight=0.0))

    def _unfolded(self, points: Array, step: Callable[[Array, Density], Descent]) -> Array:
        """A start near `points` with no guard folded: pushed out, or else nearer the proved map."""
        for _ in range(3):
            lowest = self.energy.sweep(points, self.density, pointwise.NOTHING).lowest
            if lowest > 0:
                break
            points = step(points, replace(self.density, epsilon=max(-3 * lowest, 1e-3))).points
        trials = [self.points + share * (points - self.points) for share in (1, 0.9, 0.7, 0.4, 0.15)]
        return min([self.points, *trials], key=self.value)

    def minimise(self) -> None:
        """Minimise over the whole interior."""
        method = descend if self.options.warm_start else minimise_whole
        self._run(
            lambda start, density: method(self.energy, density, start, _STEPS, _TOLERANCE, self.monitor),
            _ROUNDS,
        )

    def weigh_volume(self) -> None:
        """Add the volume term, scaled so that at weight 1 it counts as much as the angles do now."""
        angles = self.value(self.points)
        unevenness = self.value(self.points, replace(self.density, volume_weight=angles)) / angles - 1
        self.density = replace(self.density, volume_weight=self.options.volume_weight * angles / unevenness)

    def _cap(self, groups: list[tuple[Peaks, float]], budget: float) -> None:
        """Penalise κ above each group's cap. The penalty starts at `budget` of the integral, and as
        descent only lowers their sum, the integral cannot rise by more."""
        params = [peaks.above(0.8 * cap) for peaks, cap in groups]
        self.energy.cap_kappa(
            np.concatenate(params), np.repeat([cap for _, cap in groups], list(map(len, params)))
        )
        excess = sum((np.maximum((peaks.kappa / cap) ** 2 - 1, 0) ** 2).sum() for peaks, cap in groups)
        self.density = replace(self.density, peak_weight=budget * self.integral() / excess if excess else 0.0)

    def lower_peaks(self, converged: bool = True) -> None:
        """Bring max κ toward the boundary's floor or, if it is there already, improve the worst elements.

        Unless the integral has `converged`, it is lowered even where no peak calls for a step.
        """
        floor, peaks = self.model.survey.kappa_floor, worst_points(self.model, self.points)
        if peaks.highest <= NEAR_FLOOR * floor:
            elements = worst_elements(self.model, self.points)
            groups = [
                (elements, max(_ELEMENT_CAP * elements.highest, 4.0)),
                (peaks, max(floor, peaks.highest)),
            ]
            self._cap(groups, _SMALL_BUDGET)
            if self.density.peak_weight or not converged:
                self.minimise()
            return
        for _ in range(_PEAK_ROUNDS):
            if peaks.highest <= NEAR_FLOOR * floor or self.monitor.out_of_time():
                return
            before = self.mapping, self.points, peaks.highest
            budget = _LARGE_BUDGET if peaks.highest > _FAR_ABOVE * floor else _SMALL_BUDGET
            self._cap([(peaks, max(floor, 0.6 * peaks.highest))], budget)
            self.minimise()
            peaks = worst_points(self.model, self.points)
            self.monitor.tell(
                "detail", f"max κ {before[2]:.4g} to {peaks.highest:.4g}; the floor is {floor:.4g}"
            )
            if peaks.highest >= before[2]:
                self.mapping, self.points = before[:2]
            if peaks.highest > 0.95 * before[2]:
                return

    def finish_worst_region(self) -> None:
        """Descent stops when the whole gains little; IPOPT goes on around the worst element."""
        spline, delta = self.model.spline, self.options.delta
        domain = Subdomain.around(spline, spline.cell_of(worst_elements(self.model, self.points).params[:1]))
        self._run(
            lambda start, density: minimise_on(domain, self.energy, density, start, delta, self.monitor), 1
        )

    def run_all_steps(self) -> SplineMap:
        """Returns the map as it was when the integral had converged."""
        self.minimise()
        if self.options.volume_weight and not self.monitor.out_of_time():
            self.weigh_volume()
            self.minimise()
        converged = self.mapping
        if not self.monitor.out_of_time():
            self.lower_peaks()
        if self.options.warm_start and not self.monitor.out_of_time():
            self.finish_worst_region()
        return converged
