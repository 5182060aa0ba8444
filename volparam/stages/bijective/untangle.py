"""The warm start of the bijective stage: descent on an energy that tolerates folds less and less."""

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.descent import descend
from volparam.optimize.energy import Energy
from volparam.optimize.unit_model import UnitModel
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array

_FIRST_EPSILON, _LAST_EPSILON, _EPSILON_STEP = 0.3, 2e-4, 2.5
_VOLUME_WEIGHT = 0.3
_ROUNDS = 12


def untangle(model: UnitModel, monitor: Monitor) -> Array:
    """Control points without folds, or with as few as descent can manage."""
    energy = Energy(model, face_share=1.0)
    points = best = model.scaled.points
    epsilon, best_rank, idle = _FIRST_EPSILON, (False, -np.inf), 0
    for _ in range(_ROUNDS):
        found = descend(
            energy, Density(pointwise.UNTANGLE, model.box, epsilon, _VOLUME_WEIGHT), points, 80, 1e-2, monitor
        )
        points, lowest = found.points, found.lowest
        monitor.tell(
            "detail", f"untangling, ε {epsilon:.2g}: {found.iterations} steps, lowest det J {lowest:.3g}"
        )
        if lowest > 0:
            certificate = model.restore(points).certificate
            if certificate.valid:
                return points
            energy.guard(certificate.unproved.params)
            lowest = certificate.fold.det if certificate.fold else 0.0
        rank = (found.lowest > 0, lowest)
        # A fold that can be removed shrinks about as fast as ε does.
        idle = 0 if rank > (best_rank[0], 0.8 * best_rank[1]) else idle + 1
        if rank > best_rank:
            best, best_rank = points, rank
        if idle >= 3 or monitor.out_of_time():
            break
        if found.converged:
            epsilon = max(epsilon / _EPSILON_STEP, _LAST_EPSILON)
    return best
