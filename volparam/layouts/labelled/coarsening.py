"""Making neighbouring levels of a grid one, so that features which nearly line up share their planes.

Two levels may merge if nothing then touches that did not before. The price is the shear: how steeply the one
plane must then run between the features that it joins. The cheapest go first.
"""

from dataclasses import replace

import numpy as np

from volparam.geometry.triangles import search_tree
from volparam.layouts.labelled.grid import Grid
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array


def _points_by_level(grid: Grid, axis: int) -> list[Array]:
    """For each level, the flattened points (n, 3) of the nodes and segments on it."""
    drawing = grid.drawing
    found: list[list[Array]] = [[] for _ in grid.positions[axis]]
    for segment in drawing.segments:
        runs = [segment.flat[:1], segment.flat[-1:]] if segment.axis == axis else [segment.flat]
        for node, points in zip(segment.nodes, runs):
            points = points.copy()
            points[:, axis] = drawing.targets[drawing.planes[node, axis]]
            found[grid.places[node, axis]].append(points)
    return [np.concatenate(points) for points in found]


def _shear(first: Array, second: Array, axis: int) -> float:
    """The steepest slope along an `axis` between two sets of points (n, 3)."""
    others = [each for each in range(3) if each != axis]
    distances, nearest = search_tree(first[:, others]).query(second[:, others])
    return float((np.abs(second[:, axis] - first[nearest, axis]) / (distances + 1e-9)).max())


def _merged(grid: Grid, axis: int, gap: int) -> Grid | None:
    """Without the `gap` after a level. None unless, all over it, the gap is a mere extrusion of one side."""
    layers = np.moveaxis(grid.contents, axis, 0)
    low, middle, high = layers[2 * gap : 2 * gap + 3]
    if ((low != middle) & (high != middle)).any():
        return None
    layers = np.concatenate([layers[: 2 * gap], [np.where(low == middle, high, low)], layers[2 * gap + 3 :]])
    places, positions = grid.places.copy(), list(grid.positions)
    places[:, axis] -= places[:, axis] > gap
    old = positions[axis]
    positions[axis] = np.r_[old[:gap], old[gap : gap + 2].mean(), old[gap + 2 :]]
    return replace(grid, places=places, positions=positions, contents=np.moveaxis(layers, 0, axis))


def coarsened(grid: Grid, most_shear: float) -> Grid:
    points = [_points_by_level(grid, axis) for axis in range(3)]
    shears = [[_shear(*pair, axis) for pair in zip(own, own[1:])] for axis, own in enumerate(points)]
    while True:
        tick("merging the planes of the polycube")
        shear, axis, gap = min((min(own), axis, int(np.argmin(own))) for axis, own in enumerate(shears))
        if shear > most_shear:
            return grid
        if not (merged := _merged(grid, axis, gap)):
            shears[axis][gap] = np.inf
            continue
        grid, own = merged, points[axis]
        own[gap : gap + 2] = [np.concatenate(own[gap : gap + 2])]
        del shears[axis][gap]
        for beside in (each for each in (gap - 1, gap) if 0 <= each < len(shears[axis])):
            shears[axis][beside] = max(shears[axis][beside], _shear(own[beside], own[beside + 1], axis))
