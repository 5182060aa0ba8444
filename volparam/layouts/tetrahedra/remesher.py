"""One round of local changes to a curved mesh: collapses, swaps, moves and splits.

Each kind is offered wherever the last round changed something, and the cavity operator keeps those that lower
the cost. New points are tried at random, from a fixed seed.
"""

import numpy as np

from volparam.geometry.half_edges import edge_keys
from volparam.layouts.tetrahedra.curved_mesh import EDGES, CurvedMesh
from volparam.layouts.tetrahedra.geometry import Geometry
from volparam.layouts.tetrahedra.kernels.cavity import (
    ABSENT,
    CORNER,
    INSIDE,
    Change,
    Mesh,
    price_cells,
    try_changes,
)
from volparam.layouts.tetrahedra.kernels.costs import Prices
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, equal_rows, lengths, matches, unit

# A vertex may gain this many cells before the mesh is loaded again.
_SPARE_DEGREE = 150
_SPARE_VERTICES, _SPARE_CELLS = 500, 3000
_CHANGES_AT_ONCE = 20_000
# A cell is worth some effort if it costs this much more than a perfect one, and the worst are worth more.
_FLAWED, _POOR, _BAD, _FLAT = 0.2, 2.5, 60.0, 400.0
# One with a scaled Jacobian of about zero costs this.
_FOLDED = 8000.0
# Tries at moving a vertex and at splitting an edge of such cells.
_MOVES = {_FLAWED: 2, _POOR: 6, _BAD: 20}
_SPLITS = {_POOR: 2, _BAD: 12}
# So that a round's work is bounded, each such search takes only this many of the dearest cells.
_MOST_CELLS = {_FLAWED: 10**9, _POOR: 4000, _BAD: 600, _FLAT: 200}
# A vertex moves by at least this share of its shortest edge, and at most that share of a middling one.
_LEAST_STEP, _MOST_STEP = 0.03, 0.25
# An edge is split within about this share of its length from its middle.
_OFF_MIDDLE = 0.2
_FLAT_ANGLE, _ANY_PRICE = np.radians(172), 1e100
# A cap or an ear is split at a gain if that can be found, then at a loss, and then at any price.
# Each row has the leeway, the tries and the reach.
_CAP_SPLITS = ((1.0, 6, _OFF_MIDDLE), (3.0, 3, _OFF_MIDDLE / 2), (_ANY_PRICE, 1, 0.0))
# Each edge of a tetrahedron with each corner that is not on it.
_SWAPS = [(a, b, apex) for a, b in EDGES.tolist() for apex in range(4) if apex not in (a, b)]


def _grown(array: Array, rows: int) -> Array:
    return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), dtype=array.dtype)])


def _with_room(mesh: CurvedMesh) -> Mesh:
    """Room for the mesh to double, and more if it is small."""
    vertices, cells = len(mesh.points), len(mesh.cells)
    room, cell_room = 2 * vertices + _SPARE_VERTICES, 2 * cells + _SPARE_CELLS
    width = np.bincount(mesh.cells[mesh.cells >= 0]).max() + _SPARE_DEGREE
    return Mesh(
        counts=np.array([vertices, cells]),
        points=_grown(mesh.points, room),
        lies_on=_grown(mesh.lies_on, room),
        cusps=_grown(mesh.cusps, room),
        merged=_grown(mesh.merged, room),
        touched=np.ones(room, dtype=bool),
        balls=np.zeros((room, width), dtype=np.int32),
        degrees=np.zeros(room, dtype=np.int64),
        cells=_grown(mesh.cells, cell_room),
        labels=_grown(mesh.labels, cell_room),
        bends=_grown(mesh.bends, cell_room),
        costs=np.zeros(cell_room),
    )


def _work_space(mesh: Mesh) -> Change:
    """A split doubles one ball, and the ball of the apex may join it."""
    vertices, most = len(mesh.points), 3 * mesh.balls.shape[1]
    cavity, labels, apexes, sources = np.zeros((4, most), dtype=np.int64)
    cells, bends, costs = np.zeros((most, 4), dtype=np.int64), np.zeros((most, 4, 4, 3)), np.zeros(most)
    spokes = np.zeros((vertices, 3), dtype=np.int64), np.zeros((vertices, 2, 3))
    return Change(cavity, cells, labels, apexes, sources, bends, costs, *spokes)


