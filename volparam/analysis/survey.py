"""What the boundary forces on J, whatever the interior.

On the twelve edges it fixes all of J, and on a face two columns. The survey samples; it explains
and steers, and the certificate alone decides validity.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volparam.analysis.normals import find_crease, isolated_zeros, vanishing_regions
from volparam.analysis.places import Place
from volparam.spline.arrays import Array, lengths, triple
from volparam.spline.blend import blend_inside
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline

# det J / volume, or a face's normal in the same units, counts as zero up to this size.
ZERO = 5e-10
CLOSED_SAMPLES = 7
_EDGE_SAMPLES = 4 * (CLOSED_SAMPLES - 1) + 1
_ENDS = np.array([0.0, 1.0])


@dataclass(frozen=True)
class EdgeProfile:
    """det J / volume (n,) at ascending `params` (n, 3) on one edge, its minima among them."""

    params: Array
    det: Array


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

    @property
    def unit(self) -> float:
        """What det J is divided by."""
        return abs(self.size) or 1.0

    def stretches_below(self, level: float) -> list[Place]:
        """The stretches of edges on which det J / volume is below `level`, worst first."""
        found = []
        for edge in self.edges:
            changes = np.flatnonzero(np.diff(np.r_[False, edge.det < level, False]))
            for start, stop in changes.reshape(-1, 2):
                worst = start + int(edge.det[start:stop].argmin())
                if abs(edge.det[worst]) <= ZERO:
                    worst = (start + stop - 1) // 2
                ends = edge.params[[start, stop - 1]]
                found.append(Place.on(self.volume, edge.params[worst], edge.det[worst], *ends))
        return sorted(_without_repeats(found), key=lambda place: place.det if abs(place.det) > ZERO else 0)

    def negative(self) -> list[Place]:
        """Where det J < 0 is forced."""
        return self.stretches_below(-ZERO) + self.folded_faces

    def singular(self) -> list[Place]:
        """Where det J = 0 is forced."""
        zeros = [place for place in self.stretches_below(ZERO) if place.det >= -ZERO]
        return _without_repeats(self.degenerate_faces + zeros)


def _without_repeats(places: list[Place]) -> list[Place]:
    """Drop each place that lies within another, such as a corner of a listed edge."""
    kept: list[Place] = []
    for place in sorted(places, key=lambda place: -float(np.sum(np.subtract(place.end, place.start)))):
        if not any(
            np.all(np.less_equal(other.start, place.start) & np.greater_equal(other.end, place.end))
            for other in kept
        ):
            kept.append(place)
    return kept


def _edge_tangents(volume: Spline, axis: int, params: Array) -> Array:
    """J (4, n, 3, 3) on the four edges along `axis`."""
    tangents = volume.grid_tangents([params if a == axis else _ENDS for a in range(3)])
    return np.moveaxis(tangents, axis, 2).reshape(4, len(params), 3, 3)


def _edge_minima(volume: Spline, axis: int, params: Array, det: Array, unit: float) -> Array:
    """Parameters of the low minima between the samples, by repeated zooming."""
    middle = det[:, 1:-1]
    edges, index = np.nonzero(
        (middle < det[:, :-2]) & (middle <= det[:, 2:]) & (middle < 0.1) & (abs(middle) > ZERO)
    )
    low, high, best = params[index], params[index + 2], params[index + 1]
    rows = np.arange(len(index))
    for _ in range(8 if len(index) else 0):
        trial = np.linspace(low, high, 9, axis=1)
        values = triple(_edge_tangents(volume, axis, trial.ravel())).reshape(4, -1, 9)[edges, rows]
        at = values.argmin(axis=1)
        low, high, best = (
            trial[rows, np.maximum(at - 1, 0)],
            trial[rows, np.minimum(at + 1, 8)],
            trial[rows, at],
        )
    return best


def _edge_profiles(volume: Spline, axis: int, unit: float) -> Iterator[EdgeProfile]:
    params = volume.bases[axis].closed_samples(_EDGE_SAMPLES)
    det = triple(_edge_tangents(volume, axis, params)) / unit
    params = np.union1d(params, _edge_minima(volume, axis, params, det, unit))
    det = triple(_edge_tangents(volume, axis, params)) / unit
    for ends, values in zip(itertools.product(_ENDS, _ENDS), det):
        yield EdgeProfile(np.insert(np.tile(ends, (len(params), 1)), axis, params, axis=1), values)


def _edge_kappa(volume: Spline, axis: int, unit: float) -> float:
    tangents = _edge_tangents(volume, axis, volume.bases[axis].closed_samples(CLOSED_SAMPLES)) / np.cbrt(unit)
    det = triple(tangents)
    if det.min() <= ZERO:
        return np.inf
    cofactors = np.cross(tangents, np.roll(tangents, 1, axis=-2))
    return float((np.sqrt((tangents**2).sum(axis=(-2, -1)) * (cofactors**2).sum(axis=(-2, -1))) / det).max())


def _proportions(volume: Spline) -> tuple[float, ...]:
    blend = blend_inside(volume.bases, volume.points, volume.weights)
    spans = lengths(blend.grid_tangents([(np.arange(16) + 0.5) / 16] * 3)).mean(axis=(0, 1, 2))
    return tuple((spans / np.cbrt(spans.prod())).tolist()) if spans.all() else (1.0, 1.0, 1.0)


def survey_boundary(volume: Spline) -> Survey:
    """Survey the boundary. No interior control point affects the answer."""
    size = enclosed_volume(volume)
    unit = abs(size) or 1.0
    floor = max(3.0, *(_edge_kappa(volume, axis, unit) for axis in range(3)))
    degenerate, folded = [], []
    for number, face in enumerate(volume.sides()):
        axis, end = divmod(number, 2)
        params = [basis.closed_samples(CLOSED_SAMPLES) for basis in face.bases]
        tangents = face.grid_tangents(params) / np.cbrt(unit)
        normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])
        areas, speeds = lengths(normals), lengths(tangents)
        # The best third column is normal to the face; this is the κ that it leaves.
        regular = areas > ZERO
        floor = max(floor, 1 + ((speeds**2).sum(axis=-1) / areas).max()) if regular.all() else np.inf
        for region in vanishing_regions(params, ~regular):
            member, start, stop = (np.insert(corner, axis, end) for corner in region)
            degenerate.append(Place.on(volume, member, 0.0, start, stop))
        scale = np.cbrt(unit) ** 2
        for zero in isolated_zeros(face, params, areas * scale, ZERO * scale):
            degenerate.append(Place.on(volume, np.insert(zero, axis, end), 0.0))
            floor = np.inf
        crease = find_crease(face, params, normals * regular[..., None])
        if crease is not None:
            folded.append(Place.on(volume, np.insert(crease, axis, end), 0.0))
    edges = [profile for axis in range(3) for profile in _edge_profiles(volume, axis, unit)]
    return Survey(volume, size, _proportions(volume), float(floor), edges, degenerate, folded)
