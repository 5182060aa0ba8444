"""A model's boundary as small quadratic triangles, from which its curvature and creases can be read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.triangles import Triangles, grid_triangles
from volparam.patches.connected import COLLAPSED
from volparam.patches.subdivision import LatticeNumbers, Subdivision
from volparam.patches.topology import outward, plane_axes
from volparam.spline.arrays import Array, extent, lengths, mesh, unit

# A surface has about so many triangles, within these steps across the side of an element.
_TRIANGLES, _MOST_STEPS = 12_000, 8
_CENTRE = np.full((1, 3), 1 / 3)
# The barycentric coordinates of the middle of each edge. Edge k runs from corner k to the next.
EDGE_MIDDLES = (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2
# In a thin triangle the principal curvature is mostly noise. It counts up to so many times an edge's.
_BEYOND_EDGES = 2.0


class Curvatures(NamedTuple):
    """Per triangle: the `lowest` and `highest` principal curvatures (n,), where concave is positive, and the
    unit direction (n, 3) of the lowest. That runs `along` a concave bend, as the axis of a hole does."""

    lowest: Array
    highest: Array
    along: Array

    def toward(self, triangles: Array, directions: Array) -> Array:
        """The normal curvatures (k,) of these `triangles` in unit `directions` (k, 3), by Euler's formula."""
        shares = np.einsum("nc,nc->n", directions, self.along[triangles]) ** 2
        return shares * self.lowest[triangles] + (1 - shares) * self.highest[triangles]


@dataclass(frozen=True, eq=False)
class CurvedSurface:
    """`flat` triangles that face outward, and the `bulges` (n, 3, 3) of their edges.

    A bulge leads from the middle of a chord to that of the curved edge. Each triangle lies on one of the
    `sides` (n, 2) of an element of the `subdivision`. A point of the `lattice` is the vertex that
    `vertex_of` gives for its number, or has -1 there.
    """

    subdivision: Subdivision
    lattice: LatticeNumbers
    vertex_of: Array
    flat: Triangles
    bulges: Array
    sides: Array

    @cached_property
    def boundary_ids(self) -> Array:
        """Of the triangles (n,). Those inside the model have 0."""
        patches = self.subdivision.elements.patches[self.sides[:, 0]]
        return self.subdivision.model.topology.boundary_ids[patches, self.sides[:, 1]]

    def points_at(self, triangles: Array, places: Array) -> Array:
        """The points (k, 3) at barycentric `places` (k, 3) in these `triangles` (k,)."""
        corners = self.flat.points[self.flat.faces[triangles]]
        weights = 4 * places * np.roll(places, -1, axis=1)
        return (places[:, None] @ corners + weights[:, None] @ self.bulges[triangles])[:, 0]

    def _tangents(self, triangles: Array | slice, places: Array) -> Array:
        """The derivatives (k, 2, 3) from corner 0 toward the other two."""
        bulges = self.bulges[triangles]
        leaving = np.roll(places, -1, axis=1)[..., None] * bulges
        arriving = np.roll(places[..., None] * bulges, 1, axis=1)
        partials = self.flat.points[self.flat.faces[triangles]] + 4 * (leaving + arriving)
        return partials[:, 1:] - partials[:, :1]

    def normals_at(self, triangles: Array | slice, places: Array = _CENTRE) -> Array:
        tangents = self._tangents(triangles, places)
        return unit(np.cross(tangents[:, 0], tangents[:, 1]))

    @cached_property
    def normals(self) -> Array:
        """At the triangles' centres (n, 3)."""
        return self.normals_at(slice(None))

    @cached_property
    def chords(self) -> Array:
        """The edges (n, 3, 3) as vectors."""
        corners = self.flat.points[self.flat.faces]
        return np.roll(corners, -1, axis=1) - corners

    @cached_property
    def heights(self) -> Array:
        """How far (n, 3) the edges bulge outward."""
        return np.einsum("nkc,nc->nk", self.bulges, self.normals)

    @cached_property
    def curvatures(self) -> Curvatures:
        """From the eigenvalues of the second fundamental form at the centres."""
        tangents = self._tangents(slice(None), _CENTRE)
        first = unit(tangents[:, 0])
        frame = np.stack([first, np.cross(self.normals, first)], axis=1)
        to_params = np.linalg.pinv(tangents @ frame.swapaxes(1, 2))
        a, b, c = self.heights.T
        form = np.array([[-8 * a, 4 * (b - a - c)], [4 * (b - a - c), -8 * c]]).transpose(2, 0, 1)
        values, directions = np.linalg.eigh(to_params @ form @ to_params.swapaxes(1, 2))
        of_edges = -8 * self.heights / lengths(self.chords) ** 2
        least, most = (_BEYOND_EDGES * bound(of_edges, axis=1, initial=0) for bound in (np.min, np.max))
        lowest, highest = np.clip(values.T, least, most)
        return Curvatures(lowest, highest, np.einsum("nk,nkc->nc", directions[:, :, 0], frame))

    @cached_property
    def creases(self) -> Array:
        """For each of `flat.edges.pairs`, the angle by which the normal turns there. Concave is positive."""
        triangles, edges = np.divmod(self.flat.edges.pairs, 3)
        here, there = (self.normals_at(triangles[k], EDGE_MIDDLES[edges[k]]) for k in (0, 1))
        sines = np.einsum("nc,nc->n", np.cross(there, here), unit(self.chords[triangles[0], edges[0]]))
        return np.arctan2(sines, np.einsum("nc,nc->n", here, there))


