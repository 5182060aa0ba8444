"""Projecting a point onto one face or curve of a model, by walking over its facets from one that is near.

A walk keeps to its own side of a thin wall, where the nearest facet of all might lie on the other.
"""

from typing import NamedTuple

from volparam.geometry.vector_kernels import Vector, cross, dot, load, minus, plus_times, store, times
from volparam.runtime.jit import helper, kernel_without_allocation, subroutine
from volparam.spline.arrays import Array

# An entity is a plane or a line if it keeps to one within this share of the diagonal.
FLAT_WITHIN = 1e-9
# A facet is nearly flat, so Gauss-Newton needs few steps.
_STEPS = 2
# Tangents with a squared sine below this are parallel, as those of a segment are.
_PARALLEL = 1e-12
# A walk goes on only to a facet that is nearer by more than rounding.
_NEARER = 1 - 1e-9


class Facets(NamedTuple):
    """Quadratic triangles with these `corners` (n, 3) of `points`, and the `bulges` (n, 3, 3) of their edges.

    Each has the label of its entity: one of the `face_count` faces, or after those a curve, whose segments
    are triangles with their second corner twice. Those round point p are `balls[starts[p]:starts[p + 1]]`.
    By entity, `longest` is the limit on an edge, and `flat` has a facet that spans a plane or line, or -1.
    """

    points: Array
    corners: Array
    bulges: Array
    labels: Array
    starts: Array
    balls: Array
    face_count: int
    flat: Array
    longest: Array


@helper
def _frame(facets: Facets, facet: int, s: float, t: float) -> tuple[Vector, Vector, Vector]:
    """The point at the shares `s` and `t` toward the second and third corners, and its two derivatives."""
    corners, bulges, r = facets.corners[facet], facets.bulges[facet], 1 - s - t
    origin, a, b, c = load(facets.points[corners[0]]), load(bulges[0]), load(bulges[1]), load(bulges[2])
    first = minus(load(facets.points[corners[1]]), origin)
    second = minus(load(facets.points[corners[2]]), origin)
    point = plus_times(plus_times(origin, s, first), t, second)
    point = plus_times(plus_times(plus_times(point, 4 * r * s, a), 4 * s * t, b), 4 * t * r, c)
    by_s = plus_times(plus_times(first, 4 * (r - s), a), 4 * t, minus(b, c))
    by_t = plus_times(plus_times(second, 4 * (r - t), c), 4 * s, minus(b, a))
    return point, by_s, by_t


@helper
def _on_segment(edge: Vector, target: Vector) -> tuple[float, float]:
    """The share along an `edge` from the origin that is nearest to the `target`, and the squared distance."""
    share = min(max(dot(edge, target) / max(dot(edge, edge), 1e-300), 0.0), 1.0)
    offset = plus_times(target, -share, edge)
    return share, dot(offset, offset)


@helper
def _in_triangle(a: Vector, b: Vector, target: Vector) -> tuple[float, float, bool]:
    """The shares of the flat triangle's edges `a` and `b` at the `target`'s foot, and if that is inside."""
    normal = cross(a, b)
    square = dot(normal, normal)
    if square > _PARALLEL * dot(a, a) * dot(b, b):
        s, t = dot(cross(target, b), normal) / square, dot(cross(a, target), normal) / square
        if s > 0 and t > 0 and s + t < 1:
            return s, t, True
    s, off_a = _on_segment(a, target)
    t, off_b = _on_segment(b, target)
    across, off_across = _on_segment(minus(b, a), minus(target, a))
    if off_across < min(off_a, off_b):
        return 1 - across, across, False
    return (s, 0.0, False) if off_a <= off_b else (0.0, t, False)


@subroutine
def _foot_on(facets: Facets, facet: int, target: Vector) -> tuple[Vector, Vector, float, int]:
    """The foot, the normal there, the squared distance, and the nearest corner, or -1 inside the facet."""
    s, t, inside = 1 / 3, 1 / 3, True
    point, by_s, by_t = _frame(facets, facet, s, t)
    for _ in range(_STEPS):
        s, t, inside = _in_triangle(
            by_s, by_t, plus_times(plus_times(minus(target, point), s, by_s), t, by_t)
        )
        point, by_s, by_t = _frame(facets, facet, s, t)
    offset = minus(target, point)
    corner = 0 if 1 - s - t >= max(s, t) else 1 if s >= t else 2
    return point, cross(by_s, by_t), dot(offset, offset), -1 if inside else corner


@helper
def _foot_on_flat(facets: Facets, facet: int, target: Vector) -> tuple[Vector, Vector]:
    """And a plane's normal. A target that is on it stays, so that straight edges have no bulge at all."""
    origin, along, across = _frame(facets, facet, 0.0, 0.0)
    normal, spoke = cross(along, across), minus(target, origin)
    if facets.labels[facet] < facets.face_count:
        offset = times(dot(spoke, normal) / dot(normal, normal), normal)
    else:
        offset = plus_times(spoke, -dot(spoke, along) / dot(along, along), along)
    return target if dot(offset, offset) <= (2 * FLAT_WITHIN) ** 2 else minus(target, offset), normal


@subroutine
def project(facets: Facets, start: int, target: Vector) -> tuple[Vector, Vector, int]:
    """The foot of the `target` on the entity of the facet `start`, a face's normal there, and the facet."""
    label = facets.labels[start]
    if facets.flat[label] >= 0:
        foot, normal = _foot_on_flat(facets, facets.flat[label], target)
        return foot, normal, start
    best, previous = start, -1
    foot, normal, least, corner = _foot_on(facets, best, target)
    while corner >= 0 and best != previous:
        previous, vertex = best, facets.corners[best, corner]
        for facet in facets.balls[facets.starts[vertex] : facets.starts[vertex + 1]]:
            if facets.labels[facet] == label and facet != previous:
                found = _foot_on(facets, facet, target)
                if found[2] < _NEARER * least:
                    best, (foot, normal, least, corner) = facet, found
    return foot, normal, best


@kernel_without_allocation
def project_each(facets: Facets, starts: Array, targets: Array, feet: Array) -> None:
    """Fill in the `feet` (n, 3) of the `targets` (n, 3), by walks from the facets `starts` (n,)."""
    for row in range(len(targets)):
        store(feet[row], project(facets, starts[row], load(targets[row]))[0])
