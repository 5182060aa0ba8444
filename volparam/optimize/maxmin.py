"""The paper's max-min problem on one sub-domain, as a CasADi NLP.

    maximise    t - λ E(G)
    subject to  det J ≥ t at the collocation points, and t ≥ δ.

A step may not be able to reach δ, so that bound is elastic. A trust region, a proximal term and
guard points stop the solver from folding the map between the collocation points.
"""

import itertools

import casadi
import numpy as np

from volparam.analysis.certificate import determinants_at
from volparam.kernels.samplers import Grid
from volparam.optimize.model import UnitModel
from volparam.optimize.nlp import Determinants, solve_nlp, sparse_matrices
from volparam.optimize.subdomains import Subdomain
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, along_each, lengths, mesh
from volparam.spline.tensor import Spline

# λ = 1 weighs the thin-plate energy of the unit-volume model by this.
FAIRNESS_SCALE = 1e-4

_TRUST_RADIUS = 0.5  # of the control net's local spacing
_PROXIMAL = 1.0
_SHORTFALL_PRICE = 4.0
_MARGIN = 0.05  # t gains nothing beyond δ plus this
_GUARDED_BELOW = 0.4
_ATTEMPTS = 2
_MOST_POINTS, _MOST_GUARDS = 400, 700
# The Hessian is only a stand-in, so IPOPT stops on feasibility and complementarity, not on the dual residual.
_SETTINGS = {
    "max_iter": 40,
    "tol": 1e-3,
    "mu_init": 1e-3,
    "compl_inf_tol": 1e-5,
    "dual_inf_tol": 1e3,
    "acceptable_iter": 3,
    "acceptable_tol": 1e3,
    "acceptable_compl_inf_tol": 1e-5,
    "mumps_pivot_order": 0,
}


def thin_plate(volume: Spline, free: Array) -> tuple[Array, Array]:
    """The Hessian (n, n) and gradient (n, 3) of ∫‖Hess G‖² by the `free` control points (a mask)."""
    grams = [[basis.gram(order, order) for order in range(3)] for basis in volume.bases]
    index = np.nonzero(free)
    hessian, gradient = np.zeros((free.sum(),) * 2), np.zeros((free.sum(), 3))
    for pair in itertools.product(range(3), repeat=2):
        factors = [grams[axis][pair.count(axis)] for axis in range(3)]
        hessian += 2 * np.prod([factor[np.ix_(i, i)] for factor, i in zip(factors, index)], axis=0)
        gradient += 2 * along_each(factors, volume.points)[free]
    return hessian, gradient


def _spacing(volume: Spline, free: Array) -> Array:
    """Per free control point, the mean length of the net's legs around it."""
    legs = [
        lengths(np.roll(volume.points, step, axis) - volume.points)[free]
        for axis in range(3)
        for step in (-1, 1)
    ]
    return np.maximum(np.mean(legs, axis=0), 0.2 * np.mean(legs))


def _thinned(model: UnitModel, params: Array, det: Array, delta: float, most: int) -> Array:
    """Up to `most` `params` where det J is low: the lowest of each cell, then of ever finer bins."""
    low = np.flatnonzero((det < _GUARDED_BELOW + delta) & (model.demand(params, delta) > 0))
    params = params[low[np.argsort(det[low])]]
    bases = model.spline.bases
    in_cells = np.stack(
        [np.interp(x, b.breaks, np.arange(b.cells + 1)) for b, x in zip(bases, params.T)], axis=1
    )
    coarsest = np.full(len(params), np.inf)
    for bins in (32, 8, 4, 2, 1):
        index = (in_cells * bins * (1 - 1e-12)).astype(int)
        flat = np.ravel_multi_index(tuple(index.T), [bins * basis.cells for basis in bases])
        coarsest[np.unique(flat, return_index=True)[1]] = bins
    return params[np.argsort(coarsest, kind="stable")[:most]]