def _triangles_on(
    subdivision: Subdivision, lattice: LatticeNumbers, elements: Array, side: int
) -> tuple[Array, ...]:
    """On one side of these `elements`: the corners' numbers (n, 3), corners and bulges, and `sides`."""
    steps, chosen = lattice.steps, subdivision.elements[elements]
    halves = [np.arange(2 * steps + 1) if a in plane_axes(side) else [side % 2 * 2 * steps] for a in range(3)]
    samples = chosen.points(subdivision.model, [np.divide(each, 2 * steps) for each in halves])
    samples = np.moveaxis(samples.reshape(3, len(chosen), -1), 0, -1)
    rows, columns = np.divmod(grid_triangles(steps + 1, steps + 1)[:, :: outward(side)], steps + 1)
    at_corners = 2 * rows * (2 * steps + 1) + 2 * columns
    at_ends = np.roll(at_corners, -1, axis=1)
    corners = samples[:, at_corners]
    bulges = samples[:, (at_corners + at_ends) // 2] - (corners + samples[:, at_ends]) / 2
    numbers = lattice.at(chosen, mesh(list(map(np.array, halves)))[at_corners.ravel()] // 2)
    sides = np.c_[elements, np.full(len(elements), side)].repeat(len(rows), axis=0)
    return numbers.reshape(-1, 3), corners.reshape(-1, 3, 3), bulges.reshape(-1, 3, 3), sides


def curved_surface(subdivision: Subdivision, sides: Array, least_steps: int = 1) -> CurvedSurface:
    """The marked `sides` (elements, 6), each as a grid of at least so many steps a direction."""
    steps = int(np.clip(np.sqrt(_TRIANGLES / (2 * sides.sum())), least_steps, _MOST_STEPS))
    lattice = LatticeNumbers(subdivision, steps)
    parts = [
        _triangles_on(subdivision, lattice, np.flatnonzero(sides[:, side]), side)
        for side in np.flatnonzero(sides.any(axis=0)).tolist()
    ]
    numbers, corners, bulges, owners = map(np.concatenate, zip(*parts))
    used, faces = np.unique(numbers.ravel(), return_inverse=True)
    faces = faces.reshape(-1, 3)
    spans = lengths(np.roll(corners, -1, axis=1) - corners) + lengths(bulges)
    collapsed = spans <= COLLAPSED * extent(corners)
    merged = components(len(used), faces[collapsed], np.roll(faces, -1, axis=1)[collapsed])
    points = np.empty((merged.max() + 1, 3))
    points[merged[faces]] = corners
    vertex_of = np.full(lattice.count, -1)
    vertex_of[used] = merged
    faces = merged[faces]
    kept = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    return CurvedSurface(
        subdivision, lattice, vertex_of, Triangles(points, faces[kept]), bulges[kept], owners[kept]
    )
