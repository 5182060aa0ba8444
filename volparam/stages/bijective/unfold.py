"""Removing folds with the max-min problem (eq. 12), on one sub-domain or on the whole interior.

On a sub-domain the NLP sees a few hundred points. A dense grid of samples then decides how much of its step
to take, and any place that the step made worse joins the next attempt. On the whole interior there would be
too many constraints, so they are pooled into one penalty; only `--no-warm-start` needs that.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.energy import Energy
from volparam.optimize.extremes import spread_out
from volparam.optimize.nlp import OFFSET, NumpyFunction, limited_memory, solve_nlp
from volparam.optimize.preconditioner import CompactPreconditioner
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.patches.space import in_patch
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, mesh
from volparam.stages.bijective.max_min import FAIRNESS_SCALE, Collocation, max_min_step, thin_plate
from volparam.stages.bijective.subdomains import Subdomain
from volparam.validity.certificate import determinants_at
from volparam.validity.quality import sample_fields


@dataclass(frozen=True)
class Unfolding:
    # An NLP aims this far above δ, so that what lies between its points rises enough too.
    margin: float = 0.05
    # Points with a det J under this are held from sinking.
    guarded_below: float = 0.4
    # If a step sinks points that it did not hold, it is solved again with them.
    attempts: int = 2
    # IPOPT pays for each constraint, so an NLP raises and guards only so many points.
    most_points: int = 400
    most_guards: int = 700
    # The shares of an NLP's step that are tried.
    step_shares: tuple[float, ...] = (1.0, 0.6, 0.3, 0.1)
    # In the pooled problem: what a higher t is worth against the shortfall, the range of t, and the
    # objective's scale, which keeps it well above IPOPT's barrier.
    pooled_gain: float = 1.0
    pooled_range: tuple[float, ...] = (0.02, 0.3)
    pooled_scale: float = 1e3
    # Its steps end once they each lower the logarithm by less than this.
    pooled_least_gain: float = 0.004


UNFOLDING = Unfolding()
_POOLED_SETTINGS = {
    **limited_memory(UNFOLDING.pooled_least_gain * UNFOLDING.pooled_scale),
    "mu_init": 1e-2,
    "max_iter": 60,
    "tol": 1e-1,
}


def raise_everywhere(
    model: UnitModel, points: Array, fairness: float, options: Options, monitor: Monitor
) -> Array:
    """The max-min problem on the whole interior, with its constraints pooled into one elastic term.

    It minimises log(P + λE) - log t, where P sums (1 - det J / t)² over the quadrature points at which det J
    < t, and `fairness` multiplies λ. A deep fold needs the whole net to give way, which single sub-domains
    are slow to bring about.
    """
    energy, density = Energy(model, face_share=1.0), Density(pointwise.BOUNDS, model.box)
    plate, precondition = thin_plate(model.scaled), CompactPreconditioner(energy, density)
    weight = fairness * options.fairness * FAIRNESS_SCALE
    unit, size = UNFOLDING.pooled_scale**-0.5, precondition.size
    latest: dict[bytes, tuple[float, Array]] = {}

    def placed(variables: Array) -> Array:
        return points + unit * precondition.step(variables[:-1])

    def evaluate(variables: Array) -> tuple[float, Array]:
        if (key := variables.tobytes()) not in latest:
            net, log_t = placed(variables), unit * variables[-1]
            # det J / t is det J of the net shrunk by the cube root of t.
            shrink = np.exp(-log_t / 3)
            found, bending = energy.sweep(net * shrink, density), weight * plate.gradient(net)
            total = found.energy + np.vdot(bending, net) / 2 + 1e-9
            by_net = precondition.whitened(shrink * found.output + bending)
            by_log_t = -shrink * np.vdot(found.output, net) / 3
            gradient = np.r_[by_net / total, by_log_t / total - UNFOLDING.pooled_gain]
            latest.clear()
            latest[key] = (
                UNFOLDING.pooled_scale * (np.log(total) - UNFOLDING.pooled_gain * log_t),
                UNFOLDING.pooled_scale * unit * gradient,
            )
        return latest[key]

    function, x = NumpyFunction([size + 1], [1, size + 1], evaluate), casadi.MX.sym("x", size + 1)
    value, gradient = function(x)
    low, high = np.log(UNFOLDING.pooled_range) / unit
    bounds = {"x0": np.r_[np.zeros(size), (low + high) / 2], "lbx": np.r_[np.full(size, -np.inf), low]}
    bounds["ubx"] = np.r_[np.full(size, np.inf), high]
    problem = {"x": x, "f": value + OFFSET, "g": casadi.MX(0, 1)}
    solution = solve_nlp("max-min", problem, {"grad_f": gradient}, bounds, _POOLED_SETTINGS, monitor)
    return placed(solution) if np.isfinite(solution).all() else points


def _thinned(model: UnitModel, params: Array, det: Array, delta: float, most: int) -> Array:
    """Up to `most` `params` where det J is low."""
    low = np.flatnonzero((det < UNFOLDING.guarded_below + delta) & (model.demand(params, delta) > 0))
    params = params[low[np.argsort(det[low])]]
    return params[spread_out(model.space, params, most)]


def _collocation(
    model: UnitModel, points: Array, domain: Subdomain, params: Array, delta: float
) -> Collocation:
    """Low points in the domain's own cells rise with t; the others are guards, and may not sink far."""
    share = model.demand(params, delta)
    now = determinants_at(model.at(points), params) / share
    rises = np.isin(model.space.cell_of(params), domain.cells) & (now < delta + UNFOLDING.margin / 2)
    return Collocation(params, share, rises, np.minimum(now - 0.1 * abs(now), delta + UNFOLDING.margin / 2))


