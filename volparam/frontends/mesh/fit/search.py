"""From a mesh to a valid model whose boundary follows it: the starts, and which of them to go on with.

ICP finds only a local minimum, so a start can end with a web spanning two limbs. Starts are tried in turn
until one is within the tolerance, or the work done so far says that another would not help.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.errors import InputError, OutOfTimeError
from volparam.frontends.base import Request
from volparam.frontends.blocks.padding import padded_model
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.fit.coarse_to_fine import CoarseToFine
from volparam.frontends.mesh.fit.level import RefinementLevel
from volparam.frontends.mesh.fit.starts import starts
from volparam.frontends.mesh.fit.target import Target
from volparam.patches.model import Model

DEGREE = 2
# A fit this close has the right shape, and another start would not help it.
_RIGHT_SHAPE = 0.005
# Nor is another begun once the nets so far have had this many control points in all.
_MOST_EFFORT = 100_000
# On a thin wall each net costs more, and the later starts, which grow from a core, do not reach its rim.
_MOST_EFFORT_ON_A_WALL = 25_000
# The stoutness of a wall that is 2% of the diagonal thick.
_WALL = 0.33
# Padding multiplies the control points of a coarse net about this much.
_PADDING = 6
_PREPARING = "preparing the mesh"


@dataclass(frozen=True)
class Fit:
    """A `model` at this `distance` from the mesh, which is `done` if it is valid and within the tolerance.

    `full` says that --max-control-points left no room for another knot.
    """

    model: Model
    distance: Distance
    done: bool
    full: bool


def _laid_out(level: RefinementLevel, request: Request) -> RefinementLevel:
    """A coarse fit in the wanted layout."""
    options = request.options
    if request.padded:
        level = RefinementLevel(padded_model(level.model, level.target.size), level.target, smooth=True)
    if (needed := sum(numbers.size for numbers in level.model.space.numbers)) > options.max_control_points:
        raise InputError(
            f"the layout needs at least {needed} control points at degree {options.degree or DEGREE}; "
            f"raise --max-control-points (now {options.max_control_points})"
        )
    return level


def fit(scan: Scan, blocks: Model | None, request: Request) -> Fit:
    """The closest model that was found, from the user's `blocks` or from a box."""
    options, monitor = request.options, request.monitor
    monitor.tick(_PREPARING)
    origin, size = scan.surface.points.mean(axis=0), np.cbrt(scan.surface.volume)
    surface = scan.surface.normalised(origin, size)
    monitor.tick(_PREPARING)
    # The edges of a box follow no feature, and would only be dragged out of shape.
    target = Target(surface, options.fit_tolerance, keep_sharp=bool(blocks))
    monitor.tick(_PREPARING)
    blocks = blocks and blocks.with_points((blocks.points - origin) / size)
    fits: list[CoarseToFine] = []
    most = options.max_control_points // (_PADDING if request.padded else 1)

    def closest() -> float:
        return min(current.best.distance for current in fits)

    with suppress(OutOfTimeError):
        for level, matching in starts(target, blocks, options.degree or DEGREE, most, closest, monitor):
            if fits:
                monitor.tell("note", "that start leads no closer; trying another")
            fits.append(current := CoarseToFine(_laid_out(level, request), matching, options, monitor))
            current.run()
            no_use = current.full or options.fit_tolerance < current.best.distance < _RIGHT_SHAPE
            on_a_wall = target.stoutness < _WALL and any(earlier.holds_volume for earlier in fits)
            most_effort = _MOST_EFFORT_ON_A_WALL if on_a_wall else _MOST_EFFORT
            no_use |= sum(earlier.effort for earlier in fits) > most_effort
            # No start takes one patch round a handle.
            if current.best.done or no_use or scan.genus and not blocks or monitor.out_of_time():
                break
    if not fits:
        raise OutOfTimeError("the time ran out before there was a fit; raise --time-limit")
    current = min(fits, key=lambda attempt: (not attempt.best.done, attempt.best.distance))
    with monitor.outside_grace():
        model, distance = current.best.model, current.distance()
    distance = replace(distance, point=tuple((origin + size * np.array(distance.point)).tolist()))
    model = model.with_points(origin + size * model.points).holding(model.topology.outer)
    return Fit(model, distance, current.best.done, current.full)
