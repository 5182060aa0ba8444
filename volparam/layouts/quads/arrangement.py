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
    start = np.concatenate([line[:-1] for line in polylines]) - points[:, None]
    end = np.concatenate([line[1:] for line in polylines]) - points[:, None]
    upward = end.imag > 0
    crossed = ((start.imag > 0) != upward) & ((cross(start, end) > 0) == upward)
    return crossed.sum(axis=1) % 2 == 1


def free_way(polylines: list[Array], point: complex, direction: complex) -> float:
    """How many times `direction` a ray from a point on the polylines goes before it meets them again."""
    start = np.concatenate([line[:-1] for line in polylines])
    step = np.concatenate([*map(np.diff, polylines)])
    ways, shares = meetings(np.array(point), np.array(direction), start, step)
    hits = ways[(np.abs(shares - 0.5) <= 0.5 + 1e-9) & (ways * abs(direction) > 1e-6 * np.abs(step).max())]
    return float(hits.min(initial=np.inf))


def inner_point(arcs: list[Arc], loop: Loop) -> complex:
    """A point on the left of the loop, and clear of all arcs."""
    longest, forward = max(loop, key=lambda step: arcs[step[0]].length)
    # Not the middle, where a symmetric arrangement has other arcs in line.
    index = 5 * len(arcs[longest].points) // 12
    point = arcs[longest].points[index]
    left = np.exp(1j * arcs[longest].headings[index]) * (1j if forward else -1j)
    way = free_way([arc.points for arc in arcs], point, left)
    return complex(point + 0.47 * min(way, arcs[longest].length) * left)
