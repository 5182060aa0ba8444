"""Cutting a region with many holes into a cell for each, and each cell into a ring of quads.

The greedy decomposition compares all pairs of samples on a region's rim at every step, so its time grows with
the cube of the holes. Here the cells are those of the holes' power diagram, which is the Voronoi diagram of
circles, and a spoke runs from each corner of a cell to its hole. Whatever that leaves goes to the greedy one.
"""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.layouts.quads.arrangement import NO_NODE, Arc, Loop, area, encloses, meetings
from volparam.layouts.quads.overlay import regions_of
from volparam.layouts.quads.polygons import Polygons, resampled
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class CellSettings:
    # A region with fewer holes is left whole.
    least_holes: int = 5
    # Corners of cells become one within this share of their distance from the holes, as a short side makes
    # a thin quad. A cut ends at a node of the outline that is as near.
    merging: float = 0.4
    # As seen from its hole, no side of a cell spans more than this. One rational span then follows the arc.
    widest_side: float = np.radians(118)
    # A spoke may slant by so much to end at a node that the hole has already.
    most_slant: float = np.radians(32)


CELLS = CellSettings()


def _outline(state: Polygons, loop: Loop) -> Array:
    """A closed polyline."""
    return np.concatenate([*(state.points(step)[:-1] for step in loop), state.points(loop[0])[:1]])


def _centre(outline: Array) -> complex:
    return complex(np.average(outline[1:] + outline[:-1], weights=np.abs(np.diff(outline))) / 2)


def _power_diagram(centres: Array, radii: Array, size: float) -> tuple[Array, Array, Array]:
    """Its vertices (n,), their distances from the centres, and its edges (m, 2), far beyond the `size`.

    It is dual to the lower hull of the centres, lifted onto a paraboloid.
    """
    from scipy.spatial import ConvexHull

    origin, far = centres.mean(), 8 * np.exp(2j * np.pi * np.arange(5) / 5)
    sites = np.r_[(centres - origin) / size, far]
    heights = np.abs(sites) ** 2 - np.r_[radii / size, np.zeros(len(far))] ** 2
    hull = ConvexHull(np.c_[sites.real, sites.imag, heights])
    is_lower = hull.equations[:, 2] < -1e-9
    x, y, z = hull.equations[:, :3].T
    vertices = -(x + 1j * y) / np.where(is_lower, 2 * z, 1)
    reaches = np.abs(vertices[:, None] - sites[hull.simplices]).min(axis=1)
    edges = np.c_[np.arange(len(vertices)).repeat(3), hull.neighbors.ravel()]
    edges = edges[is_lower[edges].all(axis=1) & (edges[:, 0] < edges[:, 1])]
    return origin + size * vertices, size * reaches, edges


def _without_short_edges(vertices: Array, reaches: Array, edges: Array, inside: Array) -> tuple[Array, Array]:
    """Vertices `inside` (a mask) merge, the nearest first, while each cluster stays small."""
    labels, spreads = np.arange(len(vertices)), np.zeros(len(vertices))
    shares = np.abs(np.diff(vertices[edges])[:, 0]) / reaches[edges].min(axis=1)
    for edge in np.argsort(shares, kind="stable")[: (shares < CELLS.merging).sum()]:
        first, second = labels[edges[edge]]
        spread = spreads[first] + spreads[second] + shares[edge]
        if first != second and spread < CELLS.merging and inside[edges[edge]].all():
            labels[labels == second], spreads[first] = first, spread
    counts = np.maximum(np.bincount(labels, minlength=len(labels)), 1)
    sums = np.zeros(len(labels), dtype=complex)
    np.add.at(sums, labels, vertices)
    edges = np.unique(np.sort(labels[edges], axis=1), axis=0)
    return sums / counts, edges[edges[:, 0] != edges[:, 1]]


def _crossings(start: complex, end: complex, polyline: Array) -> Array:
    """The ascending shares of a segment at which it crosses the polyline."""
    shares, others = meetings(np.array(start), np.array(end - start), polyline[:-1], np.diff(polyline))
    return np.sort(shares[(shares > 0) & (shares < 1) & (others > -1e-9) & (others < 1 - 1e-9)])


def _feet(points: Array | complex, starts: Array | complex, ends: Array | complex) -> tuple[Array, Array]:
    """The shares of the segments at which they are nearest to the points, and how near. All broadcast."""
    shares = np.clip(np.divide(points - starts, ends - starts).real, 0, 1)
    return shares, np.abs(starts + shares * (ends - starts) - points)


