"""The stages in order, in memory."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from volparam.analysis.spline_map import SplineMap
from volparam.boundary.assemble import Boundary
from volparam.errors import InputError, OutOfTimeError
from volparam.formats.geomdl_json import geometry_digest
from volparam.formats.source import Source
from volparam.kernels.samplers import CUBE
from volparam.optimize.model import reference_box
from volparam.options import Options
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.context import load_kernels
from volparam.pipeline.report import Report, boundary_report, map_report, solve_report
from volparam.runtime.monitor import Monitor
from volparam.spline.tensor import Spline
from volparam.stages.bijective import bijective_stage
from volparam.stages.harmonic import harmonic_stage
from volparam.stages.initial import initial_stage
from volparam.stages.mips import mips_stage
from volparam.stages.refine import requested_bases


@dataclass(frozen=True)
class State:
    """A map, the last `stage` that worked on it (None before the first), and its recipe."""

    stage: str | None
    mapping: SplineMap
    recipe: Recipe
    finished: bool = False  # no later stage has anything to add


def volume_in(source: Source, needed_by: str) -> Spline:
    if source.volume is None:
        raise InputError(
            f"{source.name}: holds a boundary, and {needed_by} needs a volume; make one with `volparam run`"
        )
    return source.volume


def planned_stages(initial: Spline | None) -> list[str]:
    return ["harmonic" if initial is None else "initial", "bijective", "mips"]


def next_recipe(recipe: Recipe, stage: str, options: Options, initial: Spline | None = None) -> Recipe:
    if stage == "initial" and initial is not None:
        settings = {**options.settings("harmonic"), "initial_digest": geometry_digest(initial)}
        return replace(recipe, options={stage: settings})
    return recipe.then(stage, options)


def _run_stage(stage: str, state: State, options: Options, monitor: Monitor, initial: Spline | None) -> State:
    """The state with the stage's map in it."""
    if state.finished:
        return state
    if stage in ("bijective", "mips"):
        improve = bijective_stage if stage == "bijective" else mips_stage
        return replace(state, mapping=improve(state.mapping, options, monitor))
    richer = state.mapping.volume.rebased(requested_bases(state.mapping.volume, options))
    mapping = state.mapping if richer is state.mapping.volume else SplineMap.surveyed(richer)
    if initial is None:
        return replace(state, mapping=harmonic_stage(mapping, monitor))
    mapping, finished = initial_stage(mapping, initial, options, monitor)
    return replace(state, mapping=mapping, finished=finished)


def advance(
    state: State,
    stages: Sequence[str],
    options: Options,
    monitor: Monitor,
    initial: Spline | None = None,
    after_each: Callable[[State], None] = lambda state: None,
) -> State:
    """Run `stages`, stopping at one that should have given a valid map and did not."""
    for stage in stages:
        if stage != "harmonic":
            load_kernels(monitor)
        with monitor.stage(stage):
            with suppress(OutOfTimeError):  # the map stays as the stage found it
                state = _run_stage(stage, state, options, monitor, initial)
            failed = stage in ("bijective", "mips") and not state.mapping.certificate.valid
        recipe = next_recipe(state.recipe, stage, options, initial)
        state = replace(
            state, stage=stage, recipe=replace(recipe, complete=recipe.complete and not monitor.cut_short)
        )
        after_each(state)
        if failed:
            break
    return state


def _warn_short_of_delta(state: State, reached: float | None, options: Options, monitor: Monitor) -> None:
    # A face whose normal vanishes has a warning of its own, which says as much for the default δ.
    explained = state.mapping.survey.degenerate_faces and options.delta == Options.delta
    judged = state.stage in ("bijective", "mips") and state.mapping.certificate.valid and reached is not None
    if judged and not explained and (reached or 0) < options.delta:
        monitor.tell(
            "warning",
            f"--delta {options.delta:g} was not reached: away from the edges, det J / volume falls to "
            f"{max(reached or 0, 0):.3g}; a finer net (--refine 1) may raise it",
        )


def final_report(
    source: Source, boundary: Boundary, state: State, options: Options, monitor: Monitor
) -> Report:
    load_kernels(monitor)
    with monitor.stage("quality"):
        judged = map_report(state.mapping)
    if monitor.cut_short:
        monitor.tell("warning", "stopped at the time limit with the best map so far")
    _warn_short_of_delta(state, judged["quality"]["dvol_inner_min"], options, monitor)
    excess = (judged["quality"]["kappa_max"] or 0) / state.mapping.survey.kappa_floor
    if state.stage == "mips" and options.objective == "mips" and excess > 2 and not monitor.cut_short:
        monitor.tell(
            "note", f"max κ is {excess:.1f} times the boundary's floor; a finer net (--refine 1) may lower it"
        )
    report = (
        boundary_report(source, boundary)
        | judged
        | solve_report(boundary.mapping, state.mapping, options, monitor)
    )
    report["boundary"]["deviation"] = state.recipe.boundary_deviation
    report["reference"] = "cube" if reference_box(state.mapping.survey, options.reference) == CUBE else "box"
    return report


def why_unproved(mapping: SplineMap) -> str:
    certificate = mapping.certificate
    if certificate.fold:
        return f"the map folds: det J / volume is {certificate.fold.det:.3g} at {certificate.fold}"
    if not certificate.finished:
        return "the map is undecided: the time ran out before it was proved"
    place = ", ".join(f"{x:.6g}" for x in certificate.unproved.params[0])
    return f"the map is undecided: det J is too close to zero to prove near parameter ({place})"


def remedy_for_unproved(options: Options, monitor: Monitor) -> str:
    if monitor.cut_short:
        return "Raise --time-limit"
    if not options.auto_refine:
        return "The net may be too coarse: drop --no-refine"
    if not options.warm_start:
        return "Drop --no-warm-start, or raise --max-level"
    return "Try a richer space: raise --max-control-points, or pass --refine 1 or --degree 3"
