"""Giving the planes of a grid the fewest levels, so that features which lie apart share their sheets.

This is one-dimensional compaction, as in chip layout. Along one axis, two planes must keep their order if one
lies over the other, or if a wall through both would be too steep. The longest chain of such planes is the
number of levels, and the others go to the level nearest their place.
"""

import numpy as np

from volparam.layouts.labelled.drawing import Drawing
from volparam.layouts.labelled.grid import EMPTY, Grid
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths

# Planes this near each other, over the diagonal, are never kept apart for their slope.
_SAME = 1e-4


def _stacked(grid: Grid, axis: int) -> Array:
    """Pairs (n, 2) of a plane and the next one over it, in any column of the grid along an `axis`."""
    drawing = grid.drawing
    of_regions = np.where(drawing.labels // 2 == axis, drawing.region_planes, EMPTY)
    lower, upper = drawing.planes[drawing.ends.T, axis]
    plane_of = np.r_[of_regions, np.where(lower == upper, lower, EMPTY), drawing.planes[:, axis], EMPTY]
    layers = np.moveaxis(grid.contents, axis, 0)[::2]
    last, pairs = np.full(layers[0].shape, EMPTY), []
    for layer in layers:
        planes = plane_of[layer]
        pairs.append(np.stack([last, planes], axis=-1)[(last != EMPTY) & (planes != EMPTY)])
        last = np.where(planes == EMPTY, last, planes)
    return np.concatenate(pairs)


def _too_steep(drawing: Drawing, axis: int, most_shear: float) -> Array:
    """Pairs (n, 2) of a plane and a higher one, by the boxes of their segments in the flattened surface."""
    planes, boxes = [], []
    for segment in drawing.segments:
        runs = [segment.flat[:1], segment.flat[-1:]] if segment.axis == axis else [segment.flat]
        for node, points in zip(segment.nodes, runs):
            planes.append(drawing.planes[node, axis])
            boxes.append([points.min(axis=0), points.max(axis=0)])
    low, high = np.delete(boxes, axis, axis=2).swapaxes(0, 1)
    apart = lengths(np.maximum(np.maximum(low - high[:, None], low[:, None] - high), 0))
    heights = drawing.targets[planes]
    return np.array(planes)[np.argwhere(heights - heights[:, None] > most_shear * apart + _SAME)]


def _depths(before: Array) -> Array:
    """The longest chain below each plane. They are in an order that suits the mask `before` (n, n)."""
    depths = np.zeros(len(before), dtype=int)
    for plane in range(len(before)):
        depths[plane] = depths[before[:, plane]].max(initial=-1) + 1
    return depths


def _levels(before: Array, targets: Array) -> Array:
    """Those (n,) of planes as in `_depths`. The planes that have no choice say where each level lies."""
    lowest = _depths(before)
    highest = lowest.max() - _depths(before[::-1, ::-1].T)[::-1]
    is_tight = lowest == highest
    positions = np.bincount(lowest[is_tight], targets[is_tight]) / np.bincount(lowest[is_tight])
    levels = np.minimum(np.abs(targets[:, None] - positions).argmin(axis=1), highest)
    for plane in range(len(before)):
        levels[plane] = levels[before[:, plane]].max(initial=levels[plane] - 1) + 1
    return levels


def _compacted_along(grid: Grid, axis: int, most_shear: float) -> Grid:
    drawing = grid.drawing
    old = np.full(len(drawing.targets), -1)
    old[drawing.planes[:, axis]] = grid.places[:, axis]
    before = np.zeros((len(old),) * 2, dtype=bool)
    before[tuple(np.r_[_stacked(grid, axis), _too_steep(drawing, axis, most_shear)].T)] = True
    before &= old[:, None] < old
    planes = np.argsort(old, kind="stable")[(old < 0).sum() :]
    levels, targets = np.zeros_like(old), drawing.targets[planes]
    levels[planes] = _levels(before[np.ix_(planes, planes)], targets)
    places, positions = grid.places.copy(), list(grid.positions)
    places[:, axis] = levels[drawing.planes[:, axis]]
    positions[axis] = np.sort(np.bincount(levels[planes], targets) / np.bincount(levels[planes]))
    return Grid.of(drawing, places, positions)


def compacted(grid: Grid, most_shear: float) -> Grid:
    """No wall then slopes by more than `most_shear` between two planes of one level, unless it did before."""
    for axis in np.argsort([-len(each) for each in grid.positions], kind="stable").tolist():
        tick("merging the planes of the polycube")
        grid = _compacted_along(grid, axis, most_shear)
    return grid
