"""Preconditioned conjugate gradients, for arrays of any shape."""

from collections.abc import Callable

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array


def conjugate_gradients(
    operator: Callable[[Array], Array],
    right_side: Array,
    precondition: Callable[[Array], Array],
    tolerance: float,
    doing: str = "solving for the harmonic map",
    most_iterations: int = 500,
) -> tuple[Array, int]:
    """The solution of a positive definite system to a relative `tolerance`, and the iterations it took.

    `operator` applies the matrix, and `precondition` a stand-in for its inverse, to arrays like `right_side`.
    """
    solution, residual = np.zeros_like(right_side), right_side.copy()
    direction = precondition(residual)
    size = first_size = np.vdot(residual, direction)
    iterations = 0
    while size > tolerance**2 * first_size and iterations < most_iterations:
        tick(doing)
        iterations += 1
        image = operator(direction)
        step = size / np.vdot(direction, image)
        solution += step * direction
        residual -= step * image
        improved = precondition(residual)
        size, previous = np.vdot(residual, improved), size
        direction = improved + size / previous * direction
    return solution, iterations
