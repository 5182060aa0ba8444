"""The Hausdorff distance between a model's boundary and a solid, measured on the true surfaces.

Samples of each outer side are projected onto the face that it belongs on, and samples of the solid's faces
and edges onto the sides. The second way finds any feature that the blocks leave out.
"""

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.frontends.solid.brep import DEFLECTION, Solid
from volparam.frontends.solid.virtual_topology import VirtualTopology
from volparam.geometry.triangles import search_tree
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, mesh, off_box
from volparam.spline.measure import project
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

# A side is sampled in at least so many steps each way, and so many in each cell.
_STEPS, _STEPS_A_CELL = 8, 4
# So many points are spread over the solid.
_SPREAD = 6000
# Triangles are trusted to this many times their deflection, or how far their centres stray.
_TRIANGLE_SLACK = 5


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


def _probes(solid: Solid) -> tuple[Array, Array]:
    """Points on the solid: spread by area, and along its edges."""
    total = solid.surface.areas.sum()
    counts = [max(int(_SPREAD * face.area / total), 8) for face in solid.faces]
    rough = [face.triangles.spread(count)[0] for face, count in zip(solid.faces, counts)]
    spread = np.concatenate([solid.onto([face], points) for face, points in enumerate(rough)])
    step = 2 * DEFLECTION * solid.diagonal
    edges = [edge.path(np.linspace(0, 1, int(np.clip(edge.length / step, 16, 5000)))) for edge in solid.edges]
    # Near an edge, a triangle may reach beyond its face.
    clear = search_tree(np.concatenate(edges)).query(spread, distance_upper_bound=4 * step)[0] > 3 * step
    return spread[clear], np.concatenate([edge[:: 1 + len(edge) // 100] for edge in edges] + [solid.vertices])


def to_sides(points: Array, sides: list[Spline], samples: list[Array], enough: float) -> Array:
    """Distances (n,) that are never too small: to the side with the nearest sample, and unless that is near
    `enough`, to every other side whose box is nearer."""
    owners = np.repeat(np.arange(len(sides)), [len(points) for points in samples])
    first = owners[search_tree(np.concatenate(samples)).query(points)[1]]
    found = np.full(len(points), np.inf)
    for others in (False, True):
        for number, side in enumerate(sides):
            rows = np.flatnonzero(((first == number) != others) & (found > enough))
            rows = rows[off_box(points[rows], side.points) < found[rows]]
            if len(rows):
                start = mesh(side_params(side))[search_tree(samples[number]).query(points[rows])[1]]
                found[rows] = np.minimum(found[rows], project(side, points[rows], start, enough / 100)[1])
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


def distance(model: Model, virtual: VirtualTopology) -> Distance:
    """Each outer side is measured against the face of its boundary id, and the solid against all sides."""
    solid, sides = virtual.solid, list(model.outer_faces.values())
    vectors = misses(model, virtual, list(model.outer_faces))
    samples = [side.grid(side_params(side)).reshape(-1, 3) for side in sides]
    from_model = np.concatenate([lengths(vectors[end]).ravel() for end in model.outer_faces])
    points = np.concatenate(samples)
    # A surface goes on beyond its face, and the triangles do not.
    few = slice(None, None, 1 + len(points) // _SPREAD)
    from_model[few] = np.maximum(from_model[few], _beyond_faces(solid, points[few]))
    spread, on_edges = _probes(solid)
    probes = np.r_[spread, on_edges]
    from_solid = to_sides(probes, sides, samples, max(from_model.max(), 1e-10 * solid.diagonal))
    rms = np.sqrt(np.mean(from_solid[: len(spread) or None] ** 2))
    on, places, found = max(
        [("solid", probes, from_solid), ("spline", points, from_model)], key=lambda way: way[2].max()
    )
    farthest = tuple(places[found.argmax()].tolist())
    return Distance(float(found.max() / solid.diagonal), float(rms / solid.diagonal), farthest, on)
