"""Fits on a coarse net to climb from. No one start suits every shape."""

from collections.abc import Callable, Iterator

import numpy as np

from volparam.fitting.level import Level
from volparam.fitting.misfits import Misfits
from volparam.fitting.springs import Manner, Tension
from volparam.fitting.target import Target
from volparam.layouts.bent import bent_box
from volparam.layouts.box import boxes_in, core_of
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor

# A first net starts slack, so that its parameters can slide a long way, and tightens round by round.
_WEIGHTS, _REACH = (30, 100, 300, 1000, 2000, 4000), 0.06
_FILLING, _STRICT = Manner(outside=2.0, horizon=0.05), Manner(outside=10.0, horizon=0.05)
_CREEPING, _GROWING = Manner(outside=4.0, horizon=0.01), Manner(outside=4.0, horizon=0.03)
# A box's share of the size that fills the shape, from thin shapes to stout ones. A small one grows from
# within, but in a thin shape it would grow in fingers.
_STOUTNESS, _SHARES = (0.3, 0.55), (1.0, 0.6)
# A fit that came this close missed only a detail, which another alignment may get right.
_NEAR_MISS, _STARTS = 0.02, 6
# The size of a box in the shape's core, as a share of one that fills it.
_SEED = 0.4


def _tension(target: Target, weight: float, manner: Manner) -> Tension:
    return Tension(weight / target.stoutness, _REACH, target.coarsest_goal, manner)


def _filled(models: list[Model], target: Target, manner: Manner, monitor: Monitor) -> list[Level]:
    """Each model fitted on its own net, the closest first."""
    levels = [Level(model, target.fresh()) for model in models]
    for level in levels:
        for weight in _WEIGHTS:
            level.pull(_tension(target, weight, manner), monitor)
    return sorted(levels, key=lambda level: np.mean(Misfits(level.model, target, np.inf).distances ** 4))


def starts(
    target: Target,
    blocks: Model | None,
    degree: int,
    most: int,
    closest: Callable[[], float],
    monitor: Monitor,
) -> Iterator[tuple[Level, Manner]]:
    """The most promising first, each with the manner to go on in. `closest` says how the earlier ones ended.

    A box that fills the shape gives the best elements. One grown from its core finds its way into more limbs.
    """
    if blocks:
        for manner in (_FILLING, _STRICT):
            yield _filled([blocks], target, manner, monitor)[0], manner
        return
    boxes = boxes_in(target.surface, float(np.interp(target.stoutness, _STOUTNESS, _SHARES)), degree, most)
    boxes += bent_box(target.surface, degree, most)
    best, *aligned = _filled(boxes, target, _FILLING, monitor)
    yield best, _FILLING
    seeds = boxes_in(target.surface, _SEED, degree, most, core_of(target.surface))
    plans = [
        (seeds, _CREEPING, 0),
        (boxes, _STRICT, 0),
        (seeds, _GROWING, 1),
        (boxes, _GROWING, 1),
        (seeds, _CREEPING, 2),
    ]
    for tried in range(1, _STARTS):
        # After a near miss, every third start is still of another kind.
        if aligned and closest() < _NEAR_MISS and tried % 3:
            yield aligned.pop(0), _FILLING
        else:
            models, manner, rank = plans.pop(0)
            yield _filled(models, target, manner, monitor)[rank % len(models)], manner