def _node_near(state: Polygons, loop: Loop, point: complex, reach: float) -> int:
    """A node of the loop within `reach` of a point on it. If there is none, one is made."""
    nodes = [(abs(state.nodes[node] - point), node) for node in map(state.start, loop) if node != NO_NODE]
    if nodes and min(nodes)[0] < reach:
        return min(nodes)[1]
    places = []
    for piece, _ in loop:
        points = state.pieces[piece].points
        shares, distances = _feet(point, points[:-1], points[1:])
        segment = int(distances.argmin())
        places.append((distances[segment], piece, (segment + shares[segment]) / len(shares)))
    return state.split(*min(places)[1:])


class _Walls:
    """The edges of the power diagram of a polygon's holes, within its outline and clear of the holes.

    `ends` (n, 2) number the `points`, of which the first `inner` are vertices and the rest on the outline.
    """

    def __init__(self, state: Polygons, polygon: int) -> None:
        self._state, self._loop = state, state.polygons[polygon][0]
        outline, *self._holes = (_outline(state, loop) for loop in state.polygons[polygon])
        self._centres = np.array([_centre(hole) for hole in self._holes])
        self._extents = np.array([np.abs(hole - x).max() for hole, x in zip(self._holes, self._centres)])
        radii = np.sqrt(np.abs([area(hole) for hole in self._holes]) / np.pi)
        vertices, reaches, edges = _power_diagram(self._centres, radii, state.size)
        is_inside = encloses([outline], vertices)
        vertices, edges = _without_short_edges(vertices, reaches, edges, is_inside)
        points, walls = list(vertices), list[tuple[int, int]]()
        for first, last in edges.tolist():
            start, end = vertices[[first, last]]
            hits = start + _crossings(start, end, outline) * (end - start)
            stops = [first, *range(len(points), len(points) + len(hits)), last]
            points += list(hits)
            # The stretches between the stops lie in the outline and outside it by turns.
            walls += list(itertools.pairwise(stops))[int(not is_inside[first]) :: 2]
        self.points, self.inner = np.array(points), len(vertices)
        ends = np.array([wall for wall in walls if self._is_clear(*self.points[list(wall)])], dtype=int)
        self.ends = self._without_loose_ends(ends.reshape(-1, 2))

    def _is_clear(self, start: complex, end: complex) -> bool:
        near = np.flatnonzero(_feet(self._centres, start, end)[1] < self._extents)
        return not any(len(_crossings(start, end, self._holes[hole])) for hole in near)

    def _without_loose_ends(self, ends: Array) -> Array:
        while (is_loose := (np.bincount(ends.ravel())[ends] == 1) & (ends < self.inner)).any():
            ends = ends[~is_loose.any(axis=1)]
        return ends

    def cuts(self) -> list[int]:
        """Add them to the state. A vertex that is nearly on the outline moves there."""
        state, points, ends = self._state, self.points, self.ends
        clearances = np.array([np.abs(self._centres - point).min() for point in points])
        reaches = np.full(len(points), np.inf)
        np.minimum.at(reaches, ends, CELLS.merging * clearances[ends].min(axis=1, keepdims=True))
        is_short = np.abs(points[ends[:, 0]] - points[ends[:, 1]]) < reaches[ends].min(axis=1)
        labels, nodes = joined_by(len(points), ends[is_short & (ends.max(axis=1) >= self.inner)]), {}
        for end in np.unique(ends)[::-1].tolist():
            if labels[end] in nodes:
                continue
            if end >= self.inner:
                nodes[labels[end]] = _node_near(state, self._loop, points[end], reaches[end])
            else:
                nodes[labels[end]] = state.add_node(points[end])
        pairs = {tuple(sorted(nodes[label] for label in pair)) for pair in labels[ends].tolist()}
        return [state.add_cut(a, b) for a, b in sorted(pairs) if a != b and not state.are_joined(a, b)]


def _split_along(state: Polygons, polygon: int, cuts: list[int]) -> None:
    """Replace the polygon with those that the `cuts` leave of it."""
    own = [step for loop in state.polygons[polygon] for step in loop]
    pieces = list(dict.fromkeys([piece for piece, _ in own] + cuts))
    arcs = [Arc(partial(resampled, state.pieces[piece].points), state.pieces[piece].ends) for piece in pieces]
    regions = [
        [[(pieces[arc], forward) for arc, forward in loop] for loop in each] for each in regions_of(arcs)
    ]
    inward = {*own, *((cut, forward) for cut in cuts for forward in (True, False))}
    state.replace(polygon, [region for region in regions if inward.issuperset(region[0])])


