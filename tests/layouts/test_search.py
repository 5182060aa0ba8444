"""The search alone, with stand-ins for the methods and their candidates."""

import threading
from dataclasses import dataclass, replace

import pytest

from volparam import InputError, Options
from volparam.errors import MeshingError, NoLayoutError, OutOfTimeError
from volparam.layouts.assessment import Grade
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.problem import Method, Problem
from volparam.layouts.search import Search
from volparam.pipeline.context import working
from volparam.request import Request
from volparam.runtime.monitor import Monitor, tell, tick


@dataclass
class StandIn:
    kind: str
    grade: Grade
    fails_its_check: bool = False
    count: int = 1
    checked: bool = False
    fault: str = ""

    @property
    def rank(self):
        return self.grade, -self.count

    def check(self, options, with_trial):
        self.checked, self.checked_with = True, (options, with_trial)
        if self.fails_its_check:
            self.grade, self.fault = Grade.TANGLED, "it was made to"


class Bare(Problem):
    fits_of = boundary_of = None

    def answer(self):
        if not self.best:
            raise NoLayoutError("no layout")
        return self.best


def method(*proposals, **fields):
    """It yields the candidates among the `proposals`, raises the errors and calls the functions."""

    def proposes(_):
        for each in proposals:
            if isinstance(each, Exception):
                raise each
            yield from [each] if not callable(each) else each() or []

    return Method("doing", proposes, **{"problem": Bare, "layouts": ("auto",), **fields})


def never():
    pytest.fail("the search went too far")


def fallback(*proposals):
    return method(*proposals, unless=Grade.FAIR, is_fallback=True)


def searched(*methods, threads=1, time_limit=None, **options):
    """The winner, and the problem."""
    problem = Bare(None, Request(Options(**options), monitor := Monitor(time_limit)))
    with working(threads, monitor):
        return Search(problem, methods).run(), problem


def test_a_good_candidate_ends_its_method_and_spares_those_that_it_should():
    first = method(Declined("no"), StandIn("fair", Grade.FAIR), StandIn("good", Grade.GOOD, count=9), never)
    leaner = method(StandIn("leaner", Grade.GOOD, count=3))
    winner, problem = searched(first, method(never, unless=Grade.GOOD), leaner, fallback(never))
    assert winner.kind == "leaner" and [each.checked for each in problem.candidates] == [False, False, True]
    assert problem.declined == [Declined("no")]


def test_only_the_methods_for_this_kind_of_shape_and_layout_run():
    others = method(never, problem=dict, layouts=("blocks",)), fallback(never)
    winner, _ = searched(*others, method(StandIn("a", Grade.INEXACT), layouts=("blocks",)), layout="blocks")
    assert winner.checked_with == (Options(layout="blocks"), False)


def test_a_candidate_that_fails_its_check_gives_way_to_the_next_and_then_to_the_fallback():
    best, second = StandIn("best", Grade.FAIR, True), StandIn("second", Grade.FAIR, count=2)
    assert searched(method(best, second), fallback(never), delta=0.02)[0] is second
    assert best.checked_with == (Options(delta=0.02), True)
    blocks, last = method(StandIn("blocks", Grade.GOOD, True)), fallback(StandIn("fallback", Grade.STEPPED))
    assert searched(blocks, last)[0].kind == "fallback"


def test_at_the_time_limit_the_best_so_far_is_used():
    endless = method(lambda: tick("searching"), never)
    winner, problem = searched(method(StandIn("a", Grade.INEXACT)), endless, fallback(never), time_limit=0)
    assert winner.kind == "a" and winner.checked and problem.request.monitor.cut_short
    with pytest.raises(OutOfTimeError):
        searched(method(OutOfTimeError()), fallback(never))


def test_a_failed_mesher_or_a_limit_costs_only_its_method():
    poor, limit = method(StandIn("poor", Grade.INEXACT)), InputError("too many patches")
    for error in (MeshingError("it crashed"), limit):
        winner, problem = searched(poor, fallback(error))
        assert (winner.kind, problem.failures) == ("poor", [error])
    with pytest.raises(InputError, match="too many"):
        searched(fallback(limit))


def test_a_spare_core_begins_the_fallback_beside_a_slow_method():
    begun = threading.Event()
    last = fallback(begun.set, lambda: tell("warning", "heard"), StandIn("fallback", Grade.FAIR))
    slow = method(lambda: None if begun.wait(60) else never(), is_slow=True)
    winner, problem = searched(slow, last, threads=2)
    assert (winner.kind, problem.request.monitor.warnings) == ("fallback", ["heard"])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_fallback_that_is_not_needed_is_abandoned_and_never_heard(threads):
    def endless():
        tell("warning", "unheard")
        while True:
            tick("meshing")

    slow = replace(method(StandIn("blocks", Grade.FAIR)), is_slow=True)
    winner, problem = searched(slow, fallback(endless), threads=threads)
    assert (winner.kind, problem.request.monitor.warnings) == ("blocks", [])
