"""The first tetrahedra: six for each box of a subdivision, with triangles and segments on the entities.

Each side is split by the diagonal through its lowest-numbered corner, and each box is the cone from its own
lowest. So neighbours agree (Dompierre and others, "How to subdivide pyramids, prisms and hexahedra into
tetrahedra").
"""

import numpy as np

from volparam.elements.hexahedra.quadratic import HEXAHEDRON, LATTICE
from volparam.elements.tetrahedra.entities import Entities, shared_edges
from volparam.elements.tetrahedra.kernels.cells import CORNER, INSIDE, Cells, Vertices
from volparam.elements.tetrahedra.kernels.projection import project_each
from volparam.elements.tetrahedra.quadratic import EDGES
from volparam.geometry.half_edges import edge_keys
from volparam.patches.subdivision import LatticeNumbers, Subdivision
from volparam.spline.arrays import Array, lengths, matches, mesh, triple

_ENDS = [np.array([0, 1])] * 3
# The corners (6, 4) of a box on each side, anticlockwise from outside.
_QUADS = np.searchsorted(LATTICE[::2, ::2, ::2].ravel(), HEXAHEDRON.sides[:, :4])
# Boxes whose tetrahedra are inside out are halved so many times, while that multiplies the boxes by no more.
_UNFOLDING_ROUNDS, _MOST_GROWTH, _FEW_BOXES = 4, 2, 5000


def _halves(quads: Array) -> Array:
    """The two triangles (..., 2, 3) of `quads` (..., 4)."""
    order = quads.argmin(axis=-1)[..., None] + [0, 1, 2, 0, 2, 3]
    return np.take_along_axis(quads, order % 4, axis=-1).reshape(*quads.shape[:-1], 2, 3)


def _distinct(corners: Array) -> Array:
    return (np.diff(np.sort(corners, axis=1), axis=1) > 0).all(axis=1)


def _cones(boxes: Array) -> tuple[Array, Array]:
    """The tetrahedra (m, 4) of `boxes` (n, 8), and the box of each. A collapsed box has fewer than six."""
    tetrahedra = np.c_[boxes.min(axis=1).repeat(12), _halves(boxes[:, _QUADS]).reshape(-1, 3)]
    kept = np.flatnonzero(_distinct(tetrahedra))
    return tetrahedra[kept], kept // 12


def _corner_points(subdivision: Subdivision, boxes: Array) -> Array:
    points = np.zeros((boxes.max() + 1, 3))
    points[boxes.ravel()] = subdivision.elements.points(subdivision.model, _ENDS).reshape(3, -1).T
    return points


def unfolded(subdivision: Subdivision) -> Subdivision:
    """With the boxes halved that are too curved for straight tetrahedra."""
    most = _MOST_GROWTH * subdivision.size + _FEW_BOXES
    for _ in range(_UNFOLDING_ROUNDS):
        boxes = LatticeNumbers(subdivision, 1).at(subdivision.elements, mesh(_ENDS))
        (tetrahedra, owners), points = _cones(boxes), _corner_points(subdivision, boxes)
        folded = owners[triple(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]) < 0]
        # A box is halved along its longer edges alone, so that a thin wall gets no more layers.
        edges = lengths(points[boxes[folded, :1]] - points[boxes[folded][:, [4, 2, 1]]])
        longer = edges >= edges.max(axis=1, keepdims=True) / 3
        pieces = 1 + subdivision.marked(subdivision.elements.intervals[folded][longer])
        if not len(folded) or subdivision.size_with(pieces) > most:
            break
        subdivision = subdivision.split(pieces)
    return subdivision


def _boxes(entities: Entities) -> tuple[Array, Array]:
    """The vertices (n, 8) of each box, and for each vertex its point of the surface, or -1."""
    surface = entities.surface
    numbers = surface.lattice.at(surface.subdivision.elements, surface.lattice.steps * mesh(_ENDS)).ravel()
    on_surface = surface.vertex_of[numbers]
    # Numbers keep their order, as in `unfolded`. Those at one point of a collapsed side become the first.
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
    triangles = _halves(boxes[elements[:, None], _QUADS[sides]]).reshape(-1, 3)
    owners = np.flatnonzero(_distinct(triangles)) // 2
    triangles = triangles[_distinct(triangles)]
    homes = _nearest_facets(entities, np.c_[owners, owners], points[triangles].mean(axis=1))[1]
    edges = shared_edges(triangles, owners)
    between = edges.sides[:, 0] != edges.sides[:, 1]
    ends = edges.ends[between]
    on_curves, of_segments = _nearest_facets(entities, edges.sides[between], points[ends].mean(axis=1))
    padded = [
        np.pad(x, ((0, 0), (0, 4 - x.shape[1])), constant_values=-1) for x in (triangles, ends[on_curves])
    ]
    return np.concatenate(padded), np.r_[homes, of_segments]


def _bulges(entities: Entities, points: Array, corners: Array, labels: Array, homes: Array) -> Array:
    """Each edge's middle goes onto the highest entity of its cells."""
    ends = corners[:, EDGES].reshape(-1, 2)
    keys = np.where(ends.min(axis=1) >= 0, edge_keys(ends), -1)
    on_boundary = np.flatnonzero((keys >= 0) & (labels != INSIDE).repeat(6))
    on_boundary = on_boundary[np.argsort(-labels[on_boundary // 6], kind="stable")]
    distinct, first = np.unique(keys[on_boundary], return_index=True)
    middles = points[ends[on_boundary[first]]].mean(axis=1)
    feet = np.empty_like(middles)
    project_each(entities.facets, homes[on_boundary[first] // 6], middles, feet)
    found = np.minimum(np.searchsorted(distinct, keys), len(distinct) - 1)
    return ((feet - middles)[found] * (distinct[found] == keys)[:, None]).reshape(-1, 6, 3)


def first_mesh(entities: Entities) -> tuple[Vertices, Cells]:
    """In the entities' frame. The vertices have no sizes yet, and the cells are not assessed."""
    subdivision, (boxes, on_surface) = entities.surface.subdivision, _boxes(entities)
    points = (_corner_points(subdivision, boxes) - entities.origin) / entities.diagonal
    tetrahedra, owners = _cones(boxes)
    boundary, homes = _boundary_cells(entities, boxes, points)
    corners = np.r_[tetrahedra, boundary]
    labels = np.r_[np.full(len(tetrahedra), INSIDE), entities.facets.labels[homes]]
    homes = np.r_[subdivision.model.topology.materials[subdivision.elements.patches[owners]], homes]
    lies_on = np.full(len(points), INSIDE)
    np.maximum.at(lies_on, corners[corners >= 0], labels[np.nonzero(corners >= 0)[0]])
    lies_on[(on_surface >= 0) & entities.corners[on_surface]] = CORNER
    bulges, count = _bulges(entities, points, corners, labels, homes), len(corners)
    cells = Cells(
        corners, labels, homes, bulges, np.zeros(count), np.zeros(count), np.zeros(count, dtype=int)
    )
    return Vertices(points, np.zeros(len(points)), lies_on), cells
