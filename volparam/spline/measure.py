"""Distances, nearest points and sizes of splines."""

from collections.abc import Iterable

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, box_of, extent, lengths, mesh
from volparam.spline.sampling import dense_params, even_spans, slabs
from volparam.spline.tensor import Spline

# A rational integrand is no polynomial. Up to this many spans, each gets ten Gauss points at least.
_WELL_SAMPLED_SPANS = 100
# Curves that leave less than this share of a loop free were meant to meet.
_CLOSED_LOOP = 2e-5


def diagonal(splines: Iterable[Spline]) -> float:
    """The diagonal of the box around the shapes themselves, not their control points."""
    grids = (s.grid([dense_params(spans, 32, 2) for spans in even_spans(s)]) for s in splines)
    return extent(np.array([box_of(points) for points in grids]))


def _flux(face: Spline) -> Array:
    """∫ G · (G_s × G_t) over a face, or over each of several."""
    rules = []
    for spans in even_spans(face):
        count = -(-3 * spans.degree // 2)
        if face.rational:
            for_weights = min(10, 10 * _WELL_SAMPLED_SPANS // spans.cells + 1)
            count = max(2 * spans.degree, -(-40 // spans.cells), for_weights)
        rules.append(spans.quadrature(count))
    (rows, row_weights), (columns, column_weights) = rules
    total = np.zeros(face.weights.shape[2:])
    for slab in slabs([rows, columns]):
        tick("measuring the volume")
        params = [rows[slab], columns]
        tangents = face.grid_tangents(params)
        flux = np.einsum("...k,...k", face.grid(params), np.cross(tangents[..., 0, :], tangents[..., 1, :]))
        total += np.einsum("i,ij...,j", row_weights[slab], flux, column_weights)
    return total


def cone_volume(face: Spline, side: int, apex: Array) -> Array:
    """The volume between a point and the face that is this `side` of a volume. It counts outward."""
    axis, end = divmod(side, 2)
    return (-1) ** (axis + end + 1) * _flux(face.with_points(face.points - apex)) / 3


def enclosed_volume(volume: Spline) -> float:
    """∫ det J, from the faces alone. Negative for a left-handed map."""
    apex = volume.points[0, 0, 0]
    return float(sum(cone_volume(face, side, apex) for side, face in enumerate(volume.sides())))


def params_at_length(curve: Spline, shares: Array) -> Array:
    """The parameters at which the curve has run these shares of its length."""
    params, run = length_table(curve)
    return np.interp(shares, run, params)


def length_table(curve: Spline) -> tuple[Array, Array]:
    """Parameters, and the share of the length run at each. A collapsed curve runs evenly."""
    params = dense_params(even_spans(curve)[0], 512, 8)
    run = np.r_[0, lengths(np.diff(curve.grid([params]), axis=0)).cumsum()]
    collapsed = run[-1] <= 1e-13 * np.abs(curve.points).max()
    return params, params if collapsed else run / run[-1]


def project(
    spline: Spline, targets: Array, start: Array | None = None, precision: float = 0.0
) -> tuple[Array, Array]:
    """Parameters (n, d) of the points nearest to `targets` (n, 3), and the distances (n,).

    The search is local, from `start` or the nearest of a grid of samples. It only ever moves
    closer, so a distance may be too large but never too small. It ends at a move shorter than `precision`.
    """
    if start is None:
        seeds = [dense_params(spans, 256 if spline.dimension == 1 else 48, 2) for spans in even_spans(spline)]
        samples = spline.grid(seeds).reshape(-1, 3) - targets[0]
        batches = np.array_split(targets - targets[0], 1 + len(targets) * len(samples) // 4_000_000)
        nearest = [((samples**2).sum(axis=1) - 2 * batch @ samples.T).argmin(axis=1) for batch in batches]
        start = mesh(seeds)[np.concatenate(nearest)]
    tick("measuring distances")
    return spline.descended(targets, start, precision)


def parametric_distance(first: Spline, second: Spline) -> float:
    """The largest distance between the two at equal parameters: dense samples, then a closer look."""
    if first.same_as(second):
        return 0.0
    params = [
        np.union1d(*(dense_params(basis, 32, basis.degree + 1) for basis in pair))
        for pair in zip(even_spans(first), even_spans(second))
    ]
    largest = 0.0
    for _ in range(4):
        tick("measuring distances")
        distances = lengths(first.grid(params) - second.grid(params))
        largest = max(largest, float(distances.max()))
        if largest <= 1e-12 * extent(first.points):
            break
        worst = np.unravel_index(distances.argmax(), distances.shape)
        params = [
            np.linspace(x[max(int(i) - 1, 0)], x[min(int(i) + 1, len(x) - 1)], 17)
            for x, i in zip(params, worst)
        ]
    return largest


def matching_params(source: Spline, target: Spline, params: Array) -> tuple[Array, Array]:
    """Where `target` passes the points that `source` has at `params`, and how far off it is."""
    start = params_at_length(target, np.interp(params, *length_table(source)))
    found, distances = project(target, source.grid([params]), start[:, None])
    return found[:, 0], distances


def curve_distance(first: Spline, second: Spline) -> float:
    """The largest distance between two curves that run the same way, at whatever speeds."""
    pairs = ((first, second), (second, first))
    ends = lengths(first.points[[0, -1]] - second.points[[0, -1]]).max()
    return float(
        max(ends, *(matching_params(a, b, dense_params(even_spans(a)[0], 64, 6))[1].max() for a, b in pairs))
    )


def best_plane(points: Array) -> tuple[Array, float]:
    """A frame (3, 3) whose last row is normal to the best plane, and how far `points` stray from it."""
    offsets = points.reshape(-1, 3) - points.reshape(-1, 3).mean(axis=0)
    frame = np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]
    return frame, float(np.abs(offsets @ frame[2]).max())


def occupied_span(shares: Array, linked: Array) -> tuple[float, float]:
    """The start in [0, 1) and the length of the shortest stretch of a closed loop that holds some curves.

    `shares` (n,) are samples of the curves, NaN where unknown. `linked` (n - 1,) marks the neighbours
    on one curve, which covers the short way between them. The length is 1 if they go all the way round.
    """
    shares = shares % 1
    known = np.flatnonzero(np.isfinite(shares))
    order = known[np.argsort(shares[known])]
    rank = np.zeros(len(shares), dtype=int)
    rank[order] = np.arange(len(order))
    links = np.flatnonzero(linked & np.isfinite(np.diff(shares)))
    forward = np.diff(shares)[links] % 1 < 0.5
    first, last = rank[links + ~forward], rank[links + forward]
    wrapping = (first > last) & (shares[links] != shares[links + 1])
    counts = np.bincount(first, minlength=len(order)) - np.bincount(last, minlength=len(order))
    gaps = np.diff(shares[order], append=shares[order[0]] + 1) * (counts.cumsum() + wrapping.sum() <= 0)
    widest = int(gaps.argmax())
    if gaps[widest] < _CLOSED_LOOP:
        return float(shares[known[0]]), 1.0
    return float(shares[order[(widest + 1) % len(order)]]), float(1 - gaps[widest])


def _area_elements(surfaces: Spline, nodes: int) -> tuple[list[tuple[Array, Array]], Array]:
    """The rules of so many Gauss `nodes` a span, or two among many spans, and the density of area there."""
    rules = [spans.quadrature(nodes if spans.cells < 32 else min(nodes, 2)) for spans in even_spans(surfaces)]
    tangents = surfaces.grid_tangents([params for params, _ in rules])
    return rules, lengths(np.cross(tangents[..., 0, :], tangents[..., 1, :]))


def areas_of(surfaces: Spline, nodes: int = 5) -> Array:
    """The area of each of several surfaces."""
    rules, densities = _area_elements(surfaces, nodes)
    return np.einsum("i,ij...,j", rules[0][1], densities, rules[1][1])


def moments_of(surfaces: Spline) -> Array:
    """The integrals (..., 4) of x, y, z and 1 over each of several surfaces."""
    rules, densities = _area_elements(surfaces, 5)
    points = surfaces.grid([params for params, _ in rules])
    values = densities[..., None] * np.insert(points, 3, 1.0, axis=-1)
    return np.einsum("i,ij...,j", rules[0][1], values, rules[1][1])


def are_collapsed(surfaces: Spline, diagonal: float) -> Array:
    """Whether each of several surfaces is only a curve or a point, in a model of this size."""
    return areas_of(surfaces, 3) <= 1e-9 * diagonal**2


def is_collapsed(surface: Spline, diagonal: float) -> bool:
    return bool(are_collapsed(surface, diagonal))
