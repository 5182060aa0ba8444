"""Rough blocks as triquadratic cells, and the CAD faces and edges that their nodes belong on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.probes import BLOCK_EDGES, SIDES_AT_EDGES
from volparam.geometry.half_edges import edge_keys
from volparam.layouts.obstacle import ObstacleError
from volparam.patches.space import Space
from volparam.patches.topology import Topology, layer, number_points, topology_of
from volparam.spline.arrays import Array, along_each, lengths, matches

NO_FACE = -1
# What a node belongs on, if that is no entity.
FREE, PINNED = -1, -2
_NODES = np.arange(27).reshape(3, 3, 3)
# A cell's nodes on each side (6, 3, 3), along each edge (12, 3), and at its corners (2, 2, 2).
ON_SIDES = np.array([layer(_NODES, side) for side in range(6)])
ON_EDGES = np.array([_NODES[index] for index in BLOCK_EDGES])
AT_CORNERS = _NODES[::2, ::2, ::2]
CENTRE = 13


def lagrange(params: Array) -> Array:
    """The quadratics (n, 3) that are 1 at one of 0, 1/2 and 1."""
    return np.stack(
        [(1 - params) * (1 - 2 * params), 4 * params * (1 - params), params * (2 * params - 1)], -1
    )


def numbered(corners: Array) -> tuple[Topology, Array]:
    """How cells with these `corners` (n, 2, 2, 2) meet, and the numbers (n, 27) of their nodes."""
    topology = topology_of(corners)
    return topology, np.reshape(number_points([(3, 3, 3)] * len(corners), topology.table), (-1, 27))


@dataclass(frozen=True, eq=False)
class Cells:
    """Right-handed cells in the frame of a `geometry`, which meet as their `topology` says.

    Their `nodes` (n, 27) number the `points` (m, 3), of which a mask marks those `at_vertices` of the solid.
    A side's boundary id is the number of its face.
    """

    has_thin_layers: ClassVar[bool] = True
    geometry: Geometry
    topology: Topology
    nodes: Array
    points: Array
    at_vertices: Array
    sheets_at_cusps: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def of(
        cls, geometry: Geometry, corners: Array, nets: Array, faces: Array, materials: Array, vertices: Array
    ) -> "Cells":
        """`nets` (n, 27, 3) may disagree on shared nodes. `vertices` lists the corners at CAD vertices."""
        topology, nodes = numbered(corners)
        sums = [np.bincount(nodes.ravel(), column) for column in nets.reshape(-1, 3).T]
        points = np.stack(sums, axis=1) / np.bincount(nodes.ravel())[:, None]
        at_vertices = np.zeros(len(points), dtype=bool)
        at_vertices[nodes[:, AT_CORNERS]] = np.isin(corners, vertices)
        topology = replace(topology, boundary_ids=faces + 1).of_bodies(materials)
        return cls(geometry, topology, nodes, points, at_vertices)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def faces(self) -> Array:
        """That (n, 6) of each side, or NO_FACE."""
        return self.topology.boundary_ids - 1

    @property
    def sheets(self) -> Array:
        return self.topology.sheets.group

    def grids(self, patches: Array, params: Sequence[Array]) -> Array:
        """Points (patches, *counts, 3) at a grid of parameters."""
        nets = self.points[self.nodes[patches]].reshape(-1, 3, 3, 3, 3)
        return along_each([lagrange(each) for each in params], nets, 1)

    def pinned(self, space: Space) -> Array:
        """A mask of the control points at the solid's vertices."""
        pinned = np.zeros(space.size, dtype=bool)
        for stack in space.stacks:
            corners = stack.numbers[np.ix_(range(len(stack.patches)), *[[0, -1]] * 3)]
            pinned[corners] = self.at_vertices[self.nodes[stack.patches][:, AT_CORNERS]]
        return pinned

    @cached_property
    def on_edges(self) -> Array:
        """Rows (k, 3) of a cell, one of its edges that parts two faces, and the entity of that CAD edge."""
        cells, edges, which = np.nonzero(self.faces[:, SIDES_AT_EDGES] != NO_FACE)
        faces, middles = (
            self.faces[cells, SIDES_AT_EDGES[edges, which]],
            self.nodes[cells, ON_EDGES[edges, 1]],
        )
        lowest, highest = np.full(len(self.points), faces.max()), np.zeros(len(self.points), dtype=int)
        np.minimum.at(lowest, middles, faces)
        np.maximum.at(highest, middles, faces)
        parting, (pairs, cad_edges) = np.flatnonzero(lowest < highest), self.geometry.solid.neighbours
        rows, found = matches(edge_keys(np.c_[lowest, highest][parting]), edge_keys(pairs))
        if len(strays := np.delete(parting, rows)):
            raise ObstacleError("blocks join faces that do not meet", np.r_[lowest[strays], highest[strays]])
        labels, places = self.geometry.face_count + cad_edges[found], self.points[parting[rows]]
        furthest_first = np.argsort(
            -lengths(self.geometry.project(labels, places)[0] - places), kind="stable"
        )
        entities = np.full(len(self.points), FREE)
        entities[parting[rows[furthest_first]]] = labels[furthest_first]
        return np.unique(np.c_[cells, edges, entities[middles]][entities[middles] != FREE], axis=0)

    @cached_property
    def entities(self) -> Array:
        """The face or edge (m,) that each point belongs on, or else FREE or PINNED."""
        entities = np.full(len(self.points), FREE)
        cells, sides = np.nonzero(self.faces != NO_FACE)
        entities[self.nodes[cells[:, None, None], ON_SIDES[sides]]] = self.faces[cells, sides, None, None]
        cells, edges, labels = self.on_edges.T
        entities[self.nodes[cells[:, None], ON_EDGES[edges]]] = labels[:, None]
        entities[self.at_vertices] = PINNED
        return entities

    def outward_normals(self, owners: Array, sides: Array, points: Array) -> Array:
        """Those (k, m, 3) of the faces of some cells' `sides` (k,), near these `points` (k, m, 3)."""
        faces = self.faces[owners, sides]
        normals = self.geometry.project(faces.repeat(points.shape[1]), points.reshape(-1, 3))[1]
        is_behind = self.geometry.solid.materials_beside[faces, 0] == self.topology.materials[owners]
        return normals.reshape(points.shape) * np.where(is_behind, 1, -1)[:, None, None]

    def on_the_solid(self) -> "Cells":
        """With each point projected onto what it belongs on."""
        points, bound = self.points.copy(), self.entities >= 0
        points[bound] = self.geometry.project(self.entities[bound], points[bound])[0]
        vertices = self.geometry.scaled(self.geometry.solid.vertices)
        nearest = lengths(points[self.at_vertices, None] - vertices).argmin(axis=1)
        points[self.at_vertices] = vertices[nearest]
        return replace(self, points=points)
