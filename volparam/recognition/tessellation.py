"""A closed mesh to walk on. Half-edge 3 t + k runs from corner k of triangle t to the next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array, groups_of, lengths, unit

# Shares of the diagonal. Coordinates count as rounded by at least the first. A coarser step than the second
# is that of round numbers, and no rounding.
_LEAST_ROUNDING, _COARSEST_STEP = 5e-7, 1.5e-4
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
# A vertex lies on a surface within so many roundings, or this share of the diagonal.
_ROUNDINGS, _NEAR = 3.0, 4e-6


class Unrecognised(Exception):
    """The mesh is no solid with designed faces. It has no message if it is plainly a scan."""


def following(half_edges: Array) -> Array:
    """The next half-edge in each one's triangle."""
    return half_edges - half_edges % 3 + (half_edges + 1) % 3


def _rounding(points: Array, diagonal: float) -> float:
    """How far a file's digits may have moved a coordinate. The largest ones have the fewest decimals."""
    sizes = np.abs(points).ravel()
    decade = np.floor(np.log10(sizes.max()))
    largest = sizes[sizes >= 10.0**decade]
    for step in 10.0 ** (decade - np.arange(7)):
        on_steps = np.abs(largest - step * np.round(largest / step)).max() <= _SINGLE_PRECISION * sizes.max()
        if on_steps and step <= _COARSEST_STEP * diagonal:
            # Whole millimetres lie on every finer step too.
            coarser = np.abs(largest - 10 * step * np.round(largest / (10 * step))).max() < step / 2
            if not coarser:
                return float(max(step / 2, _LEAST_ROUNDING * diagonal))
    return float(
        max(min(_SINGLE_PRECISION * sizes.max(), _COARSEST_STEP * diagonal), _LEAST_ROUNDING * diagonal)
    )


@dataclass(frozen=True, eq=False)
class Tessellation:
    """A `mesh` in which each edge has two triangles, and a label (m,) for the `marks` of each triangle."""

    mesh: Triangles
    marks: Array

    @cached_property
    def twins(self) -> Array:
        """The half-edge (3 m,) that runs against each."""
        first, second = self.mesh.edges.pairs
        twins = np.empty(2 * len(first), dtype=np.intp)
        twins[first], twins[second] = second, first
        return twins

    @cached_property
    def beside(self) -> Array:
        """The triangle that each half-edge belongs to, and the one across it: (2, 3 m)."""
        return np.array([np.arange(len(self.twins)), self.twins]) // 3

    @cached_property
    def steps(self) -> Array:
        """Each half-edge as a vector (3 m, 3)."""
        return self.mesh.points[self.mesh.edges.ends] - self.mesh.points[self.mesh.edges.starts]

    @cached_property
    def spans(self) -> Array:
        return lengths(self.steps)

    @cached_property
    def rounding(self) -> float:
        return _rounding(self.mesh.points, self.mesh.diagonal)

    @property
    def near(self) -> float:
        """The distance within which a vertex lies on a surface."""
        return max(_ROUNDINGS * self.rounding, _NEAR * self.mesh.diagonal)

    @cached_property
    def heights(self) -> Array:
        """Of each triangle over its longest edge."""
        return 2 * self.mesh.areas / self.spans.reshape(-1, 3).max(axis=1)

    @cached_property
    def normals(self) -> Array:
        """A triangle without area, as fills a T-junction, has that of the one across its longest edge."""
        longest = 3 * np.arange(len(self.heights)) + self.spans.reshape(-1, 3).argmax(axis=1)
        source = np.where(self.heights < self.rounding, self.beside[1, longest], longest // 3)
        return unit(self.mesh.doubled_areas)[source[source][source]]

    @cached_property
    def angles(self) -> Array:
        """Between the normals on the two sides of each half-edge."""
        chords = lengths(self.normals[self.beside[0]] - self.normals[self.beside[1]])
        return 2 * np.arcsin(np.minimum(chords / 2, 1))

    def parted_by(self, borders: Array) -> Array:
        """A label (m,) for each triangle, the same unless `borders` (a mask of half-edges) lie between."""
        return components(len(self.mesh.faces), *self.beside[:, ~borders])

    def between(self, labels: Array) -> Array:
        """A mask of the half-edges at which the `labels` (m,) of the triangles change."""
        return labels[self.beside[0]] != labels[self.beside[1]]

    def vertices_of(self, triangles: Array) -> Array:
        """The points (n, 3) of these triangles, each once."""
        return self.mesh.points[np.unique(self.mesh.faces[triangles])]

    def facets(self, borders: Array) -> Array:
        """A label (m,) for each triangle, the same for neighbours in one plane that no `borders` part."""
        lower = self.heights[self.beside].min(axis=0)
        facets = self.parted_by(borders | (self.angles * lower > 2 * _ROUNDINGS * self.rounding))
        # On a dense mesh, bends too slight to tell add up to a curved surface.
        corners, sums = self.mesh.points[self.mesh.faces], np.zeros((facets.max() + 1, 3))
        np.add.at(sums, facets, self.mesh.doubled_areas)
        levels = np.einsum("nkc,nc->nk", corners - self.mesh.points[0], unit(sums)[facets])
        low, high = np.full(len(sums), np.inf), np.full(len(sums), -np.inf)
        np.minimum.at(low, facets, levels.min(axis=1))
        np.maximum.at(high, facets, levels.max(axis=1))
        bent = (high - low > 2 * self.near)[facets]
        apart = np.where(bent, len(sums) + np.arange(len(facets)), facets)
        return np.unique(apart, return_inverse=True)[1]

    def loops(self, borders: Array) -> list[Array]:
        """The half-edges of the `borders` (a mask) in order, each loop with one piece on its left."""
        half_edges = np.flatnonzero(borders)
        after = following(half_edges)
        while (inner := ~borders[after]).any():
            after[inner] = following(self.twins[after[inner]])
        waiting, loops = dict(zip(half_edges.tolist(), after.tolist())), []
        for start in half_edges.tolist():
            loop = []
            while start in waiting:
                loop.append(start)
                start = waiting.pop(start)
            loops += [np.array(loop)] if loop else []
        return loops

    def turns(self, loop: Array) -> Array:
        """The angle by which a loop turns at the start of each of its half-edges."""
        ways = unit(self.steps[loop])
        return np.arccos(np.clip((ways * np.roll(ways, 1, axis=0)).sum(axis=1), -1, 1))

    @cached_property
    def leaving(self) -> list[Array]:
        """The half-edges that start at each vertex."""
        return groups_of(self.mesh.edges.starts)
