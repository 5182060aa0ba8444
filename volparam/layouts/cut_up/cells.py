"""A solid that was cut up, in virtual topology: cells, their facets, and the chains of edges between them.

A facet is the faces that count as one, and a chain the edges from one true corner to the next. So a seam in a
cylinder is not seen, and a cell is judged by its shape and not by how the CAD system stored it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from volparam.geometry.paths import ENDS, Curve, part, velocities
from volparam.shapes.solid.brep import Solid, Use
from volparam.shapes.solid.virtual_topology import (
    SMOOTH,
    inner_angles,
    normals_along,
    outline,
    path_of,
    tangents_along,
)
from volparam.spline.arrays import Array, unit

Link = tuple[int, bool]  # a chain, and whether a loop runs it forward


@dataclass(frozen=True, eq=False)
class Chain:
    """Edges that follow one another between two nodes, which are vertices. A closed one may have none."""

    solid: Solid
    uses: list[Use]
    ends: tuple[int, ...]

    @cached_property
    def path(self) -> Curve:
        return path_of(self.solid, self.uses)

    @cached_property
    def samples(self) -> Array:
        return np.concatenate(
            [self.solid.edges[use.edge].samples[:: 1 if use.forward else -1] for use in self.uses]
        )

    @cached_property
    def directions(self) -> Array:
        """The unit tangents (2, 3) at its ends."""
        return unit(velocities(self.path, ENDS))

    @property
    def length(self) -> float:
        return sum(self.solid.edges[use.edge].length for use in self.uses)

    @property
    def turning(self) -> float:
        return sum(self.solid.edges[use.edge].turning for use in self.uses)


@dataclass(frozen=True, eq=False)
class Facet:
    """Faces that count as one. `number` is that of one of them in the file, or 0 for a cut."""

    faces: list[int]
    number: int
    loops: list[list[Link]]


@dataclass
class Cells:
    """The `facets` of each cell of a `solid`. Faces of one `group` are joined where they are smooth.

    What is `known` serves other decompositions of the same solid too, as they share most faces and edges.
    `bends` move the first half of some links aside, by a vector at its middle and within some faces.
    """

    solid: Solid
    group: Array
    known: dict[Any, Any] = field(default_factory=dict)
    bends: dict[Link, tuple[Array, list[int]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        solid = self.solid
        hidden = np.array([self._is_hidden(users) for users in solid.users])
        shown = [
            solid.edges[edge].ends for edge, users in enumerate(solid.users) if users and not hidden[edge]
        ]
        self._is_node = np.bincount(np.ravel(shown).astype(int), minlength=len(solid.vertices)) > 2
        self._facet_of = solid.face_groups(hidden)
        self.chains: dict[int, Chain] = {}
        self.facets = []
        for facet in range(self._facet_of.max() + 1):
            faces = np.flatnonzero(self._facet_of == facet).tolist()
            loops = [self._links(loop) for loop in outline(solid, faces, hidden)]
            self.facets.append(Facet(faces, solid.faces[faces[0]].number, loops))
        self.cells = [sorted({int(self._facet_of[face]) for face, _ in cell}) for cell in solid.cells]

    def normals(self, face: int, use: Use) -> Array:
        if (key := id(use)) not in self.known:
            self.known[key] = normals_along(self.solid, face, use)
        return self.known[key]

    def _is_hidden(self, users: list[tuple[int, Use]]) -> bool:
        numbers = [self.solid.faces[face].number for face, _ in users]
        if len(users) != 2 or 0 in numbers or self.group[numbers[0] - 1] != self.group[numbers[1] - 1]:
            return False
        return bool((self.normals(*users[0]) * self.normals(*users[1])).sum(axis=1).min() > np.cos(SMOOTH))

    def _links(self, loop: list[Use]) -> list[Link]:
        """A chain is known by its lowest edge, and runs as it did when it was first met."""
        starts = [k for k, use in enumerate(loop) if self._is_node[self.solid.ends(use)[0]]]
        links = []
        for first, last in zip(starts, [*starts[1:], starts[0] + len(loop)]) if starts else [(0, len(loop))]:
            uses = (loop + loop)[first:last]
            lowest = min(uses, key=lambda use: use.edge)
            ends = (self.solid.ends(uses[0])[0], self.solid.ends(uses[-1])[1]) if starts else ()
            chain = self.chains.setdefault(lowest.edge, Chain(self.solid, uses, ends))
            forward = any(use.edge == lowest.edge and use.forward == lowest.forward for use in chain.uses)
            links.append((lowest.edge, forward))
        return links

    def normal(self, facet: Facet) -> Array | None:
        """That of a flat facet. A sliver of a curved one may be flat by itself."""
        normals = [self.solid.faces[face].normal for face in facet.faces]
        return None if any(normal is None for normal in normals) else normals[0]

    def path(self, link: Link) -> Curve:
        plain = self.chains[link[0]].path if link[1] else part(self.chains[link[0]].path, 1, 0)
        bends = [self.bends.get(half) for half in (link, (link[0], not link[1]))]

        def bent(shares: Array) -> Array:
            points = plain(shares)
            for bend, along in zip(bends, (shares, 1 - shares)):
                if bend and (inside := (along > 0) & (along < 0.5)).any():
                    heights = 8 * along[inside] * (1 - 2 * along[inside])
                    points[inside] = self.solid.onto(bend[1], points[inside] + np.outer(heights, bend[0]))
            return points

        return bent if any(bends) else plain

    def is_bent(self, chain: int) -> bool:
        return (chain, True) in self.bends or (chain, False) in self.bends

    def start(self, link: Link) -> int:
        return self.chains[link[0]].ends[not link[1]]

    def chains_of(self, cell: int) -> dict[int, list[int]]:
        """Each chain of a cell, and the cell's facets on either side of it."""
        found: dict[int, list[int]] = {}
        for facet in self.cells[cell]:
            for chain, _ in (link for loop in self.facets[facet].loops for link in loop):
                found.setdefault(chain, []).append(facet)
        return found

    def nodes_of(self, cell: int) -> dict[int, list[Link]]:
        """Each node of a cell, and the cell's chains as they leave it."""
        found: dict[int, list[Link]] = {}
        for chain in self.chains_of(cell):
            for node, forward in zip(self.chains[chain].ends, (True, False)):
                found.setdefault(node, []).append((chain, forward))
        return found

    def direction(self, link: Link) -> Array:
        directions = self.chains[link[0]].directions
        plain = directions[0] if link[1] else -directions[1]
        if link not in self.bends:
            return plain
        return unit(plain + 8 * self.bends[link][0] / self.chains[link[0]].length)

    def wedge(self, cell: int, edge: int) -> tuple[Array, Array]:
        """A cell's angles (n,) along one of its edges, and the outward normals (2, n, 3) on either side."""
        outward = dict(self.solid.cells[cell])
        sides = [
            (use.forward == outward[face], self.normals(face, use) * (1 if outward[face] else -1))
            for face, use in self.solid.users[edge]
            if face in outward
        ]
        left, right = (
            normals for _, normals in sorted(sides, key=lambda side: not side[0])[:: max(len(sides) - 1, 1)]
        )
        if (key := ("tangents", edge)) not in self.known:
            self.known[key] = tangents_along(self.solid, edge)
        return inner_angles(self.known[key], left, right), np.array([left, right])
