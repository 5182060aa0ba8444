"""A curved tetrahedral mesh that knows which CAD face or edge each part of its boundary lies on."""

import itertools
from dataclasses import dataclass

import numpy as np

from volparam.errors import MeshingError
from volparam.fitting.curved.geometry import Geometry
from volparam.geometry.cell_kernels import CORNER, INSIDE
from volparam.geometry.cells import as_cells
from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import edge_keys
from volparam.geometry.triangles import search_tree
from volparam.layouts.tetrahedra.kernels.cavity import bend_edges
from volparam.layouts.tetrahedra.mesher import SIDES
from volparam.layouts.tetrahedra.netgen_mesh import Skin
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import Array, equal_rows, lengths, matches, triple

EDGES = np.array(list(itertools.combinations(range(4), 2)))


@dataclass(frozen=True)
class CurvedMesh:
    """Tetrahedra, and the triangles and segments that tie them to the solid, in one table.

    The vertices have `points` (n, 3), and `lies_on`, `cusps` and `merged` as in the kernels' `Mesh`. The
    `cells` (m, 4) have `labels` (m,) and `bends` (m, 4, 4, 3).
    """

    points: Array
    lies_on: Array
    cusps: Array
    merged: Array
    cells: Array
    labels: Array
    bends: Array

    @property
    def count(self) -> int:
        """That of the tetrahedra."""
        return int((self.labels == INSIDE).sum())

    @property
    def _is_triangle(self) -> Array:
        return (self.cells[:, 2] >= 0) & (self.labels != INSIDE)

    @property
    def triangles(self) -> Array:
        return self.cells[self._is_triangle, :3]

    @property
    def faces(self) -> Array:
        """The index of each triangle's."""
        return self.labels[self._is_triangle]

    def materials(self, solid: Solid) -> Array:
        """That of each tetrahedron, by a flood fill from the triangles. Raises MeshingError at a leak."""
        tetrahedra, triangles = self.cells[self.labels == INSIDE], self.triangles
        if not solid.is_bonded:
            return np.full(len(tetrahedra), solid.material_of(0))
        sides = tetrahedra[:, SIDES].reshape(-1, 3)
        keys, walls = np.split(equal_rows(np.sort(np.r_[sides, triangles], axis=1)), [len(sides)])
        first, second = matches(keys, keys)
        is_open = ~np.isin(keys[first], walls)
        regions = components(len(tetrahedra), first[is_open] // 4, second[is_open] // 4)
        touching, walls = matches(keys, walls)
        corners, centres = self.points[triangles[walls]], self.points[tetrahedra[touching // 4]].mean(axis=1)
        in_front = triple(corners - centres[:, None]) < 0
        seen = solid.materials_beside[self.faces[walls], in_front.astype(int)]
        of_regions = np.zeros(regions.max() + 1, dtype=int)
        of_regions[regions[touching // 4]] = seen
        if (of_regions[regions[touching // 4]] != seen).any() or not of_regions.all():
            raise MeshingError("the triangles do not keep the bodies apart")
        return of_regions[regions]


def _segment_labels(geometry: Geometry, skin: Skin) -> tuple[Array, Array]:
    """The segments (n, 2) that are to be followed, and their entities. Smooth seams are not followed."""
    solid, count = geometry.solid, geometry.face_count
    sides = skin.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    order = np.argsort(edge_keys(sides), kind="stable")
    keys, faces = edge_keys(sides)[order], skin.faces.repeat(3)[order]
    _, firsts, uses = np.unique(keys, return_index=True, return_counts=True)
    if not len(keys) or uses.min() < 2 or uses.max() > max(map(len, solid.users), default=2):
        raise MeshingError("the triangles do not close")
    faces = np.c_[np.minimum.reduceat(faces, firsts), np.maximum.reduceat(faces, firsts)]
    wanted = (faces[:, 0] != faces[:, 1]) | np.isin(keys[firsts], edge_keys(skin.segments))
    segments, faces = sides[order[firsts]][wanted], faces[wanted]
    beside, (pairs, edges) = solid.beside, solid.neighbours
    rows, found = matches(edge_keys(faces), edge_keys(pairs))
    edges = edges[found]
    if len(np.unique(rows[faces[rows, 0] != faces[rows, 1]])) < (faces[:, 0] != faces[:, 1]).sum():
        raise MeshingError("the triangles join faces that do not meet")
    ends = skin.points[segments[rows]]
    probes = ends[:, 0], ends[:, 1], ends.mean(axis=1)
    start, end, middle = (lengths(geometry.project(count + edges, probe)[0] - probe) for probe in probes)
    # The middle of a chord is off its edge, and serves only to tell two edges with the same ends apart.
    order = np.lexsort([start + end + 0.01 * middle, rows])
    nearest = order[np.unique(rows[order], return_index=True)[1]]
    rows, edges = rows[nearest], edges[nearest]
    followed = (beside[edges, 0] != beside[edges, 1]) | ~geometry.smooth[edges]
    return segments[rows[followed]], count + edges[followed]


def _bends(geometry: Geometry, points: Array, cells: Array, labels: Array) -> Array:
    pairs = cells[:, EDGES].reshape(-1, 2)
    real = np.flatnonzero(pairs.min(axis=1) >= 0)
    _, first, edge_of = np.unique(edge_keys(pairs[real]), return_index=True, return_inverse=True)
    edges, edge_labels = pairs[real[first]], np.full(len(first), INSIDE)
    np.maximum.at(edge_labels, edge_of, labels[real // 6])
    found = np.empty((len(edges), 2, 3))
    bend_edges(geometry.entities, edge_labels, points[edges], found)
    backward = (pairs[real, 0] != edges[edge_of, 0]).astype(int)
    bends, (start, end) = np.zeros((len(cells), 4, 4, 3)), EDGES[real % 6].T
    bends[real // 6, start, end] = found[edge_of, backward]
    bends[real // 6, end, start] = found[edge_of, 1 - backward]
    return bends


def curved_skin(geometry: Geometry, skin: Skin) -> CurvedMesh:
    """Triangles in the geometry's frame, bent onto the solid. They have no tetrahedra yet."""
    points, count = skin.points, geometry.face_count
    segments, edge_labels = _segment_labels(geometry, skin)
    cells, labels = np.r_[as_cells(skin.triangles), as_cells(segments)], np.r_[skin.faces, edge_labels]
    lies_on, cusps = np.full(len(points), INSIDE), np.zeros(len(points), dtype=bool)
    np.maximum.at(lies_on, skin.triangles, skin.faces[:, None])
    np.maximum.at(lies_on, segments, edge_labels[:, None])
    used = np.unique(skin.triangles)
    corners = used[search_tree(points[used]).query(geometry.scaled(geometry.solid.vertices))[1]]
    lies_on[corners] = CORNER
    lies_on[segments[lies_on[segments] != edge_labels[:, None]]] = CORNER
    cusps[corners[geometry.cusp_vertices]] = True
    cusps[segments[geometry.knife_edges[edge_labels - count]]] = True
    bends = _bends(geometry, points, cells, labels)
    return CurvedMesh(points, lies_on, cusps, np.zeros_like(cusps), cells, labels, bends)


def filled(geometry: Geometry, skin: CurvedMesh, points: Array, tetrahedra: Array) -> CurvedMesh:
    """The `skin` with the mesher's straight `tetrahedra` (m, 4), whose `points` begin with its own."""
    cells = np.r_[tetrahedra, skin.cells]
    labels, added = np.r_[np.full(len(tetrahedra), INSIDE), skin.labels], (0, len(points) - len(skin.points))
    lies_on = np.pad(skin.lies_on, added, constant_values=INSIDE)
    cusps, merged = np.pad(skin.cusps, added), np.pad(skin.merged, added)
    return CurvedMesh(points, lies_on, cusps, merged, cells, labels, _bends(geometry, points, cells, labels))
