"""Preconditioned L-BFGS on the free control points.

The two-loop recursion gives the direction, with the preconditioner as the first inverse Hessian, and a
backtracking line search under Armijo's rule gives the step. SciPy's L-BFGS takes no preconditioner and cannot
step back from an infinite value, and both matter here.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.preconditioner import Objective, Preconditioner
from volparam.runtime.monitor import Monitor, counting
from volparam.spline.arrays import Array

_MEMORY = 10
_WINDOW = 4
_REFRESH = 15


@dataclass(frozen=True)
class Descent:
    """Where a descent ended: control `points`, the energy and the lowest det J sampled."""

    points: Array
    energy: float
    lowest: float
    iterations: int
    converged: bool


def direction_of(
    gradient: Array,
    history: deque[tuple[Array, Array, float]],
    precondition: Callable[[Array], Array],
    scale: float,
) -> Array:
    """The two-loop recursion. The `history` has steps, the gradient's changes, and their inner products."""
    direction, shares = -gradient, []
    for step, change, curvature in reversed(history):
        shares.append(np.vdot(step, direction) / curvature)
        direction -= shares[-1] * change
    direction = scale * precondition(direction)
    for (step, change, curvature), share in zip(history, reversed(shares)):
        direction += (share - np.vdot(change, direction) / curvature) * step
    return direction


def descend(
    energy: Objective, density: Density, points: Array, iterations: int, tolerance: float, monitor: Monitor
) -> Descent:
    """Lower the energy until a few steps together gain less than `tolerance` of it.

    `density` says which function of J the `energy` sums, and `points` (n, 3) are all control points, held
    ones too.
    """
    precondition = Preconditioner(energy, density)
    current = energy.sweep(points, density)
    gradient = current.output
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    values, scale, converged = [current.energy], 0.3, False
    refreshed, refreshed_energy = 0, np.inf
    for iteration in counting(
        "step {} of at most {}", range(iterations if np.isfinite(current.energy) else 0)
    ):
        if monitor.out_of_time():
            break
        # While untangling, stiffness changes too fast from step to step to be worth following,
        # except on a free boundary, which is far stiffer than the inside.
        followed = density.kind == pointwise.MIPS or not energy.space.held.any()
        far_on = current.energy < refreshed_energy / 3
        if followed and (far_on or iteration - refreshed >= _REFRESH):
            precondition.adapt(energy, density, points)
            refreshed, refreshed_energy = iteration, current.energy
            if far_on:
                history.clear()
        if history:
            _, change, curvature = history[-1]
            scale = curvature / np.square(precondition.whitened(change)).sum()
        direction = direction_of(gradient, history, precondition, scale)
        slope, length = np.vdot(gradient, direction), 1.0
        if not slope < -1e-14 * current.energy:
            converged = True
            break
        for _ in range(30):
            trial_points = points + length * direction
            trial = energy.sweep(trial_points, density)
            if trial.energy <= current.energy + 1e-4 * length * slope:
                break
            rise = trial.energy - current.energy - length * slope
            length *= np.clip(-length * slope / (2 * rise), 0.2, 0.5) if np.isfinite(rise) else 0.3
        else:
            converged = True
            break
        step, change = length * direction, trial.output - gradient
        curvature = float(np.vdot(step, change))
        if curvature > 0:
            history.append((step, change, curvature))
        points, current, gradient = trial_points, trial, gradient + change
        values.append(current.energy)
        if len(values) > _WINDOW and values[-1 - _WINDOW] - values[-1] < tolerance * values[-1]:
            converged = True
            break
    return Descent(points, current.energy, current.lowest, len(values) - 1, converged)
