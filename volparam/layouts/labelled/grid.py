"""The drawing on a grid, once each of its planes has a level.

One array holds the grid's points, edges, faces and cells alike: along each axis, a level has the index
2 * level, and the gap after it the next one.
"""

from dataclasses import dataclass

import numpy as np

from volparam.layouts.labelled.axes import AROUND
from volparam.layouts.labelled.drawing import Drawing
from volparam.spline.arrays import Array

EMPTY = -1


def box_at(low: Array, high: Array) -> tuple[slice, ...]:
    """The index of the closed box between two points (3,) of levels."""
    return tuple(slice(2 * start, 2 * end + 1) for start, end in zip(low.tolist(), high.tolist()))


def winding_numbers(drawing: Drawing, region: int, places: Array) -> tuple[Array, Array]:
    """The lowest corner (3,) of a region with nodes at these `places`, and how often it covers each face.

    The array of faces has one layer across the region's axis.
    """
    outline, label = drawing.outlines[region], drawing.labels[region]
    ends = places[drawing.ends[[number for number, _ in outline]]]
    low = ends.min(axis=(0, 1))
    along, across = AROUND[label][0] // 2, AROUND[label][1] // 2
    steps = np.zeros(np.ptp(ends, axis=(0, 1)) + 1, dtype=int)
    for (number, on_left), (start, end) in zip(outline, ends - low):
        if drawing.segments[number].axis == along:
            index = list(start)
            index[along] = slice(start[along], end[along])
            steps[tuple(index)] += 1 if on_left == AROUND[label][1] % 2 else -1
    return low, steps.cumsum(axis=across).take(range(steps.shape[along] - 1), along).take(
        range(steps.shape[across] - 1), across
    )


def _interior(covered: Array, normal_axis: int) -> Array:
    """A mask of the grid's entities that have only `covered` faces round them."""
    for axis in {0, 1, 2} - {normal_axis}:
        doubled = np.moveaxis(covered, axis, 0).repeat(2, axis=0)
        padded = np.pad(doubled, [(1, 1), (0, 0), (0, 0)])
        covered = np.moveaxis(padded[:-1] & padded[1:], 0, axis)
    return covered


def painted_regions(drawing: Drawing, places: Array) -> tuple[Array, list[int]]:
    """The region that each entity of the grid is inside of, and the regions whose outlines are tangled."""
    contents, tangled = np.full(2 * places.max(axis=0) + 1, EMPTY, dtype=np.int16), []
    for region, label in enumerate(drawing.labels.tolist()):
        low, windings = winding_numbers(drawing, region, places)
        if windings.min(initial=0) < 0 or windings.max(initial=0) != 1:
            tangled.append(region)
            continue
        inside = _interior(windings > 0, label // 2)
        contents[box_at(low, low + np.array(inside.shape) // 2)][inside] = region
    return contents, tangled


@dataclass(frozen=True)
class Grid:
    """The levels (nodes, 3) at which the `drawing` has its nodes, and the `positions` of each axis's levels.

    `contents` numbers what each entity of the grid is part of: the regions, the segments, and then the nodes.
    """

    drawing: Drawing
    places: Array
    positions: list[Array]
    contents: Array

    @classmethod
    def of(cls, drawing: Drawing, places: Array, positions: list[Array]) -> "Grid":
        contents, first = painted_regions(drawing, places)[0], len(drawing.labels)
        for number, (low, high) in enumerate(places[drawing.ends]):
            contents[box_at(low, high)] = first + number
        contents[tuple(2 * places.T)] = first + len(drawing.segments) + np.arange(len(places))
        return cls(drawing, places, positions, contents)

    def regions_across(self, axis: int) -> Array:
        """The region on each of the grid's faces across an `axis`, or EMPTY."""
        return self.contents[tuple(slice(int(each != axis), None, 2) for each in range(3))]

    def materials(self, beside: Array) -> Array | None:
        """That of each cell, from those `beside` (faces, 2) each face. None if the faces disagree."""
        found = []
        for axis in range(3):
            regions = np.moveaxis(self.regions_across(axis), axis, 0)
            behind, in_front = beside[self.drawing.faces].T
            faces_up = self.drawing.labels % 2 == 1
            below, above = np.where(faces_up, behind, in_front), np.where(faces_up, in_front, behind)
            filled = np.r_[above - below, 0][regions].cumsum(axis=0)
            if (filled != np.r_[above, 0][regions])[regions != EMPTY].any() or filled[-1].any():
                return None
            found.append(np.moveaxis(filled[:-1], 0, axis))
        return found[0] if all(np.array_equal(found[0], other) for other in found[1:]) else None
