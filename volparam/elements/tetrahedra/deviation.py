"""How far the tetrahedra's boundary is from the spline's, and what areas and volume they have."""

import itertools

import numpy as np

from volparam.elements.tetrahedra.entities import Entities, facets_of
from volparam.elements.tetrahedra.kernels.cells import Cells, Vertices
from volparam.elements.tetrahedra.kernels.projection import project_each
from volparam.elements.tetrahedra.quadratic import EDGES, volumes
from volparam.geometry.cell_kernels import INSIDE
from volparam.geometry.triangles import search_tree
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, gauss, lengths, triple

# About so many points of the spline are sampled, within these counts a direction on each side.
_SAMPLES, _FEWEST, _MOST = 100_000, 4, 24
# A walk may end early in a face with holes. So the farthest points start again from more triangles.
_DOUBTED, _MORE_STARTS = 2000, 12
# Faces lie this far apart along a fourth axis, in a model of diagonal 1, so a search keeps to its own.
_APART = 10.0
# A face may miss this share of its area. If it misses more, it must keep within that share of its bulges.
_AREA, _OF_BULGE = 0.006, 0.25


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


def _triangles(cells: Cells) -> Array:
    return np.flatnonzero((cells.labels != INSIDE) & (cells.corners[:, 2] >= 0))


def distance_of(vertices: Vertices, cells: Cells, entities: Entities) -> float:
    """The largest from a sample of the spline to the triangles of its own face, over the diagonal."""
    tick("measuring the elements' distance")
    chosen = _triangles(cells)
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


def _areas(corners: Array, bulges: Array) -> Array:
    """Those (n,) of quadratic triangles with these `corners` and `bulges` (n, 3, 3), by Duffy's map."""
    shares, weights = gauss(4)
    first, second, third = np.moveaxis(corners, 1, 0)
    near, far, back = np.moveaxis(bulges, 1, 0)
    areas = np.zeros(len(corners))
    for (s, s_weight), (rest, t_weight) in itertools.product(zip(shares, weights), repeat=2):
        t = rest * (1 - s)
        r = 1 - s - t
        by_s = second - first + 4 * ((r - s) * near + t * (far - back))
        by_t = third - first + 4 * ((r - t) * back + s * (far - near))
        areas += s_weight * t_weight * (1 - s) * lengths(np.cross(by_s, by_t))
    return areas


def face_areas(vertices: Vertices, cells: Cells, entities: Entities) -> tuple[Array, Array]:
    """Each face's area (faces,) in the mesh, and on the spline."""
    facets, count, chosen = entities.facets, entities.facets.face_count, _triangles(cells)
    found = _areas(vertices.points[cells.corners[chosen, :3]], cells.bulges[chosen, :3])
    wanted = _areas(facets.points[facets.corners], facets.bulges)
    return np.bincount(cells.labels[chosen], found, count), np.bincount(facets.labels, wanted)[:count]


def distances_for_areas(vertices: Vertices, cells: Cells, entities: Entities) -> Array | None:
    """For each entity, a distance within which the faces keep their areas. None if they do already.

    A face far smaller than the distance that is allowed everywhere gets too few triangles otherwise.
    """
    found, wanted = face_areas(vertices, cells, entities)
    facets, chosen, largest = entities.facets, _triangles(cells), np.zeros(len(found))
    np.maximum.at(largest, cells.labels[chosen], lengths(cells.bulges[chosen, :3]).max(axis=1))
    missed = (np.abs(found - wanted) > _AREA * wanted) & (largest > 0)
    if not missed.any():
        return None
    by_face, distances = np.where(missed, _OF_BULGE * largest, np.inf), np.full(len(facets.flat), np.inf)
    np.minimum.at(distances, facets.labels, by_face[entities.face_of_side[entities.facet_sides]].min(axis=1))
    return distances


def volume_of(vertices: Vertices, cells: Cells) -> float:
    solid = cells.labels == INSIDE
    curved = solid & cells.bulges.any(axis=(1, 2))
    straight, corners = (vertices.points[cells.corners[chosen]] for chosen in (solid & ~curved, curved))
    nodes = np.concatenate([corners, corners[:, EDGES].mean(axis=2) + cells.bulges[curved]], axis=1)
    return float(triple(straight[:, 1:] - straight[:, :1]).sum() / 6 + volumes(nodes).sum())
