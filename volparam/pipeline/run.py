"""`run`: all stages, with checkpoints to resume from."""

import os
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from volparam.boundary.admit import admit, refuse_contacts
from volparam.boundary.record import Boundary
from volparam.errors import (
    BoundaryError,
    HeldFoldError,
    MisfitError,
    NoLayoutError,
    OutOfTimeError,
    VolparamError,
    about,
    printable,
)
from volparam.formats.names import export_path
from volparam.formats.topology_json import topology_entry
from volparam.frontends.faces.seams import welded
from volparam.frontends.reading import Source, name_of, read_input, read_source
from volparam.options import Options, layout_files
from volparam.patches.model import Model
from volparam.patches.refine import requested_bases
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FILE_NAMES, FIT_NAME, Recipe, run_names, write_report
from volparam.pipeline.context import working
from volparam.pipeline.driver import State, advance, final_report, next_recipe, planned_stages
from volparam.pipeline.exports import write_export
from volparam.pipeline.intake import first_recipe, given_inside, starting_model, take_in
from volparam.pipeline.outcome import Outcome, keep_misfit, unproved_error
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.report import Report, boundary_report, no_layout_report, refusal_report, timeout_report
from volparam.runtime.files import locked
from volparam.runtime.monitor import Monitor
from volparam.stages.initial import require_same_layout
from volparam.validity.spline_map import SplineMap


def _matching_checkpoints(
    folder: Path, fresh: Recipe, options: Options, initial: Model | None
) -> dict[str, tuple[Source, Recipe]]:
    """The checkpoints that match, by stage."""
    found, recipe = {}, fresh
    for stage in planned_stages(initial):
        recipe = next_recipe(recipe, stage, options, initial)
        if stage in FILE_NAMES and (stored := checkpoints.load_matching(folder / FILE_NAMES[stage], recipe)):
            found[stage] = stored, recipe
    return found


def _restored(stored: Source, like: Model, tolerance: float) -> Model | None:
    """The stored patches with the topology of the model `like`, if they meet in the same way."""
    if len(stored.volumes) != like.space.count or stored.topology.interfaces != like.topology.interfaces:
        return None
    if like.topology.seams:  # early releases stored them unwelded
        return welded(stored.volumes[0], like.topology, tolerance)
    return like.with_patches(stored.volumes)


def _latest_valid(
    found: dict[str, tuple[Source, Recipe]], start: State, options: Options, monitor: Monitor
) -> State:
    """The state to go on from. A stored verdict counts for nothing: the map is proved again."""
    for stage, (stored, recipe) in reversed(found.items()):
        if not (model := _restored(stored, start.mapping.model, options.tolerance)):
            continue
        mapping = SplineMap.surveyed(model)
        if stage == "harmonic" or mapping.certificate.valid:
            monitor.tell("note", f"resuming from {FILE_NAMES[stage]}")
            recipe = replace(recipe, boundary_deviation=start.recipe.boundary_deviation, fit=start.recipe.fit)
            return replace(start, stage=stage, mapping=mapping, recipe=recipe)
    return start


def _has_labels_of(stored: Source, model: Model) -> bool:
    """Whether a result lists the model's seams, groups and materials. Early releases left some out."""
    return stored.header.get("topology") == (None if model.topology.plain else topology_entry(model.topology))


class _RunFolder:
    """The files of one `run`."""

    def __init__(self, folder: Path, outputs: Outputs, names: Sequence[str], exports: Sequence[str]) -> None:
        self.names = names
        self.folder, self.outputs, self.result = folder, outputs, folder / FILE_NAMES["mips"]
        self.exports = [path for name in exports if (path := export_path(self.result, name)) != self.result]
        self.attempt = checkpoints.uncertified_path(self.result)
        self.lock, self._claimed = ExitStack(), False

    def claim(self, force: bool) -> None:
        """Take the folder for this run, once, until `lock` is closed."""
        if not self._claimed:
            self.lock.enter_context(locked(self.folder))
            self._claimed = True
            if not force:
                checkpoints.claim_names(self.outputs, self.folder, self.names, self.exports)

    def clear(self, still_good: Collection[str] = ()) -> None:
        """Get all checkpoints out of the way but those of these stages, and the start of the run."""
        if "mips" not in still_good:
            checkpoints.clear_result(self.outputs, self.folder)
        for stage in ("harmonic", "bijective"):
            if stage not in still_good and not self.outputs.is_input(self.folder / FILE_NAMES[stage]):
                self.outputs.vacate(self.folder / FILE_NAMES[stage])

    def store(self, done: State) -> None:
        """Checkpoint a finished stage. A failed one is kept as the result's best attempt."""
        if done.stage not in FILE_NAMES:
            return
        path = self.folder / FILE_NAMES[done.stage]
        if done.stage != "harmonic" and not done.mapping.certificate.valid:
            self.attempt = checkpoints.save(self.outputs, self.result, done.stage, done.mapping, done.recipe)
        # No run resumes from a stage that was cut short, and the start must stay where it is.
        elif done.stage == "mips" or done.recipe.complete and not self.outputs.is_input(path):
            checkpoints.save(self.outputs, path, done.stage, done.mapping, done.recipe)

    def export(self, state: State) -> list[str]:
        """Write the exports of a valid result. Returns the names of all that the folder then holds."""
        for path in self.exports:
            write_export(self.outputs, path, state.mapping, state.recipe.header("mips", state.mapping))
        return sorted({path.name for path in [*self.exports, *checkpoints.stored_exports(self.folder)]})

    def conclude(self, report: Report, error: VolparamError | None) -> Outcome:
        report = report | {"warnings": self.outputs.monitor.warnings}
        return Outcome(write_report(self.outputs, self.folder, report), error)

    def fail(self, report: Report, error: VolparamError) -> Outcome:
        checkpoints.clear_result(self.outputs, self.folder)
        return self.conclude(report, error)


