"""The first tetrahedra: six for each box of a subdivision, with triangles and segments on the entities.

Each side is split by the diagonal through its lowest-numbered corner, and each box is the cone from its own
lowest. So neighbours agree (Dompierre and others, "How to subdivide pyramids, prisms and hexahedra into
tetrahedra").
"""

import numpy as np

from volparam.elements.hexahedra.deviation import deviation_of
from volparam.elements.hexahedra.quadratic import HEXAHEDRON, LATTICE, NODE_SHARES
from volparam.elements.tetrahedra.entities import Entities, shared_edges
from volparam.elements.tetrahedra.kernels.cells import Cells, Vertices
from volparam.elements.tetrahedra.kernels.jacobian import are_positive
from volparam.elements.tetrahedra.kernels.projection import project_each
from volparam.elements.tetrahedra.quadratic import EDGES
from volparam.geometry.cell_kernels import CORNER, INSIDE
from volparam.geometry.cells import as_cells
from volparam.geometry.half_edges import edge_keys
from volparam.patches.subdivision import LatticeNumbers, Subdivision
from volparam.runtime.monitor import tick
from volparam.sizing.cutting import Cut, within_limits
from volparam.sizing.field import Limits
from volparam.spline.arrays import Array, lengths, matches, mesh

_ENDS = mesh([np.array([0, 1])] * 3)
# The lattice places (8,) of a box's corners, and those (6, 4) on each side, anticlockwise from outside.
_CORNERS = LATTICE[::2, ::2, ::2].ravel()
_QUADS = np.searchsorted(_CORNERS, HEXAHEDRON.sides[:, :4])
# Boxes are halved in so many rounds to follow the boundary, and in so many to unfold their tetrahedra.
_FOLLOWING_ROUNDS, _UNFOLDING_ROUNDS = 12, 5
# Unfolding may multiply the boxes by this, and add so many. The remesher mends what is left.
_MOST_GROWTH, _FEW_BOXES = 2, 5000
# A box is halved only along edges of this share of its longest, so that a thin wall gets no more layers.
_LONGER = 0.3


def _halves(quads: Array, numbers: Array) -> Array:
    """The two triangles (..., 2, 3) of `quads` (..., 4), whose corners have these `numbers` (..., 4)."""
    order = numbers.argmin(axis=-1)[..., None] + [0, 1, 2, 0, 2, 3]
    halves = np.take_along_axis(np.broadcast_to(quads, numbers.shape), order % 4, axis=-1)
    return halves.reshape(*numbers.shape[:-1], 2, 3)


def _distinct(corners: Array) -> Array:
    return np.diff(np.sort(corners, axis=1), axis=1).min(axis=1) > 0


