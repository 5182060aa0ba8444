"""What the boundary forces on J, whatever the interior.

A border between materials counts as boundary. On an edge between two such sides all of J is fixed, and on
a face two columns. The survey samples; it explains and steers, and the certificate alone decides validity.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.patches.bundles import side_bundles
from volparam.patches.model import Model
from volparam.patches.topology import layer, number_points, plane_axes
from volparam.spline.arrays import Array, condition_numbers, lengths, runs_of
from volparam.spline.blend import blend_inside
from volparam.spline.knots import KnotVector
from volparam.spline.measure import diagonal
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline
from volparam.validity.edges import EdgeProfile, corner_profile, edge_profiles, edge_tangents
from volparam.validity.normals import Normals, doubtful_faces, find_crease, hidden_minima, vanishing_boxes
from volparam.validity.places import Place
from volparam.validity.precision import Precision
from volparam.validity.sizes import body_volumes, patch_volumes

CLOSED_SAMPLES = 7
# Along a face with more cells than these samples allow, each cell gets fewer, down to three.
_MOST_FACE_SAMPLES = 1100


@dataclass(frozen=True)
class Survey:
    """The facts that follow from the boundary of a `model`.

    `size` is the enclosed volume, negative if left-handed. In each patch det J is divided by its entry
    in `units`, which is its volume. A lone patch has `proportions`, the mean tangent lengths of the faces'
    Coons blend scaled to a product of 1, and a `kappa_floor` against the cube.
    """

    model: Model
    size: float
    units: Array
    diagonal: float
    proportions: tuple[float, ...]
    kappa_floor: float
    edges: list[EdgeProfile]
    degenerate_faces: list[Place]
    folded_faces: list[Place]

    def following(self, model: Model) -> Survey:
        """The survey of a model with the same boundary. Where interfaces moved, the units change."""
        if model.lone:
            return self
        units = _units(model)
        ratios = (self.units / units)[[int(edge.params[0, 3]) for edge in self.edges]]
        edges = [EdgeProfile(e.axis, e.params, e.det * r, e.noise * r) for e, r in zip(self.edges, ratios)]
        return replace(self, model=model, units=units, edges=edges)

    def _stretches(self, marks: list[Array]) -> Iterator[Place]:
        """Each run of marked samples on each edge. Its `det` is 0 if that is within the noise."""
        for edge, marked in zip(self.edges, marks):
            if not marked.any():
                continue
            det = np.where(abs(edge.det) <= edge.noise, 0.0, edge.det)
            for start, stop in runs_of(marked):
                worst = start + int(det[start:stop].argmin())
                if not det[start:stop].any():
                    worst = (start + stop - 1) // 2
                ends = _on_knots(self.model, edge.params[[start, stop - 1]])
                yield Place.on(self.model, edge.params[worst], det[worst], *ends)

    def stretches_below(self, level: float) -> list[Place]:
        """The stretches of edges on which det J / volume is zero or below `level`, worst first."""
        marks = [(edge.det < level) | (edge.det <= edge.noise) for edge in self.edges]
        return _worst_first(list(self._stretches(marks)))

    @cached_property
    def _negative(self) -> list[Place]:
        marks = [edge.det < -edge.noise for edge in self.edges]
        return _worst_first(list(self._stretches(marks))) + self.folded_faces

    def negative(self) -> list[Place]:
        """Where det J < 0 is forced."""
        return self._negative

    @cached_property
    def _singular(self) -> list[Place]:
        marks = [edge.det <= edge.noise for edge in self.edges]
        zeros = [place for place in self._stretches(marks) if place.det == 0]
        return _without_repeats(self.degenerate_faces + zeros)

    def singular(self) -> list[Place]:
        """Where det J = 0 is forced."""
        return self._singular


def _units(model: Model) -> Array:
    volumes = np.abs(patch_volumes(model))
    return np.maximum(volumes, 1e-12 * volumes.max()) if volumes.any() else volumes + 1


def _on_knots(model: Model, params: Array) -> Array:
    """`params` (n, 4) of one patch, put back on the knots that sampling moved them off."""
    bases = model.space.bases[int(params[0, 3])]
    return np.stack([*(basis.snapped(x) for basis, x in zip(bases, params.T)), params[:, 3]], axis=1)


def _worst_first(places: list[Place]) -> list[Place]:
    return sorted(_without_repeats(places), key=lambda place: place.det)


def _without_repeats(places: list[Place]) -> list[Place]:
    """Drop each place that lies within another, such as a corner of a listed edge."""
    ordered = sorted(places, key=lambda place: -float(np.sum(np.subtract(place.end, place.start))))
    start = np.array([(*place.start, place.patch) for place in ordered])
    end = np.array([(*place.end, place.patch) for place in ordered])
    return [
        place
        for number, place in enumerate(ordered)
        if not ((start[:number] <= start[number]) & (end[:number] >= end[number])).all(axis=1).any()
    ]


def _edge_kappa(volume: Spline, axis: int, unit: float) -> float:
    tangents = edge_tangents(volume, axis, volume.bases[axis].closed_samples(CLOSED_SAMPLES)) / np.cbrt(unit)
    return float(condition_numbers(tangents).max())


def face_samples_per_cell(basis: KnotVector) -> int:
    return int(np.clip(_MOST_FACE_SAMPLES // basis.cells, 3, CLOSED_SAMPLES))


def _face_samples(basis: KnotVector) -> Array:
    return basis.closed_samples(face_samples_per_cell(basis))


def _survey_face(model: Model, patch: int, side: int, fixed: Array) -> tuple[float, list[Place], list[Place]]:
    """The κ that a side forces, and the places where its normal vanishes and where it flips.

    `fixed` (6,) marks the patch's sides that do not move.
    """
    axis, end = divmod(side, 2)
    volume = model.patch(patch)
    face, precision = volume.side(axis, end), Precision.of(volume)
    found = Normals.on(face, [_face_samples(basis) for basis in face.bases], precision)
    # The best third column is normal to the face; this is the κ that it leaves.
    floor = np.inf if found.vanishes.any() else 1 + float((found.stretch / found.areas).max())
    spans = even_spans(face)
    if tuple(basis.cells for basis in spans) != face.cells:
        found = Normals.on(face, [_face_samples(basis) for basis in spans], precision)
    if len(minima := hidden_minima(face, found)):
        found = Normals.on(face, [np.union1d(x, more) for x, more in zip(found.params, minima.T)], precision)
    degenerate = []
    for corners in vanishing_boxes(found, fixed.reshape(3, 2)[plane_axes(side)].ravel()):
        start, stop = _on_knots(model, np.insert(corners, [axis, 2], [end, patch], axis=1))
        degenerate.append(Place.on(model, (start + stop) / 2, 0.0, start, stop))
    crease = find_crease(face, found)
    folded = [] if crease is None else [Place.on(model, np.insert(crease, [axis, 2], [end, patch]), 0.0)]
    return np.inf if degenerate else floor, degenerate, folded


def _doubtful_sides(model: Model, fixed: Array) -> Array:
    """Of the `fixed` sides (patches, 6), those that a first look in bundles does not show to be regular."""
    doubtful = fixed.copy()
    for side, (patches, volumes), faces in side_bundles(model, fixed) if model.space.count > 1 else ():
        if len(patches) > 1:
            found = Normals.on(faces, [_face_samples(basis) for basis in faces.bases], Precision.of(volumes))
            doubtful[patches, side] = doubtful_faces(found)
    return doubtful


def _proportions(volume: Spline) -> tuple[float, ...]:
    blend = blend_inside(volume.bases, volume.points, volume.weights)
    spans = lengths(blend.grid_tangents([(np.arange(16) + 0.5) / 16] * 3)).mean(axis=(0, 1, 2))
    return tuple((spans / np.cbrt(spans.prod())).tolist()) if spans.all() else (1.0, 1.0, 1.0)


def _pinned_corners(model: Model, fixed: Array) -> Array:
    """Rows (patch, u, v, w) of the corners whose three edges lie on fixed sides of other patches.

    Such a corner sits where the boundary is re-entrant, and has at most one fixed side of its own.
    """
    parts = np.array(number_points([(3, 3, 3)] * model.space.count, model.topology.table))
    on_fixed = np.zeros(parts.max() + 1, dtype=bool)
    for side in range(6):
        on_fixed[layer(np.moveaxis(parts[fixed[:, side]], 0, -1), side)] = True
    marked = on_fixed[parts]
    pinned = marked[:, 1:2, ::2, ::2] & marked[:, ::2, 1:2, ::2] & marked[:, ::2, ::2, 1:2]
    counts = fixed.astype(int)
    return np.argwhere(
        pinned & (counts[:, :2, None, None] + counts[:, None, 2:4, None] + counts[:, None, None, 4:] < 2)
    )


def _survey_edges(model: Model, fixed: Array, units: Array) -> list[EdgeProfile]:
    edges: list[EdgeProfile] = []
    for axis in range(3):
        first, second = (fixed[:, 2 * other : 2 * other + 2] for other in plane_axes(2 * axis))
        edges += edge_profiles(model, axis, (first[:, :, None] & second[:, None]).reshape(-1, 4), units)
    edges.sort(key=lambda edge: edge.params[0, 3])
    for patch, *corner in _pinned_corners(model, fixed).tolist():
        edges.append(corner_profile(model.patch(patch), patch, np.array(corner), units[patch]))
    return edges


def survey_boundary(model: Model, fixed: Array | None = None) -> Survey:
    """Survey the fixed sides, or those marked in `fixed` (patches, 6). Nothing else decides a sign."""
    fixed = model.topology.fixed if fixed is None else fixed
    size = float(body_volumes(model).sum())
    units = np.array([abs(size) or 1.0]) if model.lone else _units(model)
    doubtful = np.argwhere(_doubtful_sides(model, fixed)).tolist()
    faces = [_survey_face(model, patch, side, fixed[patch]) for patch, side in doubtful]
    floors, degenerate, folded = zip(*faces) if faces else ((), (), ())
    edges = _survey_edges(model, fixed, units)
    regular = all((edge.det > edge.noise).all() for edge in edges) and np.isfinite(floors).all()
    floor = 3.0 if regular else np.inf
    proportions: tuple[float, ...] = (1.0, 1.0, 1.0)
    if model.lone:
        proportions = _proportions(model.patches[0])
        if regular:
            floor = max(3.0, *floors, *(_edge_kappa(model.patches[0], axis, units[0]) for axis in range(3)))
    across = diagonal(faces for _, _, faces in side_bundles(model, model.topology.outer))
    places = [[place for of_side in kind for place in of_side] for kind in (degenerate, folded)]
    return Survey(model, size, units, across, proportions, floor, edges, places[0], places[1])
