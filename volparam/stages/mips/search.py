"""Minimising ∫ D_con² (section 4.3, eqs. 6 and 14), keeping only maps that are proved again.

As in the paper, the integral is a Gauss quadrature, L-BFGS lowers it, and it is its own barrier since it
grows without bound as det J falls to zero. That barrier acts only at the nodes. So the certificate checks
each round, and where det J dips between the nodes, guard points join the quadrature.
"""

from dataclasses import dataclass, replace

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.lattice import Lattice
from volparam.kernels.samplers import Density
from volparam.optimize.descent import Descent, descend
from volparam.optimize.energy import Energy
from volparam.optimize.unit_model import ENERGY_REACH, UnitModel
from volparam.options import Options
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor, counting
from volparam.spline.arrays import Array
from volparam.stages.bijective.collocation import weak_subcells
from volparam.stages.mips.accuracy import ModelEstimate
from volparam.stages.mips.nlp import minimise_whole
from volparam.stages.mips.worst_samples import NEAR_FLOOR, WorstSamples, worst_elements, worst_points
from volparam.validity.quality import GAUSS_POINTS, samples_per_cell
from volparam.validity.spline_map import SplineMap


@dataclass(frozen=True)
class MipsSettings:
    # Nodes on the faces weigh this share of their neighbours: enough to be a barrier against folds there.
    face_share: float = 0.05
    # A descent ends once a few steps gain less than this share.
    tolerance: float = 1e-3
    # Polishing a valid map ends after this much work, in points swept, which is some seconds. A large model
    # may have so many sweeps instead. A proof counts as so many.
    least_work: int = 120_000_000
    least_sweeps: int = 150
    proof_sweeps: int = 8
    # Steps between proofs, rounds of those in all, and rounds of capping κ.
    steps: int = 40
    rounds: int = 25
    cap_rounds: int = 6
    # Shares of the integral that one round may give up: the large one while max κ is far above its floor.
    small_budget: float = 0.01
    large_budget: float = 0.15
    far_above: float = 1.8
    # With κ at its floor already, the worst elements are capped at this share of their highest.
    element_cap: float = 0.85
    # Against the logarithm of the squared error, that of the distortion counts by this much.
    angles: float = 0.4
    # The two weights change as the error falls, so it is lowered twice, and less fully than distortion.
    error_rounds: int = 2
    error_steps: int = 20
    error_tolerance: float = 4e-3


MIPS = MipsSettings()


