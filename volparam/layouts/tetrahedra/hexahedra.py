"""The four hexahedra of each curved tetrahedron, by midpoint subdivision.

The axes that run toward one vertex of the mesh form a sheet, which wraps round that vertex. So degree and
knots can be chosen vertex by vertex, and reach no further than its tetrahedra.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from volparam.geometry.cell_kernels import CORNER, INSIDE
from volparam.geometry.half_edges import edge_keys
from volparam.layouts.tetrahedra.curved_mesh import CurvedMesh
from volparam.layouts.tetrahedra.kernels.costs import bend_weights
from volparam.layouts.tetrahedra.midpoint_subdivision import ORDERS, barycentric, interfaces_of
from volparam.patches.space import Space
from volparam.patches.topology import Topology
from volparam.spline.arrays import Array, equal_rows, matches


class Hexahedra:
    """Those of a mesh. `vertices` (n, 4) are each one's own vertex, and those that its axes run toward."""

    has_thin_layers: ClassVar[bool] = False

    def __init__(self, tetrahedra: CurvedMesh, materials: Array | None = None) -> None:
        """`materials` has that of each tetrahedron."""
        self._materials = np.ones(tetrahedra.count, dtype=int) if materials is None else materials
        self.mesh, self._cells = tetrahedra, np.flatnonzero(tetrahedra.labels == INSIDE)
        self.vertices = tetrahedra.cells[self._cells][:, ORDERS].reshape(-1, 4)

    @property
    def sheets(self) -> Array:
        return self.vertices[:, 1:]

    @property
    def sheets_at_cusps(self) -> Array:
        """None, as the tetrahedra at a cusp are small."""
        return np.zeros(0, dtype=int)

    def grids(self, patches: Array, params: Sequence[Array]) -> Array:
        """Points (patches, *counts, 3) of the curved tetrahedra, at a grid of parameters."""
        orders, places = ORDERS[patches % 4], barycentric(params).reshape(-1, 4)
        bends = self.mesh.bends[self._cells[patches // 4, None, None], orders[:, :, None], orders[:, None]]
        points = places @ self.mesh.points[self.vertices[patches]]
        points += bend_weights(places).reshape(-1, 16) @ bends.reshape(-1, 16, 3)
        return points.reshape(len(patches), *map(len, params), 3)

    @cached_property
    def topology(self) -> Topology:
        """Each side on the boundary or a border has the number of its CAD face as its id."""
        cells, labels, count = self.mesh.cells, self.mesh.labels, len(self.vertices)
        triangles = np.flatnonzero((cells[:, 2] >= 0) & (labels != INSIDE))
        under_sides = self.vertices[:, [[0, 2, 3], [0, 1, 3], [0, 1, 2]]].reshape(-1, 3)
        keys = equal_rows(np.sort(np.r_[under_sides, cells[triangles, :3]], axis=1))
        id_of, ids = np.zeros(keys.max() + 1, dtype=int), np.zeros((count, 6), dtype=int)
        id_of[keys[3 * count :]] = labels[triangles] + 1
        ids[:, ::2] = id_of[keys[: 3 * count]].reshape(-1, 3)
        topology = replace(Topology.unknown(count), interfaces=interfaces_of(self.vertices), boundary_ids=ids)
        return topology.of_bodies(self._materials.repeat(4))

    def pinned(self, space: Space) -> Array:
        """A mask of the control points at the solid's vertices."""
        pinned, at_corner = np.zeros(space.size, dtype=bool), self.mesh.lies_on[self.vertices[:, 0]] == CORNER
        for stack in space.stacks:
            pinned[stack.numbers[:, 0, 0, 0]] = at_corner[stack.patches]
        return pinned

    @cached_property
    def on_edges(self) -> Array:
        """Rows (n, 3) of a patch, an axis whose edge from the first corner follows a CAD edge, and its label.

        Only patches with an outer side along that edge are listed.
        """
        segments = np.flatnonzero(self.mesh.cells[:, 2] < 0)
        spokes = self.vertices[:, [[0, 1], [0, 2], [0, 3]]].reshape(-1, 2)
        rows, found = matches(edge_keys(spokes), edge_keys(self.mesh.cells[segments, :2]))
        outer = self.topology.fixed[:, ::2]
        beside = (outer.sum(axis=1, keepdims=True) > outer).ravel()[rows]
        return np.c_[rows // 3, rows % 3, self.mesh.labels[segments[found]]][beside]
