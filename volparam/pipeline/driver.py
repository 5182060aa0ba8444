"""The stages in order, in memory."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from volparam.boundary.record import Boundary
from volparam.errors import OutOfTimeError
from volparam.formats.geomdl_json import geometry_digest
from volparam.frontends.reading import Source
from volparam.kernels.samplers import CUBE
from volparam.optimize.unit_model import reference_box
from volparam.options import Options
from volparam.patches.model import Model
from volparam.patches.refine import requested_bases
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.report import Report, boundary_report, fit_distance, map_report, solve_report
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import patch_list
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.harmonic import harmonic_stage
from volparam.stages.initial import initial_stage
from volparam.stages.mips.stage import mips_stage
from volparam.stages.safeguard import no_worse_than
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels


@dataclass(frozen=True)
class State:
    """A map, the last `stage` that worked on it (None before the first), and its recipe."""

    stage: str | None
    mapping: SplineMap
    recipe: Recipe
    finished: bool = False  # no later stage has anything to add
    given: SplineMap | None = None  # the input's own map, which the last stage must not make worse


def planned_stages(initial: Model | None) -> list[str]:
    return ["harmonic" if initial is None else "initial", "bijective", "mips"]


def next_recipe(recipe: Recipe, stage: str, options: Options, initial: Model | None = None) -> Recipe:
    if stage == "initial" and initial is not None:
        settings = {**options.settings("harmonic"), "initial_digest": geometry_digest(initial.patches)}
        return replace(recipe, options={**recipe.options, stage: settings})
    return recipe.then(stage, options)


def _run_stage(stage: str, state: State, options: Options, monitor: Monitor, initial: Model | None) -> State:
    """The state with the stage's map in it."""
    if state.finished:
        return state
    if stage in ("bijective", "mips"):
        improve = bijective_stage if stage == "bijective" else mips_stage
        return replace(state, mapping=improve(state.mapping, options, monitor))
    richer = state.mapping.model.rebased(requested_bases(state.mapping.model, options))
    mapping = state.mapping if richer is state.mapping.model else SplineMap.surveyed(richer)
    if initial is None:
        return replace(state, mapping=harmonic_stage(mapping, monitor, fitted=state.recipe.fit is not None))
    mapping, finished = initial_stage(mapping, initial, options, monitor)
    return replace(state, mapping=mapping, finished=finished)


def advance(
    state: State,
    stages: Sequence[str],
    options: Options,
    monitor: Monitor,
    initial: Model | None = None,
    after_each: Callable[[State], None] = lambda state: None,
) -> State:
    """Run `stages`, stopping at one that should have given a valid map and did not."""
    for stage in stages:
        if stage != "harmonic":
            load_kernels(monitor)
        with monitor.stage(stage):
            with suppress(OutOfTimeError):  # the map stays as the stage found it
                state = _run_stage(stage, state, options, monitor, initial)
                if state.given and stage == stages[-1] != "harmonic" and state.mapping.certificate.valid:
                    state = replace(
                        state, mapping=no_worse_than(state.given, state.mapping, options, monitor)
                    )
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
    if (
        state.stage == "mips"
        and state.mapping.model.lone
        and options.objective == "mips"
        and excess > 2
        and not monitor.cut_short
    ):
        monitor.tell(
            "note", f"max κ is {excess:.1f} times the boundary's floor; a finer net (--refine 1) may lower it"
        )
    report = (
        boundary_report(source, boundary)
        | judged
        | solve_report(boundary.mapping, state.mapping, options, monitor)
    )
    report["boundary"]["deviation"] = state.recipe.boundary_deviation + fit_distance(boundary)
    in_cube = reference_box(state.mapping.survey, options.reference) == CUBE
    own_boxes = not state.mapping.model.lone and options.reference != "cube"
    report["reference"] = "cube" if in_cube and not own_boxes else "box"
    return report


def why_unproved(mapping: SplineMap) -> str:
    certificate, space = mapping.certificate, mapping.model.space
    if fold := certificate.fold:
        folded = [
            patch for patch, (verdict, _) in enumerate(certificate.by_patch(space)) if verdict == "folded"
        ]
        which = f" in {patch_list(folded)}" if space.count > 1 else ""
        return f"the map folds{which}: det J / volume is {fold.det:.3g} at {fold}"
    if not certificate.finished:
        return "the map is undecided: the time ran out before it was proved"
    *parameter, patch = certificate.unproved.params[0]
    place = f"({', '.join(f'{x:.6g}' for x in parameter)})" + (
        f" of patch {patch:.0f}" if space.count > 1 else ""
    )
    return f"the map is undecided: det J is too close to zero to prove near parameter {place}"


def remedy_for_unproved(options: Options, monitor: Monitor) -> str:
    if monitor.cut_short:
        return "Raise --time-limit"
    if options.fixed_interfaces:
        return "Drop --fixed-interfaces"
    if not options.auto_refine:
        return "The net may be too coarse: drop --no-refine"
    if not options.warm_start:
        return "Drop --no-warm-start, or raise --max-level"
    return "Try a richer space: raise --max-control-points, or pass --refine 1 or --degree 3"
