"""One round of local changes to a curved mesh: collapses, swaps, moves and splits.

Each kind is offered wherever the last round changed something, and the cavity operator keeps those that lower
the cost. New points are tried at random, from a fixed seed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.fitting.curved.geometry import Geometry
from volparam.geometry.cell_kernels import ABSENT, CORNER, INSIDE
from volparam.geometry.cells import both_ways, swaps_of
from volparam.geometry.half_edges import edge_keys
from volparam.layouts.tetrahedra.curved_mesh import EDGES, CurvedMesh
from volparam.layouts.tetrahedra.kernels.cavity import Change, Mesh, price_cells, try_changes
from volparam.layouts.tetrahedra.kernels.costs import Prices
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, equal_rows, lengths, matches, unit


class Effort(NamedTuple):
    """For cells that cost `excess` more than a perfect one: tries at moving each vertex and at splitting each
    edge. So that a round's work is bounded, only the dearest `most_cells` get them."""

    excess: float
    most_cells: int
    moves: int = 0
    splits: int = 0


class CapSplit(NamedTuple):
    """So many `tries` within this `reach` of an edge's middle, which may multiply the cost by `leeway`."""

    leeway: float
    tries: int
    reach: float


_ANY_PRICE = 1e100


@dataclass(frozen=True)
class Changes:
    # The worse a cell is, the more effort it is worth. More tries than these gain few patches.
    flawed: Effort = Effort(excess=0.2, most_cells=10**9, moves=2)
    poor: Effort = Effort(excess=2.5, most_cells=4000, moves=6, splits=2)
    bad: Effort = Effort(excess=60.0, most_cells=600, moves=20, splits=12)
    flat: Effort = Effort(excess=100.0, most_cells=200)
    # Splitting does not mend a cusp, so a cell at one counts as flat only from this cost on.
    flat_at_cusp: float = 400.0
    # A cell with a scaled Jacobian of about zero costs this.
    folded: float = 8000.0
    # A vertex moves by at least this share of its shortest edge, and at most that share of a middling one.
    least_step: float = 0.03
    most_step: float = 0.25
    # An edge is split within about this share of its length from its middle.
    off_middle: float = 0.2
    # Two segments make an ear from this angle on.
    flat_angle: float = np.radians(172)
    # A cap or an ear is split at a gain if that can be found, then at a loss, and then at any price.
    cap_splits: tuple[CapSplit, ...] = (
        CapSplit(leeway=1.0, tries=6, reach=0.2),
        CapSplit(leeway=3.0, tries=3, reach=0.1),
        CapSplit(leeway=_ANY_PRICE, tries=1, reach=0.0),
    )
    # Room to grow before the mesh is loaded again: cells at one vertex, vertices, and cells.
    spare_degree: int = 150
    spare_vertices: int = 500
    spare_cells: int = 3000
    # So many changes are tried between looks at the clock.
    at_once: int = 20_000


CHANGES = Changes()
_SWAPS = swaps_of(EDGES)


def _grown(array: Array, rows: int) -> Array:
    return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), dtype=array.dtype)])


def _with_room(mesh: CurvedMesh) -> Mesh:
    """Room for the mesh to double, and more if it is small."""
    vertices, cells = len(mesh.points), len(mesh.cells)
    room, cell_room = 2 * vertices + CHANGES.spare_vertices, 2 * cells + CHANGES.spare_cells
    width = np.bincount(mesh.cells[mesh.cells >= 0]).max() + CHANGES.spare_degree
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
        for start in range(0, len(a), CHANGES.at_once):
            tick("coarsening the mesh")
            part = slice(start, start + CHANGES.at_once)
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

    def _dearer(self, effort: Effort, cells: Array) -> Array:
        excess = self._mesh.costs[cells] - (self._mesh.labels[cells] == INSIDE)
        return cells[
            np.argsort(-excess, kind="stable")[: min((excess > effort.excess).sum(), effort.most_cells)]
        ]

    def _collapse(self, cells: Array) -> None:
        a, apex = both_ways(self._edges(cells)[0])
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
        low = CHANGES.least_step * shortest[vertices]
        high = CHANGES.most_step * np.sqrt(shortest[vertices] * longest[vertices])
        shares = self._random.random(len(vertices))
        self._try(vertices, -1, -1, low ** (1 - shares) * high**shares)

    def _split(
        self, edges: Array, tries: int, reach: float = CHANGES.off_middle, leeway: float = 1.0
    ) -> None:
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
        flat = (first < second) & (
            (tangents[first] * tangents[second]).sum(axis=1) < np.cos(CHANGES.flat_angle)
        )
        return np.c_[end[first], end[second]][flat]

    @property
    def cost(self) -> float:
        return float(self._mesh.costs[self._live()].sum())

    @property
    def folded(self) -> int:
        """The number of cells that are flat or inside out."""
        return int((self._mesh.costs[self._live()] > CHANGES.folded).sum())

    def split_the_worst(self) -> bool:
        """Split an edge of each cell that is all but flat, at any price. Returns whether there were any.

        Later rounds then look only where that changed the mesh.
        """
        self._mesh.touched[:] = False
        mesh, live = self._mesh, self._live()
        is_excused = mesh.cusps[mesh.cells[live]].any(axis=1) & (mesh.costs[live] < CHANGES.flat_at_cusp)
        cells = self._dearer(CHANGES.flat, live[~is_excused])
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
        self._swap(self._dearer(CHANGES.flawed, self._near(active)))
        return active

    def refine(self, active: Array | bool = False) -> None:
        """Moves and splits alone. Cells that are only flawed count if they have an `active` vertex."""
        if not self._prices.is_skin and len(edges := np.r_[self._across_caps(), self._across_ears()]):
            for leeway, tries, reach in CHANGES.cap_splits:
                self._split(edges, tries, reach, leeway)
        self._move(self._dearer(CHANGES.flawed, self._near(active)), CHANGES.flawed.moves)
        for effort in (CHANGES.poor, CHANGES.bad):
            self._move(self._dearer(effort, self._live()), effort.moves)
            self._split(self._edges(self._dearer(effort, self._live()))[0][::-1], effort.splits)

    def improve(self) -> None:
        """Changes of every kind."""
        self.refine(self.coarsen())
