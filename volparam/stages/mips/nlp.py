"""MIPS (eq. 14) as CasADi NLPs: on the whole interior, or on a sub-domain under bounds on det J.

CasADi gets the energy and its gradient from the kernels, through a callback. The variables are scaled by the
preconditioner, or by each control point's stiffness, so that a multiple of the identity can stand in for the
Hessian.
"""

from collections.abc import Callable

import casadi
import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.descent import Descent
from volparam.optimize.energy import Energy
from volparam.optimize.nlp import OFFSET, Determinants, NumpyFunction, influential, limited_memory, solve_nlp
from volparam.optimize.preconditioner import CompactPreconditioner
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array

# The objective is the energy's logarithm times this, which keeps it well above IPOPT's barrier.
_SCALE = 1e4
_SETTINGS = {"mu_init": 1e-3, "tol": 1e-2, "compl_inf_tol": 1e-2}
# Neighbouring control points moved together are this many times stiffer than each alone.
_OVERLAP = 4.0
# Bounds that give way by 1% cost as much as this many percent of the energy.
_SHORTFALL_PRICE = 2.0
# The Hessian is only a stand-in, so IPOPT stops on feasibility and complementarity, not on the dual residual.
_CONSTRAINED_SETTINGS = {
    "max_iter": 15,
    "nlp_scaling_method": "none",
    "mu_strategy": "adaptive",
    "mu_init": 1e-3,
    "acceptable_iter": 2,
    "acceptable_tol": 1e6,
    "acceptable_constr_viol_tol": 1e-3,
    "acceptable_compl_inf_tol": 1e-2,
    "mumps_pivot_order": 0,
}


class _Objective:
    """The fused kernel's energy as a CasADi expression of `size` variables. Remembers the best point.

    `place` turns variables into control points, and `pull_back` a gradient by those into one by the
    variables.
    """

    def __init__(
        self,
        energy: Energy,
        density: Density,
        size: int,
        place: Callable[[Array], Array],
        pull_back: Callable[[Array], Array],
    ) -> None:
        self._energy, self._density, self._place, self._pull_back = energy, density, place, pull_back
        self._latest: dict[bytes, tuple[float, Array]] = {}
        self.points = place(np.zeros(size))
        self.first = self.best = energy.sweep(self.points, density, pointwise.NOTHING)
        self._function = NumpyFunction([size], [1, size], self._evaluate)
        self.variables = casadi.MX.sym("x", size)
        self.value, self.gradient = self._function(self.variables)

    def _evaluate(self, variables: Array) -> tuple[float, Array]:
        key = variables.tobytes()
        if key not in self._latest:
            points = self._place(variables)
            found = self._energy.sweep(points, self._density)
            if found.energy < self.best.energy:
                self.best, self.points = found, points
            gradient = (
                self._pull_back(found.output) / found.energy if np.isfinite(found.energy) else 0 * variables
            )
            self._latest = {key: (_SCALE * np.log(found.energy / self.first.energy), _SCALE * gradient)}
        return self._latest[key]


def minimise_whole(
    energy: Energy, density: Density, points: Array, iterations: int, tolerance: float, monitor: Monitor
) -> Descent:
    """As `descend`, by IPOPT. The energy is its own barrier, so there are no constraints."""
    first = energy.sweep(points, density, pointwise.NOTHING)
    if not np.isfinite(first.energy):
        return Descent(points, first.energy, first.lowest, 0, True)
    precondition = CompactPreconditioner(energy, density)
    precondition.adapt(energy, density, points)
    unit = np.sqrt(first.energy / _SCALE)
    objective = _Objective(
        energy,
        density,
        precondition.size,
        lambda variables: points + unit * precondition.step(variables),
        lambda gradient: unit * precondition.whitened(gradient),
    )
    problem = {"x": objective.variables, "f": objective.value + OFFSET, "g": casadi.MX(0, 1)}
    settings = {**limited_memory(_SCALE * tolerance / 3), **_SETTINGS, "max_iter": iterations // 2}
    solve_nlp("mips", problem, {"grad_f": objective.gradient}, {"x0": 0}, settings, monitor)
    best = objective.best
    converged = (
        monitor.nlps[-1].status.startswith("Solve") or best.energy > (1 - 4 * tolerance) * first.energy
    )
    return Descent(objective.points, best.energy, best.lowest, monitor.nlps[-1].iterations, converged)


def minimise_within(
    energy: Energy,
    density: Density,
    points: Array,
    params: Array,
    bounds: tuple[Array, Array],
    monitor: Monitor,
) -> Array:
    """MIPS under constraints: det J at `params` (n, 4) stays within the lower and upper `bounds` (n,).

    Only the control points that those values depend on most are free. They may be unable to reach a bound, so
    the bounds are elastic: those of a side give way by one share, at a price. Returns all control points.
    """
    scaled = energy.model.at(points)
    free, first = influential(scaled, params), energy.sweep(points, density, pointwise.STIFFNESS_DIAGONAL)
    if not free.any() or not np.isfinite(first.energy):
        return points
    # In these units each control point's own stiffness is 1.
    units = np.sqrt(first.energy / _SCALE / first.output[free].max(axis=1, keepdims=True)).repeat(3, axis=1)

    def place(variables: Array) -> Array:
        trial = points.copy()
        trial[free] += units * variables.reshape(3, -1).T
        return trial

    objective = _Objective(
        energy, density, units.size, place, lambda gradient: (units * gradient[free]).T.ravel()
    )
    determinants = Determinants(scaled, params, np.flatnonzero(free))
    ratios, jacobian = determinants.of(
        casadi.reshape(objective.variables, -1, 3) * units, 1 / determinants.now
    )
    low, high = (bound / determinants.now for bound in bounds)
    yields = np.nan_to_num(np.c_[low, -high], neginf=0.0)
    slacks, columns = casadi.MX.sym("slacks", 2), casadi.sparsify(casadi.DM(yields))
    price = _SHORTFALL_PRICE * _SCALE
    problem = {
        "x": casadi.vertcat(objective.variables, slacks),
        "f": objective.value + price * casadi.sum1(slacks),
        "g": ratios + casadi.mtimes(columns, slacks),
    }
    derivatives = {
        "grad_f": casadi.vertcat(objective.gradient, price, price),
        "jac_g": casadi.horzcat(casadi.mtimes(jacobian, casadi.diag(casadi.DM(units.T.ravel()))), columns),
        "hessian": casadi.diagcat(_OVERLAP * casadi.DM.eye(units.size), casadi.DM(2, 2)),
    }
    start = {"x0": 0, "lbx": np.r_[np.full(units.size, -np.inf), 0, 0], "lbg": low, "ubg": high}
    solution = solve_nlp("mips", problem, derivatives, start, _CONSTRAINED_SETTINGS, monitor)
    return place(np.nan_to_num(solution[:-2]))
