"""Putting the planes of a drawing in order, so that it becomes a polycube that does not touch itself.

Planes keep their places in the flattened surface as far as they can. Three things come before that: every
segment has a length, walls that face each other stay apart, and whatever still collides is parted the way
that it is parted in the solid.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from volparam.geometry.ray_kernels import first_hits
from volparam.geometry.triangles import Triangles, bounding_balls
from volparam.layouts.labelled.axes import AROUND, DIRECTIONS
from volparam.layouts.labelled.drawing import Drawing
from volparam.layouts.labelled.grid import EMPTY, Grid, box_at, painted_regions
from volparam.layouts.obstacle import ObstacleError
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, equal_rows, groups_of, lengths, unit

# Planes this near each other, over the diagonal, start on one level.
_SAME = 1e-4
# Rays from each region look for the walls that face it.
_RAYS_A_REGION = 6
# Each round parts all that collides, which may bring other things together.
_MOST_ROUNDS = 25
# A grid of more entities takes too much memory, and would give too many blocks.
_LARGEST_GRID = 40_000_000
# A segment lies over a region, and not beside it, if the way to it has this cosine with the normal.
_OVER = 0.7


class DisorderError(ObstacleError):
    """No order suits the labels of some `regions`."""

    def __init__(self, reason: str, drawing: Drawing, regions: list[int]) -> None:
        super().__init__(reason, drawing.faces[regions])
        self.regions = regions


class _Order:
    """A strict partial order of the planes of a `drawing`, kept with its transitive closure."""

    def __init__(self, drawing: Drawing) -> None:
        self.drawing = drawing
        self.before = np.zeros((len(drawing.targets),) * 2, dtype=bool)

    def require(self, low: int, high: int) -> bool:
        """Put one plane before another, unless that contradicts the order so far."""
        if low == high or self.before[high, low]:
            return False
        if not self.before[low, high]:
            lower, higher = np.flatnonzero(self.before[:, low]), np.flatnonzero(self.before[high])
            self.before[np.ix_(np.r_[lower, low], np.r_[higher, high])] = True
        return True

    def levels(self) -> tuple[Array, list[Array]]:
        """The level (nodes, 3) of each node, and the positions of each axis's levels."""
        places, positions = np.zeros(self.drawing.planes.shape, dtype=int), []
        for axis in range(3):
            planes, plane_of = np.unique(self.drawing.planes[:, axis], return_inverse=True)
            before, targets = self.before[np.ix_(planes, planes)], self.drawing.targets[planes]
            # Midway between pushing every conflict up and pushing it down.
            pushed_up = np.where(before, targets[:, None], targets).max(axis=0)
            pushed_down = np.where(before, targets, targets[:, None]).min(axis=1)
            wanted = (pushed_up + pushed_down) / 2
            ascending = np.sort(wanted)
            clusters = np.searchsorted(ascending[1:][np.diff(ascending) > _SAME], wanted, "right")
            depths = (before & (clusters == clusters[:, None])).sum(axis=0)
            levels = equal_rows(np.c_[depths, clusters])
            places[:, axis] = levels[plane_of]
            positions.append(np.bincount(levels, wanted) / np.bincount(levels))
        return places, positions


def _walls_across_regions(drawing: Drawing) -> Iterator[tuple[int, int]]:
    """The lower and the higher plane of each two segments that face each other across a region."""
    for outline, label in zip(drawing.outlines, drawing.labels.tolist()):
        by_way: list[list[int]] = [[] for _ in DIRECTIONS]
        for number, on_left in outline:
            heading = AROUND[label].index(2 * drawing.segments[number].axis + on_left)
            by_way[AROUND[label][(heading + 1) % 4]].append(number)
        for axis in range(3):
            for pair in itertools.product(by_way[2 * axis + 1], by_way[2 * axis]):
                low, high = (drawing.segments[number] for number in pair)
                start = max(low.flat[0, low.axis], high.flat[0, low.axis])
                end = min(low.flat[-1, low.axis], high.flat[-1, low.axis])
                if end - start > _SAME:
                    heights = [
                        np.interp((start + end) / 2, *each.flat.T[[low.axis, axis]]) for each in (low, high)
                    ]
                    if heights[0] < heights[1]:
                        yield drawing.planes[low.nodes[0], axis], drawing.planes[high.nodes[0], axis]


