"""Cutting a solid's faces into facets, each of which can take one label.

A curved face is cut where another direction becomes the nearest to its normal, and a leaning plane through
its middle, so that a ramp can become a step. A cut that the labelling does not use leaves no trace.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.fitting.curved.geometry import Geometry
from volparam.geometry.connectivity import components
from volparam.geometry.frames import axis_through
from volparam.geometry.half_edges import edge_keys
from volparam.geometry.triangles import Triangles
from volparam.layouts.labelled.axes import DIRECTIONS
from volparam.layouts.labelled.chamfers import meridians_at_corners
from volparam.shapes.solid.brep import CadFace
from volparam.spline.arrays import Array, extent, groups_of, unit

# A plane leans toward each direction that has this cosine with its normal.
_LEANING = 0.3
# A face is one of revolution if its normals miss an axis by under this share of its size.
_REVOLVED = 1e-3
# Its profile is straight if the normals' components along that axis differ by less than this.
_STRAIGHT = 0.02
# A cut keeps this share of an edge from its ends.
_MARGIN = 0.1
# A meridian goes through the vertices within this share of its face's width.
_SNAPPING = 0.01
# Ties are common at 45°, and neighbouring faces must break them alike.
_BIAS = 1 + 1e-3 * np.arange(6)


@dataclass(frozen=True, eq=False)
class Facets:
    """Closed `triangles` in the polycube's frame, with the true `normals` (m, 3, 3) at their corners.

    Each lies on one of the solid's `faces` (m,), and is in one of the `facets` (m,).
    A mask (faces, 6) marks the labels that are `shunned`, however well they suit the normals.
    """

    triangles: Triangles
    normals: Array
    faces: Array
    facets: Array
    shunned: Array

    @cached_property
    def face_of(self) -> Array:
        """That (facets,) of each facet."""
        return self.faces[np.unique(self.facets, return_index=True)[1]]

    @cached_property
    def areas(self) -> Array:
        return np.bincount(self.facets, self.triangles.areas)

    @cached_property
    def alignments(self) -> Array:
        """The mean cosine (facets, 6) of each facet's normals with each label, less their shunned parts."""
        weights = self.triangles.areas + 1e-300
        cosines = self.normals.mean(axis=1) @ DIRECTIONS.T
        sums = np.stack([np.bincount(self.facets, weights * column) for column in cosines.T], axis=1)
        means, shunned = sums / np.bincount(self.facets, weights)[:, None], self.shunned[self.face_of]
        others = np.where(shunned, 0, means)
        return np.where(shunned.any(axis=1, keepdims=True), unit(others[:, 1::2]) @ DIRECTIONS.T, means)


def _scores_on_plane(points: Array, normal: Array) -> Array:
    """Each point goes with the direction toward which it lies furthest, of those that the plane leans to."""
    cosines = DIRECTIONS @ normal
    heights = points @ (DIRECTIONS - np.outer(cosines, normal)).T
    shares = (heights - heights.min(axis=0)) / np.maximum(np.ptp(heights, axis=0), 1e-300)
    return np.where(cosines > _LEANING, shares, -1.0)


