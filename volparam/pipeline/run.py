"""`run`: all stages, with checkpoints to resume from."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from volparam.boundary.admit import refuse_contacts
from volparam.boundary.record import Boundary
from volparam.errors import MisfitError, VolparamError, about, printable
from volparam.frontends.base import Report, Source
from volparam.frontends.reading import name_of, read_input, read_result
from volparam.options import Options, layout_files
from volparam.patches.refine import requested_bases
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FILE_NAMES, FIT_NAME, Recipe, run_names, write_report
from volparam.pipeline.driver import Store, drive
from volparam.pipeline.exports import ELEMENTS_KEY, NO_EXPORTS, OPTIONS_KEY, Exports, write_export
from volparam.pipeline.job import Job
from volparam.pipeline.outcome import Outcome
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.starts import earlier_in
from volparam.pipeline.state import State, next_recipe, planned_stages, stages_done
from volparam.request import Request
from volparam.runtime.files import locked
from volparam.runtime.monitor import Monitor
from volparam.stages.initial import require_same_layout
from volparam.validity.spline_map import SplineMap


def _matching_checkpoints(folder: Path, job: Job) -> dict[str, tuple[Source, Recipe]]:
    """The checkpoints that match, by stage."""
    found, recipe = {}, job.recipe()
    for stage in job.stages:
        recipe = next_recipe(recipe, stage, job.request.options, job.initial)
        if stage in FILE_NAMES and (stored := checkpoints.load_matching(folder / FILE_NAMES[stage], recipe)):
            found[stage] = stored, recipe
    return found


def _latest_valid(found: dict[str, tuple[Source, Recipe]], start: State, monitor: Monitor) -> State:
    """The state to go on from. A stored verdict counts for nothing: the map is proved again."""
    model = start.mapping.model
    for stage, (stored, recipe) in reversed(found.items()):
        if stored.topology.interfaces != model.topology.interfaces:  # as after a fit on another machine
            continue
        mapping = SplineMap.surveyed(model.with_patches(stored.volumes))
        if stage == "harmonic" or mapping.certificate.valid:
            monitor.tell("note", f"resuming from {FILE_NAMES[stage]}")
            recipe = replace(recipe, boundary_deviation=start.recipe.boundary_deviation, fit=start.recipe.fit)
            return replace(start, stage=stage, mapping=mapping, recipe=recipe)
    return start


class _RunFolder(Store):
    """The files of one `run`. `names` are those that it needs, and `force` redoes every stage."""

    def __init__(
        self, folder: Path, outputs: Outputs, names: Sequence[str], exports: Exports, force: bool
    ) -> None:
        self.folder, self.outputs, self.names, self.force = folder, outputs, names, force
        self.result, self.fit = folder / FILE_NAMES["mips"], folder / FIT_NAME
        self._export_options = {
            self.result.with_suffix(each.suffix): options for each, options in exports.each()
        }
        self.exports = list(self._export_options)
        self.lock, self._claimed, self._new_fit = ExitStack(), False, False
        self._found: dict[str, tuple[Source, Recipe]] = {}
        self._resumed: list[str] = []
        self._earlier_warnings: list[str] = []

    def claim(self) -> None:
        """Take the folder for this run, once, until `lock` is closed."""
        if not self._claimed:
            self.lock.enter_context(locked(self.folder))
            self._claimed = True
            if not self.force:
                checkpoints.claim_names(self.outputs, self.folder, self.names, self.exports)

    def _vacate(self, path: Path) -> None:
        if not self.outputs.is_input(path):
            self.outputs.vacate(path)

    def stored_fit(self, job: Job) -> Source | None:
        if self.force or not job.front.needs_fit:
            return None
        self.outputs.refuse_foreign([self.fit])  # an IGES file's name does not show that it needs this one
        return None if job.carried else checkpoints.load_matching(self.fit, job.recipe())

    def begin(self, job: Job, boundary: Boundary) -> None:
        # Refuse before any old result is touched.
        with about(job.front.source.name):
            refuse_contacts(boundary)
            if not job.carried:
                requested_bases(boundary.mapping.model, job.request.options)
            if job.initial:
                require_same_layout(boundary.mapping.model, job.initial.model)
        self.claim()
        self._resumed = ["fit"] if boundary.fit and boundary.fit.resumed else []
        self._new_fit = job.front.needs_fit and not self._resumed
        # A new fit may differ from the one that the later checkpoints came from.
        if not (self.force or self._new_fit):
            self._found = _matching_checkpoints(self.folder, job)
        if "mips" not in self._found:
            checkpoints.clear_result(self.outputs, self.folder)
        for stage in ("harmonic", "bijective"):
            if stage not in self._found:
                self._vacate(self.folder / FILE_NAMES[stage])

    def resume(self, job: Job, start: State) -> State:
        if self._new_fit and not self.outputs.is_input(self.fit):
            checkpoints.save(self.outputs, self.fit, "fit", start.mapping, start.recipe)
        state = _latest_valid(self._found, start, job.request.monitor)
        self._resumed += stages_done(job, state)
        if state.stage != "mips":
            checkpoints.clear_result(self.outputs, self.folder)
            return state
        self._earlier_warnings = checkpoints.stored_warnings(self.folder, job.front.source.name)
        return state

    def keep(self, state: State) -> None:
        """Checkpoint a finished stage. A failed one is kept as the result's best attempt."""
        if state.stage not in FILE_NAMES:
            return
        path, stored = self.folder / FILE_NAMES[state.stage], (state.stage, state.mapping, state.recipe)
        if state.failed:
            self.attempt = checkpoints.save(self.outputs, self.result, *stored)
        # No run resumes from a stage that was cut short, and the start must stay where it is.
        elif state.stage == "mips" or state.recipe.complete and not self.outputs.is_input(path):
            checkpoints.save(self.outputs, path, *stored)

    def refuse(self, error: VolparamError, start: State | None = None) -> None:
        self.claim()
        if not (start and isinstance(error, MisfitError)):
            checkpoints.clear_result(self.outputs, self.folder)
            return
        if self._new_fit:
            self._vacate(self.fit)
        self.attempt = checkpoints.save(self.outputs, self.result, "fit", start.mapping, start.recipe)

    def _export(self, state: State) -> tuple[Report, VolparamError | None]:
        """Write the exports of a valid result, up to any that is refused.

        Returns the report's entries on all that are then there, and that refusal.
        """
        names, error = {path.name for path in checkpoints.stored_exports(self.folder)}, None
        earlier, header = checkpoints.intact_report(self.folder), state.recipe.header("mips", state.mapping)
        entries = {key: earlier.get(key, {}) for key in (ELEMENTS_KEY, OPTIONS_KEY)}
        try:
            for path, options in self._export_options.items():
                entries[ELEMENTS_KEY] |= write_export(self.outputs, path, state.mapping, header, options)
                entries[OPTIONS_KEY][path.name] = options.given()
                names.add(path.name)
        except VolparamError as refusal:
            error = refusal
        return {"exports": sorted(names)} | {key: entry for key, entry in entries.items() if entry}, error

    def conclude(self, outcome: Outcome) -> Outcome:
        report, error, monitor = outcome.report, outcome.error, self.outputs.monitor
        if outcome.state:
            exports, error = ({"exports": []}, error) if error else self._export(outcome.state)
            report = report | {"resumed": self._resumed} | exports
            for warning in self._earlier_warnings:
                if warning not in monitor.warnings:
                    monitor.tell("warning", warning)
        report = write_report(self.outputs, self.folder, report | {"warnings": monitor.warnings})
        return replace(outcome, report=report, error=error)


