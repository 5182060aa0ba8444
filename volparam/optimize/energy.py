"""An integral of a function of J, with its gradient by the control points.

The integral is a tensor Gauss rule that is denser under the faces. A rule can miss a fold, so the caller adds
guard points wherever the certificate found one. Scattered penalties on κ, det J and the scaled Jacobian are
summed in the same sweep.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.lattice import Lattice
from volparam.kernels.samplers import Density, Scatter, Sweep
from volparam.optimize.laplacian import Laplacian
from volparam.optimize.unit_model import UnitModel
from volparam.patches.space import Where, patch_of
from volparam.spline.arrays import Array, gauss
from volparam.spline.knots import KnotVector

# Nodes in a patch's outer cells, and the least along an axis of the whole model.
_OUTER_CELL_POINTS, _LEAST_POINTS = 6, 24
_MANY_PATCHES = 8
# A scattered point takes as long as this many on a lattice.
_SCATTER_COST = 5
# A smooth basis adds one function a cell. With this many cells, two nodes do in all but so many at each end.
_MANY_CELLS, _OUTER_CELLS = 12, 3
# A fold is a sharper feature than any of a valid map, and takes this many cells to resolve.
_MANY_FOLDED_CELLS = 30
# A net of this many cells is fine. On a coarser one, fewer nodes would save little and hide some distortion.
FINE_CELLS = 3000


def quadrature_rule(
    basis: KnotVector, face_share: float, patches: int = 1, many_cells: int = _MANY_CELLS
) -> tuple[Array, Array]:
    """Nodes and weights along one axis of one of so many `patches`.

    Folds and distortion gather under the faces, so the outer cells get more nodes, and 0 and 1 get
    `face_share` of their neighbour's weight.
    """
    repeats, least = np.diff(basis.first_functions).max(initial=1), round(_LEAST_POINTS / np.cbrt(patches))
    counts = np.full(basis.cells, max(3, basis.degree, repeats + 1, min(-(-least // basis.cells), 16)))
    if basis.cells >= many_cells and repeats == 1 and basis.degree <= 3:
        counts[_OUTER_CELLS:-_OUTER_CELLS] = 2
    # Among many patches, most outer cells lie at interfaces, where nothing gathers.
    counts[[0, -1]] = max(counts[0], _OUTER_CELL_POINTS if patches < _MANY_PATCHES else basis.degree + 1)
    rules = [gauss(count) for count in counts.tolist()]
    nodes = np.concatenate(
        [start + width * x for start, width, (x, _) in zip(basis.breaks, basis.widths, rules)]
    )
    weights = np.concatenate([width * w for width, (_, w) in zip(basis.widths, rules)])
    return np.r_[0, nodes, 1], np.r_[face_share * weights[0], weights, face_share * weights[-1]]


class Energy:
    """Sums a density over the model. Nodes on the faces weigh `face_share` of their inner neighbours.

    For a map that may be `folded`, the rule stays dense on finer nets.
    """

    def __init__(self, model: UnitModel, face_share: float, folded: bool = False) -> None:
        self.model, self.scaled, self._face_share = model, model.scaled, face_share
        self.space = model.space
        many_cells = _MANY_FOLDED_CELLS if folded or self.space.cell_count < FINE_CELLS else _MANY_CELLS
        self._rule = cache(lambda basis: quadrature_rule(basis, face_share, model.space.count, many_cells))
        self.lattice = Lattice(self.scaled, self._rule, self._relief)
        self.guards = np.zeros((0, 4))
        self.work = 0  # the cost of all sweeps so far
        self._scatters: dict[str, Scatter] = {}
        self._bounds: Scatter | None = None
        self._angles: Scatter | None = None
        self.error_estimate: Callable[[Array], tuple[float, Array]] | None = None
        self._laplacians: dict[tuple[float, ...], Laplacian] = {}

    def _relief(self, where: Where) -> Array:
        return np.stack([self.model.taper(where), self.model.inner_share(where)], axis=1, dtype=np.float32)

    def laplacian(self, box: tuple[float, ...]) -> Laplacian:
        """The one that couples the control points as an energy against this box does."""
        if box not in self._laplacians:
            space, scales = self.scaled.space, 1.0 if self.scaled.scales is None else self.scaled.scales
            self._laplacians[box] = Laplacian(space, space.shares[:, None] * (scales / np.array(box)) ** 2)
        return self._laplacians[box]

    def _weights_near(self, params: Array) -> Array:
        """The quadrature weights (n,) that nodes at `params` (n, 4) would have."""
        space, patches = self.model.space, patch_of(params)
        weights = space.shares[patches]
        for patch in np.unique(patches).tolist():
            in_this = np.flatnonzero(patches == patch)
            for x, (nodes, near) in zip(params[in_this].T, map(self._rule, space.bases[patch])):
                weights[in_this] *= np.interp(x, nodes[1:-1], near[1:-1])
        return weights

    def guard(self, params: Array) -> int:
        """Add `params` (n, 4) as quadrature points. Returns how many were new and of use."""
        before = len(self.guards)
        self.guards = np.unique(np.r_[self.guards, params[self.model.taper(params.T) > 0]], axis=0)
        if len(self.guards) > before:
            weights = self._face_share * self._weights_near(self.guards)
            relief = self.model.taper(self.guards.T)
            self._scatters["guards"] = Scatter(self.scaled, self.guards, weights, relief)
        return len(self.guards) - before

    def cap_kappa(self, params: Array, caps: Array) -> None:
        """Have MIPS penalise κ above `caps` (n,) at `params` (n, 4), in place of earlier caps."""
        self._scatters["caps"] = Scatter(
            self.scaled, params, np.zeros(len(caps)), self.model.taper(params.T) / caps
        )

    def bound_det(self, params: Array, bounds: Array, weights: Array) -> None:
        """Penalise det J at `params` (n, 4) beyond `bounds` (n,), in place of earlier bounds.

        A positive weight makes its bound a lower one, and a negative weight an upper one.
        """
        self._bounds = Scatter(self.scaled, params, weights, 1 / bounds) if len(params) else None

    def bound_angles(self, params: Array, level: float) -> None:
        """Penalise a scaled Jacobian below `level` at `params` (n, 4), in place of earlier ones."""
        self._angles = Scatter(self.scaled, params, np.ones(len(params)), np.full(len(params), 1 / level))

    @property
    def cost(self) -> int:
        """The work of one sweep, in points of a lattice."""
        scatters = filter(None, [*self._scatters.values(), self._bounds, self._angles])
        return self.lattice.cost + _SCATTER_COST * sum(scatter.size for scatter in scatters)

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """The energy at the control `points`.

        MIPS is infinite once a sample is folded, except that its ε lets guards fold.
        """
        self.work += self.cost
        plain = replace(density, cap_weight=0.0)
        exact = replace(plain, epsilon=0.0) if density.kind == pointwise.MIPS else plain
        energy, lowest, result = self.lattice.sweep(points, exact, output)
        for name, scatter in self._scatters.items():
            extra = scatter.sweep(
                points, replace(density if name == "caps" else plain, range_weight=0.0), output
            )
            energy, lowest, result = energy + extra.energy, min(lowest, extra.lowest), result + extra.output
        if self._bounds and density.bounded:
            extra = self._bounds.sweep(points, Density(pointwise.BOUNDS), output)
            energy, result = energy + extra.energy, result + extra.output
        if self._angles and density.angle_weight:
            extra = self._angles.sweep(points, Density(pointwise.ANGLES), output)
            weight = density.angle_weight
            energy, result = energy + weight * extra.energy, result + weight * extra.output
        if self.error_estimate and density.error_weight and output <= pointwise.GRADIENT and lowest > 0:
            error, gradient = self.error_estimate(points)
            energy, result = energy + density.error_weight * error, result + density.error_weight * gradient
        folded = density.kind == pointwise.MIPS and not lowest > 0
        return Sweep(np.inf if folded else energy, lowest, result)
