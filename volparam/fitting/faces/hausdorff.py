"""The Hausdorff distance between a model's boundary and a solid, measured on the true surfaces.

Samples of each outer side are projected onto the face that it belongs on, and samples of the solid's faces
and edges onto the sides. The second way finds any feature that the blocks leave out.
"""

from typing import NamedTuple

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.geometry.triangles import search_tree
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.shapes.solid.brep import DEFLECTION, Solid
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, lengths, mesh, off_box
from volparam.spline.measure import project
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

# A side is sampled in at least so many steps each way, and so many in each cell.
_STEPS, _STEPS_A_CELL = 8, 4
# So many points are spread over the solid.
_SPREAD = 6000
# Edges are probed in steps of this share of the diagonal.
_EDGE_STEP = 2 * DEFLECTION
# Triangles are trusted to this many times their deflection, or how far their centres stray.
_TRIANGLE_SLACK = 5


class Deviation(NamedTuple):
    """The `distance` over the diagonal, and the largest one at each face (faces,) as a length."""

    distance: Distance
    by_face: Array


def side_params(side: Spline) -> list[Array]:
    return [dense_params(basis, _STEPS, _STEPS_A_CELL) for basis in side.bases]


def misses(
    model: Model, virtual: VirtualTopology, wanted: list[tuple[int, int]]
) -> dict[tuple[int, int], Array]:
    """For these outer sides, the vectors (m, n, 3) from their samples to the faces of their boundary ids."""
    by_group: dict[int, list[tuple[int, int]]] = {}
    for end in wanted:
        by_group.setdefault(virtual.group[model.topology.boundary_ids[end] - 1], []).append(end)
    found: dict[tuple[int, int], Array] = {}
    for group, ends in by_group.items():
        tick("measuring the distance to the solid")
        grids = [model.outer_faces[end].grid(side_params(model.outer_faces[end])) for end in ends]
        points = np.concatenate([grid.reshape(-1, 3) for grid in grids])
        vectors = virtual.solid.onto(virtual.members[group], points) - points
        parts = np.split(vectors, np.cumsum([grid.size // 3 for grid in grids])[:-1])
        found |= {end: part.reshape(grid.shape) for end, part, grid in zip(ends, parts, grids)}
    return found


def _spread_probes(solid: Solid, on_edges: Array) -> tuple[Array, Array]:
    """Points (n, 3) spread over the solid by area, clear of those `on_edges`, and their faces (n,)."""
    total = solid.surface.areas.sum()
    counts = [max(int(_SPREAD * face.area / total), 8) for face in solid.faces]
    rough = [face.triangles.spread(count)[0] for face, count in zip(solid.faces, counts)]
    spread = np.concatenate([solid.onto([face], points) for face, points in enumerate(rough)])
    # Near an edge, a triangle may reach beyond its face.
    step = _EDGE_STEP * solid.diagonal
    clear = search_tree(on_edges).query(spread, distance_upper_bound=4 * step)[0] > 3 * step
    return spread[clear], np.repeat(np.arange(len(counts)), counts)[clear]


def _probes(solid: Solid) -> tuple[Array, Array, int]:
    """Points (n, 3) on the solid, the two faces (n, 2) of each, and how many of the first are on no edge."""
    counts = [int(np.clip(edge.length / (_EDGE_STEP * solid.diagonal), 16, 5000)) for edge in solid.edges]
    dense = [edge.path(np.linspace(0, 1, count)) for edge, count in zip(solid.edges, counts)]
    spread, faces = _spread_probes(solid, np.concatenate(dense))
    on_edges = [np.r_[points[: -1 : 1 + len(points) // 100], points[-1:]] for points in dense]
    beside = np.repeat(solid.beside, list(map(len, on_edges)), axis=0)
    return np.concatenate([spread, *on_edges]), np.r_[np.c_[faces, faces], beside], len(spread)


def to_sides(points: Array, sides: list[Spline], samples: list[Array], enough: Array | float) -> Array:
    """Distances (n,) that are never too small: to the side with the nearest sample, and unless that is near
    `enough`, to every other side whose box is nearer."""
    owners = np.repeat(np.arange(len(sides)), [len(points) for points in samples])
    first = owners[search_tree(np.concatenate(samples)).query(points)[1]]
    found, precision = np.full(len(points), np.inf), float(np.min(enough)) / 100
    for others in (False, True):
        for number, side in enumerate(sides):
            rows = np.flatnonzero(((first == number) != others) & (found > enough))
            rows = rows[off_box(points[rows], side.points) < found[rows]]
            if len(rows):
                start = mesh(side_params(side))[search_tree(samples[number]).query(points[rows])[1]]
                found[rows] = np.minimum(found[rows], project(side, points[rows], start, precision)[1])
    return found


def _beyond_faces(solid: Solid, points: Array) -> Array:
    """How much further (n,) the `points` are from the solid's triangles than those may stray."""
    slack = _TRIANGLE_SLACK * DEFLECTION * solid.diagonal
    distances = solid.surface.distances(points)
    if (far := distances > slack).any():
        # Among long, thin triangles the search may miss the nearest. Each face's own search is finer.
        by_face = [face.triangles.distances(points[far]) for face in solid.faces]
        distances[far] = np.min([distances[far], *by_face], axis=0)
        slack += _TRIANGLE_SLACK * max(face.straying for face in solid.faces)
    return distances - slack


def deviation_of(model: Model, virtual: VirtualTopology, features: Features) -> Deviation:
    """Each outer side is measured against the face of its boundary id, and the solid against all sides."""
    solid, sides = virtual.solid, list(model.outer_faces.values())
    vectors = misses(model, virtual, list(model.outer_faces))
    samples = [side.grid(side_params(side)).reshape(-1, 3) for side in sides]
    from_model = np.concatenate([lengths(vectors[end]).ravel() for end in model.outer_faces])
    points = np.concatenate(samples)
    # A surface goes on beyond its face, and the triangles do not.
    few = slice(None, None, 1 + len(points) // _SPREAD)
    from_model[few] = np.maximum(from_model[few], _beyond_faces(solid, points[few]))
    probes, beside, spread = _probes(solid)
    enough = np.minimum(from_model.max(), features.allowed[beside].min(axis=1) / 2)
    from_solid = to_sides(probes, sides, samples, np.maximum(enough, 1e-10 * solid.diagonal))
    by_face = np.zeros(len(solid.faces))
    under = model.topology.boundary_ids[model.topology.outer] - 1
    np.maximum.at(by_face, under.repeat(list(map(len, samples))), from_model)
    np.maximum.at(by_face, beside, from_solid[:, None])
    rms = np.sqrt(np.mean(from_solid[: spread or None] ** 2))
    on, places, found = max(
        [("solid", probes, from_solid), ("spline", points, from_model)], key=lambda way: way[2].max()
    )
    farthest = tuple(places[found.argmax()].tolist())
    distance = Distance(float(found.max() / solid.diagonal), float(rms / solid.diagonal), farthest, on)
    return Deviation(distance, by_face)
