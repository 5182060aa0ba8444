"""A polycube's blocks as patches, with one more under each outer side.

Without that layer, each edge of the polycube would be a crease in the boundary, or a flat corner of a patch.
"""

import numpy as np

from volparam.layouts.polycube.cubes import FILLED, Cubes
from volparam.layouts.polycube.sizes import Sizes
from volparam.patches.model import Model
from volparam.patches.topology import outward, topology_of
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# The layer takes at most this share of a block, and of the shape's local size.
_THICKNESS = 0.22


def _inner_points(cubes: Cubes, sizes: Sizes) -> Array:
    """The vertices, drawn back from each outer side that they are on."""
    inward = np.stack(
        [np.diff(FILLED.astype(int), axis=axis).sum(axis=(1, 2, 3)) for axis in (1, 2, 3)], axis=1
    )
    extents = cubes.points[cubes.cells[:, 1, 1, 1]] - cubes.points[cubes.cells[:, 0, 0, 0]]
    room = sizes.near(cubes.points)[:, None].repeat(3, axis=1)
    np.minimum.at(room, cubes.cells.reshape(-1, 8), extents[:, None])
    return cubes.points + _THICKNESS * room * np.sign(inward[cubes.masks])


def padded_blocks(cubes: Cubes, sizes: Sizes) -> Model:
    """Trilinear patches. The pads come last, and have their outer side at w = 1."""
    blocks = [cubes.cells]
    for side in range(6):
        inner = cubes.cells[cubes.outer[:, side]].take(side % 2, 1 + side // 2)
        pads = np.stack([inner, inner + len(cubes.points)], axis=-1)
        blocks.append(pads if outward(side) > 0 else pads.swapaxes(1, 2))
    corners, points = np.concatenate(blocks), np.r_[_inner_points(cubes, sizes), cubes.points]
    linear = [KnotVector.clamped(1)] * 3
    return Model.of([Spline.polynomial(linear, block) for block in points[corners]], topology_of(corners))
