"""A solid as a boundary representation (B-rep): NURBS faces, trimmed by loops of NURBS edges.

It holds plain arrays, so that nothing but `cad/` needs Open CASCADE. Each face also has triangles. They say
roughly where it is, and which part of its surface lies within the loops; exact answers come from projecting
onto the surface.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from volparam.geometry.connectivity import genus_of, joined_by
from volparam.geometry.paths import Curve, by_length, length_of, part, table, turns
from volparam.geometry.triangles import Triangles, search_tree
from volparam.spline.arrays import Array, extent, lengths, off_box, unit
from volparam.spline.measure import best_plane, project
from volparam.spline.tensor import Spline

# Points closer than this share of the diagonal are one. CAD systems leave gaps of up to about that.
SAME = 1e-5
# No tolerance below this share is aimed at, as CAD files are no more exact.
LEAST_TOLERANCE = 1e-7
# The triangles of the faces are asked to keep to them within this share of the diagonal.
DEFLECTION = 1e-3
_FLAT, _WELD = 1e-7, 1e-9
# Where the triangles are still open, points within this share are welded too.
_SLIT = 3e-6
# Searches on a face start from the nearest of its corners and of so many points spread over it.
_SEEDS, _SEEDS_A_POLE, _RING = 500, 48, 1e-3
# A surface may have no normal on the border of its parameters, as at a pole.
_OFF_POLE = 1e-7
# A face folds back where its normals have a cosine below this, as at a lip, a tip or a sharp seam.
# It then has so many seeds.
_FOLDED, _FOLD_SEEDS = 0.2, 4000
# In a search for its other side, a unit of difference in the normals counts as so many spacings of the seeds.
# A seed must be within so many units of the opposite normal. One with the same normal is 2 away.
_SPACINGS, _AWAY = 2.0, 1.7
# Between faces on one surface, the distance to their triangles decides, with this weight.
_TRIANGLES_SAY = 0.01
# Gauss points in each knot span of an edge.
_LENGTH_POINTS = 12


@dataclass(frozen=True, eq=False)
class Edge:
    """A `curve` between the vertices `ends`."""

    ends: tuple[int, int]
    curve: Spline

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its `path`, which cannot be sent to another process."""
        return Edge, (self.ends, self.curve)

    @cached_property
    def path(self) -> Curve:
        return by_length(self.curve)

    @cached_property
    def samples(self) -> Array:
        return table(self.path)

    @cached_property
    def length(self) -> float:
        return length_of(self.path)

    @cached_property
    def exact_length(self) -> float:
        """By quadrature. The `length` is that of a polyline."""
        nodes, weights = self.curve.bases[0].quadrature(_LENGTH_POINTS)
        return float(lengths(self.curve.at(nodes[:, None])[1][:, 0]) @ weights)

    @cached_property
    def turning(self) -> float:
        return float(turns(self.samples).sum())


class Use(NamedTuple):
    """An `edge` in a face's loop, with the face on its left if it is run `forward`.

    `params` (k, 2) are roughly where on the surface it runs, at even steps in the loop's direction.
    """

    edge: int
    forward: bool
    params: Array


