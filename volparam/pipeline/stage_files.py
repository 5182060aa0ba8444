"""The commands for one stage each, from file to file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from volparam.boundary.admit import admit
from volparam.errors import (
    BoundaryError,
    InputError,
    MisfitError,
    NoLayoutError,
    NotProvedError,
    about,
    printable,
)
from volparam.formats.names import EXPORT_SUFFIXES
from volparam.frontends.reading import read_input, read_source
from volparam.options import Options, layout_files
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FIT_NAME, RUN_NAMES, Recipe
from volparam.pipeline.context import working
from volparam.pipeline.driver import State, advance, final_report, why_unproved
from volparam.pipeline.intake import as_it_is, first_recipe, take_in
from volparam.pipeline.outcome import Outcome, keep_misfit, unproved_error
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.report import Report, boundary_report, no_layout_report, refusal_report
from volparam.runtime.files import ensure_folder, locked
from volparam.runtime.monitor import Monitor
from volparam.validity.warm_up import load_kernels


@contextmanager
def _stage_folder(output: Path) -> Iterator[None]:
    """Stages may run side by side, but not write a file of a `run` that is under way."""
    ensure_folder(output.parent)
    with locked(output.parent, shared=True) if output.name in (FIT_NAME, *RUN_NAMES) else nullcontext():
        yield


def _require_json(output: Path) -> None:
    if output.suffix.lower() in set(EXPORT_SUFFIXES.values()) - {".json"}:
        raise InputError(
            f"{printable(output)}: a stage writes geomdl JSON; name it .json, then use `volparam export`"
        )


def first_stage_job(
    stage: str, inputs: Sequence[Path], output: Path, options: Options, monitor: Monitor
) -> Outcome:
    """The fit alone, or the harmonic stage with any fit that it needs.

    The harmonic stage claims nothing of its map, so an impossible boundary only draws a warning.
    """
    outputs = Outputs([*inputs, *layout_files(options)], monitor)
    outputs.refuse_inputs([output])
    _require_json(output)
    refusal: Report = {}
    with working(options.threads, monitor):
        source = read_input(inputs, options)
        if stage == "fit" and not source.fitted_as and options.layout != "blocks":
            raise InputError(
                f"{source.name}: holds splines, which need no fit; start with `volparam harmonic`"
            )
        try:
            boundary = take_in(source, options, monitor)
        except NoLayoutError as error:
            with _stage_folder(output):
                checkpoints.set_aside(outputs, output)
            return Outcome(no_layout_report(source, error), error)
        with _stage_folder(output):
            try:
                with about(source.name):
                    boundary = admit(boundary, options, monitor)
            except MisfitError as error:
                checkpoints.set_aside(outputs, output)
                kept = keep_misfit(outputs, output, boundary, first_recipe(source, options, boundary), error)
                return Outcome(boundary_report(source, boundary) | refusal_report(kept), kept)
            except BoundaryError as error:
                if stage == "fit" or options.strict or options.repair_boundary is not None:
                    raise
                monitor.tell("warning", str(error))
                refusal = refusal_report(error)
            recipe = first_recipe(source, options, boundary)
            if source.header.get("stage") == "fit":
                recipe = replace(Recipe.of(source), boundary_deviation=boundary.deviation)
            state = State(
                "fit", boundary.mapping, replace(recipe, complete=recipe.complete and not monitor.cut_short)
            )
            if stage == "harmonic":
                with about(source.name):
                    state = advance(state, [stage], options, monitor)
            checkpoints.save(outputs, output, stage, state.mapping, state.recipe)
        return Outcome(final_report(source, boundary, state, options, monitor) | refusal)


def stage_job(stage: str, path: Path, output: Path, options: Options, monitor: Monitor) -> Outcome:
    """The bijective or MIPS stage, from any spline volume."""
    _require_json(output)
    outputs = Outputs([path], monitor)
    with working(options.threads, monitor):
        source = read_source([path], options.tolerance)
        if not source.volumes:
            raise InputError(
                f"{printable(path)}: holds a boundary, not a volume; run `volparam harmonic` on it first"
            )
        recipe, boundary = Recipe.of(source), take_in(source, options, monitor, keep_volume=True)
        if source.volume and boundary.mapping.survey.size < 0:
            monitor.tell("warning", "the volume is left-handed, so u is reversed")
            topology = source.topology.after_reversing_u(np.array([True]))
            boundary = as_it_is(source.volume.reversed(0), topology, boundary.tolerance)
        with _stage_folder(output):
            if stage == "mips":
                load_kernels(monitor)
                if not boundary.mapping.certificate.valid:
                    finished = boundary.mapping.certificate.finished
                    remedy = "Run `volparam bijective` on it first" if finished else "Raise --time-limit"
                    raise NotProvedError(f"{printable(path)}: {why_unproved(boundary.mapping)}\n{remedy}")
            if not outputs.is_input(output):
                checkpoints.set_aside(outputs, output)
            with about(path):
                boundary = admit(boundary, options, monitor)
                recipe = replace(recipe, boundary_deviation=recipe.boundary_deviation + boundary.deviation)
                given = None if source.volume else boundary.mapping
                state = advance(State(None, boundary.mapping, recipe, given=given), [stage], options, monitor)
            kept = checkpoints.save(outputs, output, stage, state.mapping, state.recipe)
        report = final_report(source, boundary, state, options, monitor)
        return Outcome(report, unproved_error(source, state, kept, options, monitor))