class _Cones:
    """The tetrahedra in the boxes of a subdivision, whose corners are the vertices `boxes` (n, 8).

    They have `corners` (m, 4) among the `points`, the `owners` (m,) that they lie in, and the `bulges`
    (m, 6, 3) that the spline gives their edges. A collapsed box has fewer than six.
    """

    def __init__(self, subdivision: Subdivision, boxes: Array) -> None:
        tick("splitting the patches into tetrahedra")
        nodes = subdivision.elements.points(subdivision.model, [NODE_SHARES] * 3)
        nodes = np.moveaxis(nodes.reshape(3, -1, LATTICE.size), 0, -1)
        self.points = np.zeros((boxes.max() + 1, 3))
        self.points[boxes] = nodes[:, _CORNERS]
        local = np.c_[boxes.argmin(axis=1).repeat(12), _halves(_QUADS, boxes[:, _QUADS]).reshape(-1, 3)]
        owners = np.arange(len(boxes)).repeat(12)
        kept = _distinct(boxes[owners[:, None], local])
        self.owners, local = owners[kept], local[kept]
        self.corners = boxes[self.owners[:, None], local]
        start, end = _CORNERS[local][:, EDGES].transpose(2, 0, 1)
        rows = self.owners[:, None]
        self.bulges = nodes[rows, (start + end) // 2] - (nodes[rows, start] + nodes[rows, end]) / 2


def fine_enough(subdivision: Subdivision, size: float, distance: float) -> Subdivision:
    """With boxes of at most this `size`, within this `distance` of the boundary, whose cones do not fold."""
    subdivision = within_limits(Cut(subdivision, np.ones(len(subdivision))), Limits(size)).subdivision
    for _ in range(_FOLLOWING_ROUNDS):
        if not len(too_long := deviation_of(subdivision, serendipity=True).too_long(distance)):
            break
        subdivision = subdivision.split(1 + subdivision.marked(too_long))
    most = _MOST_GROWTH * subdivision.size + _FEW_BOXES
    for _ in range(_UNFOLDING_ROUNDS):
        boxes = LatticeNumbers(subdivision, 1).at(subdivision.elements, _ENDS)
        cones = _Cones(subdivision, boxes)
        folded = cones.owners[~are_positive(cones.points, cones.corners, cones.bulges)]
        edges = lengths(cones.points[boxes[folded, :1]] - cones.points[boxes[folded][:, [4, 2, 1]]])
        longer = edges >= _LONGER * edges.max(axis=1, keepdims=True)
        pieces = 1 + subdivision.marked(subdivision.elements.intervals[folded][longer])
        if not len(folded) or subdivision.size_with(pieces) > most:
            break
        subdivision = subdivision.split(pieces)
    return subdivision


def _boxes(entities: Entities) -> tuple[Array, Array]:
    """The vertices (n, 8) of each box, and for each vertex its point of the surface, or -1."""
    surface = entities.surface
    numbers = surface.lattice.at(surface.subdivision.elements, surface.lattice.steps * _ENDS).ravel()
    on_surface = surface.vertex_of[numbers]
    # Numbers keep their order, as in `fine_enough`. Those at one point of a collapsed side become the first.
    firsts = np.full(len(surface.flat.points), surface.lattice.count)
    np.minimum.at(firsts, on_surface[on_surface >= 0], numbers[on_surface >= 0])
    used, vertices = np.unique(np.where(on_surface >= 0, firsts[on_surface], numbers), return_inverse=True)
    return vertices.reshape(-1, 8), surface.vertex_of[used]


def _nearest_facets(entities: Entities, sides: Array, centres: Array) -> tuple[Array, Array]:
    """Which of the cells on these `sides` (n, 2) have facets there, and of those the nearest for each."""
    facets = entities.facets
    rows, found = matches(edge_keys(sides), edge_keys(entities.facet_sides))
    order = np.lexsort([lengths(facets.points[facets.corners[found]].mean(axis=1) - centres[rows]), rows])
    rows, first = np.unique(rows[order], return_index=True)
    return rows, found[order[first]]


def _boundary_cells(entities: Entities, boxes: Array, points: Array) -> tuple[Array, Array]:
    """The corners (n, 4) of the triangles and segments, and their homes."""
    elements, sides = entities.sides.T
    quads = boxes[elements[:, None], _QUADS[sides]]
    triangles = _halves(quads, quads).reshape(-1, 3)
    owners = np.flatnonzero(_distinct(triangles)) // 2
    triangles = triangles[_distinct(triangles)]
    homes = _nearest_facets(entities, np.c_[owners, owners], points[triangles].mean(axis=1))[1]
    edges = shared_edges(triangles, owners)
    between = edges.sides[:, 0] != edges.sides[:, 1]
    ends = edges.ends[between]
    on_curves, of_segments = _nearest_facets(entities, edges.sides[between], points[ends].mean(axis=1))
    return np.r_[as_cells(triangles), as_cells(ends[on_curves])], np.r_[homes, of_segments]


def _bulges(entities: Entities, points: Array, corners: Array, homes: Array, of_spline: Array) -> Array:
    """Those (n, 6, 3) of all cells. The tetrahedra come first, and have bulges `of_spline` (m, 6, 3).

    Edges are straight but for their entities. Where that folds a tetrahedron, they bend as the spline does.
    """
    ends, count = corners[:, EDGES], len(of_spline)
    keys = np.where(ends.min(axis=2) >= 0, edge_keys(ends), -1).ravel()
    _, first, edges = np.unique(keys, return_index=True, return_inverse=True)
    edges, bulges = edges.reshape(-1, 6), np.zeros((len(first), 3))
    # The last cell of an edge has its highest entity, since segments come after triangles.
    last = np.zeros(len(first), dtype=int)
    np.maximum.at(last, edges, np.arange(len(corners))[:, None])
    on_boundary = (last >= count) & (keys[first] >= 0)
    middles = points[ends.reshape(-1, 2)[first[on_boundary]]].mean(axis=1)
    feet = np.empty_like(middles)
    project_each(entities.facets, homes[last[on_boundary]], middles, feet)
    bulges[on_boundary] = feet - middles
    is_bent, doubted = np.zeros(len(first), dtype=bool), np.arange(count)
    while len(doubted):
        folded = doubted[~are_positive(points, corners[doubted], bulges[edges[doubted]])]
        bending = np.zeros_like(is_bent)
        bending[edges[folded]] = ~is_bent[edges[folded]]
        bulges[bending] = of_spline.reshape(-1, 3)[first[bending]]
        is_bent |= bending
        doubted = np.flatnonzero(bending[edges[:count]].any(axis=1))
    return bulges[edges]


def first_mesh(entities: Entities) -> tuple[Vertices, Cells]:
    """In the entities' frame. The vertices have no sizes yet, and the cells are not assessed."""
    subdivision, (boxes, on_surface) = entities.surface.subdivision, _boxes(entities)
    cones = _Cones(subdivision, boxes)
    points = (cones.points - entities.origin) / entities.diagonal
    boundary, homes = _boundary_cells(entities, boxes, points)
    corners = np.r_[cones.corners, boundary]
    labels = np.r_[np.full(len(cones.corners), INSIDE), entities.facets.labels[homes]]
    homes = np.r_[subdivision.model.topology.materials[subdivision.elements.patches[cones.owners]], homes]
    lies_on = np.full(len(points), INSIDE)
    np.maximum.at(lies_on, corners[corners >= 0], labels[np.nonzero(corners >= 0)[0]])
    lies_on[(on_surface >= 0) & entities.corners[on_surface]] = CORNER
    bulges, count = _bulges(entities, points, corners, homes, cones.bulges / entities.diagonal), len(corners)
    cells = Cells(
        corners, labels, homes, bulges, np.zeros(count), np.zeros(count), np.zeros(count, dtype=int)
    )
    return Vertices(points, np.zeros(len(points)), lies_on), cells
