"""Edge collapses that keep a closed mesh's topology and turn no triangle over."""

import numpy as np

from volparam.geometry.vector_kernels import Vector, cross, dot, load, minus, store
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array

# A triangle's normal may turn by the angle of this cosine.
_LEAST_COSINE = 0.6
# The normal of a triangle with a shape under this is mostly rounding.
_NEEDLE = 1e-4


@helper
def _measures(a: Vector, b: Vector, c: Vector) -> tuple[Vector, float, float]:
    """A triangle's unit normal, its shape from 0 to 1 if equilateral, and its longest edge at `a`."""
    ab, ac, bc = minus(b, a), minus(c, a), minus(c, b)
    normal = cross(ab, ac)
    size = np.sqrt(dot(normal, normal)) + 1e-300
    shape = np.sqrt(12.0) * size / (dot(ab, ab) + dot(ac, ac) + dot(bc, bc) + 1e-300)
    longest = np.sqrt(max(dot(ab, ab), dot(ac, ac)))
    return (normal[0] / size, normal[1] / size, normal[2] / size), shape, longest


@helper
def _keeps_topology(first: Array, second: Array) -> bool:
    """The link condition: the rings (k, 2) of an edge's ends share only the two vertices across from it."""
    shared = 0
    for i in range(len(first)):
        for j in range(len(second)):
            shared += first[i, 0] == second[j, 0]
    return shared == 2 and len(first) + len(second) > 6


@helper
def _uses(ring: Array, vertex: int) -> int:
    """How many triangles have the edge from the middle of a `ring` (k, 2) to this vertex."""
    count = 0
    for row in range(len(ring)):
        count += (ring[row, 0] == vertex) + (ring[row, 1] == vertex)
    return count


@helper
def _keeps_walls(first: Array, second: Array, other_end: int) -> bool:
    """The link condition where walls join: the ends share no vertex but those across from their edge.

    Nor may two junctions become one.
    """
    shared = 0.0
    for row in range(len(first)):
        for vertex in first[row]:
            here, there = _uses(first, vertex), _uses(second, vertex)
            if min(here, there) > 2:
                return False
            shared += (there > 0) / here
    return abs(shared - _uses(first, other_end)) < 0.01


@kernel
def collapse_edges(
    points: Array,
    starts: Array,
    rings: Array,
    edges: Array,
    places: Array,
    fair: float,
    longest: Array,
    on_junction: Array,
) -> Array:
    """Move both ends of `edges` (n, 2) to their `places` (n, 3), in order. Returns a mask of those done.

    The rows of `rings` (m, 2) from `starts[v]` on are the edges that face vertex v in its triangles. No two
    collapses share a triangle. None makes the worst shape round it worse and under `fair`, or the longest
    edge longer and over its `longest` (n,). Some points are `on_junction` (a mask), where three walls meet.
    """
    done, locked = np.zeros(len(edges), np.bool_), np.zeros(len(points), np.bool_)
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        if locked[a] or locked[b]:
            continue
        first, second = rings[starts[a] : starts[a + 1]], rings[starts[b] : starts[b + 1]]
        if not (
            _keeps_walls(first, second, b)
            if on_junction[a] or on_junction[b]
            else _keeps_topology(first, second)
        ):
            continue
        place, upright = load(places[edge]), True
        old_shape, new_shape, old_reach, new_reach = fair, 1.0, longest[edge], 0.0
        for end in (a, b):
            for row in range(starts[end], starts[end + 1]):
                c, d = rings[row, 0], rings[row, 1]
                before, shape, reach = _measures(load(points[end]), load(points[c]), load(points[d]))
                old_shape = min(old_shape, shape)
                old_reach = max(old_reach, reach)
                has_normal = shape > _NEEDLE
                if c != a + b - end and d != a + b - end:
                    after, shape, reach = _measures(place, load(points[c]), load(points[d]))
                    new_shape, new_reach = min(new_shape, shape), max(new_reach, reach)
                    upright = upright and (dot(before, after) > _LEAST_COSINE or not has_normal)
        if upright and new_shape >= old_shape and new_reach <= old_reach:
            done[edge] = True
            for end in (a, b):
                store(points[end], place)
                for row in range(starts[end], starts[end + 1]):
                    locked[rings[row, 0]] = locked[rings[row, 1]] = True
    return done
