"""A model's control net as one mesh of trilinear hexahedra.

Hundreds of patches of unequal shapes each cost a call of their own in every sweep. The cells of their nets
are all alike, so one call sweeps thousands, and one sparse matrix is their Laplacian.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volparam.fitting.icp.net_kernels import sweep_corners
from volparam.geometry.links import Links
from volparam.kernels.samplers import Sweep
from volparam.optimize.multilevel import Multilevel
from volparam.patches.model import Model
from volparam.patches.stack import Stack
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, batches, frozen

_CELLS_AT_ONCE, _MOST_PIECES = 2048, 8
# The matches hold the net in place. This share of the diagonal stands in for them.
_ANCHOR = 0.05


def _cells_of(model: Model, stack: Stack) -> tuple[Array, Array, Array, Array]:
    """Each cell's corners (n, 2, 2, 2), patch (n,), widths (n, 3), and a mask (n, 3, 2) of outer sides."""
    windows = sliding_window_view(stack.numbers, (2, 2, 2), axis=(1, 2, 3))
    members, *index = np.indices(windows.shape[:4]).reshape(4, -1)
    steps = stack.per_axis(lambda basis: np.diff(basis.greville))
    widths = np.stack([of_axis[members, at] for of_axis, at in zip(steps, index)], axis=1)
    at_ends = np.transpose(index)[..., None] == np.c_[np.zeros(3), np.array(stack.shape) - 2]
    patches = stack.patches[members]
    return (
        windows.reshape(-1, 2, 2, 2),
        patches,
        widths,
        at_ends & model.topology.outer[patches].reshape(-1, 3, 2),
    )


class NetCells:
    """The cells' `corners` (n, 2, 2, 2), `scales` (n, 3) and `weights` (n,).

    In a sweep, a corner weighs `face_share` more for each outer side that it is on.
    """

    def __init__(self, model: Model, face_share: float = 1.0) -> None:
        parts = [_cells_of(model, stack) for stack in model.space.stacks]
        self.corners, patches, widths, outer = map(np.concatenate, zip(*parts))
        self.scales = (1 if model.scales is None else model.scales[patches]) / widths
        self.weights = model.space.shares[patches] * widths.prod(axis=1)
        by_end = (np.where(outer, face_share, 1) / 2).swapaxes(0, 1)
        self._at_corners = np.einsum("n,ni,nj,nk->nijk", self.weights, *by_end).reshape(-1, 8).copy()

    @property
    def edges(self) -> Array:
        """The ends (12 n, 2) of each cell's edges, four along each axis in turn."""
        return np.stack([np.moveaxis(self.corners, axis, -1) for axis in (1, 2, 3)], axis=1).reshape(-1, 2)

    def sweep(self, points: Array, settings: Array, output: int) -> Sweep:
        """With the `settings` of `sweep_corners`."""
        tick("sampling the map")
        points, cells = frozen(points), self.corners.reshape(-1, 8)

        def work(part: slice) -> Sweep:
            result = np.zeros(points.shape)
            inputs = cells[part], self.scales[part], self._at_corners[part]
            energy, lowest = sweep_corners(points, *inputs, settings, output, result)
            return Sweep(energy, lowest, result)

        done = parallel_map(work, batches(len(cells), max(_CELLS_AT_ONCE, -(-len(cells) // _MOST_PIECES))))
        energies, lowest, outputs = zip(*done)
        return Sweep(sum(energies), min(lowest), np.sum(outputs, axis=0))


class NetLaplacian:
    """An `InverseLaplacian` for the edges of the `cells`, with nothing held."""

    def __init__(self, cells: NetCells) -> None:
        from scipy.sparse import csr_array, diags_array

        matrix = Links(cells.edges, (cells.weights[:, None] * cells.scales**2 / 4).repeat(4)).laplacian(
            cells.corners.max() + 1
        )
        self._inverse = Multilevel(csr_array(matrix + diags_array(_ANCHOR * matrix.diagonal())))
        self.diagonal, self.size = matrix.diagonal(), 3 * self._inverse.size

    def moving(self) -> Array:
        return np.ones(self.size, dtype=bool)

    def whitened(self, gradient: Array) -> Array:
        return self._inverse.whitened(gradient).ravel()

    def step(self, variables: Array) -> Array:
        return self._inverse.step(variables.reshape(-1, 3))
