"""The faces, curves and corners that tetrahedra must keep, found in the model alone.

A face is a connected piece of the boundary with one id and no crease, or of the border between two materials.
Curves lie between faces, and end at corners. Faces and curves are both called entities.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.elements.tetrahedra.kernels.projection import FLAT_WITHIN, Facets
from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import edge_keys
from volparam.patches.subdivision import Subdivision
from volparam.sizing.field import Limits
from volparam.sizing.surface import CurvedSurface, curved_surface
from volparam.spline.arrays import Array, equal_rows, lengths, unit

# With sides that turn by up to 40°, two steps bring the facets far closer to the spline than is asked.
_LEAST_STEPS = 2


class SharedEdges(NamedTuple):
    """The distinct edges of triangles that lie on the sides of elements.

    Each has its `ends` (e, 2), the lowest and highest of the `sides` (e, 2) at it, its number of `uses`, and
    the `first` half-edge that it is. `of_half_edges` (3 n,) leads back.
    """

    ends: Array
    sides: Array
    uses: Array
    first: Array
    of_half_edges: Array


def shared_edges(triangles: Array, sides: Array) -> SharedEdges:
    """Of `triangles` (n, 3) on these numbered `sides` (n,)."""
    ends = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
    _, first, edges, uses = np.unique(edge_keys(ends), True, True, True)
    lowest, highest = np.full(len(first), sides.max()), np.zeros(len(first), dtype=int)
    np.minimum.at(lowest, edges, sides.repeat(3))
    np.maximum.at(highest, edges, sides.repeat(3))
    return SharedEdges(ends[first], np.c_[lowest, highest], uses, first, edges)


@dataclass(frozen=True, eq=False)
class Entities:
    """The `facets` of a `surface`, moved to the `origin` and scaled to a `diagonal` of 1.

    The surface lies on these `sides` (q, 2) of elements, each in a `face_of_side` (q,). A facet has two of
    them in `facet_sides` (n, 2), which differ only for a segment. Faces have `boundary_ids`, which are 0
    between materials. `corners` is a mask of the surface's points.
    """

    surface: CurvedSurface
    origin: Array
    diagonal: float
    facets: Facets
    sides: Array
    face_of_side: Array
    facet_sides: Array
    boundary_ids: Array
    corners: Array


def facets_of(
    points: Array, corners: Array, bulges: Array, labels: Array, face_count: int, flat: Array, longest: Array
) -> Facets:
    """With the facets round each point worked out."""
    starts = np.r_[0, np.bincount(corners.ravel(), minlength=len(points)).cumsum()]
    balls = np.argsort(corners.ravel(), kind="stable") // 3
    corners, bulges = np.ascontiguousarray(corners), np.ascontiguousarray(bulges)
    return Facets(points, corners, bulges, labels, starts, balls, face_count, flat, longest)


def _materials_beyond(subdivision: Subdivision) -> Array:
    """For each side of each element (n, 6), the material beyond it if that is a higher one, and else 0."""
    topology, elements = subdivision.model.topology, subdivision.elements
    beyond = np.zeros((topology.count, 6), dtype=int)
    patch, side, other, other_side = topology.table[:, :4].T
    beyond[patch, side], beyond[other, other_side] = topology.materials[other], topology.materials[patch]
    beyond[beyond <= topology.materials[:, None]] = 0
    last = subdivision.shapes[elements.patches] - 1
    return beyond[elements.patches] * np.stack([elements.index == 0, elements.index == last], 2).reshape(
        -1, 6
    )


def _on_curves(surface: CurvedSurface, edges: SharedEdges, kinds: Array, crease: float) -> Array:
    """A mask of the edges. Two sides, of these `kinds`, meet in a curve all the way or not at all."""
    sharp = edges.of_half_edges[surface.flat.edges.pairs[0, np.abs(surface.creases) > crease]]
    pairs = edge_keys(edges.sides)
    differ = (edges.uses != 2) | (kinds[edges.sides[:, 0]] != kinds[edges.sides[:, 1]])
    return differ | np.isin(pairs, pairs[sharp]) & (edges.sides[:, 0] != edges.sides[:, 1])


def _curves(points: Array, ends: Array, bulges: Array, may_kink: Array, crease: float) -> tuple[Array, Array]:
    """For segments with these `ends` (s, 2), the curve (s,) of each, and a mask of the corners."""
    chords = np.diff(points[ends], axis=1)[:, 0]
    leaving = unit(np.stack([chords + 4 * bulges, 4 * bulges - chords], axis=1))
    valences, sums = np.bincount(ends.ravel(), minlength=len(points)), np.zeros_like(points)
    np.add.at(sums, ends, leaving)
    corners = (valences > 0) & ((valences != 2) | may_kink & (lengths(sums) > 2 * np.sin(crease / 2)))
    segments, which = np.nonzero(~corners[ends])
    joined = segments[np.argsort(ends[segments, which], kind="stable")]
    return components(len(ends), joined[::2], joined[1::2]), corners


def _flat(points: Array, corners: Array, bulges: Array, labels: Array, face_count: int) -> Array:
    """For each entity its largest facet if it is a plane or a line, and else -1."""
    first, second, third = np.moveaxis(points[corners], 1, 0)
    is_face = (labels < face_count)[:, None]
    directions = np.where(is_face, np.cross(second - first, third - first), second - first)
    order = np.argsort(lengths(directions), kind="stable")
    largest = np.zeros(labels.max() + 1, dtype=int)
    largest[labels[order]] = order
    direction, origin = unit(directions[largest])[labels, None], first[largest][labels, None]
    offsets = np.concatenate([points[corners] - origin, bulges], axis=1)
    off = np.where(is_face, np.abs((offsets * direction).sum(axis=2)), lengths(np.cross(offsets, direction)))
    return np.where(np.bincount(labels, off.max(axis=1) > FLAT_WITHIN) == 0, largest, -1)


def entities_of(subdivision: Subdivision, limits: Limits, crease: float) -> Entities:
    """Where the normal turns by more than the angle `crease`, there is a curve."""
    beyond, elements = _materials_beyond(subdivision), subdivision.elements
    surface = curved_surface(subdivision, elements.outer | (beyond > 0), _LEAST_STEPS)
    triangles, origin, diagonal = surface.flat.faces, surface.flat.points.mean(axis=0), surface.flat.diagonal
    points = (surface.flat.points - origin) / diagonal
    _, first, side_of = np.unique(surface.sides @ [6, 1], return_index=True, return_inverse=True)
    sides, ids = surface.sides[first], surface.boundary_ids[first]
    own = subdivision.model.topology.materials[elements.patches[sides[:, 0]]]
    edges = shared_edges(triangles, side_of)
    on_curves = _on_curves(surface, edges, equal_rows(np.c_[ids, own, beyond[tuple(sides.T)]]), crease)
    face_of = components(len(sides), *edges.sides[~on_curves].T)
    face_count = int(face_of.max()) + 1

    ends, bulges = edges.ends[on_curves], surface.bulges.reshape(-1, 3)[edges.first[on_curves]] / diagonal
    # Only the elements' corners, which three sides share, become vertices.
    on_sides = np.bincount(np.unique(np.c_[triangles.ravel(), side_of.repeat(3)], axis=0)[:, 0])
    curve_of, corners = _curves(points, ends, bulges, on_sides > 2, crease)
    facet_corners = np.r_[triangles, ends[:, [0, 1, 1]]]
    facet_bulges = np.r_[surface.bulges / diagonal, np.stack([bulges, 0 * bulges, bulges], axis=1)]
    labels = np.r_[face_of[side_of], face_count + curve_of]
    boundary_ids = np.zeros(face_count, dtype=int)
    boundary_ids[face_of] = ids
    # The triangles beside a curve hold it to their limit.
    longest = np.r_[limits.on(boundary_ids) / diagonal, np.full(labels.max() + 1 - face_count, np.inf)]
    flat = _flat(points, facet_corners, facet_bulges, labels, face_count)
    facets = facets_of(points, facet_corners, facet_bulges, labels, face_count, flat, longest)
    facet_sides = np.r_[np.c_[side_of, side_of], edges.sides[on_curves]]
    return Entities(surface, origin, diagonal, facets, sides, face_of, facet_sides, boundary_ids, corners)
