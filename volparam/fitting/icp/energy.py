"""The fitting energy: the distortion of the whole volume, and penalties on its boundary.

With the inside in the sum, the boundary's parameters slide to where the inside wants them, and no edge is
forced to fold. Distortion is summed over the corners of the control net's own cells as well as over the
spline. A wrinkle shows in the net long before it shows at a node, so that keeps folds from between the nodes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volparam.fitting.icp.control_net import NetCells, NetLaplacian
from volparam.fitting.icp.penalties import LinearPenalty, QuadraticPenalty
from volparam.geometry.triangles import search_tree
from volparam.kernels import pointwise
from volparam.kernels.lattice import Lattice
from volparam.kernels.samplers import Density, Scatter, Sweep
from volparam.optimize.descent import descend
from volparam.optimize.laplacian import Laplacian
from volparam.optimize.preconditioner import InverseLaplacian
from volparam.patches.model import Model
from volparam.patches.sheets import sheet_means
from volparam.patches.space import Where
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.sizes import patch_lengths

# No reference box is thinner than this share of its sheet's mean, so that a squashed patch swells again.
_THINNEST = 0.4
# A guard weighs about as much as a node of the quadrature.
_NODES_A_CELL = 8
# A fit flattens the edges, and only nodes on them resist. So a face's nodes weigh this much more.
_FACE_SHARE = 3.0
# The net's scaled Jacobian is penalised below this level, with this weight. The kernels take the level
# as a relief, which multiplies the untangling energy too.
_LEAST_ANGLE, _ANGLE_WEIGHT = 0.25, 100.0
# Hardly softened, so that no match can force a fold. Some weight on the volume draws parameters into limbs.
_DISTORTION = Density(pointwise.UNTANGLE, epsilon=1e-5, volume_weight=0.05)
_ANGLES = Density(pointwise.ANGLES)
_STEPS, _TOLERANCE = 20, 2e-3
# While folds are opened, each control point is tied to where it was. These are the weights, in turn.
_PROXIMAL_WEIGHTS = (1.0, 0.1, 0.01, 0.001)


def _corners(basis: KnotVector) -> tuple[Array, Array]:
    weights = basis.widths.repeat(2) / 2
    weights[[0, -1]] *= _FACE_SHARE
    return basis.closed_samples(2), weights


def _nodes(basis: KnotVector) -> tuple[Array, Array]:
    nodes, weights = basis.quadrature(max(basis.degree, 2))
    return np.r_[0, nodes, 1], np.r_[_FACE_SHARE * weights[0], weights, _FACE_SHARE * weights[-1]]


def _relief(where: Where) -> Array:
    return np.full(np.broadcast(*where).shape, 1 / _LEAST_ANGLE)


def _net_of(patch: Spline) -> Spline:
    return Spline.polynomial(
        [KnotVector.clamped(1, basis.greville[1:-1]) for basis in patch.bases], patch.points
    )


class FittingEnergy:
    """The energy of a `model` of about volume 1 with no side held. Each patch is against its own box.

    With `net_only`, the spline counts only at its guards.
    """

    def __init__(self, model: Model, net_only: bool = False) -> None:
        self.space, sheets, sides = model.space, model.topology.sheets.group, patch_lengths(model)
        means = sheet_means(model.topology, sides)
        sides = np.maximum(sides, _THINNEST * means[sheets])
        scales = np.cbrt(sides.prod(axis=1).sum()) / sides
        self._scaled = Model(self.space, model.points, scales)
        self._cells = NetCells(self._scaled, _FACE_SHARE) if net_only else None
        self._nets: list[Lattice] = []
        self._splines: list[Lattice] = []
        self._laplacian: InverseLaplacian
        if self._cells:
            self._laplacian = NetLaplacian(self._cells)
        else:
            net = model.with_patches([_net_of(patch) for patch in model.patches])
            self._nets.append(Lattice(Model(net.space, model.points, scales), _corners, _relief))
            self._splines.append(Lattice(self._scaled, _nodes, _relief))
            self._laplacian = Laplacian(self.space, self.space.shares[:, None] * scales**2)
        self._guards: list[Scatter] = []
        self.penalties: Sequence[QuadraticPenalty | LinearPenalty] = []

    def laplacian(self, box: tuple[float, ...]) -> InverseLaplacian:
        return self._laplacian

    def guard(self, params: Array) -> None:
        """Add `params` (n, 4) to the quadrature, in place of earlier ones."""
        weights = np.full(len(params), 1 / (_NODES_A_CELL * self.space.cell_count))
        self._guards = [Scatter(self._scaled, params, weights, _relief(params.T))]

    def _distortions(self, points: Array, density: Density, output: int) -> list[Sweep]:
        samplers: list[Lattice | Scatter] = [*self._nets, *self._splines, *self._guards]
        parts = [sampler.sweep(points, density, output) for sampler in samplers]
        if self._cells:
            # As the other samplers weigh them, with their relief.
            shares = (0.0, 1.0) if density == _ANGLES else (1 / _LEAST_ANGLE, _ANGLE_WEIGHT / _LEAST_ANGLE)
            epsilon = (density.epsilon or _DISTORTION.epsilon) / _LEAST_ANGLE
            settings = np.array([epsilon, density.volume_weight, _LEAST_ANGLE, *shares])
            parts.append(self._cells.sweep(points, settings, output))
        return parts

    def sweep(self, points: Array, density: Density, output: int = pointwise.GRADIENT) -> Sweep:
        parts = [(_LEAST_ANGLE, part) for part in self._distortions(points, density, output)]
        lowest = min(part.lowest for _, part in parts)
        if density != _ANGLES:
            samplers: list[Lattice | Scatter] = [*self._nets, *self._guards]
            parts += [(_ANGLE_WEIGHT, sampler.sweep(points, _ANGLES, output)) for sampler in samplers]
        energy = sum(share * part.energy for share, part in parts)
        result = sum((share * part.output for share, part in parts), np.zeros(points.shape))
        for penalties in self.penalties:
            stored, forces = penalties.sweep(points, output)
            energy, result = energy + stored, result + forces
        return Sweep(energy, lowest, result)

    def folds(self, points: Array) -> bool:
        return not all(part.lowest > 0 for part in self._distortions(points, _DISTORTION, pointwise.NOTHING))

    def unfolded(self, points: Array, monitor: Monitor) -> Array:
        """Control points nearby with no fold at any node, if descent finds them.

        New knots can uncover folds in the net. A softened det J would let thin limbs collapse instead of
        opening these, while the scaled Jacobian does not care for size.
        """
        from scipy.sparse import eye_array

        for weight in _PROXIMAL_WEIGHTS:
            if not self.folds(points):
                break
            spacing = search_tree(points).query(points, 4)[0][:, 1:].mean(axis=1)
            metrics = (weight / len(points) / np.maximum(spacing, 1e-9) ** 2)[:, None, None] * np.eye(3)
            self.penalties = [
                QuadraticPenalty.one_each(eye_array(len(points), format="csr"), metrics, points)
            ]
            points = descend(self, _ANGLES, points, _STEPS, _TOLERANCE, monitor).points
        return points

    def minimised(
        self,
        penalties: Sequence[QuadraticPenalty | LinearPenalty],
        points: Array,
        monitor: Monitor,
        steps: int = _STEPS,
        epsilon: float = _DISTORTION.epsilon,
    ) -> Array:
        self.penalties = penalties
        return descend(self, replace(_DISTORTION, epsilon=epsilon), points, steps, _TOLERANCE, monitor).points
