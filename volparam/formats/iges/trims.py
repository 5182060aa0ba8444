"""A surface and its trimming loop as one four-sided face, where that is possible."""

from dataclasses import dataclass

import numpy as np

from volparam.boundary.face import Face
from volparam.errors import InputError
from volparam.formats.iges.curves import snapped_range
from volparam.formats.iges.surfaces import Surface
from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import coons, interpolated
from volparam.spline.measure import best_plane, dense_params, diagonal, parametric_distance, project
from volparam.spline.tensor import Spline

# Printed coordinates are never better than this, whatever tolerance is asked for.
_LEAST_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Loop:
    """A face's outline as curves in model space, in the surface's parameters (x, y), or both."""

    in_space: list[Spline]
    in_parameters: list[Spline]


def _samples(curves: list[Spline]) -> Array:
    return np.concatenate([curve.grid([dense_params(curve.bases[0], 24, 3)]) for curve in curves])


def _spline_params(surface: Surface, file_params: Array) -> Array:
    return np.stack(
        [parameter.to_spline(x) for parameter, x in zip(surface.parameters, file_params.T)], axis=1
    )


def _extent(spline: Spline, params: Array, axis: int) -> tuple[float, float]:
    """The range of one parameter over projected points, which say nothing of it at a pole or a seam."""
    speeds = lengths(spline.at(params)[1][:, axis])
    values = params[speeds >= 1e-4 * speeds.max(), axis]
    inner = values[(values > 1e-6) & (values < 1 - 1e-6)]
    closed = parametric_distance(spline.side(axis, 0), spline.side(axis, 1)) < 1e-6 * diagonal([spline])
    if closed and 0 < len(inner) < len(values):
        return (0.0 if inner.min() < 0.06 else inner.min()), (1.0 if inner.max() > 0.94 else inner.max())
    return values.min(), values.max()


def _iso_cut(surface: Surface, params: Array, extents: list[tuple[float, float]]) -> tuple[Spline, float]:
    """The part of the surface within `extents`, and how far the loop's `params` are from its border."""
    spline = surface.spline
    ranges = [snapped_range(basis, *extent) for basis, extent in zip(spline.bases, extents)]
    points, distances = spline.at(params)[0], []
    for axis, ends in enumerate(ranges):
        for end in ends:
            on_border = np.where(np.arange(2) == axis, end, params)
            distances.append(lengths(spline.at(on_border)[0] - points))
    return spline.cut(ranges), float(np.min(distances, axis=0).max())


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
    warp = best_plane(_samples(chain))[1]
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
        params, off_surface = _spline_params(surface, _samples(loop.in_parameters)), 0.0
        extents = list(zip(params.min(axis=0), params.max(axis=0)))
    else:
        params, distances = project(surface.spline, _samples(loop.in_space))
        extents, off_surface = [_extent(surface.spline, params, axis) for axis in (0, 1)], distances.max()
    part, off_border = _iso_cut(surface, params, extents)
    allowed = max(tolerance, _LEAST_TOLERANCE) * diagonal([part])
    if max(off_border, off_surface) <= allowed:
        return Face(label, part, deviation=surface.deviation + off_border)
    if best_plane(surface.spline.points)[1] <= allowed:
        return cap_face(
            label, loop.in_space or [_in_space(surface, curve) for curve in loop.in_parameters], tolerance
        )
    raise InputError(
        f"is a curved face trimmed up to {max(off_border, off_surface):.3g} away from its iso-parameter lines; "
        "replace it with an untrimmed four-sided surface"
    )
