"""How far the tetrahedra's boundary is from the spline's, and what volume they have."""

import numpy as np

from volparam.elements.tetrahedra.entities import Entities, facets_of
from volparam.elements.tetrahedra.kernels.cells import INSIDE, Cells, Vertices
from volparam.elements.tetrahedra.kernels.projection import project_each
from volparam.elements.tetrahedra.quadratic import EDGES, volumes
from volparam.geometry.triangles import search_tree
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, triple

# About so many points of the spline are sampled, within these counts a direction on each side.
_SAMPLES, _FEWEST, _MOST = 100_000, 4, 24
# A walk may end early in a face with holes. So the farthest points start again from more triangles.
_DOUBTED, _MORE_STARTS = 2000, 12
# Faces lie this far apart along a fourth axis, in a model of diagonal 1, so a search keeps to its own.
_APART = 10.0


def _samples(entities: Entities) -> tuple[Array, Array]:
    """Points (n, 3) on the spline, and the face of each."""
    subdivision, points, faces = entities.surface.subdivision, [], []
    count = int(np.clip(np.sqrt(_SAMPLES / len(entities.sides)), _FEWEST, _MOST))
    for side in np.unique(entities.sides[:, 1]).tolist():
        rows = np.flatnonzero(entities.sides[:, 1] == side)
        shares = [
            np.linspace(0, 1, count) if a in plane_axes(side) else np.array([side % 2]) for a in range(3)
        ]
        found = subdivision.elements[entities.sides[rows, 0]].points(subdivision.model, shares)
        points.append(found.reshape(3, -1).T)
        faces.append(entities.face_of_side[rows].repeat(count**2))
    return (np.concatenate(points) - entities.origin) / entities.diagonal, np.concatenate(faces)


def distance_of(vertices: Vertices, cells: Cells, entities: Entities) -> float:
    """The largest from a sample of the spline to the triangles of its own face, over the diagonal."""
    tick("measuring the elements' distance")
    chosen = (cells.labels != INSIDE) & (cells.corners[:, 2] >= 0)
    corners, labels, count = cells.corners[chosen, :3], cells.labels[chosen], entities.facets.face_count
    curved, unlimited = np.full(count, -1), np.full(count, np.inf)
    facets = facets_of(vertices.points, corners, cells.bulges[chosen, :3], labels, count, curved, unlimited)
    tree = search_tree(np.c_[vertices.points[corners].mean(axis=1), _APART * labels])

    def distances(points: Array, faces: Array, tries: int) -> Array:
        starts = tree.query(np.c_[points, _APART * faces], min(tries, len(corners)))[1].ravel()
        targets = points.repeat(len(starts) // len(points), axis=0)
        feet = np.empty_like(targets)
        project_each(facets, starts, targets, feet)
        return lengths(feet - targets).reshape(len(points), -1).min(axis=1)

    points, faces = _samples(entities)
    found = distances(points, faces, 1)
    order, largest = np.argsort(-found), 0.0
    for doubted in np.split(order, range(_DOUBTED, len(order), _DOUBTED)):
        if found[doubted[0]] <= largest:
            break
        largest = max(largest, float(distances(points[doubted], faces[doubted], _MORE_STARTS).max()))
    return largest


def volume_of(vertices: Vertices, cells: Cells) -> float:
    solid = cells.labels == INSIDE
    curved = solid & cells.bulges.any(axis=(1, 2))
    straight, corners = (vertices.points[cells.corners[chosen]] for chosen in (solid & ~curved, curved))
    nodes = np.concatenate([corners, corners[:, EDGES].mean(axis=2) + cells.bulges[curved]], axis=1)
    return float(triple(straight[:, 1:] - straight[:, :1]).sum() / 6 + volumes(nodes).sum())