class MipsSearch:
    """The best proved map so far, as a `mapping` and as `points` (n, 3), and the steps to better it.

    The energy fades out within `reach` of a weak place, in the parameter cube.
    """

    def __init__(
        self, mapping: SplineMap, options: Options, monitor: Monitor, reach: float = ENERGY_REACH
    ) -> None:
        self.options, self.monitor = options, monitor
        self.model = UnitModel(mapping, reach, options.reference)
        self.energy = Energy(self.model, MIPS.face_share)
        self.density = Density(pointwise.MIPS, self.model.box)
        self.mapping, self.points = mapping, self.model.scaled.points
        self._minimiser = descend if options.warm_start else minimise_whole

    def must_stop(self, overrun: float = 1.0) -> bool:
        """Whether the time is up, or `overrun` times the work allowed is done. Ask only with work left."""
        allowed = max(MIPS.least_work, MIPS.least_sweeps * self.energy.lattice.cost)
        return self.monitor.out_of_time() or self.energy.work > overrun * allowed

    def value(self, points: Array, density: Density | None = None) -> float:
        return self.energy.sweep(points, density or self.density, pointwise.NOTHING).energy

    def accept(self, points: Array) -> bool:
        """Keep `points` if they are proved. Wherever det J dips unseen between samples, add guards."""
        candidate = self.model.restore(points)
        self.energy.work += MIPS.proof_sweeps * self.energy.lattice.cost
        self.energy.guard(weak_subcells(self.model, candidate, 1, self.options.delta).params)
        if candidate.certificate.valid:
            self.mapping, self.points = candidate, points
        return candidate.certificate.valid

    def minimise(self, start: Array | None = None, rounds: int = MIPS.rounds) -> None:
        """Descend over the whole interior until that converges on a proved map, undoing any fold.

        `start` (n, 3) may be folded, and is by default the best map. Each of the `rounds` ends in a proof.
        """
        start, previous = self.points if start is None else self._unfolded(start), np.inf
        for _ in counting("round {} of at most {}", range(rounds)):
            found, guards = self.step(start, self.density), len(self.energy.guards)
            proved = self.accept(found.points)
            outcome = "proved" if proved else "unproved"
            self.monitor.tell(
                "detail", f"energy {found.energy:.6g} after {found.iterations} steps, {outcome}"
            )
            settled = abs(found.energy / previous - 1) < 5 * MIPS.tolerance or self.density.error_weight
            # det J is always low beside a singular place, so new guards there call for no further round.
            unguarded = len(self.energy.guards) == guards or self.mapping.certificate.verdict == "singular"
            if proved and (settled or found.converged and unguarded):
                return
            start, previous = found.points if proved else self._unfolded(found.points), found.energy
            if self.must_stop():
                break
        for _ in range(0 if start is self.points else 4):
            if self.value(start) < self.value(self.points) and self.accept(start):
                return
            start = (start + self.points) / 2

    def integral(self, points: Array | None = None) -> float:
        """The energy without its penalties, by default of the best map."""
        plain = replace(self.density, cap_weight=0.0, bounded=False, range_weight=0.0, angle_weight=0.0)
        return self.value(self.points if points is None else points, plain)

    def _unfolded(self, points: Array) -> Array:
        """A start near `points` with no guard folded: pushed out, or else nearer the proved map."""
        for _ in range(3):
            lowest = self.energy.sweep(points, self.density, pointwise.NOTHING).lowest
            if lowest > 0 or self.must_stop():
                break
            points = self.step(points, replace(self.density, epsilon=max(-3 * lowest, 1e-3))).points
        trials = [self.points + share * (points - self.points) for share in (1, 0.9, 0.7, 0.4, 0.15)]
        return min([self.points, *trials], key=self.value)

    def step(self, start: Array, density: Density, steps: int = MIPS.steps) -> Descent:
        """One descent, which is not proved."""
        effort = (MIPS.error_steps, MIPS.error_tolerance) if density.error_weight else (steps, MIPS.tolerance)
        return self._minimiser(self.energy, density, start, *effort, self.monitor)

    def weigh_volume(self) -> None:
        """Add the volume term, scaled so that at weight 1 it counts as much as the angles do now."""
        angles = self.value(self.points)
        unevenness = self.value(self.points, replace(self.density, volume_weight=angles)) / angles - 1
        self.density = replace(self.density, volume_weight=self.options.volume_weight * angles / unevenness)

    def weigh_error(self) -> None:
        """Add the error estimate, so that the sum falls as log(error) + `angles` log(the rest) does."""
        self.density = replace(self.density, error_weight=0.0)
        estimate = self.energy.error_estimate = self.energy.error_estimate or ModelEstimate(self.model.scaled)
        weight = self.integral() / estimate(self.points)[0] / MIPS.angles
        self.density = replace(self.density, error_weight=weight if np.isfinite(weight) else 0.0)

    def _cap(self, groups: list[tuple[WorstSamples, float]], budget: float, most_energy: float) -> None:
        """Penalise κ above each group's cap. The penalty starts at `budget` of the integral, and as
        descent only lowers their sum, the integral cannot rise by more."""
        params = [worst.above(0.8 * cap) for worst, cap in groups]
        self.energy.cap_kappa(
            np.concatenate(params), np.repeat([cap for _, cap in groups], list(map(len, params)))
        )
        excess = sum((np.maximum((worst.kappa / cap) ** 2 - 1, 0) ** 2).sum() for worst, cap in groups)
        # Half of the room below `most_energy` is left for later steps.
        allowance = np.clip((most_energy - self.integral()) / 2, 0, budget * self.integral())
        self.density = replace(self.density, cap_weight=allowance / excess if excess else 0.0)

    def lower_worst_samples(self, converged: bool = True, most_energy: float = np.inf) -> None:
        """Bring max κ toward the boundary's floor or, if it is there already, improve the worst elements.

        Unless the integral has `converged`, it is lowered even where no sample calls for a step.
        It is not raised above `most_energy`.
        """
        floor, worst = self.model.survey.kappa_floor, worst_points(self.model, self.points)
        if worst.highest <= NEAR_FLOOR * floor:
            elements = worst_elements(self.model, self.points)
            groups = [
                (elements, max(MIPS.element_cap * elements.highest, 4.0)),
                (worst, max(floor, worst.highest)),
            ]
            self._cap(groups, MIPS.small_budget, most_energy)
            if self.density.cap_weight and not self.must_stop() or not converged:
                self.minimise()
            return
        for _ in range(MIPS.cap_rounds):
            if worst.highest <= NEAR_FLOOR * floor or self.must_stop():
                return
            before = self.mapping, self.points, worst.highest
            budget = MIPS.large_budget if worst.highest > MIPS.far_above * floor else MIPS.small_budget
            self._cap([(worst, max(floor, 0.6 * worst.highest))], budget, most_energy)
            self.minimise()
            worst = worst_points(self.model, self.points)
            self.monitor.tell(
                "detail", f"max κ {before[2]:.4g} to {worst.highest:.4g}; the floor is {floor:.4g}"
            )
            if worst.highest >= before[2]:
                self.mapping, self.points = before[:2]
            if worst.highest > 0.95 * before[2]:
                return

    def lower_error(self) -> None:
        for _ in range(MIPS.error_rounds):
            if not self.monitor.out_of_time():
                self.weigh_error()
                self.minimise()


def accurate_energy(scaled: Model, density: Density) -> float:
    """The energy by the rule that reports use, which makes no allowance for singular places."""
    count = samples_per_cell(scaled.space, GAUSS_POINTS)
    lattice = Lattice(
        scaled, lambda basis: basis.quadrature(count), lambda where: np.ones(np.broadcast(*where).shape, bool)
    )
    found = lattice.sweep(scaled.points, density, pointwise.NOTHING)
    error = density.error_weight * ModelEstimate(scaled)(scaled.points)[0] if density.error_weight else 0.0
    return found.energy + error if found.lowest > 0 else np.inf
