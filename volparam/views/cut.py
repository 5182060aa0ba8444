"""What is left of some cells behind a plane: their boundary, clipped, and the flat section through them."""

from typing import NamedTuple

import numpy as np

from volparam.spline.arrays import Array, box_of, lengths
from volparam.views.cells import Cells

# A plane passes a little off the middle, where the interfaces of a symmetric model lie.
_OFF_MIDDLE = 0.0037


class Cut(NamedTuple):
    """Points have their value as a fourth coordinate.

    The boundary's `quads` (n,) that are left have the `edges` (n, 4, 2, 4), which shrink to a point on the
    plane if they lay before it. The `section` (m, 3, 4) is triangles, and its `lines` (k, 2, 4) are where it
    meets the boundary or an interface.
    """

    quads: Array
    edges: Array
    section: Array
    lines: Array

    @property
    def area(self) -> float:
        spokes = self.section[:, 1:, :3] - self.section[:, :1, :3]
        return float(lengths(np.cross(spokes[:, 0], spokes[:, 1])).sum() / 2)


def _fans(cells: Cells, quads: Array, segments: Array) -> Array:
    """The section of each cell, as triangles from its centre to the `segments` (n, 2, 4) of its `quads`."""
    rows, which = np.nonzero(cells.between[quads] >= 0)
    owners = np.unique(cells.between[quads[rows], which], return_inverse=True)[1]
    sums = np.zeros((len(rows), 4))
    np.add.at(sums, owners, segments[rows].mean(axis=1))
    centres = sums[owners] / np.bincount(owners)[owners, None]
    return np.concatenate([centres[:, None], segments[rows]], axis=1)


def cut_at(cells: Cells, values: Array, heights: Array) -> Cut:
    """By the plane over which the points have these `heights` (m,). They have `values` (m,) too."""
    behind = (heights <= 0)[cells.quads].sum(axis=1)
    crossing, outer = (behind > 0) & (behind < 4), cells.outer
    quads = np.flatnonzero(crossing | outer & (behind > 0))
    corners, rows = cells.quads[quads], np.arange(len(quads))
    starts, here = np.c_[cells.points, values][corners], heights[corners][..., None]
    ends, there = np.roll(starts, -1, axis=1), np.roll(here, -1, axis=1)
    leaves, enters = (here <= 0) & (there > 0), (here > 0) & (there <= 0)
    shares = np.divide(here, here - there, np.zeros_like(here), where=leaves | enters)
    on_plane = starts + shares * (ends - starts)
    segments = np.stack([on_plane[rows, each[..., 0].argmax(axis=1)] for each in (leaves, enters)], axis=1)
    on_plane = np.where(leaves | enters, on_plane, segments[:, :1])
    edges = np.stack([np.where(here <= 0, starts, on_plane), np.where(there <= 0, ends, on_plane)], axis=2)
    crossing, outer = crossing[quads], outer[quads]
    lines = segments[crossing & (cells.between[quads, 1] < 0)]
    return Cut(quads[outer], edges[outer], _fans(cells, quads[crossing], segments[crossing]), lines)


def widest_cut(cells: Cells, values: Array, towards: Array) -> Cut:
    """By the middle plane, across x, y or z, that shows the most to a viewer in the direction `towards`."""
    low, high = box_of(cells.points)
    heights = (cells.points - low - (0.5 + _OFF_MIDDLE) * (high - low)) * np.sign(towards)
    cuts = [cut_at(cells, values, column) for column in heights.T]
    return cuts[int(np.argmax([cut.area for cut in cuts] * np.sqrt(np.abs(towards))))]
