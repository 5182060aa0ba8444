"""IGES curves as NURBS."""

from dataclasses import dataclass, replace

import numpy as np

from volparam import limits
from volparam.errors import about
from volparam.formats.iges.records import Entity
from volparam.formats.shapes import checked_spline
from volparam.spline.arrays import Array
from volparam.spline.construct import KNOT_PRECISION, arc_params, joined, line, unit_arc
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_MOST_SEGMENTS = 2000


@dataclass(frozen=True)
class Parameter:
    """How a parameter of the file, running over `span`, relates to a spline's on [0, 1].

    It is an angle if `angular`, which a rational arc does not follow evenly.
    """

    span: tuple[float, float] = (0.0, 1.0)
    angular: bool = False

    def at_shares(self, shares: Array) -> Array:
        return arc_params(shares, self.span[1] - self.span[0]) if self.angular else shares

    def to_spline(self, values: Array) -> Array:
        return self.at_shares(np.clip((values - self.span[0]) / (self.span[1] - self.span[0]), 0, 1))


@dataclass(frozen=True)
class Curve:
    spline: Spline
    parameter: Parameter = Parameter()


def snapped_range(basis: KnotVector, start: float, end: float) -> tuple[float, float]:
    """A range within the domain, with ends that only printing tells from a knot moved onto it."""
    low, high = basis.domain
    ends = np.clip([start, end], low, high)
    nearest = basis.breaks[np.abs(basis.breaks - ends[:, None]).argmin(axis=1)]
    start, end = np.where(np.abs(nearest - ends) <= KNOT_PRECISION * (high - low), nearest, ends).tolist()
    return (start, end) if end - start > 1e-9 * (high - low) else (low, high)


def read_nurbs(entity: Entity, dimension: int) -> tuple[Spline, list[tuple[float, float]]]:
    """Entity 126 or 128 in its own parameters, and the ranges that it is used over."""
    counts = entity.integers(1, 2 * dimension)
    sizes, degrees = [upper + 1 for upper in counts[:dimension]], counts[dimension:]
    with about(entity):
        limits.check_net(degrees, sizes)
    position, count, arrays = (7, 10)[dimension - 1], int(np.prod(sizes)), []
    for length in (*(size + degree + 1 for size, degree in zip(sizes, degrees)), count, 3 * count):
        arrays.append(entity.reals(position, length))
        position += length
    *knots, weights, points = arrays
    with about(entity):
        spline = checked_spline(degrees, sizes, knots, points.reshape(-1, 3), weights, range(dimension))
    if position + 2 * dimension > len(entity.fields):
        return spline, [basis.domain for basis in spline.bases]
    ranges = entity.reals(position, 2 * dimension).reshape(-1, 2)
    return spline, [snapped_range(basis, *span) for basis, span in zip(spline.bases, ranges)]


def _elliptic_arc(centre: Array, radii: Array, ends: Array) -> Curve:
    """The anticlockwise arc between `ends` (2, 2), which is closed if they coincide."""
    start, end = np.arctan2(*((ends - centre[:2]) / radii).T[::-1]) % (2 * np.pi)
    sweep = (end - start) % (2 * np.pi)
    sweep = sweep if sweep > 1e-7 else 2 * np.pi
    arc = unit_arc(start, sweep)
    return Curve(
        arc.with_points(arc.points * np.r_[radii, 0] + centre), Parameter((start, start + sweep), True)
    )


def _own_segments(entity: Entity) -> list[Curve]:
    if entity.kind == 110:
        return [Curve(line(*entity.reals(1, 6).reshape(2, 3)))]
    if entity.kind == 126:
        spline, ranges = read_nurbs(entity, 1)
        return [Curve(spline.cut(ranges), Parameter(ranges[0]))]
    if entity.kind == 100:
        values = entity.reals(1, 7)
        radius = np.hypot(*(values[3:5] - values[1:3]))
        if not radius > 1 / limits.COORDINATE:
            raise entity.error("is an arc of radius 0")
        return [_elliptic_arc(values[[1, 2, 0]], np.full(2, radius), values[3:].reshape(2, 2))]
    if entity.kind == 104:
        a, b, c, d, e, f, height, *ends = entity.reals(1, 11)
        if not (b or d or e) and a * f < -1e-100 and c * f < -1e-100:
            return [
                _elliptic_arc(np.array([0, 0, height]), np.sqrt([-f / a, -f / c]), np.reshape(ends, (2, 2)))
            ]
    if entity.kind == 106 and entity.integer(1) in (1, 2) and 1 < entity.integer(2) <= _MOST_SEGMENTS:
        count = entity.integer(2)
        if entity.integer(1) == 1:
            points = np.c_[entity.reals(4, 2 * count).reshape(-1, 2), np.repeat(entity.reals(3, 1), count)]
        else:
            points = entity.reals(3, 3 * count).reshape(-1, 3)
        return [Curve(line(*pair)) for pair in zip(points, points[1:])]
    if entity.kind == 102 and entity.integer(1) > 0:
        found: list[Curve] = []
        for index in range(entity.integer(1)):
            found += segments(entity.follow(2 + index))
            if len(found) > _MOST_SEGMENTS:
                raise entity.error(f"has more than {_MOST_SEGMENTS} segments", "simplify the curve")
        return found
    raise entity.error("is a kind of curve that cannot be read", "export curves as B-splines (126)")


def segments(entity: Entity) -> list[Curve]:
    """The pieces of a curve in model space, in order."""
    with entity.visited():
        return [replace(curve, spline=entity.placed(curve.spline)) for curve in _own_segments(entity)]


def read_curve(entity: Entity) -> Curve:
    """A curve as one spline."""
    pieces = segments(entity)
    if len(pieces) == 1:
        return pieces[0]
    with about(entity):
        degree = max(piece.spline.degrees[0] for piece in pieces)
        limits.check_net(
            [degree], [1 + sum(piece.spline.bases[0].elevated(degree).size - 1 for piece in pieces)]
        )
    length = sum(piece.parameter.span[1] - piece.parameter.span[0] for piece in pieces)
    return Curve(joined([piece.spline for piece in pieces]), Parameter((0.0, length)))
