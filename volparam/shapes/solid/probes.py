"""Points on a solid's faces and edges, from which the distance to a model is measured."""

from typing import NamedTuple

import numpy as np

from volparam.geometry.triangles import search_tree
from volparam.shapes.solid.brep import DEFLECTION, Solid
from volparam.spline.arrays import Array

# So many points are spread over the solid.
_SPREAD = 6000
# Edges are probed in steps of this share of the diagonal.
_EDGE_STEP = 2 * DEFLECTION


class Probes(NamedTuple):
    """`points` (n, 3), the two faces (n, 2) `beside` each, and how many of the first are `spread` by area."""

    points: Array
    beside: Array
    spread: int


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


def probes_on(solid: Solid) -> Probes:
    counts = [int(np.clip(edge.length / (_EDGE_STEP * solid.diagonal), 16, 5000)) for edge in solid.edges]
    dense = [edge.path(np.linspace(0, 1, count)) for edge, count in zip(solid.edges, counts)]
    spread, faces = _spread_probes(solid, np.concatenate(dense))
    on_edges = [np.r_[points[: -1 : 1 + len(points) // 100], points[-1:]] for points in dense]
    beside = np.repeat(solid.beside, list(map(len, on_edges)), axis=0)
    return Probes(np.concatenate([spread, *on_edges]), np.r_[np.c_[faces, faces], beside], len(spread))
