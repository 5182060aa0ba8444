"""A cheap stand-in for the inverse Hessian of an energy.

Distortion energies couple control points much as the Laplacian does, so its inverse removes the dependence on
the net's size (a Sobolev gradient). Scaling each control point by its own 3×3 stiffness, as block Jacobi
does, then accounts for elements that are far more distorted than their neighbours.
"""

from typing import Protocol

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density, Sweep
from volparam.patches.space import Space
from volparam.spline.arrays import Array


class InverseLaplacian(Protocol):
    """What `Laplacian` offers."""

    size: int
    diagonal: Array

    def moving(self) -> Array: ...

    def whitened(self, gradient: Array) -> Array: ...

    def step(self, variables: Array) -> Array: ...


class Objective(Protocol):
    """What descent needs of an energy."""

    space: Space

    def sweep(self, points: Array, density: Density, output: int = ...) -> Sweep: ...

    def laplacian(self, box: tuple[float, ...]) -> InverseLaplacian: ...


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

    def __init__(self, energy: Objective, density: Density) -> None:
        self._laplacian = energy.laplacian(density.box)
        self.size = self._laplacian.size
        self._roots: Array | None = None

    def adapt(self, energy: Objective, density: Density, points: Array) -> None:
        """Scale it to each control point's own 3×3 stiffness at `points`."""
        outputs = (pointwise.STIFFNESS_DIAGONAL, pointwise.STIFFNESS_OFF_DIAGONAL)
        free = energy.space.free
        blocks = (energy.sweep(points, density, output).output.T[:, free] for output in outputs)
        self._roots = np.zeros((3, 3, len(points)))
        self._roots[..., free] = _inverse_roots(*(block / self._laplacian.diagonal[free] for block in blocks))

    def whitened(self, gradient: Array) -> Array:
        """From a `gradient` (n, 3) to one by `size` variables in which the Hessian is near the identity."""
        if self._roots is not None:
            gradient = np.einsum("ijn,jn->in", self._roots, np.ascontiguousarray(gradient.T)).T
        return self._laplacian.whitened(gradient)

    def step(self, variables: Array) -> Array:
        """The moves (n, 3) that such variables stand for."""
        moves = self._laplacian.step(variables)
        if self._roots is None:
            return moves
        return np.einsum("jin,jn->in", self._roots, np.ascontiguousarray(moves.T)).T.copy()

    def __call__(self, gradient: Array) -> Array:
        return self.step(self.whitened(gradient))


class CompactPreconditioner(Preconditioner):
    """Without the variables that move nothing, for IPOPT, which pays for each."""

    def __init__(self, energy: Objective, density: Density) -> None:
        super().__init__(energy, density)
        self._moving = self._laplacian.moving()
        self.size = int(self._moving.sum())

    def whitened(self, gradient: Array) -> Array:
        return super().whitened(gradient)[self._moving]

    def step(self, variables: Array) -> Array:
        filled = np.zeros(len(self._moving))
        filled[self._moving] = variables
        return super().step(filled)
