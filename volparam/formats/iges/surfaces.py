"""IGES surfaces as NURBS, before any trimming."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.formats.iges.curves import Curve, Parameter, read_curve, read_nurbs
from volparam.formats.iges.records import Entity
from volparam.spline.arrays import Array
from volparam.spline.construct import extruded, in_common_basis, interpolated, revolved, ruled
from volparam.spline.knots import KnotVector
from volparam.spline.measure import best_plane, curve_distance, length_table, params_at_length
from volparam.spline.tensor import Spline

PLANES = (108, 190)
SURFACES = (114, 118, 120, 122, 128, 140, 192, 194, 196, 198)


@dataclass(frozen=True)
class Surface:
    """A spline on [0, 1]², its `parameters` in the file, and the `ranges` of it that are in use."""

    spline: Spline
    parameters: tuple[Parameter, ...]
    ranges: tuple[tuple[float, float], ...] = ((0.0, 1.0), (0.0, 1.0))
    deviation: float = 0.0


def _second_rail(first: Curve, second: Curve, reverse: bool, by_length: bool) -> tuple[Spline, float]:
    """The second rail, run so that rulings join equal parameters, and how far that moved it."""
    rail = second.spline.reversed(0) if reverse else second.spline
    both = np.r_[first.spline.points, rail.points]

    def partner(params: Array) -> Array:
        if by_length:
            return params_at_length(rail, np.interp(params, *length_table(first.spline)))
        shares = np.linspace(0, 1, 4097)
        return second.parameter.at_shares(np.interp(params, first.parameter.at_shares(shares), shares))

    probes = np.linspace(0, 1, 41)
    # In a plane, any pairing of the rails sweeps the same face.
    if (
        np.abs(partner(probes) - probes).max() < 1e-5
        or best_plane(both)[1] < 1e-9 * np.ptp(both, axis=0).max()
    ):
        return rail, 0.0
    basis = KnotVector.uniform(3, 35)
    fitted = interpolated(basis, rail.grid([partner(basis.greville)]))
    return fitted, curve_distance(fitted, rail)


def _own_surface(entity: Entity) -> Surface:
    if entity.kind == 128:
        spline, ranges = read_nurbs(entity, 2)
        parameters = tuple(Parameter(basis.domain) for basis in spline.bases)
        shares = tuple(tuple(p.to_spline(np.array(span)).tolist()) for p, span in zip(parameters, ranges))
        return Surface(spline.standard(), parameters, shares)
    if entity.kind == 118:
        first, second = read_curve(entity.follow(1)), read_curve(entity.follow(2))
        rail, deviation = _second_rail(first, second, entity.integer(3) == 1, by_length=entity.form == 0)
        parameters = (Parameter(), Parameter())
        return Surface(ruled(*in_common_basis([first.spline, rail])), parameters, deviation=deviation)
    if entity.kind == 120:
        origin, tip = read_curve(entity.follow(1, 110)).spline.points
        profile, (start, end) = read_curve(entity.follow(2)), entity.reals(3, 2)
        if not np.linalg.norm(tip - origin) or not 1e-9 < end - start < 2 * np.pi + 1e-4:
            raise entity.error("has no axis, or angles that do not ascend within one turn")
        spline = revolved(profile.spline, origin, tip - origin, start, min(end - start, 2 * np.pi))
        return Surface(spline, (profile.parameter, Parameter((start, end), True)))
    if entity.kind == 122:
        directrix = read_curve(entity.follow(1)).spline
        return Surface(
            extruded(directrix, entity.reals(2, 3) - directrix.points[0]), (Parameter(), Parameter())
        )
    raise entity.error("is a kind of surface that cannot be read", "export surfaces as B-splines (128)")


def read_surface(entity: Entity) -> Surface:
    surface = _own_surface(entity)
    return replace(surface, spline=entity.placed(surface.spline))
