"""A planar arrangement of nodes, arcs and regions, and questions about polylines. An arc is any curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.paths import Curve, table, turns, velocities
from volparam.spline.arrays import Array

NO_NODE = -1
# An arc or a piece of one in a loop, and whether the loop runs it forward.
Step = tuple[int, bool]
Loop = list[Step]


@dataclass(frozen=True, eq=False)
class Arc:
    """A curve between two nodes. A closed one may have NO_NODE, and goes round beyond its ends."""

    path: Curve
    ends: tuple[int, int]

    @cached_property
    def points(self) -> Array:
        return table(self.path)

    @cached_property
    def headings(self) -> Array:
        """The direction at each of the `points`, as an angle that does not jump."""
        return np.unwrap(np.angle(velocities(self.path, np.linspace(0, 1, len(self.points)))))

    @cached_property
    def box(self) -> Array:
        return box_round(self.points)

    @cached_property
    def length(self) -> float:
        return float(np.abs(np.diff(self.points)).sum())

    @cached_property
    def is_straight(self) -> bool:
        return bool(turns(self.points).sum() < 1e-5)


@dataclass(frozen=True)
class Arrangement:
    """Each region is a list of loops that have it on their left."""

    nodes: Array
    arcs: list[Arc]
    regions: list[list[Loop]]


def cross(first: Array | complex, second: Array | complex) -> Array:
    return np.asarray(np.conj(first) * second).imag


def box_round(points: Array) -> Array:
    """The lowest x and y, and then the highest."""
    return np.array([points.real.min(), points.imag.min(), points.real.max(), points.imag.max()])


def near_boxes(boxes: Array, point: complex, reach: float = 0.0) -> Array:
    """The indices of the `boxes` (n, 4) that hold the point, once they have grown by `reach`."""
    place = np.array([point.real, point.imag])
    return np.flatnonzero(((boxes[:, :2] - reach <= place) & (place <= boxes[:, 2:] + reach)).all(axis=1))


def traced(arcs: list[Arc], loop: Loop) -> Array:
    """The points of a loop, each once."""
    return np.concatenate([arcs[arc].points[:: 1 if forward else -1][:-1] for arc, forward in loop])


def area(polygon: Array) -> float:
    return float(cross(polygon - polygon[0], np.roll(polygon, -1) - polygon[0]).sum() / 2)


def meetings(start: Array, step: Array, other_start: Array, other_step: Array) -> tuple[Array, Array]:
    """The shares of two sets of segments, which broadcast, at which their lines meet."""
    with np.errstate(all="ignore"):
        across = cross(step, other_step)
        return cross(other_start - start, other_step) / across, cross(other_start - start, step) / across


def encloses(polylines: list[Array], points: Array) -> Array:
    """Whether a ray from each point toward +x crosses the polylines an odd number of times."""
    starts, ends = (
        np.concatenate([line[part] for line in polylines]) for part in (slice(-1), slice(1, None))
    )
    rows, level = np.nonzero((starts.imag > points.imag[:, None]) != (ends.imag > points.imag[:, None]))
    start, end = starts[level] - points[rows], ends[level] - points[rows]
    return np.bincount(rows[(cross(start, end) > 0) == (end.imag > 0)], minlength=len(points)) % 2 == 1


def free_way(polylines: list[Array], point: complex, direction: complex) -> float:
    """How many times `direction` a ray from a point on the polylines goes before it meets them again."""
    start = np.concatenate([line[:-1] for line in polylines])
    step = np.concatenate([*map(np.diff, polylines)])
    ways, shares = meetings(np.array(point), np.array(direction), start, step)
    hits = ways[(np.abs(shares - 0.5) <= 0.5 + 1e-9) & (ways * abs(direction) > 1e-6 * np.abs(step).max())]
    return float(hits.min(initial=np.inf))


def inner_points(arcs: list[Arc], loops: list[Loop]) -> Array:
    """For each loop, a point on its left that is clear of all arcs."""
    boxes, found = np.array([arc.box for arc in arcs]), []
    for loop in loops:
        number, forward = max(loop, key=lambda step: arcs[step[0]].length)
        # Not the middle, where a symmetric arrangement has other arcs in line.
        longest, index = arcs[number], 5 * len(arcs[number].points) // 12
        point, left = longest.points[index], np.exp(1j * longest.headings[index]) * (1j if forward else -1j)
        way = free_way([arcs[near].points for near in near_boxes(boxes, point, longest.length)], point, left)
        found.append(point + 0.47 * min(way, longest.length) * left)
    return np.array(found, dtype=complex)
