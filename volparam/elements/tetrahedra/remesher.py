"""Changing a mesh, round after round, until its tetrahedra have the wanted size and a fair shape."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from volparam.elements.tetrahedra.kernels.cavity import (
    MOST_CELLS,
    NONE,
    Mesh,
    Terms,
    assess_and_link,
    try_changes,
)
from volparam.elements.tetrahedra.kernels.cells import Cells, Rules, Vertices
from volparam.elements.tetrahedra.kernels.smoothing import find_steps
from volparam.elements.tetrahedra.quadratic import EDGES
from volparam.geometry.cell_kernels import ABSENT, CORNER, INSIDE
from volparam.geometry.cells import both_ways, swaps_of
from volparam.geometry.half_edges import edge_keys
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths

Table = TypeVar("Table", Vertices, Cells)

_CHANGES_AT_ONCE = 50_000
# An edge is worth collapsing below this share of its size.
_SHORT = 0.75
# Below these qualities a tetrahedron is worth a move, a swap, and every change that there is.
_MOVABLE, _SWAPPABLE, _TROUBLED = 0.6, 0.45, 0.02
# Below this one it may be why a split next to it fails.
_IN_THE_WAY = 0.2
# So that a round's work is bounded, only so many of the worst get every change.
_MOST_TROUBLED = 1000
# Random steps are these powers of ten of an edge, and each edge of a folded cell gets so many bends.
_STEP_EXPONENTS, _BENDS = (-3.5, -0.7), 20
# Halving an edge may halve the quality. Where straight spokes do worse than that, curved ones are tried.
_SPLITS = (Terms(leeway=16.0), Terms(leeway=1e12, follows=True))
# Beside a sliver even projecting the new nodes folds it. So an edge of this share of its size is at last
# halved as it lies. That makes it shorter, though no nearer to the boundary.
_EXACT_SPLIT, _LONG = Terms(leeway=1e12, follows=True, projects=False), 0.85
_SWAPS = swaps_of(EDGES)


def _with_rows(table: Table, kept: Array, spare: int) -> Table:
    def column_of(old: Array) -> Array:
        new = np.zeros((len(kept) + spare, *old.shape[1:]), old.dtype)
        old.take(kept, axis=0, out=new[: len(kept)], mode="clip")
        return new

    return type(table)(*map(column_of, table))


class Remesher:
    """A mesh that is being changed, within the `rules`. `sizes_at` gives the longest edges at some points."""

    def __init__(self, vertices: Vertices, cells: Cells, rules: Rules, sizes_at: Callable[[Array], Array]):
        self.rules, self._sizes_at = rules, sizes_at
        self._load(vertices, cells, np.arange(len(cells.labels)), np.ones(len(vertices.points), dtype=bool))

    def _load(
        self, vertices: Vertices, cells: Cells, live: Array, touched: Array, resize: bool = True
    ) -> None:
        """Take the `live` cells and their vertices, with room to grow. Those `touched` are assessed anew."""
        used = np.zeros(len(vertices.points) + 1, dtype=bool)
        used[cells.corners[live]] = True
        kept = np.flatnonzero(used[:-1])
        # A lacking corner is -1, which leads to a last row that no vertex takes.
        numbers = np.r_[used[:-1].cumsum() - 1, -1]
        vertices = _with_rows(vertices, kept, len(kept) + MOST_CELLS)
        cells = _with_rows(cells, live, len(live) + 8 * MOST_CELLS)
        cells.corners[: len(live)] = numbers[cells.corners[: len(live)]]
        room = len(vertices.points)
        self._mesh = Mesh(
            counts=np.array([len(kept), len(live)]),
            vertices=vertices,
            cells=cells,
            heads=np.full(room, NONE),
            links=np.zeros(cells.corners.shape, dtype=np.int32),
            touched=np.r_[touched[kept], np.zeros(room - len(kept), dtype=bool)],
            cavity=np.zeros(MOST_CELLS, dtype=np.int64),
            spokes=np.zeros((room, 3), dtype=np.int64),
            spoke_bulges=np.zeros((room, 3)),
        )
        stale = self._mesh.touched & resize
        vertices.sizes[stale] = self._sizes_at(vertices.points[stale])
        assess_and_link(self._mesh, self.rules, self._touching(stale))

    def reload(self, resize: bool = True) -> None:
        """Drop what is gone, and if `resize`, look up the sizes at vertices that are new or have moved."""
        self._load(self._mesh.vertices, self._mesh.cells, self._live(), self._mesh.touched, resize)

    def aim_closer(self, share: float) -> None:
        """Let the boundary stray only this share as far. A bulge goes with the fourth root of that."""
        self.rules = self.rules._replace(bulge=share**0.25 * self.rules.bulge)
        self.keep_within(share * self.rules.distances)

    def keep_within(self, distances: Array) -> None:
        """Let the boundary stray from each entity by no more than these."""
        self.rules = self.rules._replace(distances=np.minimum(self.rules.distances, distances))
        self._mesh.touched[: self._mesh.counts[0]] = self.vertices.lies_on != INSIDE
        self.reload()

    @property
    def vertices(self) -> Vertices:
        return Vertices(*(column[: self._mesh.counts[0]] for column in self._mesh.vertices))

    @property
    def cells(self) -> Cells:
        """Some are ABSENT, except after `reload`."""
        return Cells(*(column[: self._mesh.counts[1]] for column in self._mesh.cells))

    @property
    def count(self) -> int:
        """That of the tetrahedra."""
        return int((self.cells.labels == INSIDE).sum())

    def _live(self) -> Array:
        return np.flatnonzero(self.cells.labels != ABSENT)

    def _touching(self, vertices: Array) -> Array:
        """A mask of the live cells that have any of the marked `vertices`."""
        cells = self.cells
        first, second, third, fourth = vertices[cells.corners].T
        return (first | second | third | fourth) & (cells.labels != ABSENT)

    def _try(
        self, a: Array, b: Array | int, apex: Array | int, terms: Terms, steps: Array | None = None
    ) -> None:
        """As `try_changes`. Splits that there is no room for wait for the next round."""
        wanted = np.stack(np.broadcast_arrays(a, b, apex), axis=1).astype(np.int64, order="C")
        steps = np.zeros((len(a), 3)) if steps is None else steps
        for start in range(0, len(a), _CHANGES_AT_ONCE):
            tick("meshing with tetrahedra")
            part = slice(start, start + _CHANGES_AT_ONCE)
            try_changes(self._mesh, self.rules, wanted[part], steps[part], terms)

    def _by_length(self, ends: Array) -> tuple[Array, Array]:
        """The distinct ones of the edges (n, 2), the shortest first, and their shares of their sizes."""
        keys = np.sort(edge_keys(ends))
        a, b = np.divmod(keys[np.diff(keys, prepend=-1) > 0], 2**31)
        points, sizes, _ = self._mesh.vertices
        shares = 2 * lengths(points[a] - points[b]) / (sizes[a] + sizes[b])
        order = np.argsort(shares, kind="stable")
        return np.c_[a, b][order], shares[order]

    def _tetrahedra(self, near: Array, below: float = np.inf) -> Array:
        """The corners (n, 4) of those at the vertices `near` (a mask) whose quality is `below` this."""
        cells = self.cells
        return cells.corners[self._touching(near) & (cells.labels == INSIDE) & (cells.quality < below)]

    def _collapse(self, edges: Array, terms: Terms) -> None:
        a, apex = both_ways(edges)
        self._try(a, NONE, apex, terms)

    def _swap(self, tetrahedra: Array) -> None:
        a, b, apex = tetrahedra[:, _SWAPS].reshape(-1, 3).T
        self._try(a, b, apex, Terms())

    def _move(self, tetrahedra: Array, share: float = 1.0) -> None:
        """Each of their vertices by this share of its step. Half wait, so that few steps are stale."""
        marked = np.zeros(len(self._mesh.heads), dtype=bool)
        marked[tetrahedra] = True
        vertices = np.flatnonzero(marked & (self._mesh.vertices.lies_on != CORNER))
        for chosen in (vertices[::2].copy(), vertices[1::2].copy()):
            steps = np.empty((len(chosen), 3))
            find_steps(self._mesh, self.rules.facets.face_count, chosen, steps)
            self._try(chosen, NONE, NONE, Terms(), share * np.nan_to_num(steps, posinf=0, neginf=0))

    def excessive(self) -> Array:
        """The cells that are too long, or stray too far."""
        return np.flatnonzero((self.cells.excess > 1) & (self.cells.labels != ABSENT))

    def split(self, cells: Array) -> None:
        """Halve the edges that are to blame in these cells, the longest first."""
        ends = self.cells.corners[cells[:, None], EDGES[self.cells.culprits[cells]]]
        edges, shares = self._by_length(ends)
        a, b = edges[::-1].T
        for terms in _SPLITS:
            self._try(a, b, NONE, terms)
        is_long = shares[::-1] > _LONG
        self._try(a[is_long], b[is_long], NONE, _EXACT_SPLIT)

    def improve(self, collapses: bool = True) -> None:
        """Collapse, swap and move wherever the last round changed something."""
        near = self._mesh.touched.copy()
        self._mesh.touched[:] = False
        if collapses:
            edges, shares = self._by_length(self._tetrahedra(near)[:, EDGES].reshape(-1, 2))
            self._collapse(edges[shares < _SHORT], Terms(may_exceed=False))
        self._swap(self._tetrahedra(near | self._mesh.touched, _SWAPPABLE))
        self._move(self._tetrahedra(near | self._mesh.touched, _MOVABLE))

    def troubled(self, below: float = _TROUBLED) -> Array:
        """The worst of the cells that are all but flat, or inside out."""
        cells = self.cells
        return self._worst(np.flatnonzero((cells.quality < below) & (cells.labels != ABSENT)))

    def in_the_way(self) -> Array:
        """The poor tetrahedra that keep excessive cells from being split, or that a split has just made."""
        cells, near = self.cells, np.zeros(len(self._mesh.heads), dtype=bool)
        near[cells.corners[self.excessive(), :2]] = True
        poor = np.flatnonzero(self._touching(near) & (cells.quality < _IN_THE_WAY))
        just_made = np.flatnonzero(self._touching(self._mesh.touched) & (cells.quality < _TROUBLED))
        return self._worst(np.union1d(poor, just_made))

    def _worst(self, cells: Array) -> Array:
        return cells[np.argsort(self.cells.quality[cells], kind="stable")[:_MOST_TROUBLED]]

    def _edges_of(self, cells: Array) -> Array:
        ends = self.cells.corners[cells][:, EDGES].reshape(-1, 2)
        return self._by_length(ends[ends.min(axis=1) >= 0])[0]

    def _random_steps(self, a: Array, b: Array, random: np.random.Generator) -> Array:
        """One (n, 3) for each of the edges from `a` to `b`, of any order of magnitude below its length."""
        points = self._mesh.vertices.points
        reaches = lengths(points[a] - points[b]) * 10 ** random.uniform(*_STEP_EXPONENTS, len(a))
        return random.normal(size=(len(a), 3)) * reaches[:, None]

    def mend(self, cells: Array, random: np.random.Generator, leeway: float = 1.0) -> None:
        """Try every change on these cells, and moves at random, as bulges can mislead the usual step."""
        corners = self.cells.corners[cells]
        corners = np.where(corners < 0, corners[:, :1], corners)
        edges = self._edges_of(cells)
        tetrahedra = corners[self.cells.labels[cells] == INSIDE]
        self._collapse(edges, Terms())
        self._swap(tetrahedra)
        for share in (1.0, 0.3):
            self._move(corners, share)
        a, b = np.r_[edges, edges[:, ::-1]].T
        self._try(a, NONE, NONE, Terms(follows=True), self._random_steps(a, b, random))
        for follows in (False, True):
            self._try(edges[::-1, 0], edges[::-1, 1], NONE, Terms(leeway, True, follows, int(leeway > 1)))

    def bend(self, cells: Array, random: np.random.Generator, lift: float) -> None:
        """Bend these cells' edges at random. That opens a cusp, where the tangents of parabolas cross."""
        a, b = np.tile(self._edges_of(cells), (_BENDS, 1)).T
        self._try(a, b, a, Terms(lift=lift), self._random_steps(a, b, random))
