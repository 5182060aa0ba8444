"""Boxes along the axes that share their corners: a cubical complex.

The eight octants round a vertex are the bits of its `mask`, set where a box fills them. Tables over the 256
masks then answer the questions about topology.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.spline.arrays import Array

# The bit of each octant (2, 2, 2), and which octants (256, 2, 2, 2) each mask fills.
BITS = 2 ** np.arange(8).reshape(2, 2, 2)
FILLED = np.arange(256)[:, None, None, None] & BITS > 0


def _is_manifold() -> Array:
    """Per mask, that neither the boxes nor the air touch in just an edge or a point: it is well-composed."""
    sound = np.ones(256, dtype=bool)
    for axis in (1, 2, 3):
        for half in np.moveaxis(FILLED, axis, 0):
            a, b, c, d = half.reshape(256, 4).T
            sound &= ~((a == d) & (b == c) & (a != b))
    for cells in (FILLED, ~FILLED):
        sound &= ~(
            (cells.sum(axis=(1, 2, 3)) == 2) & (cells == cells[:, ::-1, ::-1, ::-1]).all(axis=(1, 2, 3))
        )
    return sound


def _euler_shares() -> Array:
    """Per mask, eight times the vertex's share of the Euler characteristic."""
    faces = sum(FILLED.any(axis=axis).sum(axis=(1, 2)) for axis in (1, 2, 3))
    edges = sum(FILLED.any(axis=axes).sum(axis=1) for axes in ((1, 2), (2, 3), (1, 3)))
    return 8 * FILLED.any(axis=(1, 2, 3)) - 4 * edges + 2 * faces - FILLED.sum(axis=(1, 2, 3))


IS_MANIFOLD, EULER_SHARES = _is_manifold(), _euler_shares()
# Per axis and mask, that the vertex is on an outer side across that axis.
IS_ON_A_SIDE = np.array([np.diff(FILLED, axis=axis).any(axis=(1, 2, 3)) for axis in (1, 2, 3)])
IS_CORNER: Array = np.asarray(IS_ON_A_SIDE.all(axis=0))


def masks_of(filled: Array) -> Array:
    """The mask at each inner vertex of a grid of voxels."""
    masks: Array = filled.view(np.uint8)
    masks = masks[:-1] | masks[1:] << 4
    masks = masks[:, :-1] | masks[:, 1:] << 2
    return masks[:, :, :-1] | masks[:, :, 1:] << 1


@dataclass(frozen=True, eq=False)
class Cubes:
    """`cells` (m, 2, 2, 2) of `points` (n, 3). Cells that share no vertex may overlap in space."""

    points: Array
    cells: Array

    @cached_property
    def masks(self) -> Array:
        # A cell lies in the octant opposite to the corner that it has there.
        bits = np.tile(BITS.ravel()[::-1], len(self.cells))
        return np.bincount(self.cells.ravel(), bits, len(self.points)).astype(np.intp)

    @cached_property
    def outer(self) -> Array:
        """A mask (m, 6) of the sides that no other cell has."""
        before = self.masks[self.cells[:, 0, 0, 0], None] & BITS[[0, 1, 1], [1, 0, 1], [1, 1, 0]]
        behind = self.masks[self.cells[:, 1, 1, 1], None] & BITS[[1, 0, 0], [0, 1, 0], [0, 0, 1]]
        return np.stack([before, behind], axis=2).reshape(-1, 6) == 0

    @property
    def padded_count(self) -> int:
        return len(self.cells) + int(self.outer.sum())
