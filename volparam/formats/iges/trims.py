"""A surface and its trimming loop as one four-sided face, where that is possible."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from volparam.boundary.face import Face
from volparam.errors import InputError
from volparam.formats.iges.curves import snapped_range
from volparam.formats.iges.surfaces import WHOLE_LOOP, Surface
from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import coons, interpolated, joined
from volparam.spline.measure import (
    best_plane,
    dense_params,
    diagonal,
    occupied_span,
    parametric_distance,
    project,
)
from volparam.spline.tensor import Spline

# Printed coordinates are never better than this, whatever tolerance is asked for.
_LEAST_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Loop:
    """A face's outline as curves in model space, in the surface's parameters (x, y), or both."""

    in_space: list[Spline]
    in_parameters: list[Spline]


def loop_samples(curves: list[Spline]) -> Array:
    return np.concatenate([curve.grid([dense_params(curve.bases[0], 64, 3)]) for curve in curves])


def _spline_params(surface: Surface, file_params: Array) -> Array:
    return np.stack(
        [parameter.to_spline(x) for parameter, x in zip(surface.parameters, file_params.T)], axis=1
    )


def _projected(spline: Spline, points: Array) -> tuple[Array, Array, list[Array]]:
    """The nearest parameters (n, 2), their distances (n,), and per axis the values that are off any pole."""
    params, distances = project(spline, points)
    for axis in (0, 1):  # a point just before a seam may have stopped on its wrong side
        start = np.where((np.arange(2) == axis) & np.isin(params, (0, 1)), 1 - params, params)
        others, other_distances = project(spline, points, start)
        params, distances = (
            np.where((other_distances < distances)[:, None], others, params),
            np.minimum(distances, other_distances),
        )
    speeds = lengths(spline.at(params)[1])
    return params, distances, [x[speed >= 1e-4 * speed.max()] for x, speed in zip(params.T, speeds.T)]


def _closed(spline: Spline, axis: int) -> bool:
    return parametric_distance(spline.side(axis, 0), spline.side(axis, 1)) <= 1e-6 * diagonal([spline])


def _opened(spline: Spline, points: Array) -> Spline:
    """A surface that is closed along its first axis, cut down to the stretch that `points` occupy."""
    if not _closed(spline, 0):
        return spline
    start, length = occupied_span(_projected(spline, points)[2][0])
    if length > WHOLE_LOOP or length < 1e-6:
        return spline
    spans = [(start, min(start + length, 1.0)), (0.0, start + length - 1)]
    return joined(
        [spline.cut([snapped_range(spline.bases[0], a, b), (0.0, 1.0)]) for a, b in spans if b - a > 1e-5]
        or [spline]
    )


def _iso_cut(spline: Spline, params: Array, values: Iterable[Array]) -> tuple[Spline, float]:
    """The part of the surface that spans each axis's `values`, and how far `params` are from its border."""
    ranges = [snapped_range(basis, x.min(), x.max()) for basis, x in zip(spline.bases, values)]
    points, distances = spline.at(params)[0], []
    for axis, ends in enumerate(ranges):
        for end in ends:
            on_border = np.where(np.arange(2) == axis, end, params)
            distances.append(lengths(spline.at(on_border)[0] - points))
    return spline.cut(ranges), float(np.min(distances, axis=0).max())


def _cut_to_points(spline: Spline, points: Array) -> tuple[Spline, float]:
    """As `_iso_cut`, for a loop known only in model space."""
    for _ in range(2):
        spline = _opened(spline, points).transposed((1, 0))
    params, distances, values = _projected(spline, points)
    for axis in (0, 1):  # what is still closed is used all the way round
        if _closed(spline, axis):
            values[axis] = np.array([0.0, 1.0])
    part, off_border = _iso_cut(spline, params, values)
    return part, max(off_border, float(distances.max()))


def _in_space(surface: Surface, curve: Spline) -> Spline:
    """A curve of parameters mapped onto a flat surface: exactly if the map is affine."""

    def image(file_params: Array) -> Array:
        return surface.spline.at(_spline_params(surface, file_params))[0]

    mapped, probes = curve.with_points(image(curve.points)), dense_params(curve.bases[0], 16, 2)
    if lengths(mapped.grid([probes]) - image(curve.grid([probes]))).max() < 1e-9 * diagonal([surface.spline]):
        return mapped
    basis = curve.bases[0].elevated(3)
    while basis.cells < 32:
        basis = basis.bisected()
    return interpolated(basis, image(curve.grid([basis.greville])))


def cap_face(label: str, outline: list[Spline], tolerance: float) -> Face:
    """The flat face within four edges, given in any order and direction."""
    size = diagonal(outline)
    allowed = max(tolerance, _LEAST_TOLERANCE) * size
    edges = [edge for edge in outline if np.ptp(edge.points, axis=0).max() > 1e-7 * size]
    if len(edges) != 4:
        raise InputError(
            f"is a flat face trimmed by {len(edges)} edges; only four can be rebuilt, so split or join edges"
        )
    chain = [edges.pop(0)]
    while edges:
        options = [edge for given in edges for edge in (given, given.reversed(0))]
        nearest = int(np.argmin([np.linalg.norm(edge.points[0] - chain[-1].points[-1]) for edge in options]))
        chain.append(options[nearest])
        del edges[nearest // 2]
    gap = max(float(np.linalg.norm(chain[k].points[0] - chain[k - 1].points[-1])) for k in range(4))
    warp = best_plane(loop_samples(chain))[1]
    if max(gap, warp) > allowed:
        fault = "is open" if gap > warp else "leaves the plane"
        raise InputError(
            f"is a trimmed plane whose outline {fault} by {max(gap, warp):.3g}; mend it or raise --tolerance"
        )
    return Face(
        label,
        coons([chain[3].reversed(0), chain[1], chain[0], chain[2].reversed(0)]),
        cap=True,
        deviation=warp,
    )


def trimmed_face(label: str, surface: Surface, loop: Loop, native_parameters: bool, tolerance: float) -> Face:
    """Cut along iso-parameter lines, or rebuild a flat face; refuse any other trim.

    Writers agree on the meaning of parameters only for B-spline surfaces (`native_parameters`).
    """
    if loop.in_parameters and (native_parameters or not loop.in_space):
        params = _spline_params(surface, loop_samples(loop.in_parameters))
        part, off_border = _iso_cut(surface.spline, params, params.T)
    else:
        part, off_border = _cut_to_points(surface.spline, loop_samples(loop.in_space))
    allowed = max(tolerance, _LEAST_TOLERANCE) * diagonal([part])
    if off_border <= allowed:
        return Face(label, part, deviation=surface.deviation + off_border)
    if best_plane(surface.spline.points)[1] <= allowed:
        return cap_face(
            label, loop.in_space or [_in_space(surface, curve) for curve in loop.in_parameters], tolerance
        )
    raise InputError(
        f"is a curved face trimmed up to {off_border:.3g} away from its iso-parameter lines; "
        "replace it with an untrimmed four-sided surface"
    )
