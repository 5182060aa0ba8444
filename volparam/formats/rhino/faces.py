"""A Rhino face as a spline, where rhino3dm tells enough to know it exactly.

It gives a face's surface and its edges in space, but not the trims in the surface's parameters. The edges
suffice for a flat face, and for one that is trimmed along iso-parameter lines.
"""

from contextlib import suppress

import numpy as np

from volparam.errors import InputError
from volparam.formats.outlines import sampled
from volparam.formats.rhino.records import Nurbs, RhinoFace
from volparam.formats.shapes import Face, checked_spline, dehomogenised
from volparam.formats.trimming import LEAST_TOLERANCE, cap_face, cut_to_outline
from volparam.spline.arrays import Array
from volparam.spline.construct import border_loop
from volparam.spline.measure import best_plane, diagonal
from volparam.spline.tensor import Spline

# Two loops are taken to run against each other if their vector areas' product is below this, over size⁴.
_AGAINST = -1e-8


def _spline(nurbs: Nurbs, placement: Array, changes: list[str]) -> Spline:
    """Rhino leaves out the first and the last knot, on which no point of the shape depends."""
    knots = [np.r_[along[:1], along, along[-1:]] for along in nurbs.knots]
    points, weights = dehomogenised(nurbs.points.reshape(-1, 4) @ placement.T)
    last_fastest = range(len(knots))[::-1]
    checked = checked_spline(nurbs.degrees, nurbs.points.shape[:-1], knots, points, weights, last_fastest)
    changes += checked.changes
    return checked.spline.standard()


def _vector_area(loop: list[Spline], origin: Array) -> Array:
    """By Stokes' theorem, the integral of the normal over any surface within the loop."""
    points = sampled(loop).points - origin
    return np.cross(points, np.roll(points, -1, axis=0)).sum(axis=0) / 2


def _is_inside(part: Spline, loop: list[Spline]) -> bool:
    """Whether the `part` is on the left of the loop. Two meridians bound either of two parts of a sphere."""
    origin, border = part.points[0, 0], border_loop(part)
    return bool(_vector_area(loop, origin) @ _vector_area(border, origin) > _AGAINST * diagonal([part]) ** 4)


def _flat_face(label: str, surface: Spline, loops: list[list[Spline]], tolerance: float) -> Face:
    if len(loops) == 1:
        with suppress(InputError):
            return cap_face(label, loops[0], tolerance)
    return Face(label, surface, loops=loops)


def face_of(label: str, record: RhinoFace, placement: Array, tolerance: float, changes: list[str]) -> Face:
    """Adds to `changes` what had to be changed to read it."""
    surface = _spline(record.surface, placement, changes)
    if not record.loops:
        return Face(label, surface)
    loops = [
        [_spline(curve, placement, changes).reversed(*[0] * against) for curve, against in loop]
        for loop in record.loops
    ]
    if best_plane(surface.points)[1] <= LEAST_TOLERANCE * diagonal([surface]):
        return _flat_face(label, surface, loops, tolerance)
    if len(loops) == 1:
        part, off_border = cut_to_outline(surface, sampled(loops[0]))
        if off_border <= max(tolerance, LEAST_TOLERANCE) * diagonal([part]) and _is_inside(part, loops[0]):
            return Face(label, part, deviation=off_border)
    raise InputError(
        "is a curved face with free trims, which rhino3dm cannot give exactly; export the part as STEP"
    )