@dataclass(frozen=True, eq=False)
class CadFace:
    """The part of a `surface` within some `loops`. Its normal points out of the solid.

    `number` counts the file's faces from 1, and is 0 for a cut through the solid.
    The corners of the `triangles` lie roughly at `params` (n, 2). The `area` is exact but for an
    `area_in_doubt` along the edges. In a solid that was cut up it is that of the triangles.
    """

    number: int
    kind: str
    surface: Spline
    loops: list[list[Use]]
    triangles: Triangles
    params: Array
    area: float
    area_in_doubt: float = 0.0

    @cached_property
    def normal(self) -> Array | None:
        """The one normal of a flat face."""
        frame, straying = best_plane(self.surface.points)
        if straying > _FLAT * extent(self.surface.points):
            return None
        return frame[2] * np.sign(frame[2] @ self.triangles.doubled_areas.sum(axis=0))

    @property
    def centre(self) -> Array:
        return self.triangles.centre

    @cached_property
    def straying(self) -> float:
        """How far its triangles are from it. On ruled splines that can be ten times the deflection."""
        if self.normal is not None:
            return 0.0
        return float(np.abs(self.heights(np.mean(self.triangles.corners(), axis=0))[0]).max())

    def spread(self, count: int) -> Array:
        """Parameters (count, 2) spread evenly by area."""
        return self.triangles.spread(count, self.params)[0]

    def seed_params(self, count: int, corners: Array | None = None) -> Array:
        """Parameters (n, 2) to start searches from: `count` spread by area, and any `corners` (k, 2)."""
        # At a pole a search cannot turn, so it starts on a small ring round it.
        steps = np.linspace(0, 1, _SEEDS_A_POLE)
        poles = [
            np.insert(steps[:, None], side // 2, side % 2, axis=1)
            for side, border in enumerate(self.surface.sides())
            if extent(border.points) < SAME * extent(self.surface.points)
        ]
        given = [] if corners is None else [corners]
        return np.clip(np.concatenate([*given, self.spread(count), *poles]), _RING, 1 - _RING)

    @cached_property
    def _seeds(self) -> tuple[Any, Array]:
        params = self.seed_params(_FOLD_SEEDS if self.folds_back else _SEEDS, self.params)
        return search_tree(self.surface.at(params)[0]), params

    @cached_property
    def _seeds_by_normal(self) -> tuple[Any, float]:
        """A tree of the seeds' points beside their normals, and the length that those are given."""
        (points, normals), weight = self.frames(self._seeds[1]), _SPACINGS * np.sqrt(self.area / _FOLD_SEEDS)
        return search_tree(np.c_[points, weight * normals]), weight

    @cached_property
    def folds_back(self) -> bool:
        """Whether a sculpted face has two sides, of which a search may find the wrong one."""
        if self.kind != "spline surface" or self.normal is not None:
            return False
        normals = self.frames(self.spread(_SEEDS))[1]
        return bool((normals @ normals.T).min() < _FOLDED)

    @cached_property
    def _precision(self) -> float:
        """An error this large along the surface changes a distance from it only by its square."""
        return 1e-7 * extent(self.surface.points)

    def locate(self, points: Array) -> Array:
        """The parameters (n, 2) of the surface that are nearest to the `points` (n, 3)."""
        tree, seeds = self._seeds
        params, distances = project(self.surface, points, seeds[tree.query(points)[1]], self._precision)
        # A search that ran into a seam belongs on its other side.
        stopped = (params == 0) | (params == 1)
        again = np.flatnonzero(stopped.any(axis=1) & (distances > _FLAT * self.triangles.diagonal))
        for axis in range(2):
            if len(crossed := again[stopped[again, axis]]):
                start = params[crossed]
                start[:, axis] = 1 - start[:, axis]
                closed = lengths(self.surface.at(start)[0] - points[crossed]) < 1.5 * distances[crossed]
                if len(crossed := crossed[closed]):
                    other, apart = project(self.surface, points[crossed], start[closed], self._precision)
                    params[crossed[apart < distances[crossed]]] = other[apart < distances[crossed]]
        return self._or_other_side(points, params) if self.folds_back else params

    def _or_other_side(self, points: Array, params: Array) -> Array:
        """The `params` that a search found, unless one from a seed nearby that faces away ends nearer."""
        (tree, weight), (feet, normals) = self._seeds_by_normal, self.frames(params)
        found = tree.query(np.c_[feet, -weight * normals], distance_upper_bound=_AWAY * weight)[1]
        if len(rows := np.flatnonzero(found < tree.n)):
            other, apart = project(self.surface, points[rows], self._seeds[1][found[rows]], self._precision)
            is_nearer = apart < lengths(feet[rows] - points[rows]) - self._precision
            params[rows[is_nearer]] = other[is_nearer]
        return params

    def frames(self, params: Array) -> tuple[Array, Array]:
        """Points (n, 3) and unit normals (n, 3)."""
        points, tangents = self.surface.at(np.clip(params, _OFF_POLE, 1 - _OFF_POLE))
        return points, unit(np.cross(tangents[:, 0], tangents[:, 1]))

    def heights(self, points: Array) -> tuple[Array, Array]:
        """How far (n,) the `points` lie outside the surface, within its loops or not, and its normals."""
        if self.normal is not None:
            return (points - self.surface.points[0, 0]) @ self.normal, np.tile(self.normal, (len(points), 1))
        feet, normals = self.frames(self.locate(points))
        return ((points - feet) * normals).sum(axis=1), normals


@dataclass(frozen=True, eq=False)
class Solid:
    """`vertices` (n, 3), edges and faces, in the file's frame and unit.

    A solid that was cut up has several `cells`. Each lists its faces, and whether their normals point out.
    `native` is Open CASCADE's own record of the faces in order and then the cells, in which
    the file's unit is `scale` long. Points within the share `same` of the diagonal are one.

    Bodies that are bonded are cells too, each of one of the `materials`, which have these `volumes`. They
    share the faces that are borders between them, and their faces are pieces of those with the `file_ids`.
    """

    noun: ClassVar[str] = "solid"
    vertices: Array
    edges: list[Edge]
    faces: list[CadFace]
    cells: list[list[tuple[int, bool]]]
    volume: float = 0.0
    native: bytes = field(default=b"", repr=False)
    scale: float = 1.0
    same: float = SAME
    materials: Sequence[int] = ()
    volumes: dict[int, float] = field(default_factory=dict)
    file_ids: Sequence[int] = ()

    @property
    def is_bonded(self) -> bool:
        return len(set(self.materials)) > 1

    def material_of(self, cell: int) -> int:
        return self.materials[cell] if self.materials else 1

    def id_of(self, face: int) -> int:
        """What a user knows the face with this index as."""
        return self.file_ids[face] if self.file_ids else face + 1

    @cached_property
    def materials_beside(self) -> Array:
        """For each face (faces, 2), the material behind it and that in front of it, or 0 for none."""
        beside = np.zeros((len(self.faces), 2), dtype=int)
        for cell, faces in enumerate(self.cells):
            for face, outward in faces:
                beside[face, int(not outward)] = self.material_of(cell)
        return beside

    @cached_property
    def borders(self) -> Array:
        """A mask of the faces that two bodies share."""
        return self.materials_beside.min(axis=1) > 0

    def faces_between(self, material: int, other: int) -> list[int]:
        """If the `other` is 0, they are the outside of the material."""
        is_between = np.sort(self.materials_beside, axis=1) == sorted((material, other))
        return np.flatnonzero(is_between.all(axis=1)).tolist()

    def faces_of(self, material: int) -> list[int]:
        return np.flatnonzero((self.materials_beside == material).any(axis=1)).tolist()

    @property
    def bodies(self) -> list[list[int]]:
        return [[face for face, _ in cell] for cell in self.cells]

    @cached_property
    def surface(self) -> Triangles:
        """The triangles of all faces, face after face."""
        return Triangles.joined([face.triangles for face in self.faces])

    @property
    def diagonal(self) -> float:
        return self.surface.diagonal

    @cached_property
    def welded(self) -> tuple[Triangles, Array]:
        """The triangles once the faces' common points are one, and the index (m,) of each one's face."""
        surface = self.surface.welded(_WELD * self.diagonal)
        # Healing may leave an edge without length, which only one of its faces has in its triangles.
        loose = np.unique(surface.edges.starts[surface.edges.open])
        corners = surface.welded(_SLIT * self.diagonal, loose).faces
        whole = (corners != np.roll(corners, 1, axis=1)).all(axis=1)
        faces = np.repeat(np.arange(len(self.faces)), [len(face.triangles.faces) for face in self.faces])
        return Triangles(surface.points, corners).part(whole), faces[whole]

    @cached_property
    def genus(self) -> int:
        """From Euler's count of the triangles. A void counts as -1."""
        triangles = self.welded[0]
        return genus_of(len(triangles.points), 3 * len(triangles.faces) // 2, len(triangles.faces))

    def at_resolution(self, same: float) -> Solid:
        return self if same == self.same else replace(self, same=same)

    @property
    def near(self) -> float:
        """The distance within which two points are one."""
        return self.same * self.diagonal

    @cached_property
    def users(self) -> list[list[tuple[int, Use]]]:
        """For each edge, the faces that use it and how."""
        users: list[list[tuple[int, Use]]] = [[] for _ in self.edges]
        for index, face in enumerate(self.faces):
            for use in (use for loop in face.loops for use in loop):
                users[use.edge].append((index, use))
        return users

    @cached_property
    def beside(self) -> Array:
        """The first two faces (edges, 2) of each edge of an uncut solid. Only `junctions` have more."""
        return np.array([[face for face, _ in users[:2]] for users in self.users]).reshape(-1, 2)

    @cached_property
    def junctions(self) -> Array:
        """A mask of the edges with more than two faces, as where a border comes to the surface."""
        return np.array([len(users) > 2 for users in self.users], dtype=bool)

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """Every two faces (n, 2) that meet at an edge, and that edge (n,)."""
        rows = [
            (first, second, edge)
            for edge, users in enumerate(self.users)
            for (first, _), (second, _) in itertools.combinations(users, 2)
        ]
        found = np.array(rows, dtype=int).reshape(-1, 3)
        return found[:, :2], found[:, 2]

    def face_groups(self, hidden: Array) -> Array:
        """A label for each face, the same for those that the `hidden` edges (a mask) join."""
        pairs = [[face for face, _ in self.users[edge]] for edge in np.flatnonzero(hidden)]
        return joined_by(len(self.faces), pairs)

    def across(self, use: Use) -> tuple[int, Use]:
        """The face on the other side of an edge of an uncut solid, and its use of that edge."""
        return next((face, other) for face, other in self.users[use.edge] if other is not use)

    def path(self, use: Use) -> Curve:
        path = self.edges[use.edge].path
        return path if use.forward else part(path, 1, 0)

    def samples(self, edge: int) -> Array:
        """An edge as a polyline that ends in its very vertices, so that loops close."""
        ends = self.vertices[list(self.edges[edge].ends)]
        return np.r_[ends[:1], self.edges[edge].samples[1:-1], ends[1:]]

    def ends(self, use: Use) -> tuple[int, int]:
        start, end = self.edges[use.edge].ends
        return (start, end) if use.forward else (end, start)

    def params_along(self, face: int, use: Use, shares: Array) -> Array:
        """Where (n, 2) on a face's surface its edge is, at these shares in the loop's direction."""
        steps = np.linspace(0, 1, len(use.params))
        start = np.stack([np.interp(shares, steps, column) for column in use.params.T], axis=1)
        return project(self.faces[face].surface, self.path(use)(shares), start)[0]

    def heights(self, faces: Sequence[int], points: Array) -> tuple[Array, Array]:
        """As `CadFace.heights`, over whichever of these faces is nearest."""
        nearest = self.nearest_faces(points, faces)
        heights, normals = np.zeros(len(points)), np.zeros(points.shape)
        for face in np.unique(nearest).tolist():
            heights[nearest == face], normals[nearest == face] = self.faces[face].heights(
                points[nearest == face]
            )
        return heights, normals

    def onto(self, faces: Sequence[int], points: Array) -> Array:
        """The `points` (n, 3), each moved along the normal onto the nearest of these faces."""
        heights, normals = self.heights(faces, points)
        return points - heights[:, None] * normals

    def nearest_faces(self, points: Array, among: Sequence[int]) -> Array:
        """Which (n,) of these faces is nearest to each of the `points` (n, 3)."""
        if len(among) == 1:
            return np.full(len(points), among[0])
        gaps = np.array([off_box(points, self.faces[index].triangles.points) for index in among])
        # The boxes give lower bounds. Each round measures the faces that could still be the nearest.
        slack, measured = 2 * DEFLECTION * self.diagonal, np.zeros(gaps.shape, dtype=bool)
        while (wanted := (gaps <= gaps.min(axis=0) + slack) & ~measured).any():
            for row in np.flatnonzero(wanted.any(axis=1)).tolist():
                offsets = self.faces[among[row]].triangles.offsets(points[wanted[row]], candidates=12)
                gaps[row, wanted[row]] = lengths(offsets)
            measured |= wanted
        # Triangles cannot tell faces apart that lie closer than they stray.
        close = gaps <= gaps.min(axis=0) + slack
        for row in np.flatnonzero((close & (close.sum(axis=0) > 1)).any(axis=1)).tolist():
            heights = self.faces[among[row]].heights(points[close[row]])[0]
            gaps[row, close[row]] = np.abs(heights) + _TRIANGLES_SAY * gaps[row, close[row]]
        return np.asarray(among)[np.where(close, gaps, np.inf).argmin(axis=0)]
