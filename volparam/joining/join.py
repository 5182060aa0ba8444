"""From patches as a file has them to one conforming, right-handed model."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from volparam.boundary.record import Boundary, Joining, require_volume
from volparam.boundary.settle import settled
from volparam.errors import InputError, about
from volparam.joining.interfaces import match_sides, side_distance
from volparam.joining.weld import weld
from volparam.patches.bundles import patch_bundles
from volparam.patches.model import Model
from volparam.patches.topology import Topology, side_name
from volparam.runtime.wording import patch_list
from volparam.spline.arrays import Array, box_of, extent
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.tensor import Spline
from volparam.validity.sizes import patch_volumes
from volparam.validity.spline_map import SplineMap

_PROBES = np.linspace(0, 1, 9)
_ROUNDING = 1e-11


def _left_handed(model: Model, diagonal: float) -> Array:
    """A mask of the patches to turn.

    A folded patch's own volume may have either sign. So the interfaces say which patches are handed
    alike, and the volume of each whole body, which its boundary fixes, says which way that is.
    """
    bodies = model.topology.bodies
    volumes = np.bincount(bodies.group, np.where(bodies.opposed, -1, 1) * patch_volumes(model))
    for body, (volume, twisted) in enumerate(zip(volumes, bodies.twisted)):
        members = np.flatnonzero(bodies.group == body)
        with about(patch_list(members.tolist())):
            if twisted:
                raise InputError("no choice of handedness suits all interfaces; check how the patches meet")
            if not model.topology.outer[members].any():
                raise InputError("every side meets another, so a patch is there twice; remove the copy")
            require_volume(volume, diagonal / np.cbrt(model.space.count))
    return bodies.opposed ^ (volumes < 0)[bodies.group]


def outer_deviation(given: Sequence[Spline], model: Model, diagonal: float, tolerance: float) -> float:
    """How far the boundary and the borders are from the given ones, over the diagonal."""
    allowed = (tolerance + _ROUNDING) * diagonal + 8 * np.spacing(np.abs(model.points).max())
    moves = {
        (patch, side): side_distance(face, given[patch].side(*divmod(side, 2)), allowed)
        for (patch, side), face in model.fixed_faces.items()
    }
    worst = max(moves, key=moves.__getitem__)
    if moves[worst] > allowed:
        raise InputError(
            f"{side_name(*worst)} would move by {moves[worst] / diagonal:.2g} of the diagonal to meet its "
            f"neighbours; make their weights proportional, or raise --tolerance (now {tolerance:g})"
        )
    return moves[worst] / diagonal


def refuse_unequal_weights(model: Model) -> None:
    for interface in model.topology.interfaces if any(stack.rational for stack in model.space.stacks) else ():
        ratios = np.divide(*interface.facing(model.space.weights))
        if np.ptp(ratios) > _ROUNDING * ratios.max():
            raise InputError(f"{interface} have weights that are not proportional; make them so")


def join(given: Sequence[Spline], listed: Topology, tolerance: float, settle: bool = True) -> Boundary:
    """Find or check the interfaces, merge knots exactly, close gaps, and turn left-handed patches.

    `listed` is what the file says of the topology, and `tolerance` is over the diagonal. With `settle`,
    printing noise at flat edges is undone too.
    """
    apart = Model.of(given)
    bundles = patch_bundles(apart, np.arange(len(given)))
    diagonal = extent(np.array([box_of(volumes.grid([_PROBES] * 3)) for _, volumes in bundles]))
    if diagonal < 1e-60:
        raise InputError(
            "the patches enclose zero volume, as all their points coincide; check the coordinates"
        )
    matches = match_sides(apart, listed, diagonal, tolerance)
    topology = replace(listed, interfaces=matches.interfaces)
    model = weld(given, topology, min(KNOT_PRECISION, tolerance / 10))
    refuse_unequal_weights(model)
    turned = _left_handed(model, diagonal)
    if turned.any():
        given, patches = (
            [p.reversed(0) if t else p for p, t in zip(group, turned)] for group in (given, model.patches)
        )
        model = Model.of(patches, topology.after_reversing_u(turned))
    mapping, deviation = SplineMap(model), outer_deviation(given, model, diagonal, tolerance)
    if settle and (quiet := settled(mapping)):
        with suppress(InputError):
            mapping, deviation = quiet, outer_deviation(given, quiet.model, diagonal, tolerance)
    cracks = [
        replace(crack, sides=tuple((p, s ^ bool(turned[p] and s < 2)) for p, s in crack.sides))
        for crack in matches.cracks
    ]
    dropped = np.count_nonzero(listed.boundary_ids * ~topology.outer)
    remarks = matches.remarks + (
        [f"{dropped} sides on interfaces lose their boundary ids"] if dropped else []
    )
    joining = Joining(matches.gaps, np.flatnonzero(turned).tolist(), deviation, cracks, remarks)
    return Boundary(mapping, [], diagonal, tolerance, joining=joining)