def _scores(face: CadFace, points: Array, normals: Array) -> tuple[Array, Array]:
    """How well (n, 6) each of a face's vertices goes with each direction, and the band (n,) that it is in."""
    bands = np.zeros(len(points), dtype=int)
    if face.normal is not None:
        return _scores_on_plane(points, normals[0]), bands
    centre, axis, miss = axis_through(points, normals)
    if miss > _REVOLVED * extent(points) or face.kind == "sphere":
        return normals @ DIRECTIONS.T, bands
    # A cone or a ring is cut into quarters whatever its slope, so that it can go with a wall or with a floor.
    radial = points - centre - np.outer((points - centre) @ axis, axis)
    scores = np.where(np.arange(6) // 2 != np.abs(axis).argmax(), unit(radial) @ DIRECTIONS.T, -1.0)
    if np.ptp(slopes := normals @ axis) > _STRAIGHT:
        bands = np.where(
            slopes**2 > 0.501, 3 + np.sign(slopes).astype(int), (radial * normals).sum(axis=1) > 0
        )
    return scores, bands


def _at_corners(geometry: Geometry, frame: Array) -> tuple[Array, Array, Array]:
    """The normals (m, 3, 3), scores (m, 3, 6) and bands (m, 3) at the corners of the solid's triangles."""
    triangles, faces = geometry.solid.welded
    shape = triangles.faces.shape
    normals, scores, bands = np.zeros((*shape, 3)), np.zeros((*shape, 6)), np.zeros(shape, dtype=int)
    for face, rows in enumerate(groups_of(faces)):
        if not len(rows):
            continue
        vertices, corners = np.unique(triangles.faces[rows], return_inverse=True)
        points = geometry.scaled(triangles.points[vertices])
        found = geometry.project(np.full(len(points), face), points)[1]
        # A pole has no normal of its own.
        rough = triangles.part(rows).vertex_normals
        found = np.where((found * rough).sum(axis=1, keepdims=True) > 0.5, found, rough) @ frame.T
        own_scores, own_bands = _scores(geometry.solid.faces[face], points @ frame.T, found)
        normals[rows], scores[rows], bands[rows] = found[corners], own_scores[corners], own_bands[corners]
    return normals, scores * _BIAS, bands


def _fanned(facets: Facets, crossings: Array, centres: Array, keys: Array) -> Facets:
    """With edges split at their `crossings` (m, 3), which are shares of them or else NaN.

    A triangle with such an edge becomes a fan about its one of the `centres` (m, 3), in barycentric
    coordinates. Each piece takes one of the `keys` (m, 3): that of the corner which it has, or the higher.
    """
    mesh, normals = facets.triangles, facets.normals
    starts, ends = mesh.faces, np.roll(mesh.faces, -1, axis=1)
    edges, edge_of = np.unique(edge_keys(np.stack([starts, ends], axis=-1)), return_inverse=True)
    of_edges, is_given = np.full(len(edges), np.nan), np.isfinite(crossings)
    of_edges[edge_of[is_given]] = np.where(starts < ends, crossings, 1 - crossings)[is_given]
    shares = np.where(starts < ends, of_edges[edge_of], 1 - of_edges[edge_of])[..., None]
    is_split, on_edges = np.isfinite(shares[..., 0]), np.isfinite(of_edges).cumsum()[edge_of] - 1
    is_fan = is_split.sum(axis=1) > 0
    edge_points = np.zeros((np.isfinite(of_edges).sum(), 3))
    edge_points[on_edges[is_split]] = ((1 - shares) * mesh.points[starts] + shares * mesh.points[ends])[
        is_split
    ]
    centre_points = np.einsum("mk,mkc->mc", centres[is_fan], mesh.points[starts[is_fan]])
    middles = len(mesh.points) + on_edges
    hubs = np.broadcast_to((len(mesh.points) + len(edge_points) + is_fan.cumsum() - 1)[:, None], keys.shape)
    at_ends, end_keys = np.roll(normals, -1, axis=1), np.roll(keys, -1, axis=1)
    at_middles = unit((1 - shares) * normals + shares * at_ends)
    at_hubs = np.broadcast_to(unit(np.einsum("mk,mkc->mc", centres, normals))[:, None], normals.shape)
    pieces = [
        (
            is_fan[:, None] & ~is_split,
            (starts, ends, hubs),
            (normals, at_ends, at_hubs),
            np.maximum(keys, end_keys),
        ),
        (is_split, (starts, middles, hubs), (normals, at_middles, at_hubs), keys),
        (is_split, (middles, ends, hubs), (at_middles, at_ends, at_hubs), end_keys),
    ]
    found = [(starts[~is_fan], normals[~is_fan], np.flatnonzero(~is_fan), keys[~is_fan].max(axis=1))]
    for wanted, corners, at_corners, own_keys in pieces:
        triangles, their_normals = np.stack(corners, axis=2)[wanted], np.stack(at_corners, axis=2)[wanted]
        found.append((triangles, their_normals, np.nonzero(wanted)[0], own_keys[wanted]))
    triangles, normals, parents, keys = map(np.concatenate, zip(*found))
    mesh = Triangles(np.r_[mesh.points, edge_points, centre_points], triangles)
    first, second = mesh.edges.pairs // 3
    alike = (facets.facets[parents[first]] == facets.facets[parents[second]]) & (keys[first] == keys[second])
    pieces_of = components(len(keys), first[alike], second[alike])
    return Facets(mesh, normals, facets.faces[parents], pieces_of, facets.shunned)


def _centres_on_cuts(crossings: Array, at_corners: Array) -> Array:
    """The mean (m, 3) of each triangle's `crossings` and of its corners in a mask (m, 3), or its centroid."""
    shares = np.nan_to_num(1 - crossings) + np.roll(np.nan_to_num(crossings), 1, axis=1) + at_corners
    shares[np.isnan(crossings).all(axis=1)] = 1
    return shares / shares.sum(axis=1, keepdims=True)


def cut_by_plane(facets: Facets, chosen: Array, point: Array, normal: Array, reach: float) -> Facets:
    """With the `chosen` triangles (a mask) cut by a plane, or at the vertices within `reach` of it."""
    heights = ((facets.triangles.points - point) @ normal)[facets.triangles.faces]
    heights[(np.abs(heights) < reach) | ~chosen[:, None]] = 0
    onward = np.roll(heights, -1, axis=1)
    crossings = np.where(heights * onward < 0, heights, np.nan) / (heights - onward + 1e-300)
    # A corner on the plane goes with the other corners of each of its pieces.
    keys = np.where(heights == 0, 0, np.where(heights > 0, 2, 1))
    others = np.where(keys == 0, keys.max(axis=1, keepdims=True), keys)
    keys = np.where(np.isnan(crossings).all(axis=1, keepdims=True), others, keys)
    return _fanned(facets, crossings, _centres_on_cuts(crossings, heights == 0), keys)


def _with_meridian(facets: Facets, face: int, point: Array, normal: Array) -> Facets:
    chosen = facets.faces == face
    width = np.ptp(facets.triangles.points[facets.triangles.faces[chosen]] @ normal)
    return cut_by_plane(facets, chosen, point, normal, _SNAPPING * width)


def facets_of(geometry: Geometry, frame: Array) -> Facets:
    triangles, faces = geometry.solid.welded
    normals, scores, bands = _at_corners(geometry, frame)
    turned = Triangles(geometry.scaled(triangles.points) @ frame.T, triangles.faces)
    # Marching triangles: an edge is split where the best direction of its start gives way to that of its end.
    best = scores.argmax(axis=2)
    keys, ends = best + 6 * bands, np.stack([best, np.roll(best, -1, axis=1)], axis=2)
    lead, lag = (
        np.diff(np.take_along_axis(each, ends, 2))[..., 0] for each in (scores, np.roll(scores, -1, axis=1))
    )
    shares = np.clip((lead - 1e-12) / (lead - lag - 2e-12), _MARGIN, 1 - _MARGIN)
    crossings = np.where(keys != np.roll(keys, -1, axis=1), shares, np.nan)
    centres = _centres_on_cuts(crossings, np.zeros(keys.shape))
    surfaces = geometry.solid.face_groups(geometry.smooth)
    shunned = np.zeros((geometry.face_count, 6), dtype=bool)
    facets = _fanned(Facets(turned, normals, faces, faces, shunned), crossings, centres, keys)
    for face, axis, vertex, normal in meridians_at_corners(geometry.solid):
        shunned[surfaces == surfaces[face]] = np.arange(6) // 2 == np.abs(frame @ axis).argmax()
        facets = _with_meridian(facets, face, frame @ geometry.scaled(vertex), frame @ normal)
    return facets
