"""The warm start of stage 2: untangling by descent over the whole interior.

It minimises the regularised energy of `optimize/untangling`, which removes in a fraction of a second most
folds that would take IPOPT minutes. The quadrature can miss a fold, so wherever the certificate fails, guard
points are added. `--no-warm-start` leaves this out, as the paper does.
"""

from dataclasses import dataclass

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.descent import descend
from volparam.optimize.energy import Energy
from volparam.optimize.unit_model import UnitModel
from volparam.optimize.untangling import Next, untangle
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class WarmStart:
    # ε softens det J. It starts large, where the energy is smooth, and falls by the step each round.
    first_epsilon: float = 0.3
    last_epsilon: float = 2e-4
    epsilon_step: float = 2.5
    # A term for even volumes keeps cells from shrinking to nothing in place of unfolding.
    volume_weight: float = 0.3
    rounds: int = 12
    # Descent in one round ends after so many steps, or at this relative gain.
    steps: int = 80
    tolerance: float = 1e-2
    # So many rounds in a row may leave more than this share of the last one's deepest fold.
    patience: int = 3
    progress: float = 0.8


WARM_START = WarmStart()


def untangled(model: UnitModel, monitor: Monitor) -> Array:
    """Control points without folds, or with as few as descent can manage."""
    energy = Energy(model, face_share=1.0, folded=True)
    points = best = model.scaled.points
    best_rank = last_rank = (False, -np.inf)
    idle = 0

    def minimise(epsilon: float) -> Next:
        nonlocal points, best, best_rank, last_rank, idle
        density = Density(pointwise.UNTANGLE, model.box, epsilon, WARM_START.volume_weight)
        found = descend(energy, density, points, WARM_START.steps, WARM_START.tolerance, monitor)
        points, lowest = found.points, found.lowest
        monitor.tell(
            "detail", f"untangling, ε {epsilon:.2g}: {found.iterations} steps, lowest det J {lowest:.3g}"
        )
        if lowest > 0:
            if (certificate := model.restore(points).certificate).valid:
                best = points
                return Next.STOP
            energy.guard(certificate.unproved.params)
            lowest = certificate.fold.det if certificate.fold else 0.0
        rank = (found.lowest > 0, lowest)
        # A fold that can be removed shrinks about as fast as ε does. On a fine net it may deepen first.
        idle = 0 if rank > (last_rank[0], WARM_START.progress * last_rank[1]) else idle + 1
        last_rank = rank
        if rank > best_rank:
            best, best_rank = points, rank
        if idle >= WARM_START.patience or monitor.out_of_time():
            return Next.STOP
        return Next.TIGHTEN if found.converged else Next.REPEAT

    epsilons = np.divide.accumulate(
        [WARM_START.first_epsilon, *[WARM_START.epsilon_step] * WARM_START.rounds]
    )
    untangle(np.maximum(epsilons, WARM_START.last_epsilon).tolist(), minimise, WARM_START.rounds)
    return best
