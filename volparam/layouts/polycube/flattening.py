"""Flattening the pits and bumps that bending has driven into another wall.

A steep cone grows longer as its wall turns onto an axis, so two pits can meet and leave a tunnel. The mesh
round each such place is replaced by a harmonic membrane, which is widened until the walls are apart.
"""

import numpy as np

from volparam.geometry.links import edge_links
from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.crossing import crossing_of
from volparam.shapes.mesh.thickness import Thickness
from volparam.spline.arrays import Array

# Each round widens a membrane by a ring of triangles.
_MOST_ROUNDS = 8
# A vertex outside the membranes is held by this mass, against links that weigh about 1.
_HELD = 1e6


def _too_near(mesh: Triangles, gap: float) -> Array:
    """A mask (n,) of the vertices where walls cross, or face each other within the `gap`."""
    near = Thickness(mesh).spans.min(axis=1) < gap
    if crossing := crossing_of(mesh):
        near[mesh.faces[crossing.pairs]] = True
    return near


def flattened(mesh: Triangles, gap: float) -> Triangles:
    links, edges = edge_links(mesh), mesh.edges
    free, flat = np.zeros(len(mesh.points), dtype=bool), mesh
    for _ in range(_MOST_ROUNDS):
        if not (near := _too_near(flat, gap)).any():
            break
        free[edges.ends[near[edges.starts]]] = True
        free |= near
        masses = np.where(free, 1 / _HELD, _HELD)
        flat = Triangles(links.solver(masses)(masses[:, None] * mesh.points), mesh.faces)
    return flat
