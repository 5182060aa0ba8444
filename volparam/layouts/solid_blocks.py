"""The methods that give a solid blocks. Each gives up one more thing than the last.

First go the edges that merely split a surface. Then goes a low count of blocks, by padding and by plane
splitting, then the smooth edges between faces, and last level layers.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from volparam.errors import InputError
from volparam.layouts.assessment import POLYCUBE, Grade
from volparam.layouts.blocks.ball import ball
from volparam.layouts.blocks.six_sided import six_sided
from volparam.layouts.blocks.wireframe import WireframeMethod
from volparam.layouts.cut_up.cutting import CutUp
from volparam.layouts.problem import Proposals
from volparam.layouts.solids import SolidCandidate, SolidProblem
from volparam.layouts.sweeps.contoured import contoured
from volparam.layouts.sweeps.layered import layered
from volparam.layouts.sweeps.revolved import revolved
from volparam.layouts.sweeps.swept import swept
from volparam.limits import PATCHES
from volparam.patches.model import Model

SWEEPS: tuple[WireframeMethod, ...] = (ball, layered, swept, revolved, partial(swept, stepped=True))
# The others find their way by the two faces of each edge, and borders between bodies add a third.
_BONDED_SWEEPS: tuple[WireframeMethod, ...] = (layered, revolved)
# Blocks that ignore how a surface was split are tried too, if they number under this share of the others.
_MUCH_LEANER = 0.4


def _sweeps_for(problem: SolidProblem) -> Sequence[WireframeMethod]:
    return _BONDED_SWEEPS if problem.solid.is_bonded else SWEEPS


def own_faces(problem: SolidProblem) -> Proposals:
    if problem.solid.is_bonded:
        return
    if not problem.candidates and isinstance(
        model := six_sided(problem.solid, problem.features.length), Model
    ):
        yield problem.assessed("six-sided", model)


def one_block(problem: SolidProblem) -> Proposals:
    """It may be singular."""
    return problem.until_close([partial(ball, single=True), partial(swept, single=True)], fewer_than=2)


def sweeps(problem: SolidProblem) -> Proposals:
    return problem.wireframes(_sweeps_for(problem), problem.topologies.seams)


def leaner_sweeps(problem: SolidProblem) -> Proposals:
    least = min((each.count for each in problem.candidates if each.grade >= Grade.FAIR), default=np.inf)
    fewer_than = min(_MUCH_LEANER * least, PATCHES)
    for virtual in problem.topologies.distinct("seams", "split")[1:]:
        # A layer of n blocks has at most 2 n + 2 walls, and two caps.
        if fewer_than > 1 and len(virtual.members) < 2 * fewer_than + 4:
            yield from problem.wireframes(_sweeps_for(problem), virtual, fewer_than)


def _padded(problem: SolidProblem, candidates: Sequence[SolidCandidate]) -> Proposals:
    """Padding frees the edges, which is all that is wrong with some layouts."""
    mendable = [
        each
        for each in candidates
        if each.grade < Grade.INEXACT and each.fidelity.close and not each.mapping.survey.folded_faces
    ]
    if mendable:
        best = min(mendable, key=lambda each: (not each.fidelity.faithful, each.angle < 0, each.folded))
        with suppress(InputError):
            yield problem.assessed(f"{best.kind}, padded", problem.padded(best), best.fidelity.virtual)


def padding(problem: SolidProblem) -> Proposals:
    return _padded(problem, problem.candidates)


def cuts(problem: SolidProblem) -> Proposals:
    method = CutUp()
    for virtual in problem.topologies.distinct("seams", "split"):
        earlier = len(problem.candidates)
        if not problem.has(Grade.FAIR):
            yield from problem.guarded(partial(problem.at_one_resolution, method, virtual))
        if not problem.has(Grade.FAIR):
            yield from _padded(problem, problem.candidates[earlier:])


def _count_to_beat(problem: SolidProblem, enough: Grade) -> int:
    """None are wanted if blocks of that grade are at hand, unless they are a polycube, which takes many."""
    at_hand = [each for each in problem.candidates if each.grade >= enough]
    if any(each.kind != POLYCUBE for each in at_hand):
        return 0
    return min((each.count for each in at_hand if each.grade >= Grade.FAIR), default=PATCHES)


def smooth_sweeps(problem: SolidProblem) -> Proposals:
    fewer_than = _count_to_beat(problem, Grade.FAIR)
    for virtual in problem.topologies.distinct("split", "smooth")[1:] if fewer_than else ():
        yield from problem.wireframes(_sweeps_for(problem), virtual, fewer_than)


def contours(problem: SolidProblem) -> Proposals:
    fewer_than = _count_to_beat(problem, Grade.INEXACT)
    methods = (
        [partial(contoured, fewer_than=fewer_than)] if fewer_than and not problem.solid.is_bonded else []
    )
    return problem.wireframes(methods, problem.topologies.seams, fewer_than)
