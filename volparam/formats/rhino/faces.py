"""A Rhino face as a spline, with its trims where it needs them.

A flat face is known by its edges, and one that is trimmed along iso-parameter lines is cut there. Both can
then be sides of a patch.
"""

from contextlib import suppress

import numpy as np

from volparam.errors import InputError
from volparam.formats.open_edges import distances_to_edge
from volparam.formats.outlines import sampled
from volparam.formats.rhino.records import REBUILD, Nurbs, RhinoFace
from volparam.formats.shapes import Face, checked_spline, dehomogenised
from volparam.formats.trimming import LEAST_TOLERANCE, cap_face, cut_to_outline
from volparam.runtime.wording import format_point
from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import border_loop
from volparam.spline.measure import best_plane, diagonal
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

# Two loops are taken to run against each other if their vector areas' product is below this, over size⁴.
_AGAINST = -1e-8
# A trim may lie this share of its loop's size off its edge. Sewing judges any lesser gap.
_OFF_ITS_EDGE = 0.02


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


def _trace(nurbs: Nurbs, surface: Nurbs) -> Spline:
    """In parameters that run from 0 to 1, as those of the surface will."""
    curve = _spline(nurbs, np.eye(4), [])
    low, high = np.transpose(
        [knots[[degree - 1, -degree]] for knots, degree in zip(surface.knots, surface.degrees)]
    )
    return curve.with_points(np.c_[(curve.points[:, :2] - low) / (high - low), np.zeros(len(curve.points))])


def _off_edges(surface: Spline, edges: list[Spline], traces: list[Spline]) -> float:
    """How far the trims of a loop lie from its edges. Refuses one that does not run along its own."""
    allowed, largest = _OFF_ITS_EDGE * diagonal(edges), 0.0
    for edge, trace in zip(edges, traces):
        points = surface.at(trace.grid([dense_params(trace.bases[0], 8, 2)])[:, :2].clip(0, 1))[0]
        at_ends = lengths(points[[0, -1]] - edge.points[[0, -1]]).max()
        on_the_way = distances_to_edge(edge, points).max()
        if max(at_ends, on_the_way) > allowed:
            place = format_point(edge.grid([np.array([0.5])])[0])
            raise InputError(f"has a damaged trim, which leaves its edge through {place}; {REBUILD}")
        largest = max(largest, at_ends, on_the_way)
    return largest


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
        [_spline(curve, placement, changes).reversed(*[0] * against) for curve, against, _ in loop if curve]
        for loop in record.loops
    ]
    trims = [[_trace(trim.trace, record.surface) for trim in loop if trim.curve] for loop in record.loops]
    gap = max(_off_edges(surface, edges, traces) for edges, traces in zip(loops, trims))
    if best_plane(surface.points)[1] <= LEAST_TOLERANCE * diagonal([surface]):
        return _flat_face(label, surface, loops, tolerance)
    if len(loops) == 1:
        part, off_border = cut_to_outline(surface, sampled(loops[0]))
        if off_border <= max(tolerance, LEAST_TOLERANCE) * diagonal([part]) and _is_inside(part, loops[0]):
            return Face(label, part, deviation=off_border)
    return Face(label, surface, loops=loops, trims=trims, gap=gap)
