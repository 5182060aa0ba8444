"""The solving commands, from files to files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from volparam.analysis.spline_map import SplineMap
from volparam.boundary.admit import admit
from volparam.boundary.assemble import Boundary, assemble
from volparam.errors import BoundaryError, InputError, NotProvedError, VolparamError, about
from volparam.formats.export import export_volume
from volparam.formats.names import EXPORT_SUFFIXES, export_path
from volparam.formats.source import Source, read_source
from volparam.options import Options
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FILE_NAMES, REPORT_NAME, Recipe
from volparam.pipeline.context import load_kernels, working
from volparam.pipeline.report import Report, boundary_report, refusal_report
from volparam.pipeline.solve import (
    State,
    advance,
    final_report,
    next_recipe,
    planned_stages,
    remedy_for_unproved,
    volume_in,
    why_unproved,
)
from volparam.runtime.files import ensure_folder, refuse_overwriting, write_atomic
from volparam.runtime.monitor import Monitor
from volparam.spline.tensor import Spline
from volparam.stages.refine import requested_bases


@dataclass(frozen=True)
class Outcome:
    """A job's report, and the error to end with once the report has been shown."""

    report: Report
    error: VolparamError | None = None


def _unproved(
    source: Source, state: State, kept: Path, options: Options, monitor: Monitor
) -> NotProvedError | None:
    if state.mapping.certificate.valid:
        return None
    remedy = remedy_for_unproved(options, monitor)
    return NotProvedError(
        f"{source.name}: no valid map was found; "
        f"{why_unproved(state.mapping)}\nThe best attempt is in {kept}. {remedy}"
    )


def _matching_checkpoints(
    folder: Path, fresh: Recipe, options: Options, initial: Spline | None, force: bool
) -> dict[str, tuple[Spline, Recipe]]:
    """The checkpoints that match, by stage. All that do not are cleared out of the way."""
    found, recipe = {}, fresh
    for stage in planned_stages(initial):
        recipe = next_recipe(recipe, stage, options, initial)
        if (
            not force
            and stage in FILE_NAMES
            and (volume := checkpoints.load_matching(folder / FILE_NAMES[stage], recipe))
        ):
            found[stage] = volume, recipe
    if "mips" not in found:
        checkpoints.clear_result(folder)
    checkpoints.remove(
        *(folder / FILE_NAMES[stage] for stage in ("harmonic", "bijective") if stage not in found)
    )
    return found


def _latest_valid(found: dict[str, tuple[Spline, Recipe]], start: State, monitor: Monitor) -> State:
    """The state to go on from. A stored verdict counts for nothing: the map is proved again."""
    for stage, (volume, recipe) in reversed(found.items()):
        mapping = SplineMap(volume)
        if stage == "harmonic" or mapping.certificate.valid:
            monitor.tell("note", f"resuming from {FILE_NAMES[stage]}")
            return State(stage, mapping, replace(recipe, boundary_deviation=start.recipe.boundary_deviation))
    return start


def _write_report(folder: Path, report: Report) -> Report:
    write_atomic(folder / REPORT_NAME, json.dumps(report, indent=2, allow_nan=False) + "\n")
    return report


def _store(folder: Path, done: State) -> None:
    """Checkpoint a finished stage. A failed one is kept as the result's best attempt."""
    if done.stage in FILE_NAMES:
        usable = done.stage == "harmonic" or done.mapping.certificate.valid
        checkpoints.save(
            folder / FILE_NAMES[done.stage if usable else "mips"], done.stage, done.mapping, done.recipe
        )


def _export(folder: Path, state: State, paths: list[Path]) -> list[str]:
    """Write these exports of a valid result. Returns the names of all that the folder then holds."""
    for path in paths:
        export_volume(state.mapping, path, state.recipe.header("mips", state.mapping))
    return sorted({path.name for path in [*paths, *checkpoints.stored_exports(folder)]})


