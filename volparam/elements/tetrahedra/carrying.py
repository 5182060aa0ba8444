"""The tetrahedra of one model on another that has the same patches. Each node keeps its parameters.

The map between the two has kinks where patches meet, which may fold a flat element. The nodes of those then
move as little as can be, by Gauss-Newton steps, until det J is back to a share of what it was.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.elements.tetrahedra.entities import Entities
from volparam.elements.tetrahedra.kernels.cells import Cells, Vertices
from volparam.elements.tetrahedra.nodes import unproved_among
from volparam.elements.tetrahedra.quadratic import EDGES, slopes_at
from volparam.evaluation.evaluator import Evaluator
from volparam.evaluation.inverse import Inverse
from volparam.geometry.cell_kernels import INSIDE
from volparam.geometry.half_edges import edge_keys
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, cofactors_of, mesh, triple


@dataclass(frozen=True)
class Carrying:
    # A node may lie just outside the spline, so it is sought within these shares of the diagonal in turn.
    # Few searches will do at each, as the next takes what they miss.
    reaches: tuple[float, ...] = (1e-9, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
    searches: int = 2
    # In a folded element, det J is brought to each of these shares of what it was, in so many steps each.
    shares: tuple[float, ...] = (0.3, 0.5, 0.7, 0.9)
    steps: int = 25
    # It is sampled at so many steps along an edge.
    samples: int = 4
    # Moving a node on the boundary costs as much as moving an inner one so many times as far.
    boundary_cost: float = 30.0
    # Levenberg's damping keeps a step short where the samples ask for opposite moves.
    damping: float = 0.05
    # More folded elements than this are no matter of kinks.
    most_folded: int = 500


CARRYING = Carrying()


def _moves_at(points: Array, entities: Entities, model: Model) -> Array:
    """How far (n, 3) the `points` (n, 3) go when the entities' model becomes this one, in their frame."""
    old, new = Evaluator(entities.surface.subdivision.model), Evaluator(model)
    inverse, in_space = Inverse(old), points * entities.diagonal + entities.origin
    moves, rows = np.zeros(points.shape), np.arange(len(points))
    for reach in CARRYING.reaches:
        tick("moving the nodes")
        patches, params = inverse.locate(in_space[rows], reach * entities.diagonal, CARRYING.searches)
        places = patches[patches >= 0], params[patches >= 0]
        moves[rows[patches >= 0]] = new.points(*places) - old.points(*places)
        if not len(rows := rows[patches < 0]):
            break
    return moves / entities.diagonal


def _step(old: Array, points: Array, elements: Array, share: float, mobility: Array) -> Array:
    """Moves (n, 3) of the nodes toward det J at this `share` of the `old` in the `elements` (e, 10)."""
    lattice = mesh([np.arange(CARRYING.samples + 1)] * 4)
    slopes = slopes_at(lattice[lattice.sum(axis=1) == CARRYING.samples] / CARRYING.samples)
    before, tangents = (np.einsum("kan,enc->ekac", slopes, each[elements]) for each in (old, points))
    shortfalls = share * triple(before) - triple(tangents)
    element, sample = np.nonzero(shortfalls > 0)
    if not len(element):
        return np.zeros(points.shape)
    entries = slopes[sample].swapaxes(1, 2) @ cofactors_of(tangents[element, sample])
    entries *= mobility[elements[element], None]
    scales = 1 / (np.sqrt((entries**2).sum(axis=(1, 2))) + 1e-300)
    columns = (3 * elements[element][..., None] + np.arange(3)).ravel()
    values, rows = (entries * scales[:, None, None]).ravel(), np.arange(len(element)).repeat(30)
    matrix = sparse.csr_array((values, (rows, columns)), (len(element), points.size))
    normal = sparse.csc_array(matrix @ matrix.T + CARRYING.damping * sparse.eye_array(len(element)))
    multipliers = splu(normal).solve(scales * shortfalls[element, sample])
    return mobility[:, None] * (matrix.T @ multipliers).reshape(-1, 3)


def _unfolded(old: Array, points: Array, elements: Array, on_boundary: Array) -> Array:
    """The nodes' `points` (n, 3), moved until the `elements` (e, 10) are proved, if that can be done."""
    mobility, doubted = np.where(on_boundary, 1 / CARRYING.boundary_cost, 1.0), np.arange(len(elements))
    is_watched = np.zeros(len(elements), dtype=bool)
    for share in np.repeat(CARRYING.shares, CARRYING.steps):
        folded = doubted[unproved_among(points, elements[doubted])]
        if not 0 < len(folded) <= CARRYING.most_folded:
            break
        is_watched[folded] = True
        step = _step(old, points, elements[is_watched], share, mobility)
        points, doubted = points + step, np.flatnonzero(is_watched | step[elements].any(axis=(1, 2)))
    return points


def carried(
    vertices: Vertices, cells: Cells, entities: Entities, model: Model
) -> tuple[Vertices, Cells, Entities]:
    """The entities that come back serve only to measure and to label, as their facets stay as they were."""
    ends, count, is_solid = cells.corners[:, EDGES], len(vertices.points), cells.labels == INSIDE
    is_edge, edges = ends.min(axis=2) >= 0, np.zeros(ends.shape[:2], dtype=int)
    _, first, edges[is_edge] = np.unique(edge_keys(ends[is_edge]), return_index=True, return_inverse=True)
    pairs = ends[is_edge][first]
    old = np.r_[vertices.points, vertices.points[pairs].mean(axis=1) + cells.bulges[is_edge][first]]
    on_boundary = np.r_[vertices.lies_on != INSIDE, np.zeros(len(pairs), dtype=bool)]
    on_boundary[count + edges[is_edge & ~is_solid[:, None]]] = True
    # An inner edge keeps its shape, as following the kinks would only bend it.
    follows, moves = on_boundary | (np.arange(len(old)) < count), np.zeros(old.shape)
    moves[follows] = _moves_at(old[follows], entities, model)
    moves[~follows] = moves[pairs[~follows[count:]]].mean(axis=1)
    points = _unfolded(old, old + moves, np.c_[cells.corners, count + edges][is_solid], on_boundary)
    bulges = (points[count:] - points[pairs].mean(axis=1))[edges] * is_edge[..., None]
    surface = replace(entities.surface, subdivision=replace(entities.surface.subdivision, model=model))
    return (
        vertices._replace(points=points[:count]),
        cells._replace(bulges=bulges),
        replace(entities, surface=surface),
    )
