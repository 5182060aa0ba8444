"""Operators on a control net that are sums of Kronecker products of 1-D matrices."""

from collections.abc import Callable, Sequence

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, along_each
from volparam.spline.knots import KnotVector

INSIDE = (slice(1, -1),) * 3
_MOST_ITERATIONS = 500


class FastDiagonalisation:
    """The inverse of Σ_a (stiffness along a) ⊗ (mass along the others) on the interior net.

    `stiffness` is the Gram matrix of the given `derivative`, times `scales` of its axis.
    """

    def __init__(
        self, bases: Sequence[KnotVector], derivative: int, scales: Sequence[float] = (1, 1, 1)
    ) -> None:
        self._modes, spectra, masses, ratios = [], [], [], []
        for basis, scale in zip(bases, scales):
            mass = basis.gram(0, 0)[1:-1, 1:-1]
            stiffness = scale * basis.gram(derivative, derivative)[1:-1, 1:-1]
            whitening = np.linalg.inv(np.linalg.cholesky(mass))
            spectrum, vectors = np.linalg.eigh(whitening @ stiffness @ whitening.T)
            self._modes.append(whitening.T @ vectors)
            spectra.append(spectrum)
            masses.append(np.diag(mass))
            ratios.append(np.diag(stiffness) / np.diag(mass))
        self.spectra = np.ix_(*spectra)
        mass_u, mass_v, mass_w = np.ix_(*masses)
        self.diagonal = mass_u * mass_v * mass_w * sum(np.ix_(*ratios))

    def to_modes(self, values: Array) -> Array:
        """A right side (3, *interior) in the basis that makes the operator diagonal."""
        return along_each([modes.T for modes in self._modes], values, 1)

    def from_modes(self, modal: Array) -> Array:
        """The transpose of `to_modes`."""
        return along_each(self._modes, modal, 1)


def conjugate_gradients(
    operator: Callable[[Array], Array],
    right_side: Array,
    precondition: Callable[[Array], Array],
    tolerance: float,
) -> tuple[Array, int]:
    """The solution of a positive definite system to a relative `tolerance`, and the iterations it took."""
    solution, residual = np.zeros_like(right_side), right_side.copy()
    direction = precondition(residual)
    size = first_size = np.vdot(residual, direction)
    iterations = 0
    while size > tolerance**2 * first_size and iterations < _MOST_ITERATIONS:
        tick("solving for the harmonic map")
        iterations += 1
        image = operator(direction)
        step = size / np.vdot(direction, image)
        solution += step * direction
        residual -= step * image
        improved = precondition(residual)
        size, previous = np.vdot(residual, improved), size
        direction = improved + size / previous * direction
    return solution, iterations