def run_job(
    inputs: Sequence[Path],
    folder: Path,
    options: Options,
    monitor: Monitor,
    force: bool = False,
    initial_path: Path | None = None,
    exports: Sequence[str] = (),
) -> Outcome:
    """All three stages, with checkpoints and a report in `folder`."""
    result = folder / FILE_NAMES["mips"]
    export_paths = [path for name in exports if (path := export_path(result, name)) != result]
    refuse_overwriting(inputs, [folder / name for name in (*FILE_NAMES.values(), REPORT_NAME)] + export_paths)
    with working(options.threads, monitor):
        with monitor.stage("read"):
            source = read_source(inputs, options.tolerance)
            earlier = read_source([initial_path], options.tolerance) if initial_path else None
            initial = volume_in(earlier, "--initial") if earlier else None
        with monitor.stage("boundary"), about(source.name):
            boundary = assemble(source.faces, options.tolerance)
            requested_bases(boundary.mapping.volume, options)  # refuse before any old result is touched
        ensure_folder(folder)
        recipe = Recipe(source.digest, source.units)
        found = _matching_checkpoints(folder, recipe, options, initial, force)
        try:
            with monitor.stage("boundary"), about(source.name):
                boundary = admit(boundary, options, monitor)
        except BoundaryError as refusal:
            checkpoints.clear_result(folder)
            return Outcome(
                _write_report(folder, boundary_report(source, boundary) | refusal_report(refusal)), refusal
            )
        start = State(None, boundary.mapping, replace(recipe, boundary_deviation=boundary.deviation))
        state, stages = _latest_valid(found, start, monitor), planned_stages(initial)
        resumed = stages[: stages.index(state.stage) + 1] if state.stage else []
        if "mips" not in resumed:
            checkpoints.clear_result(folder)
        state = advance(state, stages[len(resumed) :], options, monitor, initial, partial(_store, folder))
        error = _unproved(source, state, checkpoints.uncertified_path(result), options, monitor)
        report = final_report(source, boundary, state, options, monitor)
        report |= {"resumed": resumed, "exports": [] if error else _export(folder, state, export_paths)}
        checkpoints.keep_newer_than(result, inputs)
        return Outcome(_write_report(folder, report), error)


def _require_json(output: Path) -> None:
    if output.suffix.lower() in set(EXPORT_SUFFIXES.values()) - {".json"}:
        raise InputError(
            f"{output}: a stage writes geomdl JSON; name the file .json, then use `volparam export`"
        )


def harmonic_job(inputs: Sequence[Path], output: Path, options: Options, monitor: Monitor) -> Outcome:
    """Stage 1 alone. It claims nothing of its map, so an impossible boundary only draws a warning."""
    refuse_overwriting(inputs, [output])
    _require_json(output)
    refusal: Report = {}
    with working(options.threads, monitor):
        source = read_source(inputs, options.tolerance)
        with about(source.name):
            boundary = assemble(source.faces, options.tolerance)
        ensure_folder(output.parent)
        with about(source.name):
            try:
                boundary = admit(boundary, options, monitor)
            except BoundaryError as error:
                if options.strict or options.repair_boundary is not None:
                    raise
                monitor.tell("warning", f"{source.name}: {error}")
                refusal = refusal_report(error)
            recipe = Recipe(source.digest, source.units, boundary_deviation=boundary.deviation)
            state = advance(State(None, boundary.mapping, recipe), ["harmonic"], options, monitor)
        checkpoints.save(output, "harmonic", state.mapping, state.recipe)
        return Outcome(final_report(source, boundary, state, options, monitor) | refusal)


def stage_job(stage: str, path: Path, output: Path, options: Options, monitor: Monitor) -> Outcome:
    """The bijective or MIPS stage, from any spline volume."""
    _require_json(output)
    with working(options.threads, monitor):
        source = read_source([path], options.tolerance)
        if source.volume is None:
            raise InputError(f"{path}: holds a boundary, not a volume; run `volparam harmonic` on it first")
        recipe = Recipe.of(source)
        with about(path):
            boundary = Boundary.of_volume(source.volume, options.tolerance)
            if boundary.mapping.survey.size < 0:
                monitor.tell("warning", "the volume is left-handed, so u is reversed")
                boundary = Boundary.of_volume(source.volume.reversed(0), options.tolerance)
        ensure_folder(output.parent)
        if stage == "mips":
            load_kernels(monitor)
            if not boundary.mapping.certificate.valid:
                raise NotProvedError(
                    f"{path}: {why_unproved(boundary.mapping)}\nRun `volparam bijective` on it first"
                )
        if not (output.exists() and output.samefile(path)):
            checkpoints.set_aside(output)
        with about(path):
            boundary = admit(boundary, options, monitor)
            recipe = replace(recipe, boundary_deviation=recipe.boundary_deviation + boundary.deviation)
            state = advance(State(None, boundary.mapping, recipe), [stage], options, monitor)
        kept = checkpoints.save(output, stage, state.mapping, state.recipe)
        return Outcome(
            final_report(source, boundary, state, options, monitor),
            _unproved(source, state, kept, options, monitor),
        )
