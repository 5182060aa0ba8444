"""What the CasADi problems share: det J at collocation points, and a quiet, interruptible IPOPT.

IPOPT is the interior-point method that section 4.2.4 of the paper calls for. Building a CasADi graph can take
longer than solving it, so problems come as a few sparse matrix products with their derivatives written out.
"""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import casadi
import numpy as np

from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor, NlpRecord, watched_by
from volparam.spline.arrays import Array, cofactors_of, lengths, triple

Expression = Any  # casadi.MX

_ONE_AT_A_TIME = threading.Lock()  # IPOPT's linear solver is not thread-safe
# A control point with less than this share of the strongest effect on det J is not worth three variables.
_LEAST_SLOPE = 0.2
# Far larger than any objective's range.
OFFSET = 1e6
_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    # The problems come scaled, and no step needs many digits. Checking and scaling would double the time.
    "ipopt.fast_step_computation": "yes",
    "ipopt.mumps_scaling": 0,
    "ipopt.mumps_permuting_scaling": 0,
    "ipopt.option_file_name": "",  # an ipopt.opt in the working folder must not change results
}


def limited_memory(least_gain: float) -> dict[str, Any]:
    """Settings for L-BFGS on many variables, until a few steps in a row each gain less than `least_gain`.

    IPOPT takes gains as a share of the objective, so that must be raised by OFFSET.
    """
    return {
        "hessian_approximation": "limited-memory",
        "limited_memory_max_history": 5,
        # One larger system, in this ordering, takes half the time of a small one for each stored step.
        "limited_memory_aug_solver": "extended",
        "mumps_pivot_order": 2,
        "nlp_scaling_method": "none",
        "mu_strategy": "monotone",
        "acceptable_iter": 3,
        "acceptable_tol": 1e20,
        "acceptable_dual_inf_tol": 1e20,
        "acceptable_compl_inf_tol": 1e20,
        "acceptable_obj_change_tol": least_gain / OFFSET,
    }


def sparse_matrices(
    shape: tuple[int, int], rows: Array, columns: Array, values: Sequence[Array]
) -> list[Any]:
    """CasADi matrices with one pattern and each of these `values`. Entries in one place add up."""
    places, place_of = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
    pattern = casadi.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    return [casadi.DM(pattern, casadi.DM(np.bincount(place_of, entries).tolist())) for entries in values]


class Determinants:
    """det J at `params` (n, 4) as a function of the moves of the `free` control points (their numbers).

    J is linear in the moves, so the graph holds three constant sparse matrices, not one node a point.
    """

    def __init__(self, model: Model, params: Array, free: Array) -> None:
        indices, _, derivatives = model.design(params)
        self._tangents = derivatives @ model.points[indices]
        self.now = triple(self._tangents)
        column = np.full(model.space.size, -1)
        column[free] = np.arange(len(free))
        live = (column[indices] >= 0) & (derivatives != 0).any(axis=1)
        entries = [derivatives[:, axis][live] for axis in range(3)]
        self._bases = sparse_matrices(
            (len(params), len(free)), np.nonzero(live)[0], column[indices][live], entries
        )

    def of(self, moves: Expression, scale: Array) -> tuple[Expression, Expression]:
        """`scale` (n,) times det J (n,) for `moves` (free, 3), and its Jacobian, column after column."""
        columns = [
            casadi.mtimes(basis, moves) + self._tangents[:, axis] for axis, basis in enumerate(self._bases)
        ]
        scales = np.repeat(scale[:, None], 3, axis=1)
        cofactors = [casadi.cross(columns[axis - 2], columns[axis - 1], 2) * scales for axis in range(3)]
        blocks = []
        for k in range(3):
            terms = [
                casadi.mtimes(casadi.diag(cofactor[:, k]), basis)
                for cofactor, basis in zip(cofactors, self._bases)
            ]
            blocks.append(terms[0] + terms[1] + terms[2])
        return casadi.sum2(columns[0] * cofactors[0]), casadi.horzcat(*blocks)


def influential(model: Model, params: Array) -> Array:
    """A mask of the free control points that det J depends on most at `params` (n, 4)."""
    indices, _, derivatives = model.design(params)
    tangents = derivatives @ model.points[indices]
    slopes = lengths(derivatives.swapaxes(1, 2) @ cofactors_of(tangents)) * model.space.free[indices]
    free = np.zeros(model.space.size, dtype=bool)
    free[indices[slopes > _LEAST_SLOPE * slopes.max(axis=1, keepdims=True)]] = True
    return free


class NumpyFunction(casadi.Callback):
    """A CasADi function that calls numpy code: one vector in, vectors of the sizes `outputs` out."""

    def __init__(
        self, inputs: Sequence[int], outputs: Sequence[int], function: Callable[[Array], Sequence[Any]]
    ) -> None:
        casadi.Callback.__init__(self)
        self._inputs, self._outputs, self._function = inputs, outputs, function
        self.construct("numpy_function", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._inputs[index], min(self._inputs[index], 1))

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._outputs[index])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        for target, value in zip(results, self._function(np.frombuffer(arguments[0]))):
            if target is not None:
                np.frombuffer(target)[:] = value
        return 0


@contextmanager
def _deferred_interrupt() -> Iterator[list[int]]:
    """Hold Ctrl-C until IPOPT has returned: CasADi would swallow it as a failed evaluation."""
    caught: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield caught
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        signal.raise_signal(signal.SIGINT)


def solve_nlp(
    name: str,
    problem: dict[str, Expression],
    derivatives: dict[str, Expression],
    arguments: dict[str, Any],
    settings: dict[str, Any],
    monitor: Monitor,
) -> Array:
    """Solve `problem` (x, f, g) from `arguments` (x0 and bounds), log it, and return the last iterate.

    `derivatives` may hold grad_f, jac_g and a constant `hessian`; CasADi derives the others.
    """
    started = time.perf_counter()
    x, g, no_parameters = problem["x"], problem["g"], casadi.MX.sym("p", 0)
    options = {**_QUIET, **{f"ipopt.{key}": value for key, value in settings.items()}}
    for key, value in (("grad_f", problem["f"]), ("jac_g", g)):
        if key in derivatives:
            options[key] = casadi.Function(f"nlp_{key}", [x, no_parameters], [value, derivatives[key]])
    if "hessian" in derivatives:
        factor, multipliers = casadi.MX.sym("factor"), casadi.MX.sym("multipliers", g.numel())
        upper = factor * casadi.triu(derivatives["hessian"])
        options["hess_lag"] = casadi.Function("nlp_hess_l", [x, no_parameters, factor, multipliers], [upper])
    # CasADi would swallow an error from the clock too, so IPOPT is stopped between iterations instead.
    with _ONE_AT_A_TIME, _deferred_interrupt() as interrupted, watched_by(None):
        sizes = [x.numel(), 1, g.numel(), x.numel(), g.numel(), 0]
        stop = NumpyFunction(sizes, [1], lambda _: [bool(interrupted) or monitor.out_of_time()])
        solver = casadi.nlpsol("nlp", "ipopt", problem, {**options, "iteration_callback": stop})
        solution = np.array(solver(**arguments)["x"]).ravel()
    stats = solver.stats()
    seconds = time.perf_counter() - started
    record = NlpRecord(
        name, x.numel(), g.numel(), stats.get("iter_count", 0), seconds, stats["return_status"]
    )
    monitor.nlps.append(record)
    monitor.tell(
        "detail",
        f"{name} NLP: {record.variables} variables, {record.constraints} constraints, "
        f"{record.iterations} iterations, {seconds:.2f} s, {record.status}",
    )
    return solution
