"""A cheap stand-in for the inverse Hessian of an energy."""

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.energy import Energy
from volparam.optimize.separable import INSIDE, FastDiagonalisation
from volparam.spline.arrays import Array


def interior_of(net: Array) -> Array:
    """(*shape, 3) to the layout that descent works in, (3, *interior)."""
    return np.ascontiguousarray(np.moveaxis(net[INSIDE], -1, 0))


def moved_by(points: Array, step: Array) -> Array:
    """Control points (*shape, 3) after a `step` (3, *interior)."""
    moved = points.copy()
    moved[INSIDE] += np.moveaxis(step, 0, -1)
    return moved


def _inverse_roots(diagonal: Array, off_diagonal: Array) -> Array:
    """Inverse Cholesky factors (3, 3, ...) of blocks given as xx, yy, zz and xy, yz, zx."""
    xx, yy, zz = diagonal + 1e-9 * diagonal.sum(axis=0) + 1e-300
    xy, yz, zx = off_diagonal
    a = 1 / np.sqrt(xx)
    b = 1 / np.sqrt(yy - (xy * a) ** 2)
    below = (yz - xy * zx * a * a) * b
    c = 1 / np.sqrt(zz - (zx * a) ** 2 - below**2)
    middle, zero = -xy * a * a * b, np.zeros_like(a)
    return np.array(
        [[a, zero, zero], [middle, b, zero], [-(zx * a * a + below * middle) * c, -below * b * c, c]]
    )


class Preconditioner:
    """The inverse of a Laplacian, which couples the control points as the energies do."""

    def __init__(self, energy: Energy, density: Density) -> None:
        self._laplacian = FastDiagonalisation(energy.spline.bases, 1, [side**-2 for side in density.box])
        self._scales = sum(self._laplacian.spectra) ** -0.5
        self._roots: Array | None = None

    def adapt(self, energy: Energy, density: Density, points: Array) -> None:
        """Scale it to each control point's own 3×3 stiffness at `points`."""
        outputs = (pointwise.STIFFNESS_DIAGONAL, pointwise.STIFFNESS_OFF_DIAGONAL)
        blocks = (interior_of(energy.sweep(points, density, output).output) for output in outputs)
        self._roots = _inverse_roots(*(block / self._laplacian.diagonal for block in blocks))

    def whitened(self, gradient: Array) -> Array:
        """The gradient (3, *interior) by variables in which the Hessian is near the identity."""
        if self._roots is not None:
            gradient = np.einsum("ij...,j...->i...", self._roots, gradient)
        return self._laplacian.to_modes(gradient) * self._scales

    def step(self, variables: Array) -> Array:
        """The moves (3, *interior) that such variables stand for."""
        moves = self._laplacian.from_modes(variables * self._scales)
        return moves if self._roots is None else np.einsum("ji...,j...->i...", self._roots, moves)

    def __call__(self, gradient: Array) -> Array:
        return self.step(self.whitened(gradient))
