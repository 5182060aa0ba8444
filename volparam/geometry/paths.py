"""Curves as functions: shares (n,) from 0 to 1 in, points (n, 3) out. In a plane, points are complex."""

from collections.abc import Callable, Sequence

import numpy as np

from volparam.spline.arrays import Array, gauss, lengths
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

Curve = Callable[[Array], Array]

ENDS, MIDDLE = np.array([0.0, 1.0]), np.array([0.5])
# The step of a difference quotient, as a share of the path.
_STEP = 1e-6
# A table of a path has these many steps at least and at most, and turns by no more than this in one.
_LEAST_STEPS, _MOST_STEPS, _STEP_TURN = 16, 2048, np.radians(4)
_NEWTON_STEPS = 4


def sizes(vectors: Array) -> Array:
    """The lengths of vectors in space or in a plane."""
    return np.abs(vectors) if np.iscomplexobj(vectors) else lengths(vectors)


def _dot(first: Array, second: Array) -> Array:
    return (first * second.conj()).real if np.iscomplexobj(first) else (first * second).sum(axis=-1)


def straight(start: Array | complex, end: Array | complex) -> Curve:
    return lambda shares: np.multiply.outer(1 - shares, start) + np.multiply.outer(shares, end)


def along_spline(curve: Spline) -> Curve:
    return lambda shares: curve.grid([np.clip(shares, 0, 1)])


def by_length(curve: Spline) -> Curve:
    """Points exactly on the curve, at very nearly even speed."""
    if curve.shape == (2,):
        return straight(*curve.points)
    from scipy.interpolate import PchipInterpolator

    params, (nodes, weights) = dense_params(curve.bases[0], 256, 8), gauss(2)
    widths = np.diff(params)
    inner = (params[:-1, None] + widths[:, None] * nodes).reshape(-1, 1)
    steps = lengths(curve.at(inner)[1][:, 0]).reshape(len(widths), -1) @ weights * widths
    run = np.r_[0, np.cumsum(steps + 1e-14 * steps.sum())]
    param_at = PchipInterpolator(run / run[-1], params)
    return lambda shares: curve.grid([np.clip(param_at(shares), 0, 1)])


def part(path: Curve, start: float, end: float) -> Curve:
    """The stretch between two shares, backward if `end` is the lower."""
    return lambda shares: path(start + (end - start) * shares)


def looped(path: Curve) -> Curve:
    """A closed path that goes round again beyond its ends."""
    return lambda shares: path(shares % 1)


def mapped(path: Curve, change: Callable[[Array], Array]) -> Curve:
    return lambda shares: change(path(shares))


def length_of(path: Curve) -> float:
    return float(sizes(np.diff(path(np.linspace(0, 1, 129)), axis=0)).sum())


def joints(spans: Sequence[float] | Array) -> Array:
    """The shares (n + 1,) at which pieces of these lengths begin and end."""
    run = np.r_[0, np.cumsum(spans)]
    return run / run[-1]


def chained(paths: Sequence[Curve], ends: Array | None = None) -> Curve:
    """Paths that follow one another, as one. They meet at the shares `ends`, by default by their lengths."""
    if len(paths) == 1:
        return paths[0]
    breaks = joints([length_of(path) for path in paths]) if ends is None else ends

    def at(shares: Array) -> Array:
        path_of = np.clip(np.searchsorted(breaks, shares, side="right") - 1, 0, len(paths) - 1)
        local = (shares - breaks[path_of]) / np.diff(breaks)[path_of]
        pieces = [paths[number](local[path_of == number]) for number in np.unique(path_of).tolist()]
        return np.concatenate(pieces)[np.argsort(np.argsort(path_of, kind="stable"))]

    return at


def velocities(path: Curve, shares: Array) -> Array:
    before, after = np.maximum(shares - _STEP, 0), np.minimum(shares + _STEP, 1)
    first, second = np.split(path(np.r_[before, after]), 2)
    return ((second - first).T / (after - before)).T


def turns(points: Array) -> Array:
    """The angle (n - 2,) by which a polyline turns at each inner point."""
    steps = np.diff(points, axis=0)
    cosines = _dot(steps[1:], steps[:-1]) / np.maximum(sizes(steps[1:]) * sizes(steps[:-1]), 1e-300)
    return np.arccos(np.clip(cosines, -1, 1))


def table(path: Curve) -> Array:
    """Points at even shares, close enough to stand in for the path."""
    steps = 4 * _LEAST_STEPS
    while turns(points := path(np.linspace(0, 1, steps + 1))).max() > _STEP_TURN and steps < _MOST_STEPS:
        steps *= 2
    return points[::4] if turns(points[::4]).max() < _STEP_TURN else points


def nearest_shares(path: Curve, samples: Array, points: Array) -> tuple[Array, Array]:
    """Where the path, whose table is `samples`, comes nearest to each of the `points`, and how near."""
    batches = np.array_split(points, 1 + len(points) * len(samples) // 500_000)
    # The middles of the steps tell the two ends of a closed path apart.
    middles = (samples[1:] + samples[:-1]) / 2
    steps = np.concatenate([sizes(batch[:, None] - middles).argmin(axis=1) for batch in batches])
    shares, reach = (steps + 0.5) / len(middles), 1 / len(middles)
    for _ in range(_NEWTON_STEPS):
        speeds = velocities(path, shares)
        moves = _dot(points - path(shares), speeds) / np.maximum(_dot(speeds, speeds), 1e-300)
        shares = np.clip(shares + np.clip(moves, -reach, reach), 0, 1)
    return shares, sizes(points - path(shares))
