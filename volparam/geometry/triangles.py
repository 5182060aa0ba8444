"""A triangle mesh, points spread over it, and the distance from other points to it.

A k-d tree of points on the mesh nominates a few triangles for each query, and the distance to those is exact.
So a distance is never too small, and more triangles are tried where it matters, at the largest.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.geometry.half_edges import Edges
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, extent, frozen, lengths, triple, unit

# Points spread by area that lead a search to large triangles, and the centres of small ones that do.
_GUIDES = 20_000
# Candidates tried for every point, and for the points that seem furthest.
_FEW, _MANY = 3, 40
# Those are taken so many at a time, and so many in all, until the rest are under this share of the furthest.
_DOUBTED, _MOST_DOUBTED, _CLEAR = 100, 1500, 0.85
_BATCH = 100_000
# Steps of a low-discrepancy sequence in the square: powers of the inverse root of x³ = x + 1.
_STRIDES = 1.324717957244746 ** -np.arange(1, 3)


def search_tree(points: Array) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=24, balanced_tree=False, compact_nodes=False)


def cell_keys(points: Array, origin: Array, width: float) -> Array:
    """A number (n,) for each of the `points` (n, 3), the same for those in one cell of a grid."""
    keys = np.zeros(len(points), dtype=np.int64)
    for column in np.round((points - origin) / width).T:
        # Ranks keep a key within 64 bits, however far apart the points are.
        if (keys.max() + 1.0) * (np.ptp(column) + 1) > 2.0**62:
            keys, column = (np.unique(values, return_inverse=True)[1] for values in (keys, column))
        keys = keys * int(np.ptp(column) + 1) + (column - column.min()).astype(np.int64)
    return keys


def grid_triangles(rows: int, columns: int) -> Array:
    """Two triangles (m, 3) for each quad of a grid of so many points."""
    index = np.arange(rows * columns).reshape(rows, columns)
    a, b, c, d = (part.ravel() for part in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    return np.r_[np.c_[a, b, c], np.c_[a, c, d]]


def near_labels(points: Array, reach: float, among: Array | None = None) -> Array:
    """A label (n,) for each point, the same for those (`among` some) within `reach` of each other."""
    among = np.arange(len(points)) if among is None else among
    return joined_by(len(points), among[search_tree(points[among]).query_pairs(reach, output_type="ndarray")])


def spread_shares(steps: Array) -> Array:
    """Barycentric coordinates (n, 3) at these `steps` of a sequence that fills a triangle evenly."""
    shares = (0.5 + steps[:, None] * _STRIDES) % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    return np.c_[1 - shares.sum(axis=1), shares]


@dataclass(frozen=True, eq=False)
class Triangles:
    """`faces` (m, 3) of `points` (n, 3). Any `labels` (m,) stay with their triangles."""

    points: Array
    faces: Array
    guides: int = _GUIDES
    labels: Array | None = None

    @classmethod
    def joined(cls, meshes: Sequence[Triangles]) -> Triangles:
        """One mesh after another, with no point shared."""
        firsts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
        faces = [mesh.faces + first for mesh, first in zip(meshes, firsts)]
        labels = [mesh.labels for mesh in meshes if mesh.labels is not None]
        points = np.concatenate([mesh.points for mesh in meshes])
        return cls(points, np.concatenate(faces), labels=np.concatenate(labels) if labels else None)

    def part(self, kept: Array | slice = slice(None)) -> Triangles:
        """These triangles, and no point that they do not use."""
        used = np.zeros(len(self.points), dtype=bool)
        used[faces := self.faces[kept]] = True
        if used.all() and len(faces) == len(self.faces):
            return self
        labels = None if self.labels is None else self.labels[kept]
        return Triangles(self.points[used], (used.cumsum() - 1)[faces], labels=labels)

    def welded(self, reach: float, among: Array | None = None) -> Triangles:
        """With the first of the points that have one of the `near_labels` in the place of them all."""
        labels = near_labels(self.points, reach, among)
        return Triangles(self.points, np.unique(labels, return_index=True)[1][labels[self.faces]])

    def with_labels(self, labels: Array | None) -> Triangles:
        """With what has been worked out so far."""
        labelled = copy.copy(self)
        vars(labelled).update(labels=labels)
        return labelled

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.faces)

    def corners(self) -> list[Array]:
        """The triangles' first, second and third corners, each (m, 3)."""
        return [self.points.take(column, axis=0) for column in self.faces.T]

    def summed_at_points(self, values: Array) -> Array:
        """Per point (n, k), the sum of the `values` (m, k) of its triangles."""
        corners = self.faces.ravel()
        return np.stack([np.bincount(corners, x.repeat(3), len(self.points)) for x in values.T], axis=1)

    @cached_property
    def doubled_areas(self) -> Array:
        """Each triangle's normal (m, 3), as long as twice its area."""
        first, second, third = self.corners()
        return np.cross(second - first, third - first)

    @cached_property
    def areas(self) -> Array:
        return lengths(self.doubled_areas) / 2

    @property
    def centre(self) -> Array:
        """That of the area."""
        return np.average(np.mean(self.corners(), axis=0), axis=0, weights=self.areas + 1e-300)

    @cached_property
    def vertex_normals(self) -> Array:
        return unit(self.summed_at_points(self.doubled_areas))

    @cached_property
    def diagonal(self) -> float:
        return extent(self.points)

    @cached_property
    def volume(self) -> float:
        """What a closed mesh encloses. It is negative if the mesh is inside out."""
        first = (self.points - self.points[0]).take(self.faces[:, 0], axis=0)
        return float(np.vdot(first, self.doubled_areas) / 6)

    def normalised(self, origin: Array, size: float) -> Triangles:
        """Moved and scaled, with what has been worked out so far."""
        moved = Triangles((self.points - origin) / size, self.faces, labels=self.labels)
        vars(moved).update(doubled_areas=self.doubled_areas / size**2)
        if "edges" in vars(self):
            vars(moved).update(edges=self.edges)
        return moved

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The centre and covariance (3, 3) of a solid near the origin, by a tetrahedron on each triangle."""
        corners = self.corners()
        shares = np.einsum("nc,nc->n", corners[0], self.doubled_areas) / 6 / self.volume
        sums = corners[0] + corners[1] + corners[2]
        centre = shares @ sums / 4
        at_points = np.bincount(self.faces.ravel(), shares.repeat(3), len(self.points))
        squares = (sums.T * shares) @ sums + (self.points.T * at_points) @ self.points
        return centre, squares / 20 - np.outer(centre, centre)

    def spread(self, count: int, values: Array | None = None) -> tuple[Array, Array]:
        """Points (count, 3) spread evenly by area, the same every time, and the triangle of each.

        Given `values` (n, k) at the corners, it returns those at the points in their place.
        """
        steps, total = np.arange(count), self.areas.cumsum()
        triangles = np.searchsorted(total, (steps + 0.5) / count * total[-1])
        at_corners = (self.points if values is None else values)[self.faces[triangles]]
        return np.einsum("nk,nkc->nc", spread_shares(steps), at_corners), triangles

    @cached_property
    def _guides(self) -> tuple[Any, Array]:
        spread, triangles = self.spread(self.guides)
        centres = sum(self.corners()) / 3
        return search_tree(np.r_[spread, centres]), np.r_[triangles, np.arange(len(self.faces))]

    @cached_property
    def _vertices(self) -> Array:
        """The points in the one form that the kernel is compiled for."""
        return frozen(self.points)

    def offsets(self, points: Array, candidates: int = _FEW) -> Array:
        """To the `points` (n, 3) from the nearest of so many triangles near each."""
        from volparam.geometry.triangle_kernels import shortest_offsets

        (tree, owners), vertices = self._guides, self._vertices
        found = np.full((len(points), 3), np.inf)
        for start in range(0, len(points), step := _BATCH // candidates):
            tick("measuring the distance to the mesh")
            batch = frozen(points[start : start + step])
            near = owners[tree.query(batch, candidates)[1].reshape(len(batch), -1)]
            shortest_offsets(batch, vertices, self.faces[near].astype(np.intp), found[start : start + step])
        return found

    def distances(self, points: Array) -> Array:
        """From `points` (n, 3) to the nearest of a few triangles, which is never less than to the mesh.

        Many more triangles are tried for the points that seem furthest, until the furthest is one of those.
        """
        found = lengths(self.offsets(points))
        order, confirmed = np.argsort(-found), 0.0
        for start in range(0, min(len(points), _MOST_DOUBTED), _DOUBTED):
            doubted = order[start : start + _DOUBTED]
            if found[doubted[0]] < _CLEAR * confirmed:
                break
            found[doubted] = lengths(self.offsets(points[doubted], _MANY))
            confirmed = max(confirmed, found[doubted].max())
        return found


def bounding_balls(corners: Array) -> Array:
    """The centres and squared radii (4, m) of spheres round triangles (m, 3, 3), as `first_hits` takes."""
    centres = corners.mean(axis=1)
    return np.r_[centres.T, [lengths(corners - centres[:, None]).max(axis=1) ** 2]].copy()


def solid_angles(a: Array, b: Array, c: Array) -> Array:
    """Of triangles with these corners (n, 3), seen from the origin (Van Oosterom and Strackee)."""
    size_a, size_b, size_c = lengths(a), lengths(b), lengths(c)
    dots = (a * b).sum(axis=1) * size_c + (b * c).sum(axis=1) * size_a + (c * a).sum(axis=1) * size_b
    return 2 * np.arctan2(triple(np.stack([a, b, c], axis=1)), size_a * size_b * size_c + dots)
