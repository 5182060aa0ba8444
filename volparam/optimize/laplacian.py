"""A cheap inverse of the Laplacian on a model's free control points: two-level additive Schwarz.

Each patch is solved on its own by fast diagonalisation, with a Robin condition where it meets another, and
the answers are averaged. A coarse problem on the patches' corners carries what spans many of them. Where all
sides are held, the first part is all there is, and it is exact.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from volparam.optimize.multilevel import Multilevel
from volparam.optimize.separable import modes_of
from volparam.patches.space import Space
from volparam.patches.stack import Stack, along_members
from volparam.spline.arrays import Array, mesh

# The stages use several Laplacians on one space, and the corners' functions are the same for all.
_HATS = WeakKeyDictionary[Space, Any]()


def _spread(per_axis: list[Array]) -> list[Array]:
    """Arrays (members, n), one an axis, shaped to broadcast over (members, *shape)."""
    u, v, w = per_axis
    return [u[:, :, None, None], v[:, None, :, None], w[:, None, None, :]]


class _PatchSolver:
    """The patches of one stack: their `modes` per axis, the `scales` of these, and the `diagonal`."""

    def __init__(self, stack: Stack, held: Array, coefficients: Array) -> None:
        self.modes, spectra, masses, ratios = [], [], [], []
        for axis, (mass, stiffness) in enumerate(zip(*stack.grams[:2])):
            masses.append(np.diagonal(mass, axis1=1, axis2=2))
            ratios.append(coefficients[:, axis, None] * np.diagonal(stiffness, axis1=1, axis2=2) / masses[-1])
            moving, robin = np.ones(masses[-1].shape), np.zeros(stiffness.shape)
            moving[:, [0, -1]] = ~held[:, 2 * axis : 2 * axis + 2]
            # Between the stiffness of the whole patch, 1, and that of its last control point.
            robin[:, [0, -1], [0, -1]] = np.sqrt(stiffness[:, [0, -1], [0, -1]])
            kept, apart = moving[:, :, None] * moving[:, None], np.eye(mass.shape[1]) * (1 - moving[:, None])
            modes, spectrum = modes_of((stiffness + robin) * kept + apart, mass * kept + apart)
            self.modes.append(modes * moving[:, :, None])
            spectra.append(coefficients[:, axis, None] * spectrum)
        self.scales = sum(_spread(spectra)) ** -0.5
        mass_u, mass_v, mass_w = _spread(masses)
        self.diagonal = mass_u * mass_v * mass_w * sum(_spread(ratios))


class _CornerSolver:
    """The free corners' trilinear functions. With B their weighted differences, BᵀB is their Laplacian."""

    def __init__(self, space: Space, coefficients: Array, corners: Array) -> None:
        from scipy.sparse import csr_array

        free = np.unique(corners[space.free[corners]])
        starts, ends = (np.stack([corners.take(end, axis) for axis in (1, 2, 3)], axis=1) for end in (0, 1))
        roots, rows = np.sqrt(coefficients / 4).repeat(4), np.arange(starts.size)
        entries = np.r_[roots, -roots], (np.r_[rows, rows], np.r_[ends.ravel(), starts.ravel()])
        differences = csr_array(entries, shape=(len(rows), space.size))[:, free]
        self._inverse = Multilevel(csr_array(differences.T @ differences))
        if space not in _HATS:
            _HATS[space] = _hats(space, corners)[:, free]
        self._hats, self.size = _HATS[space], self._inverse.size

    def whitened(self, gradient: Array) -> Array:
        return self._inverse.whitened(self._hats.T @ gradient).T

    def step(self, variables: Array) -> Array:
        return self._hats @ self._inverse.step(variables.T)


def _hats(space: Space, corners: Array) -> Any:
    """A sparse matrix from values at the `corners` (patches, 2, 2, 2) to their blend at each point."""
    from scipy.sparse import csr_array

    copies = space.summed([np.ones((1, *stack.numbers.shape)) for stack in space.stacks])[:, 0]
    entries = []
    for stack in space.stacks:
        sites = _spread(stack.per_axis(lambda basis: basis.greville))
        for corner in mesh([np.arange(2)] * 3).tolist():
            u, v, w = (x if end else 1 - x for x, end in zip(sites, corner))
            columns = corners[(stack.patches, *corner)].repeat(stack.numbers[0].size)
            values = (u * v * w / copies[stack.numbers]).ravel()
            entries.append([each[values > 0] for each in (values, stack.numbers.ravel(), columns)])
    values, rows, columns = map(np.concatenate, zip(*entries))
    return csr_array((values, (rows, columns)), shape=(space.size, space.size))


class Laplacian:
    """For Σ ∫ c ‖∂G‖² with `coefficients` (patches, 3): a matrix S such that S Sᵀ is near its inverse.

    `whitened` applies Sᵀ and `step` applies S. Their variables are flat, and there are `size` of them.
    """

    def __init__(self, space: Space, coefficients: Array) -> None:
        self._space = space
        self._solvers = [
            _PatchSolver(s, space.held[s.patches], coefficients[s.patches]) for s in space.stacks
        ]
        self.diagonal = space.summed([solver.diagonal[None] for solver in self._solvers])[:, 0]
        # Of the patches at a control point, the stiffer has the greater say.
        self._shares = [
            space.free[stack.numbers] * solver.diagonal / self.diagonal[stack.numbers]
            for stack, solver in zip(space.stacks, self._solvers)
        ]
        corners = np.zeros((space.count, 2, 2, 2), dtype=np.intp)
        for stack in space.stacks:
            corners[stack.patches] = stack.numbers[:, [0, -1]][:, :, [0, -1]][..., [0, -1]]
        coarse = space.count > 1 and space.free[corners].any()
        self._corners = _CornerSolver(space, coefficients, corners) if coarse else None
        self._ends = 3 * np.cumsum([stack.numbers.size for stack in space.stacks])
        self.size = int(self._ends[-1]) + (3 * self._corners.size if self._corners else 0)

    def moving(self) -> Array:
        """A mask of the variables that move anything. The others stand for held control points."""
        masks = []
        for solver in self._solvers:
            u, v, w = _spread([np.abs(modes).max(axis=1) > 1e-9 for modes in solver.modes])
            masks.append(np.tile((u & v & w).ravel(), 3))
        return np.concatenate([*masks, np.ones(self.size - self._ends[-1], dtype=bool)])

    def whitened(self, gradient: Array) -> Array:
        """From a `gradient` (n, 3) by the control points to one by the variables."""
        parts = [
            along_members([m.swapaxes(1, 2) for m in solver.modes], stack.nets(gradient) * share)
            * solver.scales
            for stack, solver, share in zip(self._space.stacks, self._solvers, self._shares)
        ]
        if self._corners:
            parts.append(self._corners.whitened(gradient))
        return np.concatenate([part.ravel() for part in parts])

    def step(self, variables: Array) -> Array:
        """The moves (n, 3) that the variables stand for. Held control points get none."""
        *by_stack, at_corners = np.split(variables, self._ends)
        parts = [
            along_members(solver.modes, part.reshape(3, *share.shape) * solver.scales) * share
            for part, solver, share in zip(by_stack, self._solvers, self._shares)
        ]
        moves = self._space.summed(parts)
        return moves + self._corners.step(at_corners.reshape(3, -1)) if self._corners else moves