def _start_file(given: Path | None, monitor: Monitor) -> Path | None:
    """A run that started from its own folder's result, and was stopped, left that under another name."""
    if given is None or os.path.lexists(given) or not os.path.isfile(checkpoints.previous_path(given)):
        return given
    previous = checkpoints.previous_path(given)
    monitor.tell("note", f"starting from {printable(previous)}, where the start was set aside")
    return previous


def run_job(
    inputs: Sequence[Path],
    folder: Path,
    options: Options,
    monitor: Monitor,
    force: bool = False,
    initial_path: Path | None = None,
    exports: Exports = NO_EXPORTS,
    other_inputs: Sequence[Path] = (),
) -> Outcome:
    """All three stages, with checkpoints and a report in `folder`. `other_inputs` are those of a batch."""
    initial_path = _start_file(initial_path, monitor)
    protected, names = [*inputs, *other_inputs, *layout_files(options)], run_names(inputs)
    outputs = Outputs([*protected, *filter(None, [initial_path])], monitor)
    store, request = _RunFolder(folder, outputs, names, exports, force), Request(options, monitor)
    Outputs(protected, monitor).refuse_inputs([folder / name for name in names])
    outputs.refuse_inputs(store.exports)

    def read() -> Job:
        # Open CASCADE is still starting, so the earlier result is read first.
        initial = (
            earlier_in(read_result(initial_path, options.tolerance), "--initial") if initial_path else None
        )
        front = read_input(inputs, options)
        return Job(front, request, planned_stages(initial), initial)

    with store.lock:
        if os.path.isdir(folder):  # else bad input should leave no folder behind
            store.claim()
        outcome = drive(read, name_of(inputs), request, store)
        checkpoints.keep_newer_than(store.result, [*inputs, *layout_files(options)])
    return outcome