def _start_file(given: Path | None, monitor: Monitor) -> Path | None:
    """A run that started from its own folder's result, and was stopped, left that under another name."""
    if given is None or os.path.lexists(given) or not os.path.isfile(checkpoints.previous_path(given)):
        return given
    previous = checkpoints.previous_path(given)
    monitor.tell("note", f"starting from {printable(previous)}, where the start was set aside")
    return previous


def _solve_into(
    files: _RunFolder,
    source: Source,
    boundary: Boundary,
    initial: Model | None,
    options: Options,
    monitor: Monitor,
    force: bool,
) -> Outcome:
    recipe, fit_resumed = first_recipe(source, options, boundary), bool(boundary.fit and boundary.fit.resumed)
    # A new fit may differ from the one that the later checkpoints came from.
    afresh = force or source.fitted_as and not fit_resumed
    found = {} if afresh else _matching_checkpoints(files.folder, recipe, options, initial)
    files.clear(still_good=found)
    try:
        with monitor.stage("boundary"), about(source.name):
            boundary = admit(boundary, options, monitor)
    except (BoundaryError, HeldFoldError) as refusal:
        return files.fail(boundary_report(source, boundary) | refusal_report(refusal), refusal)
    except MisfitError as misfit:
        if source.fitted_as and not files.outputs.is_input(files.folder / FIT_NAME):
            files.outputs.vacate(files.folder / FIT_NAME)
        kept = keep_misfit(files.outputs, files.result, boundary, recipe, misfit)
        report = boundary_report(source, boundary) | refusal_report(kept)
        return files.conclude(report, kept)
    recipe = replace(recipe, boundary_deviation=boundary.deviation)
    if source.fitted_as and not fit_resumed and not files.outputs.is_input(files.folder / FIT_NAME):
        recipe = replace(recipe, complete=not monitor.cut_short)
        checkpoints.save(files.outputs, files.folder / FIT_NAME, "fit", boundary.mapping, recipe)
    start = State(None, boundary.mapping, recipe, given=given_inside(source, boundary, options))
    state, stages = _latest_valid(found, start, options, monitor), planned_stages(initial)
    resumed = stages[: stages.index(state.stage) + 1] if state.stage else []
    earlier_warnings = checkpoints.stored_warnings(files.folder, source.name) if "mips" in resumed else []
    if "mips" not in resumed:
        checkpoints.clear_result(files.outputs, files.folder)
    elif not _has_labels_of(found["mips"][0], state.mapping.model):
        checkpoints.clear_result(files.outputs, files.folder)
        files.store(state)
    state = advance(state, stages[len(resumed) :], options, monitor, initial, files.store)
    error = unproved_error(source, state, files.attempt, options, monitor)
    report = final_report(source, boundary, state, options, monitor)
    report |= {
        "resumed": ["fit", *resumed] if fit_resumed else resumed,
        "exports": [] if error else files.export(state),
    }
    for warning in earlier_warnings:
        if warning not in monitor.warnings:
            monitor.tell("warning", warning)
    return files.conclude(report, error)


def run_job(
    inputs: Sequence[Path],
    folder: Path,
    options: Options,
    monitor: Monitor,
    force: bool = False,
    initial_path: Path | None = None,
    exports: Sequence[str] = (),
    other_inputs: Sequence[Path] = (),
) -> Outcome:
    """All three stages, with checkpoints and a report in `folder`. `other_inputs` are those of a batch."""
    initial_path = _start_file(initial_path, monitor)
    protected, names = [*inputs, *other_inputs, *layout_files(options)], run_names(inputs)
    files = _RunFolder(folder, Outputs([*protected, *filter(None, [initial_path])], monitor), names, exports)
    Outputs(protected, monitor).refuse_inputs([folder / name for name in names])
    files.outputs.refuse_inputs(files.exports)
    with working(options.threads, monitor), files.lock:
        if os.path.isdir(folder):  # else bad input should leave no folder behind
            files.claim(force)
        try:
            with monitor.stage("read"):
                source = read_input(inputs, options)
                earlier = read_source([initial_path], options.tolerance) if initial_path else None
                initial = starting_model(earlier, "--initial") if earlier else None
                resumable = source.fitted_as and not force
                if resumable:  # an IGES file's name does not show that it needs this one
                    files.outputs.refuse_foreign([folder / FIT_NAME])
                stored_fit = (
                    checkpoints.load_matching(folder / FIT_NAME, first_recipe(source, options))
                    if resumable
                    else None
                )
            with monitor.stage("fit" if source.fitted_as else "boundary"), about(source.name):
                boundary = take_in(source, options, monitor, stored_fit=stored_fit)
                # Refuse before any old result is touched.
                refuse_contacts(boundary)
                requested_bases(boundary.mapping.model, options)
                if initial:
                    require_same_layout(boundary.mapping.model, initial)
            files.claim(force)
            outcome = _solve_into(files, source, boundary, initial, options, monitor, force)
        except NoLayoutError as error:
            files.claim(force)
            return files.fail(no_layout_report(source, error), error)
        except OutOfTimeError as error:
            files.claim(force)
            return files.fail(timeout_report(name_of(inputs), error), error)
        checkpoints.keep_newer_than(files.result, [*inputs, *layout_files(options)])
        return outcome
