"""From many voxels to few blocks, by collapsing sheets.

A wall is a connected set of the complex's faces in one plane, and a sheet is the layer of cells between two
walls. To collapse it makes the two walls one, which removes a step, or lines up two faces, or merely joins
cells. Only collapses that keep the topology are made, so no handle closes and no two limbs join.

The price of one is how far it moves the boundary, over the shape's local size there. So a thumb stays, and a
bump of the same height on the palm goes.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import components
from volparam.layouts.polycube.cubes import BITS, IS_MANIFOLD, IS_ON_A_SIDE, Cubes
from volparam.layouts.polycube.sizes import Sizes
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array

# The price that is paid starts at the first, and grows by the second factor.
_FIRST_PRICE, _RISE = 0.06, 1.2
# A collapse leaves each neighbouring sheet at least this share of its thickness.
_LEFT_OVER = 0.3
# In the end, sheets are widened to this share of the local size, in so many sweeps.
_LEAST_THICKNESS, _SWEEPS = 0.25, 100


class Sheets(NamedTuple):
    """Across one axis: each vertex's wall, its level, each sheet's `walls` (n, 2), and each cell's sheet."""

    wall_of: Array
    levels: Array
    walls: Array
    sheet_of: Array


def _sheets(cubes: Cubes, axis: int) -> Sheets:
    faces = np.moveaxis(cubes.cells, axis + 1, 1).reshape(-1, 4)
    wall_of = components(len(cubes.points), faces[:, 0].repeat(3), faces[:, 1:].ravel())
    levels = np.zeros(wall_of.max() + 1)
    levels[wall_of] = cubes.points[:, axis]
    keys, sheet_of = np.unique(
        wall_of[faces[::2, 0]] * len(levels) + wall_of[faces[1::2, 0]], return_inverse=True
    )
    return Sheets(wall_of, levels, np.stack(np.divmod(keys, len(levels)), axis=1), sheet_of)


def _may_vanish(cubes: Cubes, axis: int) -> Array:
    """A mask of the cells that hold no wall or limb together alone, and leave a manifold at their corners."""
    low, high = np.moveaxis(cubes.cells, axis + 1, 0).reshape(2, -1, 4)
    lower, shift = int(BITS.take(0, axis).sum()), 4 >> axis
    before, behind = cubes.masks[low] & lower, cubes.masks[high] & ~lower
    # Two faces that looked at each other across the sheet would touch.
    closes_gap = before & behind >> shift & ~(cubes.masks[high] & lower) > 0
    alone = cubes.outer[:, 2 * axis] & cubes.outer[:, 2 * axis + 1]
    return ~alone & (IS_MANIFOLD[before | behind] & ~closes_gap).all(axis=1)


