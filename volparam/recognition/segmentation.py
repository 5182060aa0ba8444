"""Cutting the regions of a machined mesh into pieces, each of which lies on one surface.

CAD systems put the vertices exactly on their surfaces. So a piece is whatever a primitive fits within the
file's rounding. Where none fits a whole region, as with a round between two planes, pieces are found by
region growing from a few facets. Large facets are planes, and what is left is free-form.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.frames import flattened, frame_about
from volparam.recognition.primitives import FREEDOMS, Primitive, fitted_primitive
from volparam.recognition.regions import require_few_faces
from volparam.recognition.tessellation import Tessellation
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, groups_of


@dataclass(frozen=True)
class Segmenting:
    # A primitive needs so many vertices more than it has degrees of freedom.
    spare_vertices: int = 1
    # With so many times as many, they may lie this share of the diagonal off it. CAD systems approximate
    # the curves in which surfaces meet.
    sure: int = 4
    rough: float = 4e-5
    # A cone of a wider half-angle is a plane with its rounding.
    flattest_cone: float = np.radians(89.9)
    # Any three circles on one axis lie on a torus.
    torus_rings: int = 4
    # A primitive's border goes round its axis at most so many times.
    most_turns: float = 1.4
    # A facet sags by at most this share of the radius, as one does that spans 50°.
    sag_of_radius: float = 0.095
    # Up to so many facets lie on a cylinder by chance. They must have the same area within this share.
    # Two of them may sag by only that share of the diagonal.
    few_facets: int = 3
    even: float = 0.05
    sag_of_two: float = 0.001
    # Seeds have so many vertices. Only the larger one can tell a torus.
    seed_sizes: tuple[int, ...] = (9, 22)
    # A region is given so many seeds that grow into nothing, and so many more for each piece that it has.
    barren_seeds: int = 5
    seeds_a_piece: int = 4
    # Its planes earn it no more than so many.
    most_seeds: int = 20
    # A piece is fitted again so many times as it grows.
    refits: int = 6
    # A primitive that only happens to lie close to a free-form surface leaves it slowly, and in a zigzag.
    # A true one leaves it by so many times its own error, and has few corners on its border.
    abrupt: float = 8.0
    corner: float = np.radians(30)
    corners: int = 6
    corner_share: float = 0.15
    # A facet with so many times the area of its neighbours is a plane.
    large: float = 5.0
    # It must have this share of the whole area.
    least_area: float = 2e-4
    # Where a region is mostly free-form, primitives under this share of that are part of it.
    absorbed: float = 0.1
    # So are those of a patch of at most so many.
    few_planes: int = 8
    # Without a facet of this share of its area, a region with no border is the skin of a scan.
    least_plane: float = 0.005


SEGMENTING = Segmenting()
_CURVED = [kind for kind in FREEDOMS if kind != "plane"]


class Piece(NamedTuple):
    """Connected `triangles`, and the `primitive` that they lie on unless they are free-form."""

    triangles: Array
    primitive: Primitive | None

    @property
    def is_flat(self) -> bool:
        return bool(self.primitive and self.primitive.kind == "plane")


class Segmenter:
    """For a `tessellation` with these `borders` (a mask of half-edges). No facet may sag more than `sag`."""

    def __init__(self, tessellation: Tessellation, borders: Array, sag: float) -> None:
        self._tessellation, self._borders, self._sag = tessellation, borders, sag
        self._corners = tessellation.mesh.points[tessellation.mesh.faces]
        self.facets = tessellation.facets(borders)
        self._members = groups_of(self.facets)
        self._areas = np.bincount(self.facets, tessellation.mesh.areas)
        self._free = np.ones(len(self.facets), dtype=bool)

    def _sags(self, primitive: Primitive, triangles: Array) -> Array:
        """How far the edges of each triangle are from the primitive, over what they may be."""
        corners = self._corners[triangles]
        middles = ((corners + np.roll(corners, 1, axis=1)) / 2).reshape(-1, 3)
        sags = np.abs(primitive.heights(middles)[0]).reshape(-1, 3).max(axis=1)
        radii: Array | float = primitive.second if primitive.kind == "torus" else primitive.radius
        if primitive.kind == "cone":
            radii = primitive.profile(corners.reshape(-1, 3))[0].real.reshape(-1, 3).max(axis=1)
        return sags / np.clip(SEGMENTING.sag_of_radius * radii, 1e-300, self._sag)

    def _loops(self, triangles: Array) -> list[Array]:
        inside = np.isin(np.arange(len(self.facets)), triangles)
        return self._tessellation.loops(
            inside[self._tessellation.beside[0]] & self._tessellation.between(inside)
        )

    def _is_coiled(self, primitive: Primitive, triangles: Array) -> bool:
        """Whether they wind round the axis more than once, as the wall of a spring does. No face can."""
        mesh, frame = self._tessellation.mesh, frame_about(primitive.axis, primitive.axis)
        for loop in self._loops(triangles):
            places = flattened(mesh.points[mesh.edges.starts[loop]], primitive.origin, frame)
            if np.ptp(np.unwrap(np.angle(places))) > SEGMENTING.most_turns * 2 * np.pi:
                return True
        return False

    def _is_no_chance(self, primitive: Primitive, triangles: Array, points: Array) -> bool:
        """Whether the triangles are a tessellation of a curved primitive that their `points` lie on."""
        if self._sags(primitive, triangles).max() > 1:
            return False
        is_open = primitive.radius > 0 and 0 < abs(primitive.second) < SEGMENTING.flattest_cone
        if primitive.kind == "cone" and not is_open:
            return False
        if primitive.kind != "sphere" and self._is_coiled(primitive, triangles):
            return False
        if primitive.kind == "torus":
            angles = np.sort(np.angle(primitive.profile(points)[0] - primitive.radius))
            rings = 1 + (np.diff(angles) * primitive.second > 100 * self._tessellation.near).sum()
            return bool(primitive.radius > self._tessellation.near and rings >= SEGMENTING.torus_rings)
        areas = self._areas[np.unique(self.facets[triangles])]
        if len(areas) > SEGMENTING.few_facets:
            return True
        middles = self._corners[triangles].mean(axis=1)
        is_shallow = primitive.error(middles) < SEGMENTING.sag_of_two * self._tessellation.mesh.diagonal
        return bool(np.ptp(areas) < SEGMENTING.even * areas.max() and (len(areas) > 2 or is_shallow))

    def _fitting(self, kind: str, triangles: Array) -> Primitive | None:
        points = self._tessellation.vertices_of(triangles)
        if kind != "plane" and len(points) < FREEDOMS[kind] + SEGMENTING.spare_vertices:
            return None
        primitive = fitted_primitive(kind, points, self._corners[triangles])
        return primitive if primitive.error(points) <= self._tessellation.near else None

    def _whole(self, triangles: Array) -> Primitive | None:
        """The simplest primitive that all of them lie on."""
        points = self._tessellation.vertices_of(triangles)
        rough = []
        for kind, freedoms in FREEDOMS.items():
            if kind != "plane" and len(points) < freedoms + SEGMENTING.spare_vertices:
                continue
            primitive = fitted_primitive(kind, points, self._corners[triangles])
            error, is_sure = primitive.error(points), len(points) > SEGMENTING.sure * freedoms
            is_exact = error <= self._tessellation.near
            if not is_exact and not (
                is_sure and error <= SEGMENTING.rough * self._tessellation.mesh.diagonal
            ):
                continue
            if kind == "plane" or self._is_no_chance(primitive, triangles, points):
                if is_exact:
                    return primitive
                rough.append(primitive)
        return next(iter(rough), None)

    def _neighbours(self, triangles: Array) -> Array:
        """The triangle across each of their edges that is no border."""
        half_edges = (3 * triangles[:, None] + np.arange(3)).ravel()
        return self._tessellation.beside[1, half_edges[~self._borders[half_edges]]]

    def _connected(self, triangles: Array) -> Array:
        """A label for each of these ascending triangles."""
        half_edges = (3 * triangles[:, None] + np.arange(3)).ravel()
        own, other = self._tessellation.beside[:, half_edges[~self._borders[half_edges]]]
        pairs = np.searchsorted(triangles, [own, other])
        return components(len(triangles), *pairs[:, np.isin(other, triangles)])

    def _seed(self, facet: int, size: int) -> Array:
        """Free triangles round a facet with `size` vertices. Facets of like area come first."""
        waiting, seen, taken, vertices = [(0.0, facet)], {facet}, [], set[int]()
        while waiting and len(vertices) < size:
            cost, nearest = heapq.heappop(waiting)
            taken.append(triangles := self._members[nearest])
            vertices.update(self._tessellation.mesh.faces[triangles].ravel().tolist())
            beyond = self._neighbours(triangles)
            for other in set(self.facets[beyond[self._free[beyond]]].tolist()) - seen:
                unlike = abs(np.log((self._areas[other] + 1e-300) / self._areas[facet]))
                heapq.heappush(waiting, (cost + 1 + 10 * unlike, other))
                seen.add(other)
        return np.concatenate(taken)

    def _grown(self, primitive: Primitive, seed: Array, among: Array) -> Piece | None:
        """The whole facets `among` some triangles that lie on the primitive and are joined to the `seed`."""
        triangles, near = seed, self._tessellation.near
        for _ in range(SEGMENTING.refits):
            close = among
            for corner in range(3):
                close = close[np.abs(primitive.heights(self._corners[close, corner])[0]) <= near]
            close = close[self._sags(primitive, close) <= 1] if len(close) else close
            counts = np.bincount(self.facets[close], minlength=len(self._members))
            close = close[counts[self.facets[close]] == np.bincount(self.facets)[self.facets[close]]]
            if not (in_seed := np.isin(close, seed)).any():
                return None
            labels = self._connected(close)
            before, triangles = len(triangles), close[labels == np.bincount(labels[in_seed]).argmax()]
            primitive = primitive.fitted(self._tessellation.vertices_of(triangles))
            if len(triangles) == before:
                break
        return Piece(triangles, primitive)

    def _ends_cleanly(self, primitive: Primitive, triangles: Array) -> bool:
        tessellation = self._tessellation
        beyond = np.setdiff1d(self._neighbours(triangles), triangles)
        if not len(beyond):
            return True
        heights = np.abs(primitive.heights(self._corners[beyond].reshape(-1, 3))[0]).reshape(-1, 3)
        if np.median(heights.max(axis=1)) < SEGMENTING.abrupt * primitive.error(
            tessellation.vertices_of(triangles)
        ):
            return False
        corners = steps = 0
        for loop in self._loops(triangles):
            smooth = ~self._borders[loop] & ~np.roll(self._borders[loop], 1)
            corners += (tessellation.turns(loop)[smooth] > SEGMENTING.corner).sum()
            steps += smooth.sum()
        return bool(corners <= min(SEGMENTING.corners, steps / 2 + 1) + SEGMENTING.corner_share * steps)

    def _piece_from(self, facet: int, region: Array, tried: Array) -> Piece | None:
        """The largest curved piece that grows from a facet. The facets of its seed count as `tried`."""
        found: list[Piece] = []
        for size in SEGMENTING.seed_sizes:
            seed = self._seed(facet, size)
            if size == SEGMENTING.seed_sizes[0]:
                alike = np.abs(self._areas[self.facets[seed]] / self._areas[facet] - 1) < 1 / 2
                tried[self.facets[seed[alike]]] = True
            for kind in _CURVED if size == SEGMENTING.seed_sizes[-1] else _CURVED[:-1]:
                if all(piece.primitive and piece.primitive.kind != kind for piece in found):
                    primitive = self._fitting(kind, seed)
                    piece = primitive and self._grown(primitive, seed, region[self._free[region]])
                    found += [piece] if piece else []
        for triangles, primitive in sorted(found, key=lambda piece: -len(piece.triangles)):
            points = self._tessellation.vertices_of(triangles)
            assert primitive
            if len(points) > FREEDOMS[primitive.kind] + 2 and self._is_no_chance(
                primitive, triangles, points
            ):
                if self._ends_cleanly(primitive, triangles):
                    return Piece(triangles, primitive)
                tried[self.facets[triangles]] = True
        return None

    def _take(self, piece: Piece) -> Piece:
        self._free[piece.triangles] = False
        return piece

    def _curved_pieces(self, region: Array, planes: Array) -> list[Piece]:
        """Of a region whose facets `planes` are known to be flat."""
        patience = min(
            SEGMENTING.barren_seeds + SEGMENTING.seeds_a_piece * len(planes), SEGMENTING.most_seeds
        )
        facets, tried, pieces = np.unique(self.facets[region]), np.zeros(len(self._areas), dtype=bool), []
        tried[planes] = True
        for facet in facets[np.argsort(-self._areas[facets], kind="stable")].tolist():
            if patience <= 0 or not self._areas[facet]:
                break
            if self._free[self._members[facet][0]] and not tried[facet]:
                tick("recognising faces")
                if piece := self._piece_from(facet, region, tried):
                    pieces.append(self._take(piece))
                patience += SEGMENTING.seeds_a_piece if piece else -1
        return pieces

    def as_planes(self, triangles: Array) -> list[Piece]:
        """A piece for each of their facets."""
        facets = [self._members[facet] for facet in np.unique(self.facets[triangles]).tolist()]
        points = map(self._tessellation.vertices_of, facets)
        return [
            Piece(facet, fitted_primitive("plane", vertices, self._corners[facet]))
            for facet, vertices in zip(facets, points)
        ]

    def _plain_planes(self, triangles: Array) -> Array:
        """Those of the triangles whose facets are far larger than their neighbours, or would sag too far."""
        tessellation, count = self._tessellation, len(self._areas)
        half_edges = (3 * triangles[:, None] + np.arange(3)).ravel()
        own, other = self.facets[tessellation.beside[:, half_edges]]
        soft = (own != other) & ~self._borders[half_edges]
        half_edges, own, other = half_edges[soft], own[soft], other[soft]
        spans = tessellation.spans[half_edges]
        shared = np.maximum(np.bincount(own, spans, count), 1e-300)
        beside = np.exp(np.bincount(own, spans * np.log(self._areas[other] + 1e-300), count) / shared)
        is_plane = (self._areas > SEGMENTING.large * beside) & (np.bincount(self.facets) > 1)
        is_plane &= self._areas > SEGMENTING.least_area * self._areas.sum()
        # An arc that turns by an angle over a chord sags by an eighth of their product.
        widths = np.minimum(self._areas[own] / shared[own], self._areas[other] / shared[other])
        is_plane[own[widths * tessellation.angles[half_edges] / 8 > self._sag / 2]] = True
        return triangles[is_plane[self.facets[triangles]]]

    def _patches(self, region: Array) -> list[Array]:
        """The connected sets of a region's triangles that no piece has yet."""
        left = region[self._free[region]]
        return [left[rows] for rows in groups_of(self._connected(left))] if len(left) else []

    def _is_designed(self, region: Array) -> bool:
        if len(self._neighbours(region)) < 3 * len(region):
            return True
        largest = self._areas[facets := self.facets[region]].argmax()
        share = self._areas[facets[largest]] / self._tessellation.mesh.areas[region].sum()
        return bool(share > SEGMENTING.least_plane and len(self._members[facets[largest]]) > 1)

    def _pieces_of(self, region: Array) -> list[Piece]:
        if (primitive := self._whole(region)) or not self._is_designed(region):
            return [self._take(Piece(region, primitive))]
        pieces = []
        if len(planes := self._plain_planes(region)) < len(region):
            pieces += self._curved_pieces(region, np.unique(self.facets[planes]))
        pieces += map(self._take, self.as_planes(planes[self._free[planes]]))
        rest = self._leftovers(region)
        areas = self._tessellation.mesh.areas
        freeform = sum(areas[piece.triangles].sum() for piece in rest if not piece.primitive)
        if freeform < areas[region].sum() / 2:
            return pieces + rest
        # One spline serves a region of four sides best.
        corners = sum(
            (self._tessellation.turns(loop) > SEGMENTING.corner).sum() for loop in self._loops(region)
        )
        least = freeform if corners == 4 else SEGMENTING.absorbed * freeform
        kept = [piece for piece in pieces if areas[piece.triangles].sum() > least]
        self._free[region] = True
        return list(map(self._take, kept)) + self._leftovers(region)

    def _leftovers(self, region: Array) -> list[Piece]:
        """The pieces for those of its triangles that have none yet."""
        pieces = []
        for patch in self._patches(region):
            primitive = self._whole(patch)
            is_few = len(np.unique(self.facets[patch])) <= SEGMENTING.few_planes
            pieces += self.as_planes(patch) if is_few and not primitive else [Piece(patch, primitive)]
        return pieces

    def pieces(self) -> list[Piece]:
        """Raises Unrecognised."""
        found: list[Piece] = []
        for region in groups_of(self._tessellation.parted_by(self._borders)):
            tick("recognising faces")
            require_few_faces(len(found := found + self._pieces_of(region)))
        return found


def outward_sign(tessellation: Tessellation, primitive: Primitive, triangles: Array) -> int:
    """1 if the primitive's normal points out of the solid, and else -1."""
    middles = tessellation.mesh.points[tessellation.mesh.faces[triangles]].mean(axis=1)
    return 1 if np.vdot(primitive.heights(middles)[1], tessellation.mesh.doubled_areas[triangles]) > 0 else -1
