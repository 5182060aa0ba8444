"""Any other solid: cut it by planes until every cell is simple, and split each cell at its corners.

Each step makes the few most promising cuts in Open CASCADE, and keeps the one that leaves the least to mend.
"""

import time
from collections.abc import Iterator

import numpy as np

from volparam.frontends.solid.layouts.cut_up.cells import Cells
from volparam.frontends.solid.layouts.cut_up.flaws import Flaw, flaws_of, planes_for
from volparam.frontends.solid.layouts.cut_up.midpoint_subdivision import midpoint_subdivision
from volparam.frontends.solid.layouts.sections import CURVE_SHARE
from volparam.frontends.solid.layouts.wireframe import Obstacle, Wireframe
from volparam.frontends.solid.occ.process import call
from volparam.frontends.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array

# A step tries this many planes, and up to that many while none helps. So many steps may be setbacks.
_TRIES, _MOST_TRIES, _SETBACKS = 4, 10, 3
# The search gives up at so many cells, or once its trials have had so many faces in all.
_MOST_CELLS, _MOST_WORK = 250, 12_000
# From this much work on, it also does if so many steps leave more than this share of the flaws.
_FREE_WORK, _STEPS, _PROGRESS = 1500, 3, 0.8
# Open CASCADE counts as hung after this long. The search ends by itself in half of it.
_PATIENCE_SECONDS = 300


def _hopeless(history: list[float], work: int) -> bool:
    """`history` has the weight of the flaws after each step."""
    stalled = len(history) > _STEPS and min(history) > _PROGRESS * min(history[:-_STEPS])
    return work >= _MOST_WORK or work > _FREE_WORK and stalled


def _needs_only_padding(flaws: list[Flaw]) -> bool:
    return all(flaw.paddable for flaw in flaws)


def search(
    native: bytes, scale: float, group: Array, error: float, deadline: float
) -> tuple[Wireframe | None, list[int]]:
    """The blocks, and the faces in the way. If there are both, the blocks need padding.

    This runs in Open CASCADE's process.
    """
    from volparam.frontends.solid.occ.plane_splitting import SplitSolid

    piece = SplitSolid.whole(native, scale)
    cells = Cells(piece.cells, group)
    flaws, cost = flaws_of(cells)
    best, work, setbacks, history = (cost, flaws), 0, 0, list[float]()
    fallback = cells if _needs_only_padding(flaws) else None
    with np.errstate(all="ignore"):
        while flaws and setbacks <= _SETBACKS and len(cells.cells) < _MOST_CELLS:
            history.append(sum(flaw.weight for flaw in flaws))
            if _hopeless(history, work):
                break
            trials: list[tuple[float, list[Flaw], SplitSolid, Cells]] = []
            for point, normal in planes_for(cells, flaws)[: 4 * _MOST_TRIES]:
                if len(trials) >= (_TRIES if any(trial[0] < cost for trial in trials) else _MOST_TRIES):
                    break
                if time.time() > deadline:
                    break
                if cut := piece.cut(point, normal):
                    work += len(cut.cells.faces)
                    own = Cells(cut.cells, group, cells.known)
                    trials.append((*flaws_of(own)[::-1], cut, own))
            if not trials:
                break
            fallback = fallback or next(
                (own for _, left, _, own in trials if _needs_only_padding(left)), None
            )
            before = cost
            cost, flaws, piece, cells = min(trials, key=lambda trial: (bool(trial[1]), trial[0]))
            setbacks += cost >= before
            best = min(best, (cost, flaws), key=lambda own: own[0])
        if not flaws:
            return midpoint_subdivision(cells, error), []
        faces = [number - 1 for flaw in best[1] for number in flaw.numbers if number]
        return midpoint_subdivision(fallback, error) if fallback else None, faces


def cut_up(virtual: VirtualTopology, tolerance: float, seconds: float) -> Iterator[Wireframe]:
    solid = virtual.solid
    deadline = time.time() + min(seconds, _PATIENCE_SECONDS / 2)
    arguments = (solid.native, solid.scale, virtual.group, CURVE_SHARE * tolerance, deadline)
    wireframe, faces = call(
        f"{__name__}.search", arguments, "cutting the solid into cells", _PATIENCE_SECONDS
    )
    if wireframe:
        yield wireframe
    raise Obstacle(faces)