def _walls_along_rays(drawing: Drawing, parts: list[Triangles]) -> Iterator[tuple[int, int]]:
    """The same for regions that face each other, through the solid or the air, the nearest first."""
    mesh, region_of = drawing.facets.triangles, drawing.regions[drawing.facets.facets]
    spread = [part.spread(_RAYS_A_REGION) for part in parts]
    origins = np.concatenate([points for points, _ in spread])
    ways = np.concatenate([unit(part.doubled_areas[rows]) for part, (_, rows) in zip(parts, spread)])
    corners = mesh.points[mesh.faces]
    balls = bounding_balls(corners)
    reach, hits = np.full((len(origins), 2), np.inf), np.zeros((len(origins), 2), dtype=np.intp)
    first_hits(origins, ways, corners, balls, hits, reach)
    for entry in np.argsort(reach, axis=None, kind="stable")[: np.isfinite(reach).sum()].tolist():
        ray, is_outward = divmod(entry, 2)
        pair = [ray // _RAYS_A_REGION, region_of[hits.flat[entry]]]
        label, other = drawing.labels[pair]
        if label ^ other == 1:
            yield tuple(drawing.region_planes[pair if label % 2 == is_outward else pair[::-1]])


def _touching_segments(drawing: Drawing, places: Array) -> Array:
    """The pairs (n, 2) that meet, and have no node in common."""
    low, high = places[drawing.ends].transpose(1, 2, 0)
    reaches = (low[:, :, None] <= high[:, None]).all(axis=0)
    pairs = np.argwhere(np.triu(reaches & reaches.T, 1))
    first, second = drawing.ends[pairs.T]
    return pairs[(first[:, :, None] != second[:, None]).all(axis=(1, 2))]


def _part_segments(order: _Order, first: int, second: int) -> bool:
    """Along the axis on which they are furthest apart, of those that the order allows."""
    drawing, options = order.drawing, list[tuple[float, int, int]]()
    for low, high in itertools.permutations([drawing.segments[first], drawing.segments[second]]):
        offsets = (high.true[:, None] - low.true).reshape(-1, 3)
        gaps = high.flat.min(axis=0) - low.flat.max(axis=0) + offsets[lengths(offsets).argmin()]
        options += zip(gaps.tolist(), drawing.planes[low.nodes[1]], drawing.planes[high.nodes[0]])
    return any(order.require(low, high) for _, low, high in sorted(options, reverse=True)[:3])


def _part_from_region(order: _Order, number: int, region: int, part: Triangles) -> bool:
    """Put a segment that pierces a region to one side of it, or else beyond its outline."""
    drawing = order.drawing
    segment, axis = drawing.segments[number], drawing.labels[region] // 2
    offsets = Triangles(part.points, part.faces, guides=200).offsets(segment.true, 8)
    offset = unit(offsets[lengths(offsets).argmin()])
    plane, (low, high) = drawing.region_planes[region], drawing.planes[list(segment.nodes), axis]
    across = (plane, low) if offset[axis] > 0 else (high, plane)
    if abs(offset[axis]) > _OVER and order.require(*across):
        return True
    others = [
        each for each, _ in drawing.outlines[region] if not set(drawing.ends[each]) & set(segment.nodes)
    ]
    others.sort(key=lambda each: lengths(drawing.segments[each].true[:, None] - segment.true).min())
    known = order.before.sum()
    for other in others[:2]:
        _part_segments(order, number, other)
    return bool(order.before.sum() > known) or order.require(*across)


def embedded(drawing: Drawing) -> Grid:
    """Raises ObstacleError."""
    order, mesh = _Order(drawing), drawing.facets.triangles
    parts = [mesh.part(rows) for rows in groups_of(drawing.regions[drawing.facets.facets])]
    by_length = np.argsort([-np.ptp(each.flat[:, each.axis]) for each in drawing.segments], kind="stable")
    for number in by_length.tolist():
        if not order.require(*drawing.planes[drawing.ends[number], drawing.segments[number].axis]):
            raise DisorderError("a ramp joins two levels", drawing, drawing.regions_beside([number]))
    for low, high in itertools.chain(_walls_along_rays(drawing, parts), _walls_across_regions(drawing)):
        order.require(low, high)
    for _ in range(_MOST_ROUNDS):
        tick("ordering the planes of the polycube")
        places, positions = order.levels()
        if np.prod(2 * places.max(axis=0) + 1) > _LARGEST_GRID:
            raise ObstacleError("the polycube has too many planes")
        if len(touching := _touching_segments(drawing, places)):
            if stuck := [pair for pair in touching.tolist() if not _part_segments(order, *pair)]:
                raise DisorderError("edges of the polycube cross", drawing, drawing.regions_beside(stuck[0]))
            continue
        contents, tangled = painted_regions(drawing, places)
        if tangled:
            raise DisorderError("a face of the polycube folds", drawing, tangled[:1])
        piercing = [
            (number, region)
            for number, ends in enumerate(places[drawing.ends])
            for region in np.unique(contents[box_at(*ends)]).tolist()
            if region != EMPTY
        ]
        if not piercing:
            return Grid.of(drawing, places, positions)
        for number, region in piercing:
            if not _part_from_region(order, number, region, parts[region]):
                at_fault = [region, *drawing.regions_beside([number])]
                raise DisorderError("faces of the polycube cross", drawing, at_fault)
    raise ObstacleError("the planes of the polycube find no order")
