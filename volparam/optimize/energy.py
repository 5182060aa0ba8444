"""An integral of a function of J: a tensor quadrature, plus guard points where that missed something."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from volparam.analysis.quality import GAUSS_POINTS, unit_volume
from volparam.analysis.spline_map import SplineMap
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density, Grid, Scatter, Sweep
from volparam.optimize.accuracy import ErrorEstimate
from volparam.optimize.model import UnitModel
from volparam.spline.arrays import Array, gauss
from volparam.spline.knots import KnotVector

_OUTER_CELL_POINTS = 6
_LEAST_POINTS = 24


def quadrature_rule(basis: KnotVector, face_share: float) -> tuple[Array, Array]:
    """Nodes and weights along one axis. Folds and distortion gather under the faces, so the
    outer cells get more nodes, and 0 and 1 get `face_share` of their neighbour's weight."""
    repeats = np.diff(basis.first_functions).max(initial=1)
    counts = np.full(
        basis.cells, max(3, basis.degree, repeats + 1, min(-(-_LEAST_POINTS // basis.cells), 16))
    )
    counts[[0, -1]] = max(counts[0], _OUTER_CELL_POINTS)
    rules = [gauss(count) for count in counts.tolist()]
    nodes = np.concatenate(
        [start + width * x for start, width, (x, _) in zip(basis.breaks, basis.widths, rules)]
    )
    weights = np.concatenate([width * w for width, (_, w) in zip(basis.widths, rules)])
    return np.r_[0, nodes, 1], np.r_[face_share * weights[0], weights, face_share * weights[-1]]


class Energy:
    """Sums a density over the model."""

    def __init__(self, model: UnitModel, face_share: float) -> None:
        self.model, self.spline, self._face_share = model, model.spline, face_share
        self.nodes, self._weights = zip(*(quadrature_rule(basis, face_share) for basis in self.spline.bases))
        self.grid = Grid(self.spline, self.nodes, self._weights, model.taper(np.ix_(*self.nodes)))
        self.guards = np.zeros((0, 3))
        self._scatters: dict[str, Scatter] = {}
        self._bounds: Scatter | None = None

    @cached_property
    def error_estimate(self) -> ErrorEstimate:
        return ErrorEstimate(self.spline)

    def guard(self, params: Array) -> int:
        """Add `params` (n, 3) as quadrature points. Returns how many were new and of use."""
        before = len(self.guards)
        self.guards = np.unique(np.r_[self.guards, params[self.model.taper(params.T) > 0]], axis=0)
        if len(self.guards) > before:
            near = [
                np.interp(x, nodes[1:-1], w[1:-1])
                for x, nodes, w in zip(self.guards.T, self.nodes, self._weights)
            ]
            weights = self._face_share * np.prod(near, axis=0)
            self._scatters["guards"] = Scatter(
                self.spline, self.guards, weights, self.model.taper(self.guards.T)
            )
        return len(self.guards) - before

    def cap_kappa(self, params: Array, caps: Array) -> None:
        """Have MIPS penalise κ above `caps` (n,) at `params` (n, 3), in place of earlier caps."""
        self._scatters["caps"] = Scatter(
            self.spline, params, np.zeros(len(caps)), self.model.taper(params.T) / caps
        )

    def bound_det(self, params: Array, bounds: Array, weights: Array) -> None:
        """Penalise det J at `params` (n, 3) beyond `bounds` (n,), in place of earlier bounds.

        A positive weight makes its bound a lower one, and a negative weight an upper one.
        """
        self._bounds = Scatter(self.spline, params, weights, 1 / bounds) if len(params) else None

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        """The energy at the control `points`.

        MIPS is infinite once a sample is folded, except that its ε lets guards fold.
        """
        plain = replace(density, peak_weight=0.0)
        exact = replace(plain, epsilon=0.0) if density.kind == pointwise.MIPS else plain
        energy, lowest, result = self.grid.sweep(points, exact, output)
        for name, scatter in self._scatters.items():
            extra = scatter.sweep(points, density if name == "caps" else plain, output)
            energy, lowest, result = energy + extra.energy, min(lowest, extra.lowest), result + extra.output
        if self._bounds and density.bounded:
            extra = self._bounds.sweep(points, Density(pointwise.BOUNDS), output)
            energy, result = energy + extra.energy, result + extra.output
        if density.error_weight and output <= pointwise.GRADIENT and lowest > 0:
            error, gradient = self.error_estimate(points)
            energy, result = energy + density.error_weight * error, result + density.error_weight * gradient
        folded = density.kind == pointwise.MIPS and not lowest > 0
        return Sweep(np.inf if folded else energy, lowest, result)


def accurate_energy(mapping: SplineMap, density: Density) -> float:
    """The energy by the rule that reports use, which makes no allowance for singular places."""
    volume = unit_volume(mapping)
    nodes, weights = zip(*(basis.quadrature(GAUSS_POINTS) for basis in volume.bases))
    found = Grid(volume, nodes, weights).sweep(volume.points, density, pointwise.NOTHING)
    error = density.error_weight * ErrorEstimate(volume)(volume.points)[0] if density.error_weight else 0.0
    return found.energy + error if found.lowest > 0 else np.inf
