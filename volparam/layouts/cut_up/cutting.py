"""Any other solid: split it by planes until every cell is simple, then apply midpoint subdivision.

The search is greedy. Each step makes the few most promising cuts in Open CASCADE, and keeps the one that
leaves the least to mend. It gives up once the work done is out of proportion to the progress. Work is
counted, not timed, so every machine gives up at the same point.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volparam.cad.process import call
from volparam.layouts.blocks.wireframe import Declined, Layouts
from volparam.layouts.cut_up.cells import Cells
from volparam.layouts.cut_up.flaws import Flaw, flaws_of, planes_for
from volparam.layouts.cut_up.midpoint_subdivision import midpoint_subdivision
from volparam.layouts.sweeps.sections import CURVE_SHARE
from volparam.runtime.children import tell_parent
from volparam.runtime.monitor import seconds_left
from volparam.runtime.wording import counted
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class Cutting:
    # A step tries this many planes, and up to that many while none helps. So many steps may be setbacks.
    tries: int = 4
    most_tries: int = 10
    setbacks: int = 3
    most_cells: int = 250
    # The work allowed never mends more flaws than this, so such a solid goes to the fallback at once.
    most_flaws: int = 100
    # A trial's work is one for each face, one for each edge of a new face, and one for so many of its
    # triangles. That is about a millisecond each.
    triangles_a_unit: int = 12
    # The search ends after this much work. With cells in hand that padding can mend, it looks longer.
    most_work: int = 19_000
    most_work_for_better: int = 45_000
    # Searches that succeed seldom stall for a step. So from this much work on, a search ends at a step
    # that leaves more than this share of the flaws' weight.
    free_work: int = 2500
    progress: float = 0.96
    # One that has brought the weight below this share has so much work free. Later stalls mean many blocks.
    well_along: float = 0.5
    free_work_well_along: int = 5000
    # It ends at once if cutting has made this many flaws, and this many times as many as there were.
    many_flaws: int = 35
    growth: float = 1.1
    # Or if, at the rate so far, more than this much work would be done before the flaws weigh only so much.
    most_foreseen: int = 45_000
    last_flaw: float = 0.5
    # Open CASCADE counts as hung if one cut takes this long.
    patience_seconds: int = 300
    # Under a time limit, cutting takes this share of the time left, so that the fallback has some too.
    time_share: float = 0.6


CUTTING = Cutting()


def _work_of(cut: Solid, before: Solid) -> float:
    new = set(cut.faces) - set(before.faces)
    edges = sum(len(loop) for face in new for loop in face.loops)
    return len(cut.faces) + edges + sum(len(face.triangles.faces) for face in new) / CUTTING.triangles_a_unit


def _hopeless(history: list[list[Flaw]], work: float, has_fallback: bool) -> bool:
    """`history` has the flaws after each step. If all goes well, their weight decays steadily."""
    if len(history[-1]) > max(CUTTING.many_flaws, CUTTING.growth * len(history[0])):
        return True
    weights = [sum(flaw.weight for flaw in flaws) for flaws in history]
    is_well_along = weights[-1] < CUTTING.well_along * weights[0]
    if work <= (CUTTING.free_work_well_along if is_well_along else CUTTING.free_work):
        return False
    if weights[-1] > CUTTING.progress * min(weights[:-1]):
        return True
    wanted, done = np.log(weights[0] / CUTTING.last_flaw), np.log(weights[0] / weights[-1])
    return not has_fallback and work * wanted > CUTTING.most_foreseen * done


def _needs_only_padding(flaws: list[Flaw]) -> bool:
    return all(flaw.paddable for flaw in flaws)


def search(
    native: bytes, scale: float, materials: Sequence[int], group: Array, error: float, deadline: float
) -> tuple[Layouts, float]:
    """The search itself, which runs in Open CASCADE's process, and the work that it took.

    `native`, `scale` and `materials` are as in `Solid`, `group` as in `VirtualTopology`, and curves may be
    off by the length `error`. Blocks that come with faces in the way need padding.
    """
    from volparam.cad.plane_splitting import SplitSolid

    piece = SplitSolid.whole(native, scale, materials)
    cells = Cells(piece.cells, group)
    flaws, cost = flaws_of(cells)
    best, work, setbacks, history = (cost, flaws), 0.0, 0, list[list[Flaw]]()
    fallback = cells if _needs_only_padding(flaws) else None
    with np.errstate(all="ignore"):
        while (
            0 < len(flaws) <= CUTTING.most_flaws
            and setbacks <= CUTTING.setbacks
            and len(cells.cells) < CUTTING.most_cells
        ):
            history.append(flaws)
            most_work = CUTTING.most_work_for_better if fallback else CUTTING.most_work
            if _hopeless(history, work, bool(fallback)):
                break
            trials: list[tuple[float, list[Flaw], SplitSolid, Cells]] = []
            for point, normal in planes_for(cells, flaws)[: 4 * CUTTING.most_tries]:
                if len(trials) >= (
                    CUTTING.tries if any(trial[0] < cost for trial in trials) else CUTTING.most_tries
                ):
                    break
                if work >= most_work or time.time() > deadline:
                    break
                tell_parent(f"{counted(len(cells.cells), 'piece')} so far")
                cut = piece.cut(point, normal)
                work += _work_of((cut or piece).cells, piece.cells)
                if cut:
                    cut_cells = Cells(cut.cells, group, cells.known)
                    trials.append((*flaws_of(cut_cells)[::-1], cut, cut_cells))
            if not trials:
                break
            fallback = fallback or next(
                (tried for _, left, _, tried in trials if _needs_only_padding(left)), None
            )
            before = cost
            cost, flaws, piece, cells = min(trials, key=lambda trial: (bool(trial[1]), trial[0]))
            setbacks += cost >= before
            best = min(best, (cost, flaws), key=lambda entry: entry[0])
        if not flaws:
            return [midpoint_subdivision(cells, error)], work
        faces = [number - 1 for flaw in best[1] for number in flaw.numbers if number]
        if fallback:
            return [replace(midpoint_subdivision(fallback, error), faces_in_the_way=faces)], work
    return Declined("no planes were found that leave only simple cells", faces), work


@dataclass
class CutUp:
    """The layout method, for one solid. It tries another virtual topology only if the last ended early."""

    work: float = 0.0

    def __call__(self, virtual: VirtualTopology, tolerance: float) -> Layouts:
        if self.work > CUTTING.free_work:
            return []
        solid, deadline = virtual.solid, time.time() + CUTTING.time_share * seconds_left()
        arguments = (
            solid.native,
            solid.scale,
            solid.materials,
            virtual.group,
            CURVE_SHARE * tolerance,
            deadline,
        )
        layouts, work = call(
            f"{__name__}.search", arguments, "cutting the solid into simple pieces", CUTTING.patience_seconds
        )
        self.work += work
        return layouts