class _Cell:
    """A polygon with one hole, as seen from the centre of that."""

    def __init__(self, state: Polygons, polygon: int) -> None:
        self.state, self.polygon, (self.wall, self.hole) = state, polygon, state.polygons[polygon]
        self.centre = _centre(_outline(state, self.hole))

    def _turns(self, points: Array) -> Array:
        return np.angle((points[1:] - self.centre) / (points[:-1] - self.centre))

    def is_star_shaped(self) -> bool:
        wall, hole = (self._turns(_outline(self.state, loop)) for loop in (self.wall, self.hole))
        return bool(wall.min() > 0 > hole.max())

    def _ways(self, loop: Loop) -> Array:
        """From the centre to each node of the loop."""
        nodes = [node for step in loop if (node := self.state.start(step)) != NO_NODE]
        return np.array([self.state.nodes[node] - self.centre for node in nodes], dtype=complex)

    def _node_toward(self, loop: Loop, way: complex) -> int:
        outline, far = _outline(self.state, loop), 2 * self.state.size * way / abs(way)
        share = _crossings(self.centre, self.centre + far, outline)[0]
        return _node_near(self.state, loop, self.centre + share * far, 1e-6 * abs(share * far))

    def _matches(self) -> dict[int, int]:
        """For some nodes of the hole, the wall's node in line. Both count along their loops."""
        slants = np.abs(np.angle(self._ways(self.hole)[:, None] / self._ways(self.wall)))
        if not slants.size:
            return {}
        nearest = slants.argmin(axis=1).tolist()
        return {
            k: j
            for k, j in enumerate(nearest)
            if slants[k, j] < CELLS.most_slant and slants[:, j].argmin() == k
        }

    def prepare_wall(self) -> None:
        """Give it a node for each of the hole's, and no side too wide. The neighbours get them too."""
        matches = self._matches()
        for way in np.delete(self._ways(self.hole), list(matches)):
            self._node_toward(self.wall, way)
        for points in [self.state.points(step) for step in self.wall]:
            span = self._turns(points).sum()
            parts = int(np.ceil(span / CELLS.widest_side))
            for turn in span * np.arange(1, parts) / parts:
                self._node_toward(self.wall, (points[0] - self.centre) * np.exp(1j * turn))

    def add_spokes(self) -> None:
        """Unless their quads would fold, they replace the cell."""
        state, corners = self.state, [self.state.start(step) for step in self.wall]
        known = {j: state.start(self.hole[k]) for k, j in self._matches().items()}
        if len(corners) < 3 or len(known) < len(self._ways(self.hole)):
            return
        feet = [
            known[j] if j in known else self._node_toward(self.hole, way)
            for j, way in enumerate(self._ways(self.wall))
        ]
        # The hole's loop runs the other way round.
        leaving = {state.start(step): step for step in self.hole}
        arcs = [leaving[foot] for foot in feet[1:] + feet[:1]]
        if [state.start((piece, not forward)) for piece, forward in arcs] == feet:
            spokes = [state.add_cut(corner, foot) for corner, foot in zip(corners, feet)]
            sides = zip(self.wall, spokes[1:] + spokes[:1], arcs, spokes)
            quads = [[side, (inward, True), arc, (outward, False)] for side, inward, arc, outward in sides]
            if min(map(state.lowest_sine, quads)) > 0:
                first_new = len(state.polygons)
                state.replace(self.polygon, [[quad] for quad in quads])
                state.changed -= {self.polygon, *range(first_new, len(state.polygons))}


def cut_into_cells(state: Polygons) -> None:
    """The quads that this makes are not listed as changed, as they need no further look."""
    first_new = len(state.polygons)
    crowded = [number for number, loops in enumerate(state.polygons) if len(loops) > CELLS.least_holes]
    for polygon in crowded:
        _split_along(state, polygon, _Walls(state, polygon).cuts())
    made = [*crowded, *range(first_new, len(state.polygons))]
    cells = [_Cell(state, polygon) for polygon in made if len(state.polygons[polygon]) == 2]
    cells = [cell for cell in cells if cell.is_star_shaped()]
    for step in (_Cell.prepare_wall, _Cell.add_spokes):
        for cell in cells:
            tick("cutting a section into blocks")
            step(cell)
