"""The max-min problem (section 4.2.2, eq. 12) on some of the control points, as a CasADi NLP.

    maximise    t - λ E(G)
    subject to  det J ≥ t at the collocation points, and t ≥ δ.

E is the thin-plate energy, the integral of D_fair (eq. 7). One step may not be able to reach δ, so that bound
is elastic. A trust region, a proximal term and guard points stop the solver from folding the map between the
collocation points.
"""

import itertools
from dataclasses import dataclass

import casadi
import numpy as np

from volparam.optimize.nlp import Determinants, solve_nlp
from volparam.optimize.separable import DerivativeForm
from volparam.options import Options
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, lengths

# λ = 1 weighs the thin-plate energy of the unit-volume model by this.
FAIRNESS_SCALE = 1e-4

_TRUST_RADIUS = 0.5  # of the control net's local spacing
_PROXIMAL = 1.0
_SHORTFALL_PRICE = 4.0
# How far t starts below the lowest point, so that the start is strictly feasible.
_SLACK = 0.01
# The Hessian is only a stand-in, so IPOPT stops on feasibility and complementarity, not on the dual residual.
_SETTINGS = {
    "max_iter": 30,
    "tol": 1e-3,
    "mu_init": 1e-4,
    "mu_strategy": "adaptive",
    "compl_inf_tol": 1e-5,
    "dual_inf_tol": 1e3,
    "acceptable_iter": 1,
    "acceptable_tol": 1e3,
    "acceptable_compl_inf_tol": 3e-5,
    "mumps_pivot_order": 0,
}


@dataclass(frozen=True)
class Collocation:
    """det J over `share` (n,) at `params` (n, 4) must reach t where it `rises`, and `floors` elsewhere."""

    params: Array
    share: Array
    rises: Array
    floors: Array


def thin_plate(scaled: Model) -> DerivativeForm:
    """E = ∫‖Hess G‖², with each patch taken at volume 1. It is half the product of its gradient and G."""
    sizes = 1.0 if scaled.scales is None else 1 / np.cbrt(scaled.scales.prod(axis=1))
    terms = [
        ([pair.count(axis) for axis in range(3)], 2 * len(set(pair)) * scaled.space.shares / sizes**2)
        for pair in itertools.combinations_with_replacement(range(3), 2)
    ]
    return DerivativeForm(scaled.space, terms)


def _spacing(model: Model, free: Array) -> Array:
    """Per free control point, the mean length of the net's legs around it."""
    sums = []
    for stack in model.space.stacks:
        net, around = model.points[stack.numbers], np.zeros((2, *stack.numbers.shape))
        for axis in (1, 2, 3):
            legs = lengths(np.diff(net, axis=axis))
            for ends in (slice(1, None), slice(-1)):
                around[(slice(None),) * (axis + 1) + (ends,)] += [legs, np.ones(legs.shape)]
        sums.append(around)
    total, count = model.space.summed(sums)[free].T
    return np.maximum(total / count, 0.2 * np.mean(total / count))


def max_min_step(
    scaled: Model, free: Array, collocation: Collocation, cap: float, options: Options, monitor: Monitor
) -> Array:
    """Moves (n, 3) of the `free` control points (a mask) that raise t, which gains nothing beyond `cap`.

    E enters by its slope and a diagonal bound on its curvature. That never promises more than the
    step gives, and it keeps IPOPT's factorisations small.
    """
    count, scale, rises = int(free.sum()), 1 / collocation.share, collocation.rises.astype(float)
    determinants = Determinants(scaled, collocation.params, np.flatnonzero(free))
    spacing, plate, weight = _spacing(scaled, free), thin_plate(scaled), options.fairness * FAIRNESS_SCALE
    slope = (weight * plate.gradient(scaled.points)[free]).T.ravel()
    bound = plate.gradient(1.0 * free[:, None], unsigned=True)[free, 0]
    curvature = np.tile(weight * bound + _PROXIMAL / count / spacing**2, 3)
    x = casadi.MX.sym("x", 3 * count + 2)
    moves, t, shortfall = x[:-2], x[-2], x[-1]
    values, jacobian = determinants.of(casadi.reshape(moves, count, 3), scale)
    slack_columns = casadi.sparsify(casadi.DM(np.c_[-rises, 0 * rises]))
    elastic_row = casadi.horzcat(casadi.DM(1, 3 * count), casadi.DM([[1, 1]]))
    radius, delta = np.tile(_TRUST_RADIUS * spacing, 3), min(options.delta, cap)
    least = (determinants.now * scale)[collocation.rises].min(initial=cap) - _SLACK
    cost = casadi.dot(moves, curvature * moves / 2 + slope) - t + _SHORTFALL_PRICE * shortfall
    problem = {"x": x, "f": cost, "g": casadi.vertcat(values - rises * t, t + shortfall)}
    derivatives = {
        "jac_g": casadi.vertcat(casadi.horzcat(jacobian, slack_columns), elastic_row),
        "hessian": casadi.diagcat(casadi.diag(casadi.DM(curvature)), casadi.DM(2, 2)),
    }
    bounds = {
        "x0": np.r_[np.zeros(3 * count), least, max(delta - least, 0) + _SLACK],
        "lbx": np.r_[-radius, -np.inf, 0],
        "ubx": np.r_[radius, cap, np.inf],
        "lbg": np.r_[np.where(collocation.rises, 0, collocation.floors), delta],
    }
    settings = {**_SETTINGS, "acceptable_constr_viol_tol": max(options.delta / 2, cap / 100)}
    solution = solve_nlp("max-min", problem, derivatives, bounds, settings, monitor)
    step = np.zeros(scaled.points.shape)
    step[free] = np.nan_to_num(solution[:-2]).reshape(3, count).T
    return step