def raise_minimum(
    model: UnitModel, points: Array, domain: Subdomain, collocation: Array, options: Options, monitor: Monitor
) -> Array:
    """Control points that raise the least det J at `collocation` (n, 4), moving only the domain's."""
    if not domain.free.any():
        return points
    scaled, delta, samples = model.at(points), options.delta, domain.samples(model.space)
    watched = np.concatenate([in_patch(patch, mesh(axes)) for patch, axes in samples.items()])
    reached = domain.reached[model.space.cell_of(watched)]
    watched = np.r_[collocation, watched[reached]]
    demand = model.demand(watched, delta)

    def sample(net: Array) -> Array:
        moved = model.at(net)
        grids = [sample_fields(moved, patch, axes).det.ravel() for patch, axes in samples.items()]
        return np.r_[determinants_at(moved, collocation), np.concatenate(grids)[reached]]

    def deficit(net: Array) -> float:
        return float((np.maximum(2 * delta * demand - sample(net), 0)[demand > 0] ** 2).sum())

    det, split = sample(points), len(collocation)
    params = np.r_[
        _thinned(model, watched[:split], det[:split], delta, UNFOLDING.most_points),
        _thinned(model, watched[split:], det[split:], delta, UNFOLDING.most_guards),
    ]
    if not len(params):
        return points
    best = points
    for _ in range(UNFOLDING.attempts):
        held = _collocation(model, points, domain, params, delta)
        step = max_min_step(scaled, domain.free, held, delta + UNFOLDING.margin, options, monitor)
        # The NLP sees only its own points, so all the samples decide how much of its step to take.
        best = min([best, *(points + share * step for share in UNFOLDING.step_shares)], key=deficit)
        after = sample(points + step)
        sunk = after < np.minimum(det, 0) - 0.01
        if deficit(points + step) <= deficit(best) or not sunk.any() or monitor.out_of_time():
            break
        params = np.r_[params, _thinned(model, watched[sunk], after[sunk], delta, UNFOLDING.most_points // 2)]
    return best
