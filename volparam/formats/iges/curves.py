"""IGES curves as NURBS."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.iges.records import Entity
from volparam.formats.shapes import checked_spline
from volparam.formats.trimming import snapped_range
from volparam.spline.arrays import Array
from volparam.spline.construct import arc_params, joined, line, unit_arc
from volparam.spline.tensor import Spline

_MOST_SEGMENTS = 2000
# Forms of entity 106 that are annotation, and no curve of the model.
_ANNOTATION_FORMS = range(20, 41)
_CLOSED_PATH_FORM = 63


@dataclass(frozen=True)
class Parameter:
    """How a parameter of the file, running over `span`, relates to a spline's on [0, 1].

    `at_shares` takes shares of the span to the spline's parameter. A rational arc, for one, does not
    follow its angle evenly.
    """

    span: tuple[float, float] = (0.0, 1.0)
    at_shares: Callable[[Array], Array] = np.asarray

    @classmethod
    def angle(cls, start: float, sweep: float) -> "Parameter":
        return cls((start, start + sweep), lambda shares: arc_params(shares, sweep))

    @classmethod
    def chained(cls, parts: list["Parameter"]) -> "Parameter":
        """A composite curve's, which runs through the spans of its `parts` one after another."""
        ends = np.cumsum([0, *(part.length for part in parts)])

        def at_shares(shares: Array) -> Array:
            values = shares * ends[-1]
            owner = np.clip(np.searchsorted(ends, values) - 1, 0, len(parts) - 1)
            for number in np.unique(owner):
                part, in_part = parts[number], owner == number
                values[in_part] = ends[number] + part.length * part.at_shares(
                    (values[in_part] - ends[number]) / part.length
                )
            return values / ends[-1]

        return cls((0.0, float(ends[-1])), at_shares)

    @property
    def length(self) -> float:
        return self.span[1] - self.span[0]

    def to_spline(self, values: Array) -> Array:
        return self.at_shares(np.clip((values - self.span[0]) / self.length, 0, 1))


@dataclass(frozen=True)
class Curve:
    spline: Spline
    parameter: Parameter = Parameter()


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
        spline, changes = checked_spline(
            degrees, sizes, knots, points.reshape(-1, 3), weights, range(dimension)
        )
    entity.file.changes += [f"{entity}: {change}" for change in changes]
    if position + 2 * dimension > len(entity.fields):
        return spline, [basis.domain for basis in spline.bases]
    ranges = entity.reals(position, 2 * dimension).reshape(-1, 2)
    return spline, [snapped_range(basis, *span) for basis, span in zip(spline.bases, ranges)]


def _elliptic_arc(centre: Array, axes: Array, ends: Array) -> Curve:
    """The anticlockwise arc between `ends` (2, 2), which is closed if they coincide.

    The rows of `axes` (2, 2) are the half axes, the second a quarter turn after the first.
    """
    on_circle = np.linalg.solve(axes.T, (ends - centre[:2]).T)
    start, end = np.arctan2(on_circle[1], on_circle[0]) % (2 * np.pi)
    sweep = (end - start) % (2 * np.pi)
    sweep = sweep if sweep > 1e-7 else 2 * np.pi
    arc = unit_arc(start, sweep)
    points = np.c_[arc.points[:, :2] @ axes, arc.points[:, 2]] + centre
    return Curve(arc.with_points(points), Parameter.angle(start, sweep))


def _conic(entity: Entity) -> Curve:
    """An arc of the ellipse a x² + b xy + c y² + d x + e y + f = 0, in any position."""
    values = entity.reals(1, 11)
    a, b, c, d, e, f = values[:6] * np.sign(values[0]) / (np.abs(values[:3]).max() or 1.0)
    if not 4 * a * c - b * b > 1e-24:
        raise entity.error(
            "is a parabola or hyperbola, which cannot be read", "export it as a B-spline (126)"
        )
    form = np.array([[a, b / 2], [b / 2, c]])
    centre = -np.linalg.solve(form, [d, e]) / 2
    level = centre @ form @ centre - f
    # The axis nearest to x comes first. A b that is mere rounding must not turn a circle's axes.
    turn = np.arctan(b / (a - c)) / 2 if abs(b) > 1e-13 and a != c else np.pi / 4 * (abs(b) > 1e-13)
    directions = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    squares = level / np.diag(directions @ form @ directions.T)
    if not (limits.COORDINATE**-2 < squares.min() <= squares.max() < limits.COORDINATE**2):
        raise entity.error("is an ellipse without any points")
    return _elliptic_arc(
        np.r_[centre, values[6]], np.sqrt(squares)[:, None] * directions, values[7:].reshape(2, 2)
    )


def _polyline(entity: Entity) -> list[Curve]:
    layout, count = entity.integers(1, 2)
    if layout not in (1, 2, 3) or entity.form in _ANNOTATION_FORMS or not 1 < count <= _MOST_SEGMENTS:
        raise entity.error(
            f"of form {entity.form} is no path of 2 to {_MOST_SEGMENTS} points",
            "export it as a B-spline (126)",
        )
    if layout == 1:
        points = np.c_[entity.reals(4, 2 * count).reshape(-1, 2), np.repeat(entity.reals(3, 1), count)]
    else:  # the third layout has a vector after each point
        points = entity.reals(3, 3 * (layout - 1) * count).reshape(count, -1)[:, :3]
    if entity.form == _CLOSED_PATH_FORM and (points[0] != points[-1]).any():
        points = np.r_[points, points[:1]]
    return [Curve(line(*pair)) for pair in zip(points, points[1:])]


def _untransformed_segments(entity: Entity) -> list[Curve]:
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
        return [_elliptic_arc(values[[1, 2, 0]], radius * np.eye(2), values[3:].reshape(2, 2))]
    if entity.kind == 104:
        return [_conic(entity)]
    if entity.kind == 106:
        return _polyline(entity)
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
        return [
            replace(curve, spline=entity.placed(curve.spline)) for curve in _untransformed_segments(entity)
        ]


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
        spans = [piece.parameter.length for piece in pieces]
        if min(spans) < 1e-10 * sum(spans):
            raise InputError("has a piece with next to none of its parameter; remove that piece")
    parameter = Parameter.chained([piece.parameter for piece in pieces])
    return Curve(joined([piece.spline for piece in pieces], spans), parameter)
