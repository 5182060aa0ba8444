"""Putting six arranged faces on one control net.

Degree elevation and knot insertion give the four faces along each axis one basis, exactly. The faces are then
placed in turn, each taking the edges of those before it. One that this would move too far is refitted, on
more knots if need be.
"""

from dataclasses import dataclass, replace

import numpy as np

from volparam import limits
from volparam.boundary.record import Gap
from volparam.errors import InputError
from volparam.formats.shapes import Face
from volparam.joining.faces.caps import filled_cap, outlined_by_neighbours
from volparam.joining.faces.refit import refit
from volparam.joining.faces.sides import Placement, neighbours, shared_edge, with_edges
from volparam.patches.topology import plane_axes
from volparam.spline.arrays import side_index
from volparam.spline.blend import blend_inside, inner_weights
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.knots import KnotVector, unify
from volparam.spline.measure import is_collapsed, parametric_distance
from volparam.spline.tensor import Spline

_REFIT_ROUNDS = 14


@dataclass(frozen=True)
class Conformed:
    """The joined volume, each side's distance from its face, and the sides that were refitted."""

    volume: Spline
    deviations: list[float]
    refitted: list[int]


def _common_bases(sides: list[Face], snap: float) -> tuple[list[KnotVector], list[Spline]]:
    """One basis an axis, and the faces with their knots snapped to it."""
    bases, face_bases = [], [list(face.surface.bases) for face in sides]
    for axis in range(3):
        users = [(side, plane_axes(side).index(axis)) for side in range(6) if side // 2 != axis]
        common, snapped = unify([face_bases[side][local] for side, local in users], snap)
        bases.append(common)
        for (side, local), basis in zip(users, snapped):
            face_bases[side][local] = basis
    return bases, [
        Spline(tuple(b), face.surface.points, face.surface.weights) for b, face in zip(face_bases, sides)
    ]


def _placing_order(sides: list[Face], gaps: list[Gap], diagonal: float) -> list[int]:
    """Faces that agree with their neighbours first, since later ones give way to earlier ones."""

    def rank(side: int) -> tuple[bool, int, int]:
        disputes = sum(gap.parametric > 1e-8 for gap in gaps if side in gap.sides)
        surface = sides[side].surface
        return sides[side].cap or is_collapsed(surface, diagonal), disputes, -surface.weights.size

    order: list[int] = []
    while len(order) < 6:
        touching = [s for s in range(6) if s not in order and (not order or set(order) & set(neighbours(s)))]
        order.append(min(touching, key=rank))
    return order


def _matched_weights(face: Spline, edges: dict[int, Spline]) -> Spline:
    """The same surface, with the common factor of its weights taken from `edges`."""
    weights = face.weights / face.weights.max()
    ratios = [edge.weights / weights[side_index(*divmod(number, 2))] for number, edge in edges.items()]
    return Spline(face.bases, face.points, weights * (np.median(np.concatenate(ratios)) if ratios else 1))


def _joined(bases: list[KnotVector], placed: dict[int, Spline]) -> Spline:
    shape = [basis.size for basis in bases]
    points, weights = np.zeros((*shape, 3)), np.ones(shape)
    for side, face in placed.items():
        index = side_index(*divmod(side, 2))
        points[index], weights[index] = face.points, face.weights
    volume = blend_inside(bases, points, weights)
    if np.ptp(volume.weights) <= 1e-14 * volume.weights.max():
        return Spline.polynomial(bases, volume.points)
    return Spline(volume.bases, volume.points, inner_weights(bases, weights))


def _place(
    side: int, sides: list[Face], face: Spline, placed: dict[int, Spline], allowed: float
) -> Placement:
    """Fit `face`, already in the common bases, to the edges of the sides placed before it."""
    edges = {
        shared_edge(side, other): placed[other].side(*divmod(shared_edge(other, side), 2))
        for other in neighbours(side)
        if other in placed
    }
    face = _matched_weights(face, edges)
    snapped = with_edges(face, edges)
    if sides[side].cap:
        return filled_cap(snapped)
    deviation = parametric_distance(snapped, sides[side].surface)
    if deviation <= allowed:
        return Placement(snapped, deviation)
    knot_shift = parametric_distance(face, sides[side].surface)
    fit = refit(face, edges, allowed - knot_shift)
    return replace(fit, deviation=fit.deviation + knot_shift)


def conform(sides: list[Face], gaps: list[Gap], diagonal: float, tolerance: float) -> Conformed:
    """Merge degrees, knots and weights exactly, close gaps, and refit faces where that fails.

    `sides` are in the cube's order, and none may move by more than `tolerance` times the `diagonal`.
    """
    order = _placing_order(sides, gaps, diagonal)
    sides = outlined_by_neighbours(sides, order)
    bases, surfaces = _common_bases(sides, min(KNOT_PRECISION, tolerance / 10))
    for _ in range(_REFIT_ROUNDS):
        limits.check_net([b.degree for b in bases], [b.size for b in bases], "the net of the merged faces")
        placed: dict[int, Spline] = {}
        deviations, refitted = [0.0] * 6, []
        for side in order:
            face = surfaces[side].rebased([bases[axis] for axis in plane_axes(side)])
            fit = _place(side, sides, face, placed, tolerance * diagonal)
            placed[side], deviations[side] = fit.surface, fit.deviation
            refitted += [side] * fit.refitted
            if fit.coarse_cells:
                for axis, cells in zip(plane_axes(side), fit.coarse_cells):
                    if len(cells):
                        basis = bases[axis]
                        bases[axis] = basis.elevated(3) if basis.degree < 2 else basis.bisected(cells)
                break
        else:
            return Conformed(_joined(bases, placed), deviations, refitted)
        if max(basis.size for basis in bases) > limits.POINTS_PER_DIRECTION // 2:
            break
    raise InputError(
        f"{sides[side].label} runs along its edges at other speeds than its neighbours, and a refit came "
        f"no closer than {deviations[side] / diagonal:.3g} of the diagonal; "
        f"raise --tolerance (now {tolerance:g})"
    )
