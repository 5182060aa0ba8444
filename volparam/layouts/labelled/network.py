"""The network of a solid's facets: the arcs between them, and the nodes at which those end.

An arc is part of a CAD edge, or a cut through a face. Its ends are numbered 2 * arc and 2 * arc + 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.half_edges import edge_keys
from volparam.geometry.triangles import search_tree
from volparam.layouts.labelled.axes import RIGHT_ANGLE
from volparam.layouts.labelled.facets import Facets
from volparam.layouts.obstacle import ObstacleError
from volparam.spline.arrays import Array, groups_of, unit

# A cut zigzags through the triangles, and its tangents are taken after so many rounds of smoothing.
_SMOOTHING_ROUNDS = 6


class Flank(NamedTuple):
    """A `facet` beside an arc, on its left if `forward`, with its `normals` (k, 3) at the arc's steps."""

    facet: int
    forward: bool
    normals: Array


class Arc(NamedTuple):
    """It runs through the triangles' `vertices` (k + 1,), in about these `steps` (k, 3)."""

    vertices: Array
    steps: Array
    flanks: list[Flank]
    is_cut: bool


class Corner(NamedTuple):
    """A facet's `angle` at a node, anticlockwise between two `ends` of arcs, which it is the `flanks` of."""

    facet: int
    ends: tuple[int, int]
    flanks: tuple[int, int]
    angle: float


@dataclass(frozen=True)
class Network:
    """The nodes are vertices of the triangles, each with its `corners`. Some are `pinned` CAD vertices."""

    facets: Facets
    arcs: list[Arc]
    corners: dict[int, list[Corner]]
    pinned: set[int]

    def facets_at(self, node: int) -> list[int]:
        return sorted({corner.facet for corner in self.corners[node]})

    def ends_at(self, node: int) -> list[int]:
        return sorted({end for corner in self.corners[node] for end in corner.ends})


class _HalfEdges:
    """Three a triangle. Those that are `on_arcs` have different facets beside them."""

    def __init__(self, facets: Facets) -> None:
        mesh = facets.triangles
        self.starts, self.ends, self.facets = mesh.edges.starts, mesh.edges.ends, facets.facets.repeat(3)
        if len(mesh.edges.open):
            raise ObstacleError("the triangles do not close", facets.faces[mesh.edges.open // 3])
        self.twins = np.full(len(self.starts), -1)
        self.twins[mesh.edges.pairs] = mesh.edges.pairs[::-1]
        self.on_arcs = (self.twins < 0) | (self.facets != self.facets[self.twins])
        self.normals = unit(facets.normals + np.roll(facets.normals, -1, axis=1)).reshape(-1, 3)
        leaving = (mesh.points[self.ends] - mesh.points[self.starts]).reshape(-1, 3, 3)
        cosines = -(unit(leaving) * unit(np.roll(leaving, 1, axis=1))).sum(axis=-1)
        self.angles = np.arccos(np.clip(cosines, -1, 1)).ravel() / RIGHT_ANGLE

    def across_corner(self, leaving: int) -> tuple[int, float]:
        """The half-edge by which a facet's outline arrives where this one leaves, and the angle there."""
        angle = 0.0
        while True:
            angle += self.angles[leaving]
            arriving = leaving - leaving % 3 + (leaving + 2) % 3
            if self.on_arcs[arriving]:
                return arriving, angle
            leaving = self.twins[arriving]


def _chains(pairs: Array, nodes: set[int]) -> Iterator[tuple[list[int], list[int]]]:
    """The vertices and the edges of each run of the `pairs` (n, 2) between `nodes`, or round a loop."""
    ends, at = pairs.tolist(), dict[int, list[int]]()
    for edge, pair in enumerate(ends):
        for vertex in pair:
            at.setdefault(vertex, []).append(edge)
    nodes, seen = {vertex for vertex, edges in at.items() if len(edges) != 2 or vertex in nodes}, set()
    for start in [*sorted(nodes), *at]:
        for edge in at[start]:
            vertices, edges = [start], []
            while edge not in seen:
                seen.add(edge)
                edges.append(edge)
                vertices.append(sum(ends[edge]) - vertices[-1])
                if vertices[-1] not in nodes:
                    edge = sum(at[vertices[-1]]) - edge
            if edges:
                yield vertices, edges


def _smoothed(points: Array) -> Array:
    points = points.copy()
    for _ in range(_SMOOTHING_ROUNDS):
        points[1:-1] = (points[:-2] + 2 * points[1:-1] + points[2:]) / 4
    return points


def network_of(facets: Facets, cad_vertices: Array) -> Network:
    """`cad_vertices` (n, 3) are those of the solid that blocks must have as corners."""
    halves, points = _HalfEdges(facets), facets.triangles.points
    rows = np.flatnonzero(halves.on_arcs)
    pairs = np.c_[halves.starts[rows], halves.ends[rows]]
    _, firsts, edge_of = np.unique(edge_keys(pairs), return_index=True, return_inverse=True)
    on_edge, used = [rows[own] for own in groups_of(edge_of)], np.unique(pairs)
    pinned = set(used[search_tree(points[used]).query(cad_vertices)[1]].tolist())
    arcs, leaving, arriving = list[Arc](), dict[int, tuple[int, int]](), dict[int, tuple[int, int]]()
    for vertices, edges in _chains(pairs[firsts], pinned):
        beside = [sorted(on_edge[edge], key=halves.facets.__getitem__) for edge in edges]
        if len({tuple(halves.facets[each]) for each in beside}) > 1:
            raise ObstacleError("faces touch along an edge", facets.face_of[halves.facets[beside[0]]])
        flanks = []
        for flank, own in enumerate(np.transpose(beside)):
            forward = bool(halves.starts[own[0]] == vertices[0])
            flanks.append(Flank(int(halves.facets[own[0]]), forward, halves.normals[own]))
            leaving[own[0 if forward else -1]] = 2 * len(arcs) + (not forward), flank
            arriving[own[-1 if forward else 0]] = 2 * len(arcs) + forward, flank
        is_cut = len({facets.face_of[flank.facet] for flank in flanks}) == 1
        steps = np.diff(_smoothed(points[vertices]) if is_cut else points[vertices], axis=0)
        arcs.append(Arc(np.array(vertices), steps, flanks, is_cut))
    corners = dict[int, list[Corner]]()
    for half, first in leaving.items():
        other, angle = halves.across_corner(half)
        ends, sides = zip(first, arriving[other])
        corner = Corner(int(halves.facets[half]), ends, sides, angle)
        corners.setdefault(int(halves.starts[half]), []).append(corner)
    return Network(facets, arcs, corners, pinned)
