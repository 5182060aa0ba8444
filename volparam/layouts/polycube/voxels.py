"""The voxels inside a closed mesh, as one manifold body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.layouts.polycube.cubes import BITS, EULER_SHARES, FILLED, IS_MANIFOLD, Cubes, masks_of
from volparam.spline.arrays import Array, mesh

# Voxels of air round the shape. No coordinate that a person would type falls on a voxel's centre with these.
_MARGINS = 2 + np.sqrt([2, 3, 5]) % 1


def _inside(surface: Triangles, shape: Array) -> Array:
    """A mask of the whole-numbered points that the surface winds round, counted along rays in z."""
    corners = surface.points[surface.faces]
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    spans = np.ceil(corners[..., :2].max(axis=1)).astype(int) - low
    counts = spans.prod(axis=1)
    faces = np.arange(len(corners)).repeat(counts)
    within = np.arange(len(faces)) - (counts.cumsum() - counts)[faces]
    columns = low[faces] + np.stack(np.divmod(within, spans[faces, 1]), axis=1)
    x, y = np.moveaxis(corners[faces, :, :2] - columns[:, None], 2, 0)
    weights = np.roll(x, -1, 1) * np.roll(y, -2, 1) - np.roll(x, -2, 1) * np.roll(y, -1, 1)
    hit = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
    totals = weights[hit].sum(axis=1)
    heights = (weights[hit] * corners[faces[hit], :, 2]).sum(axis=1) / totals
    steps = np.zeros(shape, dtype=np.int8)
    np.add.at(steps, (*columns[hit].T, np.ceil(heights).astype(int)), np.where(totals < 0, 1, -1))
    return steps.cumsum(axis=2, dtype=np.int8) > 0


def _largest_parts(filled: Array, count: int) -> tuple[Array, int]:
    """At most `count` connected parts, and how many they are."""
    from scipy.ndimage import label

    labels, found = label(filled)
    sizes = np.bincount(labels.ravel(), filled.ravel())
    kept = np.zeros(len(sizes), dtype=bool)
    kept[np.argsort(-sizes, kind="stable")[:count]] = True
    return filled & kept[labels], min(found, count)


def _make_manifold(filled: Array) -> None:
    """Where voxels or air touch in only an edge or a point, fill as few more as mend that."""
    masks, ends = np.arange(256), np.array(filled.shape) - 1
    mends = IS_MANIFOLD & (masks & masks[:, None] == masks[:, None])
    mended = np.where(mends, FILLED.sum(axis=(1, 2, 3)), 9).argmin(axis=1)
    octants = [tuple(map(slice, corner, corner + ends)) for corner in mesh([np.arange(2)] * 3)]
    while True:
        found = masks_of(filled)
        faults = np.nonzero(~IS_MANIFOLD[found])
        if not len(faults[0]):
            return
        for octant, bit in zip(octants, BITS.ravel()):
            filled[octant][faults] |= mended[found[faults]] & bit > 0


@dataclass(frozen=True)
class Voxels:
    """Cubes of this `width` where a grid is `filled`. The first one's centre is the `origin`."""

    filled: Array
    origin: Array
    width: float
    cavities: int

    @property
    def volume(self) -> float:
        return float(np.count_nonzero(self.filled) * self.width**3)

    @cached_property
    def genus(self) -> int:
        """The Euler characteristic is 1, less the handles, plus the cavities."""
        euler = int(np.bincount(masks_of(self.filled).ravel(), minlength=256) @ EULER_SHARES) // 8
        return 1 + self.cavities - euler

    def as_cubes(self) -> Cubes:
        shape, corners = self.filled.shape, np.argwhere(self.filled)[:, None] + mesh([np.arange(2)] * 3)
        used, cells = np.unique(np.ravel_multi_index(tuple(corners.T), shape).T, return_inverse=True)
        points = np.stack(np.unravel_index(used, shape), axis=1) - 0.5
        return Cubes(self.origin + self.width * points, cells.reshape(-1, 2, 2, 2))


def voxels_in(surface: Triangles, width: float, cavities: int, swollen: bool = False) -> Voxels:
    """Specks are dropped, and all but the largest `cavities` are filled. If `swollen`, one layer is added."""
    from scipy.ndimage import binary_dilation

    origin = surface.points.min(axis=0) - _MARGINS * width
    surface = Triangles((surface.points - origin) / width, surface.faces)
    filled = _inside(surface, (surface.points.max(axis=0) + 4).astype(int))
    filled = _largest_parts(binary_dilation(filled) if swollen else filled, 1)[0]
    _make_manifold(filled)
    air, parts = _largest_parts(~filled, 1 + cavities)
    return Voxels(~air, origin, width, parts - 1)
