"""A surface and its trimming loop as one four-sided face, where that is possible."""

from dataclasses import dataclass

import numpy as np

from volparam.errors import InputError
from volparam.formats.iges.surfaces import Surface
from volparam.formats.outlines import sampled
from volparam.formats.shapes import Face
from volparam.formats.trimming import LEAST_TOLERANCE, cap_face, cut_to_outline, iso_cut
from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import interpolated
from volparam.spline.measure import best_plane, diagonal
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline


@dataclass(frozen=True)
class Loop:
    """A face's outline as curves in model space, in the surface's parameters (x, y), or both."""

    in_space: list[Spline]
    in_parameters: list[Spline]


def _spline_params(surface: Surface, file_params: Array) -> Array:
    return np.stack(
        [parameter.to_spline(x) for parameter, x in zip(surface.parameters, file_params.T)], axis=1
    )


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


def trimmed_face(label: str, surface: Surface, loop: Loop, native_parameters: bool, tolerance: float) -> Face:
    """Cut along iso-parameter lines, or rebuild a flat face; refuse any other trim.

    Writers agree on the meaning of parameters only for B-spline surfaces (`native_parameters`).
    """
    if loop.in_parameters and (native_parameters or not loop.in_space):
        params = _spline_params(surface, sampled(loop.in_parameters).points)
        part, off_border = iso_cut(surface.spline, params, params.T)
    else:
        part, off_border = cut_to_outline(surface.spline, sampled(loop.in_space))
    allowed = max(tolerance, LEAST_TOLERANCE) * diagonal([part])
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
