"""What the boundary forces on J, whatever the interior.

On the twelve edges it fixes all of J, and on a face two columns. The survey samples; it explains
and steers, and the certificate alone decides validity.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.analysis.edges import EdgeProfile, edge_profiles, edge_tangents
from volparam.analysis.normals import Normals, find_crease, hidden_minima, vanishing_boxes
from volparam.analysis.places import Place
from volparam.analysis.precision import Precision
from volparam.spline.arrays import Array, lengths, triple
from volparam.spline.blend import blend_inside
from volparam.spline.knots import KnotVector
from volparam.spline.measure import diagonal, enclosed_volume
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline

CLOSED_SAMPLES = 7
# Along a face with more cells than these samples allow, each cell gets fewer, down to three.
_MOST_FACE_SAMPLES = 1100


@dataclass(frozen=True)
class Survey:
    """The facts that follow from the boundary of `volume`.

    `size` is the enclosed volume, negative if left-handed. `proportions` are the mean tangent
    lengths of the faces' Coons blend, scaled to a product of 1.
    """

    volume: Spline
    size: float
    proportions: tuple[float, ...]
    kappa_floor: float
    edges: list[EdgeProfile]
    degenerate_faces: list[Place]
    folded_faces: list[Place]
    precision: Precision

    @property
    def unit(self) -> float:
        """What det J is divided by."""
        return abs(self.size) or 1.0

    @cached_property
    def diagonal(self) -> float:
        return diagonal(self.volume.sides())

    def _stretches(self, marks: list[Array]) -> Iterator[Place]:
        """Each run of marked samples on each edge. Its `det` is 0 if that is within the noise."""
        for edge, marked in zip(self.edges, marks):
            det = np.where(abs(edge.det) <= edge.noise, 0.0, edge.det)
            for start, stop in np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2):
                worst = start + int(det[start:stop].argmin())
                if not det[start:stop].any():
                    worst = (start + stop - 1) // 2
                ends = _on_knots(self.volume, edge.params[[start, stop - 1]])
                yield Place.on(self.volume, edge.params[worst], det[worst], *ends)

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


def _on_knots(volume: Spline, params: Array) -> Array:
    return np.stack([basis.snapped(x) for basis, x in zip(volume.bases, params.T)], axis=1)


def _worst_first(places: list[Place]) -> list[Place]:
    return sorted(_without_repeats(places), key=lambda place: place.det)


def _without_repeats(places: list[Place]) -> list[Place]:
    """Drop each place that lies within another, such as a corner of a listed edge."""
    ordered = sorted(places, key=lambda place: -float(np.sum(np.subtract(place.end, place.start))))
    start, end = np.array([place.start for place in ordered]), np.array([place.end for place in ordered])
    return [
        place
        for number, place in enumerate(ordered)
        if not ((start[:number] <= start[number]) & (end[:number] >= end[number])).all(axis=1).any()
    ]


def _edge_kappa(volume: Spline, axis: int, unit: float) -> float:
    tangents = edge_tangents(volume, axis, volume.bases[axis].closed_samples(CLOSED_SAMPLES)) / np.cbrt(unit)
    cofactors = np.cross(tangents, np.roll(tangents, 1, axis=-2))
    norms = np.sqrt((tangents**2).sum(axis=(-2, -1)) * (cofactors**2).sum(axis=(-2, -1)))
    return float((norms / triple(tangents)).max())


def face_samples_per_cell(basis: KnotVector) -> int:
    return int(np.clip(_MOST_FACE_SAMPLES // basis.cells, 3, CLOSED_SAMPLES))


def _face_samples(basis: KnotVector) -> Array:
    return basis.closed_samples(face_samples_per_cell(basis))


def _survey_face(volume: Spline, number: int, precision: Precision) -> tuple[float, list[Place], list[Place]]:
    """The κ that a side forces, and the places where its normal vanishes and where it flips."""
    axis, end = divmod(number, 2)
    face = volume.side(axis, end)
    found = Normals.on(face, [_face_samples(basis) for basis in face.bases], precision)
    # The best third column is normal to the face; this is the κ that it leaves.
    floor = np.inf if found.vanishes.any() else 1 + float((found.stretch / found.areas).max())
    spans = even_spans(face)
    if tuple(basis.cells for basis in spans) != face.cells:
        found = Normals.on(face, [_face_samples(basis) for basis in spans], precision)
    if len(minima := hidden_minima(face, found)):
        found = Normals.on(face, [np.union1d(x, more) for x, more in zip(found.params, minima.T)], precision)
    degenerate = []
    for corners in vanishing_boxes(found):
        start, stop = _on_knots(volume, np.insert(corners, axis, end, axis=1))
        degenerate.append(Place.on(volume, (start + stop) / 2, 0.0, start, stop))
    crease = find_crease(face, found)
    folded = [] if crease is None else [Place.on(volume, np.insert(crease, axis, end), 0.0)]
    return np.inf if degenerate else floor, degenerate, folded


def _proportions(volume: Spline) -> tuple[float, ...]:
    blend = blend_inside(volume.bases, volume.points, volume.weights)
    spans = lengths(blend.grid_tangents([(np.arange(16) + 0.5) / 16] * 3)).mean(axis=(0, 1, 2))
    return tuple((spans / np.cbrt(spans.prod())).tolist()) if spans.all() else (1.0, 1.0, 1.0)


def survey_boundary(volume: Spline) -> Survey:
    """Survey the boundary. No interior control point affects the answer."""
    size = enclosed_volume(volume)
    unit = abs(size) or 1.0
    precision = Precision.of(volume)
    floors, degenerate, folded = zip(*(_survey_face(volume, number, precision) for number in range(6)))
    edges = [
        profile
        for axis, spans in enumerate(even_spans(volume))
        for profile in edge_profiles(volume, axis, spans, unit, precision)
    ]
    floor = np.inf
    if all((edge.det > edge.noise).all() for edge in edges):
        floor = max(3.0, *floors, *(_edge_kappa(volume, axis, unit) for axis in range(3)))
    return Survey(
        volume, size, _proportions(volume), floor, edges, sum(degenerate, []), sum(folded, []), precision
    )
