"""The tetrahedra of one model on another that has the same patches. Each node keeps its parameters."""

from dataclasses import replace

import numpy as np

from volparam.elements.tetrahedra.entities import Entities
from volparam.elements.tetrahedra.kernels.cells import Cells, Vertices
from volparam.elements.tetrahedra.kernels.jacobian import are_positive
from volparam.elements.tetrahedra.quadratic import EDGES
from volparam.evaluation.evaluator import Evaluator
from volparam.evaluation.inverse import Inverse
from volparam.geometry.cell_kernels import INSIDE
from volparam.geometry.half_edges import edge_keys
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array

# A node on the boundary may lie just outside the spline. It is sought within these shares of the diagonal.
_REACHES = (1e-9, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)


def _moves_at(points: Array, entities: Entities, model: Model) -> Array:
    """How far (n, 3) the `points` (n, 3) go when the entities' model becomes this one, in their frame."""
    old, new = Evaluator(entities.surface.subdivision.model), Evaluator(model)
    inverse = Inverse(old)
    moves, rows = np.zeros(points.shape), np.arange(len(points))
    for reach in _REACHES:
        tick("moving the nodes")
        patches, params = inverse.locate(
            points[rows] * entities.diagonal + entities.origin, reach * entities.diagonal
        )
        places = patches[patches >= 0], params[patches >= 0]
        moves[rows[patches >= 0]] = new.points(*places) - old.points(*places)
        if not len(rows := rows[patches < 0]):
            break
    return moves / entities.diagonal


def carried(
    vertices: Vertices, cells: Cells, entities: Entities, model: Model
) -> tuple[Vertices, Cells, Entities]:
    """The entities that come back serve only to measure and to label, as their facets stay where they were."""
    ends = cells.corners[:, EDGES]
    is_edge = ends.min(axis=2) >= 0
    _, first, edges = np.unique(edge_keys(ends[is_edge]), return_index=True, return_inverse=True)
    pairs, old_bulges = ends[is_edge][first], cells.bulges[is_edge][first]
    middles = vertices.points[pairs].mean(axis=1) + old_bulges
    moves, middle_moves = np.split(
        _moves_at(np.r_[vertices.points, middles], entities, model), [len(vertices.points)]
    )
    bends = middle_moves - moves[pairs].mean(axis=1)
    # The map has kinks between its patches. So an inner edge bends with it only where it must.
    follows = np.zeros(len(pairs), dtype=bool)
    numbers = np.zeros(is_edge.shape, dtype=int)
    numbers[is_edge], is_solid = edges, cells.labels == INSIDE
    follows[numbers[is_edge & ~is_solid[:, None]]] = True
    points = vertices.points + moves
    while True:
        bulges = cells.bulges + (bends * follows[:, None])[numbers] * is_edge[..., None]
        folded = numbers[is_solid][~are_positive(points, cells.corners[is_solid], bulges[is_solid])]
        if follows[folded].all():
            break
        follows[folded] = True
    surface = replace(entities.surface, subdivision=replace(entities.surface.subdivision, model=model))
    return vertices._replace(points=points), cells._replace(bulges=bulges), replace(entities, surface=surface)