def _holds_a_sharp_step(cubes: Cubes, axis: int, sizes: Sizes) -> Array:
    """A mask of the cells with an edge from one outer side to another that is a step of the design."""
    edges = np.moveaxis(cubes.cells, axis + 1, -1).reshape(-1, 2)
    steps = np.flatnonzero(IS_ON_A_SIDE[axis, cubes.masks[edges]].all(axis=1))
    ends = cubes.points[edges[steps]]
    highest = sizes.highest_steps(ends.reshape(-1, 3)).reshape(-1, 2).max(axis=1)
    return np.bincount(steps // 4, np.ptp(ends[..., axis], axis=1) > highest, len(cubes.cells)) > 0


def _boundary_on_walls(cubes: Cubes, axis: int, walls: Array, sizes: Sizes) -> tuple[Array, Array]:
    """Per wall, the weight of the boundary on it, and the least size of the shape there."""
    cells, ends = np.nonzero(cubes.outer[:, 2 * axis : 2 * axis + 2])
    faces = np.moveaxis(cubes.cells, axis + 1, 1)[cells, ends]
    first, last = cubes.points[faces[:, 0, 0]], cubes.points[faces[:, 1, 1]]
    found, wall_of = sizes.near((first + last) / 2), walls[faces[:, 0, 0]]
    least = np.full(walls.max() + 1, np.inf)
    np.minimum.at(least, wall_of, found)
    return np.bincount(wall_of, np.delete(last - first, axis, 1).prod(axis=1) / found**2, len(least)), least


def _merged_walls(
    sheets: Array, allowed: Array, levels: Array, weights: Array, sizes: Array, most: float
) -> Array:
    """A mask of the `sheets` (n, 2) of walls to collapse, of which no two share one. Moves the `levels`."""
    low, high = sheets.T
    thickness = levels[high] - levels[low]
    shares = (weights[high] + 1e-300) / (weights[low] + weights[high] + 2e-300)
    prices = thickness * np.maximum(shares / sizes[low], (1 - shares) / sizes[high])
    below, above = defaultdict(list), defaultdict(list)
    for first, second in sheets.tolist():
        below[second].append(first)
        above[first].append(second)
    chosen, used = np.zeros(len(sheets), dtype=bool), set[int]()
    for sheet in np.argsort(prices, kind="stable")[: (prices <= most).sum()].tolist():
        first, second = pair = sheets[sheet].tolist()
        if not allowed[sheet] or used.intersection(pair):
            continue
        start, end = levels[pair]
        floors = [levels[wall] + _LEFT_OVER * (end - levels[wall]) for wall in below[second] if wall != first]
        roofs = [
            levels[wall] - _LEFT_OVER * (levels[wall] - start) for wall in above[first] if wall != second
        ]
        floor, roof = max([start, *floors]), min([end, *roofs])
        if not weights[pair].all():  # a wall with no boundary only gives way
            floor, roof = start, end
        level = min(max(start + shares[sheet] * (end - start), floor), roof)
        if floor <= roof and max((level - start) / sizes[first], (end - level) / sizes[second]) <= most:
            levels[pair], chosen[sheet] = level, True
            used.update(pair)
    return chosen


def _round(cubes: Cubes, axis: int, sizes: Sizes, most: float) -> Cubes:
    """With sheets across one axis collapsed that cost at `most` this. If there are none, the same object."""
    tick("merging voxels into blocks")
    walls, levels, sheets, sheet_of = _sheets(cubes, axis)
    low, high = np.moveaxis(cubes.cells, axis + 1, 0)
    allowed = np.ones(len(sheets), dtype=bool)
    allowed[sheet_of[~_may_vanish(cubes, axis) | _holds_a_sharp_step(cubes, axis, sizes)]] = False
    gone = _merged_walls(sheets, allowed, levels, *_boundary_on_walls(cubes, axis, walls, sizes), most)[
        sheet_of
    ]
    if not gone.any():
        return cubes
    points, labels = cubes.points.copy(), np.arange(len(cubes.points))
    points[:, axis], labels[high[gone]] = levels[walls], low[gone]
    left = labels == np.arange(len(labels))
    return Cubes(points[left], (left.cumsum() - 1)[labels[cubes.cells[~gone]]])


def _widened(cubes: Cubes, sizes: Sizes) -> Cubes:
    """With the walls of each sliver of a sheet pushed apart, as slivers make poor patches."""
    points, local = cubes.points.copy(), sizes.near(cubes.points)[cubes.cells].min(axis=(1, 2, 3))
    for axis in range(3):
        wall_of, levels, walls, sheet_of = _sheets(cubes, axis)
        wanted = np.full(len(walls), np.inf)
        np.minimum.at(wanted, sheet_of, _LEAST_THICKNESS * local)
        crowding = np.bincount(walls.ravel())[walls].max(axis=1)
        for _ in range(_SWEEPS):
            pushes = np.maximum(wanted - np.diff(levels[walls])[:, 0], 0) / (2 * crowding)
            levels += np.bincount(walls.ravel(), np.c_[-pushes, pushes].ravel())
        points[:, axis] = levels[wall_of]
    return Cubes(points, cubes.cells)


def collapsed(cubes: Cubes, sizes: Sizes, most: float) -> Cubes:
    """Once no sheet is left whose collapse costs at `most` this. The cheap ones go first."""
    price, before = _FIRST_PRICE, None
    while cubes is not before or price < most:
        price, before = min(price * _RISE, most), cubes
        for axis in range(3):
            cubes = _round(cubes, axis, sizes, price)
    return _widened(cubes, sizes)
