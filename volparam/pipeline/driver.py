"""The one driver: read, build, admit, stages, report.

`parameterize`, `run`, `batch`, `fit` and the commands for one stage all go through `drive`. They differ in
their `Job`, and in the `Store` that decides what becomes of maps and refusals on the way. `check`, `plot` and
`export` solve nothing, and take only the job's first two steps.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from volparam.boundary.record import Boundary
from volparam.errors import (
    BoundaryError,
    HeldFoldError,
    MisfitError,
    NoLayoutError,
    NotProvedError,
    OutOfTimeError,
    VolparamError,
    printable,
)
from volparam.frontends.base import Report, Source
from volparam.pipeline.context import working
from volparam.pipeline.job import Job
from volparam.pipeline.outcome import Outcome, final_report, remedy_for_unproved, why_unproved
from volparam.pipeline.report import boundary_report, no_layout_report, refusal_report, timeout_report
from volparam.pipeline.state import PROVING_STAGES, State, advance, stages_done
from volparam.request import Request
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels


class Store:
    """Where a job's maps go. This one keeps none, and lets a refusal end the job without a report."""

    attempt: Path | None = None  # where the best attempt is, once a job has failed

    def stored_fit(self, job: Job) -> Source | None:
        return None

    def begin(self, job: Job, boundary: Boundary) -> None:
        """The input is good, so earlier results may now be moved out of the way."""

    def resume(self, job: Job, start: State) -> State:
        """The state to go on from, once the boundary is admitted."""
        return start

    def keep(self, state: State) -> None:
        """Called after each stage, valid or not."""

    def refuse(self, error: VolparamError, start: State | None = None) -> None:
        """The input has no valid map. Returns if that deserves a report."""
        raise error

    def conclude(self, outcome: Outcome) -> Outcome:
        return outcome


def _require_valid(job: Job, mapping: SplineMap) -> None:
    load_kernels(job.request.monitor)
    if not mapping.certificate.valid:
        finished = mapping.certificate.finished
        remedy = "Run `volparam bijective` on it first" if finished else "Raise --time-limit"
        raise NotProvedError(f"{job.front.source.name}: {why_unproved(mapping)}\n{remedy}")


def _refused(job: Job, boundary: Boundary, error: VolparamError, store: Store) -> Outcome:
    store.refuse(error, State(None, boundary.mapping, job.recipe(boundary)))
    if store.attempt:
        error = MisfitError(f"{error}\nThe best attempt is in {printable(store.attempt)}")
    return Outcome(boundary_report(job.front, boundary) | refusal_report(error), error)


def _through_the_stages(job: Job, boundary: Boundary, store: Store) -> State:
    request, recipe = job.request, job.recipe(boundary)
    recipe = replace(recipe, complete=recipe.complete and not request.monitor.cut_short)
    comparable = request.keeps_patches and set(job.stages) & set(PROVING_STAGES)
    given = job.front.given_map(boundary, request) if comparable else None
    state = store.resume(job, State(None, boundary.mapping, recipe, given=given))
    for stage in job.stages[len(stages_done(job, state)) :]:
        store.keep(state := advance(state, stage, job))
        if state.failed:
            break
    return state


def _unproved_error(job: Job, state: State, attempt: Path | None) -> NotProvedError:
    kept = f"The best attempt is in {printable(attempt)}. " if attempt else ""
    cause, remedy = why_unproved(state.mapping), remedy_for_unproved(job.request.options, job.request.monitor)
    return NotProvedError(f"{job.front.source.name}: no valid map was found; {cause}\n{kept}{remedy}")


def _solved(job: Job, stored_fit: Source | None, store: Store) -> Outcome:
    monitor, refusal = job.request.monitor, Report()
    try:
        with monitor.stage("fit" if job.front.needs_fit else "boundary"):
            boundary = job.build(stored_fit)
    except NoLayoutError as error:
        store.refuse(error)
        return Outcome(no_layout_report(job.front, error), error)
    if job.stages and job.stages[0] == "mips":
        _require_valid(job, boundary.mapping)
    store.begin(job, boundary)
    try:
        with monitor.stage("boundary"):
            boundary = job.admit(boundary)
    except (BoundaryError, HeldFoldError, MisfitError) as error:
        if not (job.lenient and isinstance(error, BoundaryError)):
            return _refused(job, boundary, error, store)
        monitor.tell("warning", str(error))
        refusal = refusal_report(error)
    state = _through_the_stages(job, boundary, store)
    unproved = _unproved_error(job, state, store.attempt) if state.failed else None
    return Outcome(final_report(job, boundary, state) | refusal, unproved, state)


def drive(read: Callable[[], Job], name: str, request: Request, store: Store) -> Outcome:
    """Carry out the job that `read` gives. `name` is its input's, in case the time runs out before that."""
    with working(request.options.threads, request.monitor):
        try:
            with request.monitor.stage("read"):
                job = read()
                stored_fit = store.stored_fit(job)
            return store.conclude(_solved(job, stored_fit, store))
        except OutOfTimeError as error:
            store.refuse(error)
            return store.conclude(Outcome(timeout_report(name, error), error))
