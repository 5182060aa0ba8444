"""The boundary groups of a mesh: an id for each triangle, from its marks and its region."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from volparam.formats.marks import Marks
from volparam.geometry.regions import Polygons
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array, extent, groups_of, lengths


@dataclass(frozen=True)
class MeshGroups:
    """The `ids` (m,) of the triangles of a `surface`, and the ids that each of the `marks` is on."""

    surface: Triangles
    ids: Array
    marks: dict[str, list[int]]

    @classmethod
    def of(cls, surface: Triangles, marks: list[Marks], regions: Array) -> MeshGroups:
        """The unmarked triangles of each of the `regions` (m,) are a group. The marks come after those."""
        assert surface.labels is not None
        keys = np.where(surface.labels > 0, regions.max() + surface.labels, regions)
        _, firsts, ids = np.unique(keys, return_index=True, return_inverse=True)
        by_name: dict[str, list[int]] = {}
        for number, label in enumerate(surface.labels[firsts].tolist(), 1):
            for name in marks[label]:
                by_name.setdefault(name, []).append(number)
        return cls(surface, ids + 1, by_name)

    @classmethod
    def by_shell(cls, surface: Triangles, marks: list[Marks]) -> MeshGroups:
        """The regions are the outside, and the walls of the cavities from the largest on."""
        shells = Polygons(surface.faces).pieces(np.zeros(len(surface.faces), dtype=int))
        sizes = np.array([extent(surface.points[surface.faces[rows]]) for rows in groups_of(shells)])
        return cls.of(surface, marks, np.argsort(np.argsort(-sizes, kind="stable"))[shells])

    @property
    def areas(self) -> Array:
        """By id."""
        return np.bincount(self.ids, self.surface.areas)

    @property
    def present_marks(self) -> dict[str, list[int]]:
        """Those that some triangles still have, with the ids of these."""
        areas = self.areas
        present = {name: [k for k in ids if k < len(areas) and areas[k]] for name, ids in self.marks.items()}
        return {name: ids for name, ids in present.items() if ids}

    @property
    def outlines(self) -> Array:
        """The length of each id's borders."""
        pairs, spans = self._borders(self.ids)
        return np.bincount(pairs.ravel(), np.tile(spans, 2), self.ids.max() + 1)

    def _borders(self, labels: Array) -> tuple[Array, Array]:
        """The `labels` (2, n) beside each edge at which they change, and its length (n,)."""
        edges, points = self.surface.edges, self.surface.points
        pairs = labels[edges.pairs // 3]
        half_edges = edges.pairs[0, pairs[0] != pairs[1]]
        spans = lengths(points[edges.starts[half_edges]] - points[edges.ends[half_edges]])
        return pairs[:, pairs[0] != pairs[1]], spans

    def without_pieces_under(self, width: float) -> MeshGroups:
        """Each narrower piece of a group joins its widest neighbour. A disc's width is its diameter."""
        pairs, spans = self._borders(pieces := Polygons(self.surface.faces).pieces(self.ids))
        outlines = np.bincount(pairs.ravel(), np.tile(spans, 2), pieces.max() + 1)
        widths = 4 * np.bincount(pieces, self.surface.areas) / np.maximum(outlines, 1e-300)
        joins, pairs = np.arange(len(widths)), np.c_[pairs, pairs[::-1]]
        own, other = pairs[:, (widths[pairs[0]] < width) & (widths[pairs[1]] > widths[pairs[0]])]
        if not len(own):
            return self
        order = np.argsort(widths[other], kind="stable")
        joins[own[order]] = other[order]
        while not np.array_equal(joins, joins[joins]):
            joins = joins[joins]
        ids = self.ids[np.unique(pieces, return_index=True)[1]]
        return replace(self, ids=ids[joins[pieces]]).without_pieces_under(width)
