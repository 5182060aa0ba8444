"""The one search for a layout: each method of the table in turn, unless a better candidate is at hand.

The methods go from the leanest layouts to the fallback. The best candidate is checked before it may keep the
fallback from running, and before it wins. Only the time limit looks at the clock: a fallback that a spare
core began early gives what it would have given in its turn.
"""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from volparam.boundary.record import Boundary
from volparam.errors import InputError, NoLayoutError, OutOfTimeError
from volparam.layouts.assessment import Candidate, Grade
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.methods import METHODS
from volparam.layouts.problem import Method, Problem
from volparam.runtime.ahead import Ahead
from volparam.runtime.threads import has_spare_thread, using_threads
from volparam.runtime.wording import counted


class Search:
    """Those of the `methods` that serve a `problem`, to which it adds their candidates."""

    def __init__(self, problem: Problem[Any], methods: Sequence[Method]) -> None:
        self._problem, self._monitor = problem, problem.request.monitor
        self._methods = [
            method
            for method in methods
            if isinstance(problem, method.problem) and problem.request.layout in method.layouts
        ]
        self._fallback = next((method for method in self._methods if method.is_fallback), None)
        self._ahead: Ahead[Candidate[Any] | Declined] | None = None
        self._refusal: InputError | None = None

    def _check_the_best(self, least: Grade = Grade.FOLDED) -> None:
        """Until the best candidate is one that was checked, or is below the `least` grade."""
        while (best := self._problem.best) and not best.checked and best.grade >= least:
            # A trial decides only whether to fall back. Without that choice it is left to the stages.
            best.check(self._problem.options, with_trial=bool(self._fallback))
            if best.fault:
                self._monitor.tell("detail", f"the {best.kind} layout will not do, as {best.fault}")

    def _is_needed(self, method: Method) -> bool:
        if method.unless is None:
            return True
        if method.is_fallback:
            self._check_the_best(method.unless)
        return not self._problem.has(method.unless)

    def _proposals(self, method: Method) -> Iterable[Candidate[Any] | Declined]:
        ahead = self._ahead if method is self._fallback else None
        return ahead.items(method.doing) if ahead else method.proposes(self._problem)

    def _run_method(self, method: Method) -> None:
        problem = self._problem
        self._monitor.tell("detail", method.doing)
        for proposal in problem.guarded(partial(self._proposals, method)):
            if isinstance(proposal, Declined):
                self._monitor.tell("detail", f"declined: {proposal.reason}")
                problem.declined.append(proposal)
                continue
            grade, blocks = proposal.grade, counted(proposal.count, "block")
            self._monitor.tell("detail", f"{proposal.kind} layout of {blocks}: {grade.name.lower()}")
            problem.candidates.append(proposal)
            if grade == Grade.GOOD:
                return

    def _run_in_time(self, method: Method) -> None:
        """With a result at hand, the grace after the time limit is kept for proving that."""
        problem = self._problem
        try:
            with self._monitor.without_grace() if problem.has(Grade.SINGULAR) else nullcontext():
                self._run_method(method)
        except InputError as error:
            if not problem.candidates:
                raise
            self._refusal = error
            problem.failures.append(error)

    def _run_methods(self) -> None:
        problem = self._problem
        with ExitStack() as stack:
            for method in filter(self._is_needed, self._methods):
                if method.is_slow and self._fallback and not self._ahead and has_spare_thread():
                    self._ahead = stack.enter_context(Ahead(partial(self._fallback.proposes, problem)))
                try:
                    self._run_in_time(method)
                except OutOfTimeError:
                    # Faces in the way are worth a message of their own.
                    problem.timed_out = not method.is_fallback and any(
                        each.faces for each in problem.declined
                    )
                    if not (problem.has(Grade.MISFIT) or problem.timed_out):
                        raise
                    return

    def run(self) -> Candidate[Any]:
        """The winner. Raises NoLayoutError, or the InputError of a method that met a limit."""
        self._run_methods()
        self._check_the_best()
        try:
            return self._problem.answer()
        except NoLayoutError as error:
            raise self._refusal or error from None


def best_boundary(problem: Problem[Any]) -> Boundary:
    """The shape's boundary in the best layout that any method finds."""
    options, monitor = problem.options, problem.request.monitor
    # SciPy came in with the shape, and its own BLAS must be held to one thread too.
    with monitor.stage("fit"), using_threads(options.threads):
        winner = Search(problem, METHODS).run()
        boundary = problem.boundary_of(winner)
    assert boundary.fit
    trial = options.settings("bijective") if any(each.tried for each in problem.candidates) else None
    return replace(boundary, fit=replace(boundary.fit, trial=trial), uncrossed=winner.uncrossed)
