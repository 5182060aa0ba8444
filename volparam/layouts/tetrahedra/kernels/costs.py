"""What each cell of a curved mesh costs. Remeshing lowers the sum.

A tetrahedron costs 1, and more if it is badly shaped. A triangle or a segment costs if it strays from its CAD
face or edge. Cells are cubic. `bends` (4, 4, 3) say how far the Bézier point of each edge from i to j that is
next to corner i lies from where a straight edge has it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from volparam.fitting.curved.kernels.projection_kernels import Entities, project
from volparam.geometry.cell_kernels import edges_of
from volparam.geometry.vector_kernels import (
    ZERO,
    Vector,
    cross,
    distance,
    dot,
    load,
    minus,
    plus_times,
    squared_distance,
)
from volparam.runtime.jit import helper, subroutine
from volparam.spline.arrays import Array

# Below this share of the aim, the price of a shape rises linearly, so that a fold has one too.
_LINEAR_BELOW = 0.15
# Without its bends a tetrahedron may be this many times worse. Pricing that keeps the mesh easy to change.
_STRAIGHT_SLACK = 4.0
# The least regular tetrahedron costs this much more, so that there is always a way downhill.
_IRREGULARITY = 1.5
# det J of a regular tetrahedron, over the sum of its squared edges to the power 3/2.
_REGULAR = 0.5**0.5 / 6**1.5
# Cusps are opened later. That adds to their scaled Jacobian: this much, and so many tolerances over the
# element's size, but no more than that.
_OPENED, _OPENED_TOLERANCES, _MOST_OPENED = 0.03, 10.0, 0.08
# Straying costs 1 at so many tolerances, which the split into hexahedra cuts to a fraction of one, and at
# this share of the cell's size.
_FAIR_STRAYING, _FAIR_SHARE = 8.0, 0.02
# While the mesh is only a skin, a triangle costs this, and that for each edge that is tiny.
_TRIANGLE, _TINY_EDGE = 0.03, 300.0
# A triangle that faces inward costs as much as so many folded tetrahedra.
_TURNED_OVER = 10.0
# Feet may be off along their entity by this share of an edge.
ROUGHLY = 2e-3


class Prices(NamedTuple):
    """The costs, for a model that is to be within the length `tolerance`. Edges shorter than `tiny` may go.

    On a face or an edge, both count with its share.

    A tetrahedron costs 1 more at the scaled Jacobian `aim`, and up to `evenness` times its volume more for
    being irregular. A bend costs 1 at the share `bend` of its chord. If the mesh `is_skin`, it has no
    tetrahedra yet, and the aim is for the sines of the triangles' angles.

    A change may multiply the cost by `leeway`. A collapse may add `bonus` to it, but may make no cell that
    costs more than the `ceiling`.
    """

    tolerance: float
    tiny: float
    aim: float
    bend: float
    evenness: float = 0.0
    is_skin: bool = False
    leeway: float = 1.0
    bonus: float = 0.0
    ceiling: float = 1e300


def bend_weights(barycentric: Array) -> Array:
    """What each bend counts (..., 4, 4) at these places (..., 4). Faces bend so as to keep quadratics."""
    near, far = barycentric[..., :, None], barycentric[..., None, :]
    return 1.5 * near * far * (1 + near - far) * (1 - np.eye(4))


def _bend_slopes(barycentric: Array) -> Array:
    """The derivatives (n, 4, 4, 3) of `bend_weights` along the edges from corner 0, by a complex step."""
    steps = 1e-20j * (np.eye(4)[1:] - np.eye(4)[0])
    return np.ascontiguousarray(np.moveaxis(bend_weights(barycentric[:, None] + steps).imag, 1, -1) * 1e20)


# J is sampled at the corners, the middles of the edges and the centres of the faces.
_SAMPLES = np.array([x for x in itertools.product((0.0, 1.0), repeat=4) if 0 < sum(x) < 4])
_SLOPES = _bend_slopes(_SAMPLES / _SAMPLES.sum(axis=1, keepdims=True))
# The corners that each sample lies between, as bits.
_SAMPLE_CORNERS = (_SAMPLES @ [1, 2, 4, 8]).astype(np.int64)
# Straying is probed at these places, in sixths.
_ON_SEGMENT = [(3, 3, 0), (5, 1, 0), (1, 5, 0)]
_ON_TRIANGLE = [(3, 3, 0), (3, 0, 3), (0, 3, 3), (2, 2, 2), (4, 1, 1), (1, 4, 1), (1, 1, 4)]
_PROBES, _SEGMENT_PROBES = np.pad(_ON_SEGMENT + _ON_TRIANGLE, ((0, 0), (0, 1))) / 6, len(_ON_SEGMENT)
_PROBE_WEIGHTS = bend_weights(_PROBES)


@helper
def _shape(a: Vector, b: Vector, c: Vector) -> tuple[float, float, float]:
    """For the tetrahedron with these edges: its lowest scaled Jacobian, det J, and its squared edges' sum."""
    aa, bb, cc = dot(a, a), dot(b, b), dot(c, c)
    ab, ac, bc = squared_distance(a, b), squared_distance(a, c), squared_distance(b, c)
    det, at_corners = dot(a, cross(b, c)), (aa * bb * cc, aa * ab * ac, bb * ab * bc, cc * ac * bc)
    lowest = det / np.sqrt((max(at_corners) if det > 0 else min(at_corners)) + 1e-300)
    return lowest, det, aa + bb + cc + ab + ac + bc