def raise_minimum(
    model: UnitModel, points: Array, domain: Subdomain, collocation: Array, options: Options, monitor: Monitor
) -> Array:
    """Control points that raise the least det J at `collocation` (n, 3), moving only the domain's."""
    volume, delta = model.spline.with_points(points), options.delta
    samples = domain.samples(volume, 2 * max(volume.degrees) + 2)
    grid, watched = Grid(volume, samples), mesh(samples)
    reached = domain.reached.flat[volume.cell_of(watched)]
    watched = np.r_[collocation, watched[reached]]
    demand = model.demand(watched, delta)

    def sample(net: Array) -> Array:
        return np.r_[
            determinants_at(volume.with_points(net), collocation), grid.fields(net).det.ravel()[reached]
        ]

    def deficit(net: Array) -> float:
        return float((np.maximum(2 * delta * demand - sample(net), 0)[demand > 0] ** 2).sum())

    det, split = sample(points), len(collocation)
    params = np.r_[
        _thinned(model, watched[:split], det[:split], delta, _MOST_POINTS),
        _thinned(model, watched[split:], det[split:], delta, _MOST_GUARDS),
    ]
    if not domain.free.any() or not len(params):
        return points
    step, best = np.zeros(points.shape), points
    for _ in range(_ATTEMPTS):
        step[domain.free] = _solve(model, volume, domain, params, options, monitor)
        # The NLP sees only its own points, so all the samples decide how much of its step to take.
        best = min([best, *(points + share * step for share in (1.0, 0.6, 0.3, 0.1))], key=deficit)
        after = sample(points + step)
        sunk = after < np.minimum(det, 0) - 0.01
        if deficit(points + step) <= deficit(best) or not sunk.any() or monitor.out_of_time():
            break
        params = np.r_[params, _thinned(model, watched[sunk], after[sunk], delta, _MOST_POINTS // 2)]
    return best


def _solve(
    model: UnitModel, volume: Spline, domain: Subdomain, params: Array, options: Options, monitor: Monitor
) -> Array:
    """The moves (free, 3) that the NLP finds."""
    delta, count = options.delta, int(domain.free.sum())
    scale = 1 / model.demand(params, delta)
    determinants = Determinants(volume, params, np.flatnonzero(domain.free))
    now = determinants.now * scale
    # Low points in the domain's own cells rise with t; the others are guards, and may not sink far.
    lifted = (np.isin(volume.cell_of(params), domain.cells) & (now < delta + _MARGIN / 2)).astype(float)

    spacing = _spacing(volume, domain.free)
    hessian, gradient = (options.fairness * FAIRNESS_SCALE * part for part in thin_plate(volume, domain.free))
    hessian += np.diag(_PROXIMAL / count / spacing**2)
    rows, columns = np.nonzero(hessian)
    (quadratic,) = sparse_matrices((count, count), rows, columns, [hessian[rows, columns]])
    x = casadi.MX.sym("x", 3 * count + 2)
    moves, t, shortfall = casadi.reshape(x[:-2], count, 3), x[-2], x[-1]
    values, jacobian = determinants.of(moves, scale)
    fairness = casadi.dot(moves, casadi.mtimes(quadratic, moves) / 2 + gradient)
    slack_columns = casadi.sparsify(casadi.DM(np.c_[-lifted, 0 * lifted]))
    elastic_row = casadi.horzcat(casadi.DM(1, 3 * count), casadi.DM([[1, 1]]))
    radius, least = np.tile(_TRUST_RADIUS * spacing, 3), now[lifted > 0].min(initial=delta) - 0.01
    guard_floors = np.minimum(now - 0.1 * abs(now), delta + _MARGIN / 2)
    solution = solve_nlp(
        "max-min",
        {
            "x": x,
            "f": fairness - t + _SHORTFALL_PRICE * shortfall,
            "g": casadi.vertcat(values - lifted * t, t + shortfall),
        },
        {
            "jac_g": casadi.vertcat(casadi.horzcat(jacobian, slack_columns), elastic_row),
            "hessian": casadi.diagcat(quadratic, quadratic, quadratic, casadi.DM(2, 2)),
        },
        {
            "x0": np.r_[np.zeros(3 * count), least, delta - least + 0.01],
            "lbx": np.r_[-radius, -np.inf, 0],
            "ubx": np.r_[radius, delta + _MARGIN, np.inf],
            "lbg": np.r_[np.where(lifted > 0, 0, guard_floors), delta],
        },
        {**_SETTINGS, "acceptable_constr_viol_tol": delta / 2},
        monitor,
    )
    return np.nan_to_num(solution[:-2]).reshape(3, count).T
