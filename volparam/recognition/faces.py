"""From a machined mesh to the faces of a solid, and to one boundary id for each smooth region."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.geometry.frames import frame_about
from volparam.geometry.paths import joints
from volparam.geometry.triangles import Triangles
from volparam.recognition.alignment import aligned
from volparam.recognition.edges import SEAM_WAY, Circle, MeshEdge, Network
from volparam.recognition.flattening import Chart, charts
from volparam.recognition.freeform import Freeform, fitted_freeform
from volparam.recognition.primitives import Primitive
from volparam.recognition.regions import SHARPNESS, region_borders, require_few_faces, without_loose_ends
from volparam.recognition.segmentation import Piece, Segmenter, outward_sign
from volparam.recognition.tessellation import Tessellation, Unrecognised, following
from volparam.runtime.wording import format_point
from volparam.shapes.solid.virtual_topology import SMOOTH
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class Recognising:
    # A piece that no spline fits stays its flat facets, if they are at most so many.
    most_facets: int = 80
    # A free-form piece with more corners than this is bounded by the noise of a scan.
    most_corners: int = 60
    # A mesh is worth a word on why it is no solid if this share of its area lies on primitives.
    machined: float = 0.3
    # The normals of a free-form piece are known so roughly that it is smooth up to this angle.
    smooth_freeform: float = np.radians(15)
    # A free-form surface is fitted to so many points on its edges, and at least so many on each step.
    along_edges: int = 300
    along_a_step: int = 2


RECOGNISING = Recognising()
# The barycentric coordinates at which a triangle's distance is measured.
_IN_A_TRIANGLE = np.array([(a, b, 6 - a - b) for a in range(7) for b in range(7 - a)]) / 6


class Gaps(NamedTuple):
    """`points` (n, 3) of the mesh, at most one a triangle or edge, and their `distances` from the solid."""

    points: Array
    distances: Array


class MeshFace(NamedTuple):
    """A `surface` within some `loops` of edges, each with whether it runs forward.

    The surface's normal points out of the solid if the `sign` is 1. Its angles count from the `seam`.
    """

    surface: Primitive | Freeform
    sign: int
    seam: Array
    loops: list[list[tuple[int, bool]]]


@dataclass(frozen=True)
class Recognised:
    """A boundary representation. Each of the mesh's triangles has its face in `owners` (m,).

    Faces of one smooth region have the same of the `regions` (faces,), which count from 0. The mesh has
    `facet_count` flat facets.
    """

    vertices: Array
    edges: list[MeshEdge]
    faces: list[MeshFace]
    owners: Array
    regions: Array
    facet_count: int
    gaps: Gaps

    @property
    def freeform_error(self) -> float:
        """How far its splines are from the vertices."""
        return max(
            (face.surface.error for face in self.faces if isinstance(face.surface, Freeform)), default=0.0
        )

    @property
    def has_curved_faces(self) -> bool:
        return any(
            not isinstance(face.surface, Primitive) or face.surface.kind != "plane" for face in self.faces
        )


def _seam(primitive: Primitive, points: Array, corners: Array) -> Array:
    """The direction in which the piece of these `points` (n, 3) is open. Else one of its `corners` (k, 3)."""
    frame = frame_about(primitive.axis, SEAM_WAY)
    places, spokes = primitive.profile(points)
    angles = np.sort(np.angle(spokes[places.real > 1e-3 * places.real.max()] @ (frame[0] + 1j * frame[1])))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    if gaps.max() > np.radians(45):
        middle = angles[gaps.argmax()] + gaps.max() / 2
        return np.cos(middle) * frame[0] + np.sin(middle) * frame[1]
    return primitive.profile(corners)[1][0] if len(corners) else frame[0]


def _with_poles_clear(sphere: Primitive, points: Array, rims: list[Circle | None]) -> Primitive:
    """A sphere about the axis of its rims if they have one, and else with its poles far from its `points`."""
    axes = [rim.axis for rim in rims if rim]
    if len(axes) == len(rims):
        is_coaxial = all(lengths(np.cross(axis, axes[0])) < 1e-3 for axis in axes)
        if is_coaxial:
            return replace(sphere, axis=axes[0]) if axes else sphere
    ways = unit(points[:: 1 + len(points) // 500] - sphere.origin)
    trials = unit(np.random.default_rng(0).normal(size=(200, 3)))
    return replace(sphere, axis=trials[np.abs(trials @ ways.T).max(axis=1).argmin()])


class _Assembly:
    """The `pieces` of a `tessellation` with the network of edges between them."""

    def __init__(self, tessellation: Tessellation, creases: Array, pieces: list[Piece]) -> None:
        self._tessellation, self._creases = tessellation, creases
        self.pieces = sorted(pieces, key=lambda piece: piece.triangles.min())
        self._owners = np.zeros(len(tessellation.mesh.faces), dtype=np.intp)
        for index, piece in enumerate(self.pieces):
            self._owners[piece.triangles] = index
        is_freeform = np.array([piece.primitive is None for piece in self.pieces])[self._owners]
        borders = tessellation.between(self._owners) | creases & is_freeform[tessellation.beside[0]]
        self._borders = without_loose_ends(tessellation, borders)
        primitives = [piece.primitive for piece in self.pieces]
        self._network = Network(tessellation, self._borders, self._owners, primitives)
        self._charts: dict[int, Chart] = {}
        self._freeforms: dict[int, Freeform] = {}
        self._loops: list[list[Array]] = [[] for _ in pieces]
        for loop in self._network.loops:
            self._loops[self._owners[loop[0] // 3]].append(loop)

    def fit_freeforms(self, facets: Array) -> list[Piece]:
        """Returns the pieces that no spline fits. It stops at one with too many `facets` to keep."""
        unfitted = [index for index, piece in enumerate(self.pieces) if not piece.primitive]
        unfitted.sort(key=lambda index: -len(self.pieces[index].triangles))
        for index in unfitted:
            if sum(len(self._network.runs(loop)) for loop in self._loops[index]) > RECOGNISING.most_corners:
                return [self.pieces[index]]
        self._network.fit_curves()
        failed = []
        for index in unfitted:
            if found := self._freeform(index):
                self._freeforms[index] = found
                continue
            failed.append(self.pieces[index])
            if len(np.unique(facets[failed[-1].triangles])) > RECOGNISING.most_facets:
                break
        return failed

    def _params_along(self, index: int, chart: Chart, half_edges: Array, shares: Array | float) -> Array:
        """Those (n, 2) in a piece's chart, at these shares of some of its half-edges."""
        rows = 3 * np.searchsorted(np.sort(self.pieces[index].triangles), half_edges // 3) + half_edges % 3
        first, last = chart.corners.reshape(-1, 2)[[rows, following(rows)]]
        return first + np.reshape(shares, (-1, 1)) * (last - first)

    def _trace(self, index: int, chart: Chart, run: Array) -> Array:
        ends = self._params_along(index, chart, run, 0.0), self._params_along(index, chart, run[-1:], 1.0)
        return np.c_[joints(self._tessellation.spans[run]), np.concatenate(ends)]

    def _freeform(self, index: int) -> Freeform | None:
        tessellation, loops, network = self._tessellation, self._loops[index], self._network
        triangles = np.sort(self.pieces[index].triangles)
        corners = tessellation.mesh.points[tessellation.mesh.faces[triangles]]
        inner = (3 * triangles[:, None] + np.arange(3)).ravel()
        inner = inner[~self._borders[inner]]
        # An arc that turns by an angle over a chord sags by an eighth of their product.
        sags = (
            tessellation.heights[tessellation.beside[:, inner]].max(axis=0) * tessellation.angles[inner] / 8
        )
        sag = float(np.quantile(np.r_[sags, 0], 0.95))
        for chart in charts(tessellation, triangles, self._borders, loops):
            step = tessellation.spans[np.concatenate(loops)].sum() / RECOGNISING.along_edges
            counts = np.maximum(tessellation.spans / step, RECOGNISING.along_a_step).astype(int)
            points, *places = map(
                np.concatenate, zip(*(network.points_along(loop, counts) for loop in loops))
            )
            on_edges = points, self._params_along(index, chart, *places)
            if found := fitted_freeform(corners, chart, on_edges, tessellation.mesh.diagonal, sag):
                self._charts[index] = chart
                runs = (run for loop in loops for run in network.runs(loop))
                return found._replace(traces=[self._trace(index, chart, run) for run in runs])
        return None

    def _face(self, index: int, freeform: Freeform | None) -> MeshFace:
        (triangles, primitive), network = self.pieces[index], self._network
        loops = [network.uses(loop) for loop in self._loops[index]]
        if freeform:
            return MeshFace(freeform, 1, SEAM_WAY, loops)
        assert primitive
        points = self._tessellation.vertices_of(triangles)
        chains = [network.chains[edge] for loop in loops for edge, _ in loop]
        if primitive.kind == "sphere":
            rims = [chain.curve if isinstance(chain.curve, Circle) else None for chain in chains]
            primitive = _with_poles_clear(primitive, points, rims)
        starts = self._tessellation.mesh.edges.starts[[chain.half_edges[0] for chain in chains]]
        seam = _seam(primitive, points, network.points[starts])
        return MeshFace(primitive, outward_sign(self._tessellation, primitive, triangles), seam, loops)

    def _normals(self, face: MeshFace, half_edges: Array) -> Array:
        if isinstance(face.surface, Freeform):
            return self._tessellation.normals[half_edges // 3]
        mesh = self._tessellation.mesh
        ends = mesh.points[mesh.edges.starts[half_edges]], mesh.points[mesh.edges.ends[half_edges]]
        return face.sign * face.surface.heights((ends[0] + ends[1]) / 2)[1]

    def _regions(self, faces: list[MeshFace], smooth: Array) -> Array:
        """Faces are joined where they are tangent, and across the `smooth` half-edges (a mask)."""
        joined = []
        for chain in self._network.chains:
            sides = chain.half_edges, self._tessellation.twins[chain.half_edges]
            pair = [int(self._owners[side[0] // 3]) for side in sides]
            first, second = (self._normals(faces[face], side) for face, side in zip(pair, sides))
            is_exact = all(isinstance(faces[face].surface, Primitive) for face in pair)
            is_tangent = np.median(lengths(first - second)) < (
                SMOOTH if is_exact else RECOGNISING.smooth_freeform
            )
            if not self._creases[chain.half_edges].any() and (is_tangent or smooth[chain.half_edges].any()):
                joined.append(pair)
        return joined_by(len(faces), joined)

    def _face_gaps(self, index: int) -> Gaps:
        triangles, primitive = self.pieces[index]
        corners = self._tessellation.mesh.points[self._tessellation.mesh.faces[np.sort(triangles)]]
        points = _IN_A_TRIANGLE @ corners
        if primitive:
            distances = np.abs(primitive.heights(points.reshape(-1, 3))[0])
        else:
            params = (_IN_A_TRIANGLE @ self._charts[index].corners).reshape(-1, 2)
            distances = self._freeforms[index].distances(points.reshape(-1, 3), params)
        distances = distances.reshape(len(corners), -1)
        return Gaps(points[np.arange(len(points)), distances.argmax(axis=1)], distances.max(axis=1))

    def _edge_gaps(self, loop: Array) -> Gaps:
        """Only a sharp edge can be far from the triangles while its faces are near."""
        on_curves, half_edges, _ = self._network.points_along(loop, np.broadcast_to(1, len(self._borders)))
        mesh, steps = self._tessellation.mesh, self._tessellation.steps[half_edges]
        middles = mesh.points[mesh.edges.starts[half_edges]] + steps / 2
        return Gaps(middles, lengths(np.cross(on_curves - middles, unit(steps))) * self._creases[half_edges])

    def recognised(self, smooth: Array, facet_count: int) -> Recognised:
        faces = [self._face(index, self._freeforms.get(index)) for index in range(len(self.pieces))]
        parts = [*map(self._face_gaps, range(len(faces))), *map(self._edge_gaps, self._network.loops)]
        gaps = Gaps(*map(np.concatenate, zip(*parts)))
        vertices = self._network.points[self._network.vertices]
        return Recognised(
            vertices,
            self._network.edges(),
            faces,
            self._owners,
            self._regions(faces, smooth),
            facet_count,
            gaps,
        )


def _refuse(mesh: Triangles, pieces: list[Piece], triangles: Array) -> NoReturn:
    """For a piece that no surface fits."""
    exact = sum(mesh.areas[piece.triangles].sum() for piece in pieces if piece.primitive)
    place = format_point(mesh.points[mesh.faces[triangles]].mean(axis=(0, 1)))
    is_machined = exact > RECOGNISING.machined * mesh.areas.sum()
    raise Unrecognised(f"no surface fits the one around {place}" if is_machined else "")


def recognised(mesh: Triangles, marks: Array, sag: float, as_facets: bool = False) -> Recognised:
    """The solid behind a closed mesh, whose faces end where the `marks` (m,) change. Raises Unrecognised.

    Facets that would `sag` further than this length below a curved face are flat faces instead. With
    `as_facets` all are, and those of a curved face are one region.
    """
    if 2 * mesh.edges.pairs.shape[1] != 3 * len(mesh.faces):
        raise Unrecognised
    tessellation = Tessellation(mesh, marks)
    creases = region_borders(tessellation)
    segmenter = Segmenter(tessellation, creases, sag)
    pieces, smooth = segmenter.pieces(), np.zeros(len(creases), dtype=bool)
    is_sharp = (tessellation.angles[creases] > SHARPNESS.angle).any()
    if not is_sharp and not any(piece.primitive for piece in pieces):
        raise Unrecognised
    # The pieces that are to be their facets go by their first triangles.
    faceted = {piece.triangles.min() for piece in pieces if as_facets and not piece.is_flat}
    while True:
        kept = [piece for piece in pieces if piece.triangles.min() not in faceted]
        for triangles, _ in (piece for piece in pieces if piece.triangles.min() in faceted):
            kept += segmenter.as_planes(triangles)
            smooth |= np.isin(tessellation.beside, triangles).any(axis=0)
        require_few_faces(len(kept))
        assembly = _Assembly(tessellation, creases, aligned(tessellation, kept))
        failed = assembly.fit_freeforms(segmenter.facets)
        if not failed:
            return assembly.recognised(smooth, segmenter.facets.max() + 1)
        for triangles, _ in failed:
            if len(np.unique(segmenter.facets[triangles])) > RECOGNISING.most_facets:
                _refuse(mesh, pieces, triangles)
        faceted |= {piece.triangles.min() for piece in failed}