@helper
def straight_shape(points: Array, cell: Array) -> float:
    """The lowest scaled Jacobian of a tetrahedron without its bends."""
    a, b, c = edges_of(points, cell)
    return _shape(a, b, c)[0]


@helper
def shape_price(shape: float, aim: float) -> float:
    """(aim / shape)⁴, and its tangent line where the shape is near zero or below."""
    share = max(shape / aim, _LINEAR_BELOW)
    return (1 + 4 * (share - shape / aim) / _LINEAR_BELOW) / share**4


@subroutine
def tetrahedron_cost(points: Array, cusps: Array, cell: Array, bends: Array, prices: Prices) -> float:
    """`cusps` marks the points at which the solid may force det J to zero."""
    a, b, c = edges_of(points, cell)
    straight, det, squares = _shape(a, b, c)
    irregularity = 1 - det / (_REGULAR * squares * np.sqrt(squares))
    cost = 1 + (_IRREGULARITY + prices.evenness * det / 6) * irregularity
    bent = at_cusp = 0
    for i in range(4):
        at_cusp |= cusps[cell[i]] << i
        for j in range(4):
            bent |= (bends[i, j, 0] != 0 or bends[i, j, 1] != 0 or bends[i, j, 2] != 0) << (4 * i + j)
    if not bent:
        return cost + shape_price(straight, prices.aim)
    lowest = 1.0
    opened = min(_OPENED + _OPENED_TOLERANCES * prices.tolerance / np.sqrt(squares / 3), _MOST_OPENED)
    for sample in range(len(_SLOPES)):
        by_a, by_b, by_c = a, b, c
        for i in range(4):
            for j in range(4):
                if bent >> (4 * i + j) & 1:
                    bend = load(bends[i, j])
                    by_a = plus_times(by_a, _SLOPES[sample, i, j, 0], bend)
                    by_b = plus_times(by_b, _SLOPES[sample, i, j, 1], bend)
                    by_c = plus_times(by_c, _SLOPES[sample, i, j, 2], bend)
        shape = _shape(by_a, by_b, by_c)[0]
        lowest = min(lowest, shape if _SAMPLE_CORNERS[sample] & ~at_cusp else shape + opened)
    return cost + shape_price(lowest, prices.aim) + shape_price(_STRAIGHT_SLACK * straight, prices.aim)


@helper
def _triangle_cost(entities: Entities, face: int, points: Array, cell: Array, prices: Prices) -> float:
    """Its shape is the sine of its smallest angle, as seen along the face's normal."""
    first = load(points[cell[0]])
    a, b = minus(load(points[cell[1]]), first), minus(load(points[cell[2]]), first)
    aa = dot(a, a)
    bb = dot(b, b)
    ab = squared_distance(a, b)
    tiny = (entities.shares[face] * prices.tiny) ** 2
    if max(aa, bb, ab) < 4 * tiny:  # its face is too small for its normal to matter
        return 4 * _TINY_EDGE
    centre = plus_times(plus_times(first, 1 / 3, a), 1 / 3, b)
    normal = project(entities, face, centre, ROUGHLY * np.sqrt(aa))[1]
    area, at_corners = dot(cross(a, b), normal), (aa * bb, aa * ab, bb * ab)
    sine = area / np.sqrt((max(at_corners) if area > 0 else min(at_corners)) * dot(normal, normal) + 1e-300)
    if not prices.is_skin:
        # Its tetrahedron pays for its shape. But beside a narrow gap that may be sound with the triangle
        # turned over, and reaching into the gap.
        return 0.0 if sine > 0 else _TURNED_OVER * shape_price(sine, prices.aim)
    tiny_edges = int(aa < tiny) + int(bb < tiny) + int(ab < tiny)
    return _TRIANGLE + _TINY_EDGE * tiny_edges + shape_price(sine, prices.aim)


@subroutine
def boundary_cost(
    entities: Entities, entity: int, points: Array, cell: Array, bends: Array, prices: Prices
) -> float:
    """That of a triangle on a face, or of a segment on an edge."""
    corners = 3 if entity < entities.face_count else 2
    cost = _triangle_cost(entities, entity, points, cell, prices) if corners == 3 else 0.0
    if entities.flat[entity]:
        return cost
    size = farthest = 0.0
    tolerance = entities.shares[entity] * prices.tolerance
    for i in range(corners):
        for j in range(corners):
            if i != j:
                # Next to the tolerance, no bend and no straying is large.
                chord = distance(load(points[cell[i]]), load(points[cell[j]])) + tolerance
                cost += (distance(load(bends[i, j]), ZERO) / (prices.bend * chord)) ** 8 / 2
                size = max(size, chord)
    for probe in range(_SEGMENT_PROBES, len(_PROBES)) if corners == 3 else range(0, _SEGMENT_PROBES):
        point = ZERO
        for i in range(corners):
            point = plus_times(point, _PROBES[probe, i], load(points[cell[i]]))
            for j in range(corners):
                point = plus_times(point, _PROBE_WEIGHTS[probe, i, j], load(bends[i, j]))
        farthest = max(farthest, distance(point, project(entities, entity, point, ROUGHLY * size / 4)[0]))
    fair = min(_FAIR_STRAYING * tolerance, _FAIR_SHARE * size + tolerance / 2)
    return cost + (farthest / fair) ** 4
