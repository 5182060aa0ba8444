"""The warm start of stage 2: untangling by descent over the whole interior.

It minimises the regularised energy of `optimize/untangling`, which removes in a fraction of a second most
folds that would take IPOPT minutes. The quadrature can miss a fold, so wherever the certificate fails, guard
points are added. `--no-warm-start` leaves this out, as the paper does.
"""

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.descent import descend
from volparam.optimize.energy import Energy
from volparam.optimize.unit_model import UnitModel
from volparam.optimize.untangling import Next, untangle
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array

_FIRST_EPSILON = 0.3
_LAST_EPSILON = 2e-4
_EPSILON_STEP = 2.5
_VOLUME_WEIGHT = 0.3
_ROUNDS = 12
# Descent in one round ends after so many steps, or at this relative gain.
_STEPS, _TOLERANCE = 80, 1e-2
# So many rounds in a row may leave more than this share of the deepest fold.
_PATIENCE, _PROGRESS = 3, 0.8


def untangled(model: UnitModel, monitor: Monitor) -> Array:
    """Control points without folds, or with as few as descent can manage."""
    energy = Energy(model, face_share=1.0, folded=True)
    points = best = model.scaled.points
    best_rank, idle = (False, -np.inf), 0

    def minimise(epsilon: float) -> Next:
        nonlocal points, best, best_rank, idle
        density = Density(pointwise.UNTANGLE, model.box, epsilon, _VOLUME_WEIGHT)
        found = descend(energy, density, points, _STEPS, _TOLERANCE, monitor)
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
        # A fold that can be removed shrinks about as fast as ε does.
        idle = 0 if rank > (best_rank[0], _PROGRESS * best_rank[1]) else idle + 1
        if rank > best_rank:
            best, best_rank = points, rank
        if idle >= _PATIENCE or monitor.out_of_time():
            return Next.STOP
        return Next.TIGHTEN if found.converged else Next.REPEAT

    epsilons = np.divide.accumulate([_FIRST_EPSILON, *[_EPSILON_STEP] * _ROUNDS])
    untangle(np.maximum(epsilons, _LAST_EPSILON).tolist(), minimise, _ROUNDS)
    return best
