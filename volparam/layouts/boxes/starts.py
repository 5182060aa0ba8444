"""Fits on a coarse net, from which refinement begins. No one start suits every shape."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from volparam.fitting.icp.correspondences import IcpSettings, Matching
from volparam.fitting.icp.level import RefinementLevel
from volparam.fitting.icp.residuals import Residuals
from volparam.fitting.icp.target import Target
from volparam.layouts.boxes.bent_box import bent_box
from volparam.layouts.boxes.box import boxes_in, core_of
from volparam.layouts.polycube.polycubes import Polycube
from volparam.layouts.polycube.unbending import unbent
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.runtime.threads import parallel_map

# A first net starts slack, so that its parameters can slide a long way, and tightens round by round.
_WEIGHTS, _REACH = (30, 100, 300, 1000, 2000, 4000), 0.06
_FILLING, _STRICT = Matching(outside=2.0, horizon=0.05), Matching(outside=10.0, horizon=0.05)
_CREEPING, _GROWING = Matching(outside=4.0, horizon=0.01), Matching(outside=4.0, horizon=0.03)
# A polycube starts within a few percent of the mesh, and split tetrahedra on it.
_NEAR = replace(_FILLING, capture=0.04, normals=0.5, grace=1)
ON_THE_MARKS = replace(_NEAR, grace=2)
ON_THE_MESH = replace(_FILLING, capture=0.005, normals=0.2, grace=0)
# A box's share of the size that fills the shape, from thin shapes to stout ones. A small one grows from
# within, but in a thin shape it would grow in fingers.
_STOUTNESS, _SHARES = (0.3, 0.55), (1.0, 0.6)
# A fit that came this close missed only a detail, which another alignment may get right.
_NEAR_MISS, _STARTS = 0.02, 6
# The size of a box in the shape's core, as a share of one that fills it.
_SEED = 0.4


def _settings(target: Target, weight: float, matching: Matching) -> IcpSettings:
    return IcpSettings(weight / target.stoutness, _REACH, target.coarsest_goal, matching)


def _filled(
    models: list[Model], target: Target, matching: Matching, monitor: Monitor
) -> list[RefinementLevel]:
    """Each model fitted on its own net, the closest first."""
    # The fits share the target's trees, so these must be there before the threads need them.
    target.tree(0.0)
    target.tree(_REACH * target.size)

    def fitted(model: Model) -> tuple[float, RefinementLevel]:
        level = RefinementLevel(model, target.fresh())
        for weight in _WEIGHTS:
            level.iterate(_settings(target, weight, matching), monitor)
        return float(np.mean(Residuals(level.model, target, np.inf).distances ** 4)), level

    return [level for _, level in sorted(parallel_map(fitted, models), key=lambda fit: fit[0])]


def polycube_start(target: Target, polycube: Polycube, monitor: Monitor) -> tuple[RefinementLevel, Matching]:
    """On a thin shape, sharp edges lie closer together, and a crease is a smaller fault than a distance."""
    model = unbent(polycube, target.size, monitor)
    matching = replace(_NEAR, capture=_NEAR.capture * target.stoutness, creases=target.stoutness)
    return RefinementLevel(model, target.fresh(), smooth=True, net_only=True), matching


def given_starts(
    target: Target, blocks: Model, monitor: Monitor
) -> Iterator[tuple[RefinementLevel, Matching]]:
    """The user's `blocks`, each time with the matching parameters to go on with."""
    for matching in (_FILLING, _STRICT):
        yield _filled([blocks], target, matching, monitor)[0], matching


def box_starts(
    target: Target, degree: int, most: int, closest: Callable[[], float], monitor: Monitor
) -> Iterator[tuple[RefinementLevel, Matching]]:
    """The most promising first, each with the matching parameters to go on with.

    Each has at `most` so many control points, and `closest` gives the least distance that earlier ones
    reached. A box that fills the shape gives the best elements. One grown from its core finds its way into
    more limbs.
    """
    boxes = boxes_in(target.surface, float(np.interp(target.stoutness, _STOUTNESS, _SHARES)), degree, most)
    boxes += bent_box(target.surface, degree, most)
    best, *aligned = _filled(boxes, target, _FILLING, monitor)
    yield best, _FILLING
    seeds = boxes_in(target.surface, _SEED, degree, most, core_of(target.surface))
    # The boxes, the matching, and which of the fitted boxes to take, counted from the closest.
    plans = [(seeds, _CREEPING, 0), (boxes, _STRICT, 0), (seeds, _GROWING, 1)]
    plans += [(boxes, _GROWING, 1), (seeds, _CREEPING, 2)]
    for tried in range(1, _STARTS):
        # After a near miss, every third start is still of another kind.
        if aligned and closest() < _NEAR_MISS and tried % 3:
            yield aligned.pop(0), _FILLING
        else:
            models, matching, rank = plans.pop(0)
            yield _filled(models, target, matching, monitor)[rank % len(models)], matching
