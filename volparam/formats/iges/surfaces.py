"""IGES surfaces as NURBS, before any trimming."""

from dataclasses import dataclass, replace

import numpy as np

from volparam import limits
from volparam.formats.iges.curves import Curve, Parameter, read_curve, read_nurbs
from volparam.formats.iges.records import Entity
from volparam.formats.outlines import Samples
from volparam.spline.arrays import Array, lengths
from volparam.spline.construct import extruded, in_common_basis, interpolated, line, revolved, ruled, unit_arc
from volparam.spline.knots import KnotVector
from volparam.spline.measure import best_plane, curve_distance, occupied_span, params_at_length
from volparam.spline.tensor import Spline

PLANES = (108, 190)
ROUND = (192, 194, 196, 198)  # cylinder, cone, sphere and torus
SURFACES = (114, 118, 120, 122, 128, 140, *ROUND)
_UNREAD = {114: "a parametric spline surface", 140: "an offset surface"}
# A rail that must be fitted gets about this many cubic spans.
_RAIL_SPANS = 32


@dataclass(frozen=True)
class Surface:
    """A spline on [0, 1]², its `parameters` in the file, and the `ranges` of it that are in use."""

    spline: Spline
    parameters: tuple[Parameter, ...]
    ranges: tuple[tuple[float, float], ...] = ((0.0, 1.0), (0.0, 1.0))
    deviation: float = 0.0


def _pace(curve: Curve, by_length: bool) -> Parameter:
    """The parameter on [0, 1] of a surface that follows the curve's own, or its length."""
    if by_length:
        return Parameter(at_shares=lambda shares: params_at_length(curve.spline, shares))
    return Parameter(at_shares=curve.parameter.at_shares)


def _joints(spline: Spline) -> Array:
    """The parameters at which a curve may have a corner."""
    values, counts = np.unique(spline.bases[0].interior, return_counts=True)
    return values[counts >= spline.degrees[0]]


def _second_rail(first: Curve, second: Curve, reverse: bool, by_length: bool) -> tuple[Spline, float]:
    """The second rail, run so that rulings join equal parameters, and how far that moved it."""
    rail = second.spline.reversed(0) if reverse else second.spline
    shares = np.linspace(0, 1, 2**16 + 1)
    paced, facing = (_pace(curve, by_length).at_shares(shares) for curve in (first, second))
    facing = 1 - facing[::-1] if reverse else facing
    both = np.r_[first.spline.points, rail.points]
    # In a plane, any pairing of the rails sweeps the same face.
    if np.abs(facing - paced).max() < 1e-5 or best_plane(both)[1] < 1e-9 * np.ptp(both, axis=0).max():
        return rail, 0.0
    joints = np.sort(np.r_[0, _joints(first.spline), np.interp(_joints(rail), facing, paced), 1])
    joints = joints[np.diff(joints, prepend=-1) > 1e-4]
    joints[-1] = 1
    smooth = [
        np.linspace(start, end, int(np.ceil(_RAIL_SPANS * (end - start))) + 1)[1:-1]
        for start, end in zip(joints, joints[1:])
    ]
    basis = KnotVector.clamped(3, np.concatenate([joints[1:-1].repeat(3), *smooth]))
    limits.check_net([3, 1], [basis.size, 2], "the ruled surface")
    fitted = interpolated(basis, rail.grid([np.interp(basis.greville, paced, facing)]))
    return fitted, curve_distance(fitted, rail)


def _untransformed_surface(entity: Entity) -> Surface:
    if entity.kind == 128:
        spline, ranges = read_nurbs(entity, 2)
        parameters = tuple(Parameter(basis.domain) for basis in spline.bases)
        shares = tuple(tuple(p.to_spline(np.array(span)).tolist()) for p, span in zip(parameters, ranges))
        return Surface(spline.standard(), parameters, shares)
    if entity.kind == 118:
        first, second = read_curve(entity.follow(1)), read_curve(entity.follow(2))
        rail, deviation = _second_rail(first, second, entity.integer(3) == 1, by_length=entity.form == 0)
        parameters = (_pace(first, by_length=entity.form == 0), Parameter())
        return Surface(ruled(*in_common_basis([first.spline, rail])), parameters, deviation=deviation)
    if entity.kind == 120:
        origin, tip = read_curve(entity.follow(1, 110)).spline.points
        profile, (start, end) = read_curve(entity.follow(2)), entity.reals(3, 2)
        if not np.linalg.norm(tip - origin) or not 1e-9 < end - start < 2 * np.pi + 1e-4:
            raise entity.error("has no axis, or angles that do not ascend within one turn")
        spline = revolved(profile.spline, origin, tip - origin, start, min(end - start, 2 * np.pi))
        return Surface(spline, (profile.parameter, Parameter.angle(start, min(end - start, 2 * np.pi))))
    if entity.kind == 122:
        directrix = read_curve(entity.follow(1))
        spline = extruded(directrix.spline, entity.reals(2, 3) - directrix.spline.points[0])
        return Surface(spline, (_pace(directrix, by_length=False), Parameter()))
    raise entity.error(
        f"is {_UNREAD.get(entity.kind, 'a kind of surface')}, which cannot be read",
        "export surfaces as B-splines (128)",
    )


def read_surface(entity: Entity) -> Surface:
    surface = _untransformed_surface(entity)
    return replace(surface, spline=entity.placed(surface.spline))


def _angular_span(x: Array, y: Array, linked: Array) -> tuple[float, float]:
    """The first angle and the sweep that an outline's points (x, y) occupy."""
    off_axis = np.hypot(x, y) >= 1e-4 * np.hypot(x, y).max()
    start, length = occupied_span(np.where(off_axis, np.arctan2(y, x) / (2 * np.pi), np.nan), linked)
    return 2 * np.pi * start, 2 * np.pi * length


def round_surface(entity: Entity, samples: Samples) -> Surface:
    """The part of a cylinder, cone, sphere or torus that spans an outline."""
    outline, linked = samples
    sphere = entity.kind == 196
    frame = [entity.follow(1, 116).reals(1, 3), np.array([0.0, 0.0, 1.0])]
    if not sphere or entity.form:
        frame[1] = entity.follow(3 if sphere else 2, 123).reals(1, 3)
    origin, tip = entity.placed(line(frame[0], frame[0] + frame[1])).points
    if not np.linalg.norm(tip - origin) > 1e-30:
        raise entity.error("has no axis")
    axis = (tip - origin) / np.linalg.norm(tip - origin)
    radial = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    basis = np.array([radial, np.cross(axis, radial)]) / np.linalg.norm(radial)
    across, height = (outline - origin) @ basis.T, (outline - origin) @ axis
    if entity.kind in (192, 194):
        slope = np.tan(np.radians(entity.reals(4, 1)[0])) if entity.kind == 194 else 0.0
        profile = line(
            *(np.array([entity.reals(3, 1)[0] + slope * z, z, 0]) for z in (height.min(), height.max()))
        )
    else:
        major, minor = (0.0, entity.reals(2, 1)[0]) if sphere else entity.reals(3, 2)
        arc = unit_arc(*_angular_span(lengths(across) - major, height, linked))
        profile = arc.with_points(minor * arc.points + (major, 0, 0))
    profile = profile.with_points(origin + profile.points[:, :2] @ np.array([basis[0], axis]))
    start, sweep = _angular_span(across[:, 0], across[:, 1], linked)
    return Surface(revolved(profile, origin, axis, start, sweep), (Parameter(), Parameter()))
