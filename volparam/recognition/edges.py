"""The vertices and edges between the pieces of a machined mesh, with a line, an arc or a spline for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.frames import frame_about
from volparam.geometry.paths import Curve, joints, mapped
from volparam.recognition.primitives import Primitive, circle_through, onto_all
from volparam.recognition.regions import SHARPNESS
from volparam.recognition.tessellation import Tessellation
from volparam.spline.arrays import Array, lengths, positions_in_runs, unit
from volparam.spline.curves import fitted_cubic
from volparam.spline.measure import best_plane
from volparam.spline.tensor import Spline

# Shares of the diagonal within which a spline follows an edge between primitives, and any other edge.
_EXACT, _FREE = 5e-6, 3e-5
# A step of a chain counts as straight beyond so many times the length of the next.
_UNEVEN = 4
# Closed edges start in this direction, so that the seams of coaxial faces line up.
SEAM_WAY = unit(np.array([1.0, 1e-7, 0.0]))


class Circle(NamedTuple):
    """It runs anticlockwise about its unit `axis`."""

    centre: Array
    axis: Array
    radius: float

    def start(self) -> Array:
        return self.centre + self.radius * frame_about(self.axis, SEAM_WAY)[0]


class MeshEdge(NamedTuple):
    """An edge between the vertices `ends`. Without a `curve` it is straight."""

    ends: tuple[int, int]
    curve: Circle | Spline | None


def _graded(points: Array) -> tuple[Array, Array]:
    """Shares by length and points of a polyline, with more of them where a long step follows a short one."""
    shares = joints(lengths(np.diff(points, axis=0)))
    dense = shares
    while True:
        widths = np.diff(dense)
        long = widths > _UNEVEN * np.minimum(np.r_[np.inf, widths[:-1]], np.r_[widths[1:], np.inf])
        if not (long := long & (widths > 1e-3)).any():
            return dense, np.array([np.interp(dense, shares, column) for column in points.T]).T
        dense = np.sort(np.r_[dense, dense[:-1][long] + widths[long] / 2])


def _path_through(points: Array, is_round: bool, primitives: Sequence[Primitive]) -> Curve:
    """It passes the `points` (n, 3) at their shares by length, and lies on the primitives."""
    from scipy.interpolate import CubicSpline

    shares, points = _graded(points)
    if is_round:
        points[-1] = points[0]
    spline = CubicSpline(shares, points, bc_type="periodic" if is_round else "not-a-knot")
    return mapped(spline, lambda places: onto_all(primitives, places))


def _circle(points: Array, near: float) -> Circle | None:
    frame, straying = best_plane(points)
    places = (points - points.mean(axis=0)) @ (frame[0] + 1j * frame[1])
    centre, radius = circle_through(places)
    if max(straying, np.abs(np.abs(places - centre) - radius).max()) > near:
        return None
    middle = points.mean(axis=0) + centre.real * frame[0] + centre.imag * frame[1]
    turning = np.cross(points[:-1] - middle, points[1:] - middle).sum(axis=0)
    return Circle(middle, frame[2] * np.sign(turning @ frame[2]), radius)


def _is_straight(points: Array, near: float) -> bool:
    chord = points[-1] - points[0]
    return bool(lengths(np.cross(points - points[0], chord)).max() < near * lengths(chord))


@dataclass(frozen=True)
class Chain:
    """The `half_edges` along one edge, and a `path` through their vertices by length."""

    half_edges: Array
    path: Curve
    curve: Circle | Spline | None


class Network:
    """The `borders` (a mask of half-edges) between pieces. `owners` (m,) gives each triangle's `primitives`.

    `loops` lists the half-edges round the pieces, `vertices` the mesh's points at which edges end, and
    `chains` the edges.
    """

    def __init__(
        self,
        tessellation: Tessellation,
        borders: Array,
        owners: Array,
        primitives: Sequence[Primitive | None],
    ) -> None:
        self._tessellation, self._owners, self._primitives = tessellation, owners, primitives
        self._starts = tessellation.mesh.edges.starts
        self.loops = tessellation.loops(borders)
        self._is_vertex = np.bincount(self._starts[borders], minlength=len(tessellation.mesh.points)) > 2
        for loop in self.loops:
            self._is_vertex[self._starts[loop[tessellation.turns(loop) > SHARPNESS.angle]]] = True
        self._is_corner = self._is_vertex.copy()
        for loop in (loop for loop in self.loops if not self._is_vertex[self._starts[loop]].any()):
            ahead = tessellation.mesh.points[self._starts[loop]] @ SEAM_WAY
            self._is_vertex[self._starts[loop[ahead.argmax()]]] = True
        self.vertices = np.flatnonzero(self._is_vertex)
        self.points = tessellation.mesh.points.copy()
        self.chains: list[Chain] = []
        self._uses: dict[int, tuple[int, bool]] = {}

    def _primitives_at(self, half_edges: Array) -> list[Primitive]:
        pieces = np.unique(self._owners[self._tessellation.beside[:, half_edges]])
        return [primitive for piece in pieces.tolist() if (primitive := self._primitives[piece])]

    def runs(self, loop: Array) -> list[Array]:
        """The half-edges of a loop from each vertex to the next."""
        firsts = np.flatnonzero(self._is_vertex[self._starts[loop]])
        return np.split(np.roll(loop, -firsts[0]), firsts[1:] - firsts[0])

    def _chain(self, run: Array) -> Chain:
        tessellation, primitives = self._tessellation, self._primitives_at(run)
        points = self.points[np.r_[self._starts[run], tessellation.mesh.edges.ends[run[-1]]]]
        is_round = not self._is_corner[self._starts[run[0]]]
        path = _path_through(points, is_round, primitives)
        # Three points lie on a circle and two on a line, so the surfaces must tell what lies between.
        probes = points if len(points) > 3 else path(np.linspace(0, 1, 5))
        if _is_straight(probes, tessellation.near):
            return Chain(run, path, None)
        if circle := _circle(probes, tessellation.near):
            if is_round:
                self.points[self._starts[run[0]]] = circle.start()
            return Chain(run, path, circle)
        error = (_EXACT if len(primitives) == 2 else _FREE) * tessellation.mesh.diagonal
        return Chain(run, path, fitted_cubic(path, max(error, tessellation.near)))

    def fit_curves(self) -> None:
        """Put the vertices on their primitives, and fill in the `chains`."""
        tessellation = self._tessellation
        for vertex in self.vertices.tolist():
            given = self.points[[vertex]]
            moved = onto_all(self._primitives_at(tessellation.leaving[vertex]), given)
            self.points[vertex] = (moved if lengths(moved - given) < 3 * tessellation.near else given)[0]
        for run in (run for loop in self.loops for run in self.runs(loop)):
            if int(run[0]) not in self._uses:
                self._uses[int(run[0])] = len(self.chains), True
                self._uses[int(tessellation.twins[run[-1]])] = len(self.chains), False
                self.chains.append(self._chain(run))

    def uses(self, loop: Array) -> list[tuple[int, bool]]:
        """The edges of a loop, and whether it runs each forward."""
        return [self._uses[int(run[0])] for run in self.runs(loop)]

    def edges(self) -> list[MeshEdge]:
        ends = self._tessellation.mesh.edges.ends
        pairs = ([self._starts[chain.half_edges[0]], ends[chain.half_edges[-1]]] for chain in self.chains)
        numbers = (np.searchsorted(self.vertices, pair).tolist() for pair in pairs)
        return [MeshEdge((first, last), chain.curve) for (first, last), chain in zip(numbers, self.chains)]

    def points_along(self, loop: Array, counts: Array) -> tuple[Array, Array, Array]:
        """Points (n, 3) of a loop's edges, so many (3 m,) a half-edge. And their half-edges and shares."""
        found = []
        for run, (edge, forward) in zip(self.runs(loop), self.uses(loop)):
            ends, steps = joints(self._tessellation.spans[run]), np.arange(len(run)).repeat(counts[run])
            shares = (positions_in_runs(counts[run]) + 1) / (counts[run][steps] + 1)
            along = ends[steps] + np.diff(ends)[steps] * shares
            found.append((self.chains[edge].path(along if forward else 1 - along), run[steps], shares))
        points, half_edges, shares = map(np.concatenate, zip(*found))
        return points, half_edges, shares
