"""A face's outline as samples, and a flat face's outline as four edges."""

from typing import NamedTuple

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.spline.arrays import Array, extent, lengths, unit
from volparam.spline.construct import interpolated, joined
from volparam.spline.creases import CORNER, smooth_pieces
from volparam.spline.knots import KnotVector
from volparam.spline.measure import curve_distance, params_at_length
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline


class Samples(NamedTuple):
    """`points` (n, 3) of some curves, and which neighbours (n - 1,) are `linked` by lying on one curve."""

    points: Array
    linked: Array


def sampled(curves: list[Spline]) -> Samples:
    points = [curve.grid([dense_params(curve.bases[0], 64, 3)]) for curve in curves]
    owners = np.repeat(np.arange(len(points)), list(map(len, points)))
    return Samples(np.concatenate(points), np.diff(owners) == 0)


def _chained(edges: list[Spline]) -> list[Spline]:
    """The edges in order round the loop, each turned to start where the one before it ends."""
    ends = np.array([edge.points[[0, -1]] for edge in edges])
    chain, used = [edges[0]], np.arange(len(edges)) == 0
    while not used.all():
        distances = np.where(used[:, None], np.inf, lengths(ends - chain[-1].points[-1]))
        number, backward = divmod(int(distances.argmin()), 2)
        chain.append(edges[number].reversed(0) if backward else edges[number])
        used[number] = True
    return chain


def _directions(curve: Spline, params: Array) -> Array:
    return unit(curve.at(params[:, None])[1][:, 0])


def _smooth_pieces(curve: Spline) -> list[Spline]:
    if len(pieces := smooth_pieces(curve)) > 5:
        raise InputError(
            f"is a flat face with {len(pieces) - 1} corners on one edge; only four can be rebuilt"
        )
    return pieces


def _between_corners(chain: list[Spline]) -> list[list[Spline]]:
    """The loop's smooth pieces, grouped from corner to corner."""
    pieces = [piece for curve in chain for piece in _smooth_pieces(curve)]
    starts, ends = np.stack([_directions(piece, np.array([1e-9, 1 - 1e-9])) for piece in pieces], axis=1)
    corners = np.flatnonzero(lengths(starts - np.roll(ends, 1, axis=0)) > CORNER).tolist()
    stops = [*corners[1:], *(first + len(pieces) for first in corners[:1])]
    return [(pieces + pieces)[start:stop] for start, stop in zip(corners, stops)]


def _thinned(edge: Spline, allowed: float) -> tuple[Spline, float]:
    """An edge that fits a net, and its distance from the given one."""
    if edge.shape[0] <= limits.POINTS_PER_DIRECTION:
        return edge, 0.0
    for size in (16, 64, 240):
        basis = KnotVector.uniform(3, size)
        fitted = interpolated(basis, edge.grid([params_at_length(edge, basis.greville)]))
        if (distance := curve_distance(fitted, edge)) <= allowed / 10:
            break
    return fitted, distance


def four_edges(outline: list[Spline], size: float, allowed: float) -> tuple[list[Spline], float, float]:
    """A loop of this `size`, given in any order and direction, as four edges that follow one another.

    Also returns the widest gap in it and how far the edges were moved, ideally within `allowed`.
    """
    edges = [edge for edge in outline if extent(edge.points) > 1e-7 * size]
    if not edges:
        raise InputError("is a flat face whose outline is a single point; remove it")
    chain = _chained(edges)
    gap = max(
        float(np.linalg.norm(edge.points[0] - before.points[-1]))
        for before, edge in zip([chain[-1], *chain], chain)
    )
    if len(chain) != 4:
        groups = _between_corners(chain)
        if len(groups) != 4:
            raise InputError(
                f"is a flat face trimmed by {len(chain)} edges with {len(groups)} corners; "
                "only four can be rebuilt, so split or join edges"
            )
        chain = [joined(group, [extent(piece.points) for piece in group]) for group in groups]
    thinned, moves = zip(*(_thinned(edge, allowed) for edge in chain))
    return list(thinned), gap, max(moves)
