"""Planes, cylinders, cones, spheres and tori, fitted to the vertices of some triangles.

All are surfaces of revolution, whose profile is a line or a circle. The triangles' normals give a first
guess, and Gauss-Newton steps on the distances of the vertices make it exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volparam.geometry.frames import axis_through, frame_about
from volparam.spline.arrays import Array, extent, lengths, unit
from volparam.spline.measure import best_plane

# The simplest first, since the two rims of a cone lie on a sphere too. Each has so many degrees of freedom.
FREEDOMS = {"plane": 3, "cylinder": 5, "cone": 6, "sphere": 4, "torus": 7}
# A fit ends after so many steps, or after so many that each leave more than this share of the error.
_STEPS, _PATIENCE, _PROGRESS = 25, 2, 0.7
# A fit sees at most about so many points.
_MOST_POINTS = 400
# Points are moved onto several surfaces in so many steps, with this damping where those are tangent.
_PROJECTIONS, _DAMPING = 4, 1e-4


@dataclass(frozen=True, eq=False)
class Primitive:
    """A surface of this `kind` about the unit `axis` through the `origin`. A plane lies across the axis.

    The `radius` is that at the origin, or of a torus that of its centre line. `second` is the radius of a
    torus's tube, or the angle at which a cone widens along the axis.
    """

    kind: str
    origin: Array
    axis: Array
    radius: float = 0.0
    second: float = 0.0

    def profile(self, points: Array) -> tuple[Array, Array]:
        """The points' distances (n,) from the axis plus i times their heights, and unit spokes (n, 3)."""
        heights = (points - self.origin) @ self.axis
        spokes = points - self.origin - heights[:, None] * self.axis
        return lengths(spokes) + 1j * heights, unit(spokes)

    def _in_profile(self, places: Array) -> tuple[Array, Array, list[Array]]:
        """Signed distances, normals, and the derivatives of the distances by `radius` and `second`."""
        ones = np.ones(len(places))
        if self.kind == "plane":
            return places.imag, 1j * ones, [0 * ones, 0 * ones]
        if self.kind in ("cylinder", "cone"):
            turned = (places - self.radius) * np.exp(1j * self.second)
            by_angle = -turned.imag * (self.kind == "cone")
            return turned.real, np.exp(-1j * self.second) * ones, [-np.cos(self.second) * ones, by_angle]
        offsets = places - (self.radius if self.kind == "torus" else 0)
        normals = offsets / np.maximum(np.abs(offsets), 1e-300)
        if self.kind == "sphere":
            return np.abs(offsets) - self.radius, normals, [-ones, 0 * ones]
        return np.abs(offsets) - self.second, normals, [-normals.real, -ones]

    def heights(self, points: Array) -> tuple[Array, Array]:
        """Signed distances (n,) of the `points` (n, 3), and the unit normals (n, 3) below them."""
        places, spokes = self.profile(points)
        heights, normals, _ = self._in_profile(places)
        return heights, normals.real[:, None] * spokes + normals.imag[:, None] * self.axis

    def error(self, points: Array) -> float:
        return float(np.abs(self.heights(points)[0]).max())

    def _stepped(self, points: Array, may_turn: bool) -> Primitive:
        heights, normals = self.heights(points)
        size = extent(points)
        by_radius, by_second = self._in_profile(self.profile(points)[0])[2]
        turning = -np.cross(points - self.origin, normals) * may_turn / size
        scale = size if self.kind == "cone" else 1.0
        slopes = np.c_[-normals, turning, by_radius, by_second / scale]
        step = np.linalg.lstsq(slopes, -heights, rcond=1e-9)[0]
        axis = unit(self.axis + np.cross(step[3:6] / size, self.axis))
        radius, second = self.radius + step[6], self.second + step[7] / scale
        return Primitive(self.kind, self.origin + step[:3], axis, float(radius), float(second))

    def fitted(self, points: Array, may_turn: bool = True) -> Primitive:
        """The nearest one to the `points` (n, 3), by least squares from here."""
        points = points[:: 1 + len(points) // _MOST_POINTS]
        best = current = self
        least, idle = self.error(points), 0
        for _ in range(_STEPS):
            current = current._stepped(points, may_turn)
            error = current.error(points)
            idle += not error < _PROGRESS * least
            if error < least:
                best, least = current, error
            if idle >= _PATIENCE or not np.isfinite(error):
                break
        return best._centred(points) if self.kind == "cone" else best

    def _centred(self, points: Array) -> Primitive:
        """A cone with its origin level with the points, where its radius is positive."""
        height = float(self.profile(points)[0].imag.mean())
        return replace(
            self, origin=self.origin + height * self.axis, radius=self.radius + height * np.tan(self.second)
        )

    def along(self, axis: Array) -> Primitive:
        """About an `axis` that is nearly parallel to its own, one way or the other."""
        return replace(self, axis=axis * np.sign(axis @ self.axis))


def circle_through(places: Array) -> tuple[complex, float]:
    """The centre and the radius that fit some `places` (n,) in a plane, by Kåsa's linear least squares."""
    offsets = places - places.mean()
    size = np.abs(offsets).max() or 1.0
    rows = np.c_[2 * offsets.real / size, 2 * offsets.imag / size, np.ones(len(places))]
    x, y, _ = np.linalg.lstsq(rows, np.abs(offsets / size) ** 2, rcond=1e-12)[0]
    centre = complex(places.mean() + size * (x + 1j * y))
    return centre, float(np.abs(places - centre).mean())


def _normals_feet(corners: Array) -> Array:
    """Where (m, 3) triangles (m, 3, 3) are parallel to a surface: at the circumcentre, unless that is far."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normals = np.cross(first, second)
    spokes = np.cross(lengths(first)[:, None] ** 2 * second - lengths(second)[:, None] ** 2 * first, normals)
    spokes /= np.maximum(2 * lengths(normals)[:, None] ** 2, 1e-300)
    near = lengths(spokes) < np.maximum(lengths(first), lengths(second))
    return np.where(near[:, None], corners[:, 0] + spokes, corners.mean(axis=1))


def _guess(kind: str, points: Array, corners: Array) -> Primitive:
    doubled_areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals, weights, middle = unit(doubled_areas), lengths(doubled_areas), points.mean(axis=0)
    if kind == "plane":
        return Primitive(kind, middle, best_plane(points)[0][2])
    if kind == "sphere":
        rows = np.c_[2 * (points - middle), np.full(len(points), extent(points))]
        centre = middle + np.linalg.lstsq(rows, lengths(points - middle) ** 2, rcond=1e-12)[0][:3]
        return Primitive(kind, centre, np.eye(3)[2], float(lengths(points - centre).mean()))
    if kind == "cylinder":
        axis = np.linalg.eigh(normals.T * weights @ normals)[1][:, 0]
        frame = frame_about(axis, normals[0])
        place, radius = circle_through((points - middle) @ (frame[0] + 1j * frame[1]))
        return Primitive(kind, middle + place.real * frame[0] + place.imag * frame[1], axis, radius)
    # Slivers have arbitrary normals.
    sound = weights >= np.median(weights) / 2
    origin, axis, _ = axis_through(_normals_feet(corners[sound]), normals[sound])
    guesses = [_about_axis(kind, origin, axis, points)]
    if kind == "cone":
        # The normals of a cone lie on a circle about its axis, and its tangent planes meet in its apex.
        levels = ((corners[sound, 0] - middle) * normals[sound]).sum(axis=1)
        apex = middle + np.linalg.lstsq(normals[sound], levels, rcond=1e-9)[0]
        guesses.append(_about_axis(kind, apex, best_plane(normals[sound])[0][2], points))
    return min(guesses, key=lambda guess: guess.error(points))


def _about_axis(kind: str, origin: Array, axis: Array, points: Array) -> Primitive:
    """The cone or torus about a line."""
    origin = origin + (points.mean(axis=0) - origin) @ axis * axis
    places = Primitive(kind, origin, axis).profile(points)[0]
    if kind == "cone":
        slope, radius = np.linalg.lstsq(np.c_[places.imag, np.ones(len(places))], places.real)[0]
        return Primitive(kind, origin, axis, float(radius), float(np.arctan(slope)))
    place, radius = circle_through(places)
    return Primitive(kind, origin + place.imag * axis, axis, place.real, radius)


def fitted_primitive(kind: str, points: Array, corners: Array) -> Primitive:
    """The one of this `kind` nearest to the `points` (n, 3) of some triangles (m, 3, 3)."""
    points, corners = (each[:: 1 + len(each) // _MOST_POINTS] for each in (points, corners))
    guess = _guess(kind, points, corners)
    return guess if kind == "plane" else guess.fitted(points)


def onto_all(primitives: Sequence[Primitive], points: Array) -> Array:
    """The `points` (n, 3) moved the shortest way onto where the `primitives` meet."""
    for _ in range(_PROJECTIONS if primitives else 0):
        heights, normals = (np.stack(each, axis=1) for each in zip(*(p.heights(points) for p in primitives)))
        forms = np.einsum("nki,nkj->nij", normals, normals) + _DAMPING * np.eye(3)
        points = points - np.linalg.solve(forms, np.einsum("nk,nki->ni", heights, normals)[..., None])[..., 0]
    return points
