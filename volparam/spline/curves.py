"""The simplest spline that follows a curve: a line, an exact arc, or a cubic with few knots."""

from collections.abc import Callable

import numpy as np

from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import line, revolved
from volparam.spline.knots import KnotVector
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

# A curve counts as a line or an arc within this share of the error allowed.
_EXACT = 0.1
# An arc takes 1, 2 or 4 spans of at most this angle. Their knots then agree wherever arcs must conform.
_LONGEST_SPAN = np.radians(130)
# A short curve is followed within this share of its length, so that its ends keep their directions.
_OF_LENGTH = 2e-3
_SAMPLES, _SAMPLES_A_SPAN, _MOST_POINTS = 96, 8, 300
# No span is halved below this width, since a path that jumps would draw knots without end.
_NARROWEST = 1e-4


def circular_arc(start: Array, centre: Array, axis: Array, sweep: float) -> Spline:
    """From `start`, counterclockwise about the unit `axis` through the `centre` of its circle."""
    spans = next(count for count in (1, 2, 4) if sweep <= count * _LONGEST_SPAN)
    return revolved(Spline((), start, np.ones(())), centre, axis, 0.0, sweep, spans)


def _arc_through(points: Array, error: float) -> Spline | None:
    first, second = points[len(points) // 2] - points[0], points[-1] - points[0]
    normal = np.cross(first, second)
    if (square := normal @ normal) < 1e-20 * (first @ first) ** 2:
        return None
    centre = points[0] + np.cross(first @ first * second - second @ second * first, normal) / (2 * square)
    axis, spokes = normal / np.sqrt(square), points - centre
    if np.hypot(spokes @ axis, lengths(spokes) - lengths(spokes[0])).max() > error:
        return None
    sweep = np.arctan2(np.cross(spokes[0], spokes[-1]) @ axis, spokes[0] @ spokes[-1]) % (2 * np.pi)
    return circular_arc(points[0], centre, axis, sweep)


def fitted_cubic(path: Callable[[Array], Array], error: float) -> Spline:
    """A cubic within `error` of a `path` from shares (n,) to points (n, 3), with the same ends."""
    basis = KnotVector.clamped(3)
    while True:
        params = dense_params(basis, _SAMPLES, _SAMPLES_A_SPAN)
        targets, matrix = path(params), basis.matrix(params)
        points = targets[0] + np.outer(basis.greville, targets[-1] - targets[0])
        points[1:-1] += np.linalg.lstsq(matrix[:, 1:-1], targets - matrix @ points)[0]
        misses, tangents = targets - matrix @ points, basis.matrix(params, 1) @ points
        # A miss along the curve does little harm.
        errors = np.maximum(lengths(np.cross(misses, tangents)) / lengths(tangents), 0.1 * lengths(misses))
        errors[basis.widths[basis.cell_of(params)] < _NARROWEST] = 0
        if errors.max() <= error or basis.size > _MOST_POINTS:
            return Spline.polynomial([basis], points)
        basis = basis.bisected(np.unique(basis.cell_of(params[errors > max(error, 0.2 * errors.max())])))


def fitted_curve(path: Callable[[Array], Array], error: float) -> Spline:
    """A spline within `error` of a `path` from shares (n,) to points (n, 3). Its end weights are 1."""
    points = path(np.linspace(0, 1, _SAMPLES + 1))
    error = min(error, _OF_LENGTH * lengths(np.diff(points, axis=0)).sum())
    chord = points[-1] - points[0]
    if lengths(np.cross(points - points[0], chord)).max() <= _EXACT * error * lengths(chord):
        return line(points[0], points[-1])
    return _arc_through(points, _EXACT * error) or fitted_cubic(path, error)


def parabola(start: Array, middle: Array, end: Array) -> Spline:
    return Spline.polynomial([KnotVector.clamped(2)], np.array([start, 2 * middle - (start + end) / 2, end]))