class Remesher:
    """A mesh that is being changed at these `prices`."""

    def __init__(self, geometry: Geometry, mesh: CurvedMesh, prices: Prices, random: np.random.Generator):
        self._geometry, self._prices, self._random = geometry, prices, random
        self._mesh = _with_room(mesh)
        self._change = _work_space(self._mesh)
        price_cells(self._mesh, geometry.entities, prices)

    def _live(self) -> Array:
        return np.flatnonzero(self._mesh.labels[: self._mesh.counts[1]] != ABSENT)

    def result(self) -> CurvedMesh:
        mesh, live = self._mesh, self._live()
        cells = mesh.cells[live]
        used = np.unique(cells[cells >= 0])
        renumbered = np.where(cells >= 0, np.searchsorted(used, cells), -1)
        points, lies_on, cusps, merged = (
            array[used] for array in (mesh.points, mesh.lies_on, mesh.cusps, mesh.merged)
        )
        return CurvedMesh(points, lies_on, cusps, merged, renumbered, mesh.labels[live], mesh.bends[live])

    def _try(
        self, a: Array, b: Array | int, apex: Array | int, reach: Array | float = 0.0, leeway: float = 1.0
    ) -> None:
        """As `try_changes`, with new points about `reach` away."""
        wanted = np.stack(np.broadcast_arrays(a, b, apex), axis=1).astype(np.int64, order="C")
        steps = self._random.normal(size=(len(a), 3)) * np.reshape(reach, (-1, 1))
        prices = self._prices._replace(leeway=leeway)
        for start in range(0, len(a), _CHANGES_AT_ONCE):
            tick("coarsening the mesh")
            part = slice(start, start + _CHANGES_AT_ONCE)
            try_changes(self._mesh, self._geometry.entities, self._change, wanted[part], steps[part], prices)

    def _edges(self, cells: Array) -> tuple[Array, Array]:
        """The edges (n, 2) of these cells, the shortest first, and their lengths."""
        pairs = self._mesh.cells[cells][:, EDGES].reshape(-1, 2)
        pairs = pairs[pairs.min(axis=1) >= 0]
        pairs = pairs[np.unique(edge_keys(pairs), return_index=True)[1]]
        sizes = lengths(np.diff(self._mesh.points[pairs], axis=1)[:, 0])
        order = np.argsort(sizes, kind="stable")
        return pairs[order], sizes[order]

    def _near(self, vertices: Array | bool) -> Array:
        """The cells at these vertices (a mask), or at those that this round has touched."""
        live = self._live()
        return live[(vertices | self._mesh.touched)[self._mesh.cells[live, :2]].any(axis=1)]

    def _dearer(self, level: float, cells: Array) -> Array:
        excess = self._mesh.costs[cells] - (self._mesh.labels[cells] == INSIDE)
        return cells[np.argsort(-excess, kind="stable")[: min((excess > level).sum(), _MOST_CELLS[level])]]

    def _collapse(self, cells: Array) -> None:
        edges = self._edges(cells)[0]
        a, apex = np.stack([edges, edges[:, ::-1]], axis=1).reshape(-1, 2).T
        self._try(a, -1, apex)

    def _swap(self, cells: Array) -> None:
        wanted = self._mesh.cells[cells][:, _SWAPS].reshape(-1, 3)
        if len(wanted := wanted[wanted.min(axis=1) >= 0]):
            wanted[:, :2].sort(axis=1)
            self._try(*wanted[np.unique(equal_rows(wanted), return_index=True)[1]].T)

    def _move(self, cells: Array, tries: int) -> None:
        edges, sizes = self._edges(cells)
        shortest, longest = np.full(len(self._mesh.points), np.inf), np.zeros(len(self._mesh.points))
        np.minimum.at(shortest, edges, sizes[:, None])
        np.maximum.at(longest, edges, sizes[:, None])
        vertices = np.flatnonzero((longest > 0) & (self._mesh.lies_on != CORNER)).repeat(tries)
        low = _LEAST_STEP * shortest[vertices]
        high = _MOST_STEP * np.sqrt(shortest[vertices] * longest[vertices])
        shares = self._random.random(len(vertices))
        self._try(vertices, -1, -1, low ** (1 - shares) * high**shares)

    def _split(self, edges: Array, tries: int, reach: float = _OFF_MIDDLE, leeway: float = 1.0) -> None:
        a, b = edges.repeat(tries, axis=0).T
        sizes = lengths(self._mesh.points[a] - self._mesh.points[b])
        self._try(a, b, -1, reach * sizes * self._random.random(len(sizes)), leeway)

    def _across_caps(self) -> Array:
        """A cap is a tetrahedron with two triangles that meet smoothly, and so with an edge of 180°.

        Returns the edge (n, 2) of each that lies across from that one.
        """
        live = self._live()
        cells, labels = self._mesh.cells[live], self._mesh.labels[live]
        triangles, segments = cells[(cells[:, 2] >= 0) & (labels != INSIDE)], cells[:, 2] < 0
        sharp = cells[segments][~self._geometry.smooth[labels[segments] - self._geometry.face_count], :2]
        sides = triangles[:, [[0, 1, 2], [1, 2, 0], [2, 0, 1]]].reshape(-1, 3)
        sides = sides[~np.isin(edge_keys(sides[:, :2]), edge_keys(sharp))]
        sides = sides[np.argsort(edge_keys(sides[:, :2]), kind="stable")]
        pairs = np.flatnonzero(np.diff(edge_keys(sides[:, :2])) == 0)
        quads = np.c_[sides[pairs], sides[pairs + 1, 2]]
        keys = equal_rows(np.sort(np.r_[quads, cells[labels == INSIDE]], axis=1))
        return quads[np.isin(keys[: len(quads)], keys[len(quads) :]), 2:]

    def _across_ears(self) -> Array:
        """An ear is a triangle, inside or on a face, with two segments that meet at about 180°.

        Returns the pairs (n, 2) of vertices that would be the third edge of one.
        """
        live = self._live()
        segments = live[self._mesh.cells[live, 2] < 0]
        ends = self._mesh.cells[segments, :2]
        start, end = np.r_[ends, ends[:, ::-1]].T
        bends = np.r_[self._mesh.bends[segments, 0, 1], self._mesh.bends[segments, 1, 0]]
        tangents = unit((self._mesh.points[end] - self._mesh.points[start]) / 3 + bends)
        first, second = matches(start, start)
        flat = (first < second) & ((tangents[first] * tangents[second]).sum(axis=1) < np.cos(_FLAT_ANGLE))
        return np.c_[end[first], end[second]][flat]

    @property
    def cost(self) -> float:
        return float(self._mesh.costs[self._live()].sum())

    @property
    def folded(self) -> int:
        """The number of cells that are flat or inside out."""
        return int((self._mesh.costs[self._live()] > _FOLDED).sum())

    def split_the_worst(self) -> bool:
        """Split an edge of each cell that is all but flat, at any price. Returns whether there were any."""
        cells = self._dearer(_FLAT, self._live())
        edges = self._edges(cells)[0]
        if not len(edges):
            return False
        # Long edges are the likelier to be at fault.
        ranks = np.arange(len(edges)) * self._random.random(len(edges))
        self._split(edges[np.argsort(-ranks, kind="stable")[: len(cells)]], 1, 0.0, _ANY_PRICE)
        return True

    def coarsen(self) -> Array:
        """Collapses and swaps alone. Returns a mask of the vertices that were looked at."""
        active = self._mesh.touched.copy()
        self._mesh.touched[:] = False
        self._collapse(self._near(active))
        self._swap(self._dearer(_FLAWED, self._near(active)))
        return active

    def refine(self, active: Array | bool = False) -> None:
        """Moves and splits alone. Cells that are only flawed count if they have an `active` vertex."""
        if not self._prices.is_skin and len(edges := np.r_[self._across_caps(), self._across_ears()]):
            for leeway, tries, reach in _CAP_SPLITS:
                self._split(edges, tries, reach, leeway)
        for level, tries in _MOVES.items():
            self._move(self._dearer(level, self._near(active) if level == _FLAWED else self._live()), tries)
            if level in _SPLITS:
                self._split(self._edges(self._dearer(level, self._live()))[0][::-1], _SPLITS[level])

    def improve(self) -> None:
        """Changes of every kind."""
        self.refine(self.coarsen())
