"""The cells of a mesh that is being changed, and how good each one is."""

from typing import NamedTuple

import numpy as np

from volparam.elements.tetrahedra.kernels.jacobian import lowest_coefficient
from volparam.elements.tetrahedra.kernels.projection import Facets, project
from volparam.elements.tetrahedra.quadratic import EDGES, REGULAR
from volparam.geometry.cell_kernels import INSIDE, edges_of
from volparam.geometry.vector_kernels import ZERO, cross, distance, dot, load, minus, plus_times
from volparam.runtime.jit import helper, subroutine
from volparam.spline.arrays import Array

# Below this quality a cell counts as folded, as rounding its nodes could change the sign of det J.
SOUND = 1e-6
# A tetrahedron that owes its shape to its bulges is hard to change. So its det J counts as at most so many
# times that without them, though as no less than this share of itself.
_STRAIGHT_SLACK, _LEAST_SHARE = 8.0, 0.1
# The cost of a tetrahedron of quality q is 1 + FAIR / q + (POOR / q)³, and linear below FLAT.
FAIR, POOR, FLAT = 0.4, 0.05, 1e-4
# An edge of a small feature may bulge by this share of its chord, which is an arc of 95°.
_WIDEST_BULGE = 0.22
# The barycentric coordinates at which a segment, and then a triangle, is probed. The last is the centre.
_PROBES = np.array([(3, 1, 0), (1, 3, 0), (1, 1, 0), (4, 1, 1), (1, 4, 1), (1, 1, 4), (1, 1, 1)])
_PROBES = _PROBES / _PROBES.sum(axis=1, keepdims=True)
_SEGMENT_PROBES = 3


class Cells(NamedTuple):
    """The `corners` (n, 4), `labels` (n,) and `bulges` (n, 6, 3) of cells, and what `assess` found.

    The `homes` (n,) are a tetrahedron's material, and otherwise a facet near the cell. `quality` is 1 for a
    regular tetrahedron, and negative for any cell that is inside out. `excess` is over 1 where a cell is too
    long or strays too far, and `culprits` are the edges to split then.
    """

    corners: Array
    labels: Array
    homes: Array
    bulges: Array
    quality: Array
    excess: Array
    culprits: Array


class Vertices(NamedTuple):
    """The `points` (m, 3), the longest edges or `sizes` wanted there, and the entity that each `lies_on`."""

    points: Array
    sizes: Array
    lies_on: Array


class Rules(NamedTuple):
    """The boundary may stray from the `facets` by the `distances` of their entities.

    An edge may `bulge` by a share of its chord. `columns` and `sums` are work space for det J.
    """

    facets: Facets
    distances: Array
    bulge: float
    columns: Array
    sums: Array


@helper
def cost_of(quality: float) -> float:
    floor = max(quality, FLAT)
    cost = 1 + FAIR / floor + (POOR / floor) ** 3
    return cost * (1 + (floor - quality) / FLAT)


@helper
def _longest_edge(
    cells: Cells, cell: int, vertices: Vertices, limit: float
) -> tuple[float, int, float, bool]:
    """The largest share of its size that an edge takes, that edge, the chords' squares, and if any bulges."""
    corners, largest, longest, squares, curved = cells.corners[cell], 0.0, 0, 0.0, False
    for edge in range(6 if corners[3] >= 0 else 3 if corners[2] >= 0 else 1):
        a, b = corners[EDGES[edge, 0]], corners[EDGES[edge, 1]]
        chord = minus(load(vertices.points[b]), load(vertices.points[a]))
        bulge = load(cells.bulges[cell, edge])
        size = min((vertices.sizes[a] + vertices.sizes[b]) / 2, limit)
        # The mean squared speed of a parabola, which is no less than its squared length.
        share = (dot(chord, chord) + 16 / 3 * dot(bulge, bulge)) / size**2
        if share > largest:
            largest, longest = share, edge
        squares, curved = squares + dot(chord, chord), curved or dot(bulge, bulge) > 0
    return np.sqrt(largest), longest, squares, curved


@helper
def _probe_boundary(cells: Cells, cell: int, points: Array, rules: Rules) -> None:
    """Raise the excess where a triangle or a segment strays or bulges, and find its home."""
    corners, bulges = cells.corners[cell], cells.bulges[cell]
    is_triangle, flat = corners[2] >= 0, rules.facets.flat[cells.labels[cell]] >= 0
    first, end = (_SEGMENT_PROBES, len(_PROBES)) if is_triangle else (0, _SEGMENT_PROBES)
    normal, straying = ZERO, rules.distances[cells.labels[cell]]
    for probe in range(end - 1 if flat else first, end):
        point = ZERO
        for k in range(3 if is_triangle else 2):
            point = plus_times(point, _PROBES[probe, k], load(points[corners[k]]))
            point = plus_times(point, 4 * _PROBES[probe, k] * _PROBES[probe, (k + 1) % 3], load(bulges[k]))
        foot, normal, cells.homes[cell] = project(rules.facets, cells.homes[cell], point)
        cells.excess[cell] = max(cells.excess[cell], distance(foot, point) / straying)
    for edge in range(3 if is_triangle else 1):
        chord = distance(load(points[corners[edge]]), load(points[corners[(edge + 1) % 3]]))
        allowed = max(rules.bulge * chord, min(_WIDEST_BULGE * chord, straying / 2))
        excess = distance(load(bulges[edge]), ZERO) / allowed
        if excess > cells.excess[cell]:
            cells.excess[cell], cells.culprits[cell] = excess, edge
    if is_triangle:
        origin = load(points[corners[0]])
        a, b = minus(load(points[corners[1]]), origin), minus(load(points[corners[2]]), origin)
        by_a = plus_times(a, 4 / 3, minus(load(bulges[1]), load(bulges[2])))
        by_b = plus_times(b, 4 / 3, minus(load(bulges[1]), load(bulges[0])))
        if dot(cross(by_a, by_b), normal) <= 0:
            cells.quality[cell] = -FLAT


@subroutine
def assess(cells: Cells, cell: int, vertices: Vertices, rules: Rules) -> None:
    """Fill in a cell's quality, excess and culprit.

    A tetrahedron's quality is its least det J over that of a regular one with edges as long in the mean.
    """
    label, corners, points = cells.labels[cell], cells.corners[cell], vertices.points
    limit = np.inf if label == INSIDE else rules.facets.longest[label]
    cells.excess[cell], cells.culprits[cell], squares, curved = _longest_edge(cells, cell, vertices, limit)
    if label != INSIDE:
        cells.quality[cell] = 1.0
        _probe_boundary(cells, cell, points, rules)
        return
    det = straight_det(points, corners)
    if curved:
        lowest = lowest_coefficient(points, corners, cells.bulges[cell], rules.columns, rules.sums)
        det = min(lowest, max(_STRAIGHT_SLACK * det, _LEAST_SHARE * lowest))
    cells.quality[cell] = det / (REGULAR * (squares / 6) ** 1.5)


@helper
def straight_det(points: Array, corners: Array) -> float:
    a, b, c = edges_of(points, corners)
    return dot(cross(a, b), c)
