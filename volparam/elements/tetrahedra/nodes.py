"""The remeshed cells as elements: their nodes numbered and rounded, their sides labelled, and their proof."""

import numpy as np

from volparam.elements.mesh import ElementMesh, Rounding
from volparam.elements.tetrahedra.entities import Entities
from volparam.elements.tetrahedra.kernels.cells import Cells, Vertices
from volparam.elements.tetrahedra.kernels.jacobian import are_positive
from volparam.elements.tetrahedra.quadratic import EDGES, FACES, TETRAHEDRON, lowest_scaled_jacobian
from volparam.geometry.cell_kernels import INSIDE
from volparam.geometry.half_edges import edge_keys
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, batches, equal_rows

_ELEMENTS_AT_ONCE = 5000


def _nodes(vertices: Vertices, corners: Array, bulges: Array) -> tuple[Array, Array]:
    """The points (m, 3), first the vertices and then the middles of the edges, and the numbers (n, 10)."""
    ends = corners[:, EDGES].reshape(-1, 2)
    _, first, edges = np.unique(edge_keys(ends), return_index=True, return_inverse=True)
    middles = vertices.points[ends[first]].mean(axis=1) + bulges.reshape(-1, 3)[first]
    return np.r_[vertices.points, middles], np.c_[corners, len(vertices.points) + edges.reshape(-1, 6)]


def unproved_among(whole: Array, numbers: Array) -> Array:
    """The elements (n, 10) of `whole` points in which det J is not proved to be positive throughout."""

    def proved_in(part: slice) -> Array:
        tick("proving the elements")
        start, middle, end = (whole[numbers[part, k]] for k in TETRAHEDRON.edges.T)
        return are_positive(whole, numbers[part, :4], middle - (start + end) / 2)

    return np.flatnonzero(~np.concatenate(parallel_map(proved_in, batches(len(numbers), _ELEMENTS_AT_ONCE))))


def _boundary_ids(corners: Array, lies_on: Array, triangles: Array, ids: Array) -> Array:
    """For the sides (n, 4) of tetrahedra, the `ids` of the `triangles` that they are, and else 0."""
    elements, sides = np.nonzero((lies_on != INSIDE)[corners][:, FACES].all(axis=2))
    keys = equal_rows(np.sort(np.r_[triangles, corners[elements[:, None], FACES[sides]]], axis=1))
    by_key, found = np.zeros(keys.max() + 1, dtype=int), np.zeros(corners.shape, dtype=int)
    by_key[keys[: len(triangles)]] = ids
    found[elements, sides] = by_key[keys[len(triangles) :]]
    # A triangle of the boundary has one tetrahedron, and any other has two.
    assert (np.bincount(keys[len(triangles) :], minlength=len(by_key)) == 2 - (by_key > 0)).all()
    return found


def finished(vertices: Vertices, cells: Cells, entities: Entities, distance: float) -> ElementMesh:
    """`distance` from the spline is over the diagonal."""
    model, solid = entities.surface.subdivision.model, cells.labels == INSIDE
    on_faces = ~solid & (cells.corners[:, 2] >= 0)
    points, numbers = _nodes(vertices, cells.corners[solid], cells.bulges[solid])
    rounding = Rounding.for_points(model.points)
    whole = rounding.whole(points * entities.diagonal + entities.origin)
    ids = entities.boundary_ids[cells.labels[on_faces]]
    parts = batches(len(numbers), _ELEMENTS_AT_ONCE)
    return ElementMesh(
        type=TETRAHEDRON,
        points=rounding.restored(whole),
        numbers=numbers,
        materials=cells.homes[solid],
        boundary_ids=_boundary_ids(numbers[:, :4], vertices.lies_on, cells.corners[on_faces, :3], ids),
        topology=model.topology,
        unproved=unproved_among(whole, numbers),
        scaled_jacobian_min=min(
            parallel_map(lambda part: lowest_scaled_jacobian(whole[numbers[part]]), parts)
        ),
        distance=distance,
    )
