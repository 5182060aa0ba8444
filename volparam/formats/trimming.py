"""The trims that leave a four-sided face: those along iso-parameter lines, and a flat face's four edges."""

from collections.abc import Iterable

import numpy as np

from volparam.errors import InputError
from volparam.formats.outlines import Samples, four_edges, sampled
from volparam.formats.shapes import Face
from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import KNOT_PRECISION, coons, joined
from volparam.spline.knots import KnotVector
from volparam.spline.measure import best_plane, diagonal, occupied_span, parametric_distance, project
from volparam.spline.tensor import Spline

# Printed coordinates are never better than this, whatever tolerance is asked for.
LEAST_TOLERANCE = 1e-8


def snapped_range(basis: KnotVector, start: float, end: float) -> tuple[float, float]:
    """A range within the domain, with ends that only printing tells from a knot moved onto it."""
    low, high = basis.domain
    ends = np.clip([start, end], low, high)
    nearest = basis.breaks[np.abs(basis.breaks - ends[:, None]).argmin(axis=1)]
    start, end = np.where(np.abs(nearest - ends) <= KNOT_PRECISION * (high - low), nearest, ends).tolist()
    return (start, end) if end - start > 1e-9 * (high - low) else (low, high)


def _projected(spline: Spline, points: Array) -> tuple[Array, Array, list[Array]]:
    """The nearest parameters (n, 2), their distances (n,), and per axis the values (n,), NaN at a pole."""
    params, distances = project(spline, points)
    for axis in (0, 1):  # a point just before a seam may have stopped on its wrong side
        start = np.where((np.arange(2) == axis) & np.isin(params, (0, 1)), 1 - params, params)
        others, other_distances = project(spline, points, start)
        params = np.where((other_distances < distances)[:, None], others, params)
        distances = np.minimum(distances, other_distances)
    speeds = lengths(spline.at(params)[1])
    telling = [np.where(speed >= 1e-4 * speed.max(), x, np.nan) for x, speed in zip(params.T, speeds.T)]
    return params, distances, telling


def _closed(spline: Spline, axis: int) -> bool:
    return parametric_distance(spline.side(axis, 0), spline.side(axis, 1)) <= 1e-6 * diagonal([spline])


def _opened(spline: Spline, outline: Samples) -> Spline:
    """A surface that is closed along its first axis, cut down to the stretch that the outline occupies."""
    if not _closed(spline, 0):
        return spline
    start, length = occupied_span(_projected(spline, outline.points)[2][0], outline.linked)
    if not 1e-6 < length < 1:
        return spline
    spans = [(start, min(start + length, 1.0)), (0.0, start + length - 1)]
    spans = [snapped_range(spline.bases[0], a, b) for a, b in spans if b - a > 1e-5] or [(0.0, 1.0)]
    return joined([spline.cut([span, (0.0, 1.0)]) for span in spans], [b - a for a, b in spans])


def iso_cut(spline: Spline, params: Array, values: Iterable[Array]) -> tuple[Spline, float]:
    """The part of the surface that spans each axis's `values`, and how far `params` are from its border."""
    ranges = [snapped_range(basis, np.nanmin(x), np.nanmax(x)) for basis, x in zip(spline.bases, values)]
    points, distances = spline.at(params)[0], []
    for axis, ends in enumerate(ranges):
        for end in ends:
            on_border = np.where(np.arange(2) == axis, end, params)
            distances.append(lengths(spline.at(on_border)[0] - points))
    return spline.cut(ranges), float(np.min(distances, axis=0).max())


def cut_to_outline(spline: Spline, outline: Samples) -> tuple[Spline, float]:
    """As `iso_cut`, for a loop known only in model space."""
    for _ in range(2):
        spline = _opened(spline, outline).transposed((1, 0))
    params, distances, values = _projected(spline, outline.points)
    for axis in (0, 1):  # what is still closed is used all the way round
        if _closed(spline, axis):
            values[axis] = np.array([0.0, 1.0])
    part, off_border = iso_cut(spline, params, values)
    return part, max(off_border, float(distances.max()))


def cap_face(label: str, outline: list[Spline], tolerance: float) -> Face:
    """The flat face within an outline of four edges or four corners."""
    size = diagonal(outline)
    allowed = max(tolerance, LEAST_TOLERANCE) * size
    chain, gap, moved = four_edges(outline, size, allowed)
    warp = best_plane(sampled(chain).points)[1]
    if max(gap, warp) > allowed:
        fault = "is open" if gap > warp else "leaves the plane"
        raise InputError(
            f"is a trimmed plane whose outline {fault} by {max(gap, warp):.3g}; mend it or raise --tolerance"
        )
    surface = coons([chain[3].reversed(0), chain[1], chain[0], chain[2].reversed(0)])
    return Face(label, surface, cap=True, deviation=warp + moved)
