"""Exact NURBS for elementary curves, and the surfaces and volumes swept from them."""

from collections.abc import Sequence

import numpy as np

from volparam.spline.arrays import Array, side_index
from volparam.spline.blend import blend_inside
from volparam.spline.knots import KnotVector, unify
from volparam.spline.tensor import Spline

# Six printed digits leave equal knots this far apart, on a range of 1.
KNOT_PRECISION = 2e-6


def line(start: Array, end: Array) -> Spline:
    return Spline.polynomial([KnotVector.clamped(1)], np.array([start, end]))


def _arc_pieces(sweep: float) -> int:
    return max(1, int(np.ceil(abs(sweep) / (np.pi / 2) - 1e-5)))


def unit_arc(start: float, sweep: float, pieces: int | None = None) -> Spline:
    """An arc of the unit circle in the plane z = 0, by default in `pieces` of at most a quarter turn."""
    pieces = pieces or _arc_pieces(sweep)
    angles = start + np.linspace(0, sweep, 2 * pieces + 1)
    weights = np.where(np.arange(len(angles)) % 2, np.cos(sweep / pieces / 2), 1.0)
    points = np.c_[np.cos(angles), np.sin(angles), 0 * angles] / weights[:, None]
    return Spline((KnotVector.clamped(2, np.repeat(np.arange(1, pieces) / pieces, 2)),), points, weights)


def arc_params(shares: Array, sweep: float) -> Array:
    """The parameters of `unit_arc` at these shares of its sweep."""
    pieces = _arc_pieces(sweep)
    piece = np.clip(np.floor(shares * pieces), 0, pieces - 1)
    quarter = sweep / pieces / 4
    return (
        piece + 0.5 + np.tan((2 * (shares * pieces - piece) - 1) * quarter) / np.tan(quarter) / 2
    ) / pieces


def revolved(
    shape: Spline, origin: Array, axis: Array, start: float, sweep: float, pieces: int | None = None
) -> Spline:
    """The shape turned about a line; the angle is the new last parameter."""
    axis, arc = axis / np.linalg.norm(axis), unit_arc(start, sweep, pieces)
    feet = origin + ((shape.points - origin) @ axis)[..., None] * axis
    radial = (shape.points - feet)[..., None, :]
    points = feet[..., None, :] + arc.points[:, :1] * radial + arc.points[:, 1:2] * np.cross(axis, radial)
    return Spline((*shape.bases, *arc.bases), points, shape.weights[..., None] * arc.weights)


def in_common_basis(curves: Sequence[Spline]) -> list[Spline]:
    common, snapped = unify([curve.bases[0] for curve in curves], KNOT_PRECISION)
    return [
        Spline((basis,), curve.points, curve.weights).rebased([common])
        for basis, curve in zip(snapped, curves)
    ]


def ruled(first: Spline, second: Spline) -> Spline:
    """Straight lines between equal parameters of two shapes with the same bases."""
    points = np.stack([first.points, second.points], axis=-2)
    return Spline(
        (*first.bases, KnotVector.clamped(1)), points, np.stack([first.weights, second.weights], axis=-1)
    )


def extruded(shape: Spline, offset: Array) -> Spline:
    return ruled(shape, shape.with_points(shape.points + offset))


def joined(pieces: Sequence[Spline], spans: Sequence[float] | Array) -> Spline:
    """Shapes that follow one another along their first axis as one, sharing it in the ratio of `spans`."""
    ends = np.r_[0, np.cumsum(spans)] / np.sum(spans)
    degree = max(piece.degrees[0] for piece in pieces)
    points, weights, knots = [pieces[0].points[:1]], [pieces[0].weights[:1]], []
    for number, piece in enumerate(pieces):
        piece = piece.rebased([piece.bases[0].elevated(degree), *piece.bases[1:]])
        points.append(piece.points[1:])
        weights.append(piece.weights[1:] * np.mean(weights[-1][-1] / piece.weights[0]))
        knots.append(
            np.interp(np.r_[piece.bases[0].interior, np.ones(degree)], [0, 1], ends[number : number + 2])
        )
    basis = KnotVector.clamped(degree, np.concatenate(knots)[:-degree])
    return Spline((basis, *pieces[0].bases[1:]), np.concatenate(points), np.concatenate(weights))


def reweighted(shape: Spline, factor: float) -> Spline:
    """The same shape, with the weights at the far end of its first axis times `factor`.

    That takes a Möbius change of the parameter, which moves the knots but no point of the shape.
    """
    if abs(factor - 1) < 1e-6:
        return shape
    basis = shape.bases[0]
    ratio = factor ** (-1 / basis.degree)
    divisors = 1 + (ratio - 1) * basis.knots
    products = np.lib.stride_tricks.sliding_window_view(divisors[1:-1], basis.degree).prod(axis=1)
    moved = KnotVector.clamped(basis.degree, (ratio * basis.knots / divisors)[basis.degree + 1 : basis.size])
    return Spline((moved, *shape.bases[1:]), shape.points, (shape.weights.T / products).T)


def _starting_at(curve: Spline, weight: float) -> Spline:
    return Spline(curve.bases, curve.points, curve.weights * weight / curve.weights[0])


def coons(edges: Sequence[Spline]) -> Spline:
    """A surface with these four edges, ordered and directed as `Spline.sides` gives them."""
    left, right, bottom, top = edges
    left, right = _starting_at(left, bottom.weights[0]), _starting_at(right, bottom.weights[-1])
    top = _starting_at(top, left.weights[-1])
    top = reweighted(top, right.weights[-1] / top.weights[-1])
    edges = in_common_basis([left, right]) + in_common_basis([bottom, top])
    bases = (edges[2].bases[0], edges[0].bases[0])
    points, weights = np.zeros((bases[0].size, bases[1].size, 3)), np.ones((bases[0].size, bases[1].size))
    for number, edge in enumerate(edges):
        index = side_index(*divmod(number, 2))
        points[index], weights[index] = edge.points, edge.weights
    return blend_inside(bases, points, weights)


def border_loop(surface: Spline) -> list[Spline]:
    """Its four edges, following one another with the surface on their left."""
    left, right, bottom, top = surface.sides()
    return [bottom, right, top.reversed(0), left.reversed(0)]


def interpolated(basis: KnotVector, points: Array) -> Spline:
    """The polynomial curve through `points` (size, 3) at the basis's Greville sites."""
    return Spline.polynomial([basis], points).through(points)
