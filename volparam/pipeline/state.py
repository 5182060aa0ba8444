"""A map on its way through the stages, in memory."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from volparam.boundary.earlier import Earlier
from volparam.errors import OutOfTimeError, about
from volparam.options import Options
from volparam.patches.refine import requested_bases
from volparam.pipeline.checkpoints import Recipe, start_digest
from volparam.pipeline.job import Job
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.harmonic import harmonic_stage
from volparam.stages.initial import carried_stage, initial_stage
from volparam.stages.mips.stage import mips_stage
from volparam.stages.safeguard import no_worse_than
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels

PROVING_STAGES = ("bijective", "mips")


@dataclass(frozen=True)
class State:
    """A map, the last `stage` that worked on it (None before the first), and its recipe."""

    stage: str | None
    mapping: SplineMap
    recipe: Recipe
    failed: bool = False  # the stage should have given a valid map, and did not
    finished: bool = False  # no later stage has anything to add
    given: SplineMap | None = None  # the input's own map, which the last stage must not make worse


def planned_stages(initial: Earlier | None) -> list[str]:
    return ["harmonic" if initial is None else "initial", "bijective", "mips"]


def stages_done(job: Job, state: State) -> Sequence[str]:
    return job.stages[: job.stages.index(state.stage) + 1] if state.stage else ()


def next_recipe(recipe: Recipe, stage: str, options: Options, initial: Earlier | None = None) -> Recipe:
    if stage == "initial" and initial is not None:
        settings = {**options.settings("harmonic"), "initial_digest": start_digest(initial)}
        return recipe.then(stage, settings)
    return recipe.then(stage, options.settings(stage))


def _with_map_of(stage: str, state: State, job: Job) -> State:
    """The state with the stage's map in it."""
    options, monitor, initial = job.request.options, job.request.monitor, job.initial
    if state.finished:
        return state
    if stage == "bijective":
        return replace(state, mapping=bijective_stage(state.mapping, options, monitor))
    if stage == "mips":
        is_smooth = bool(state.recipe.fit and state.recipe.fit.is_labelled_polycube)
        return replace(state, mapping=mips_stage(state.mapping, options, monitor, is_smooth))
    if job.carried:
        mapping, finished = carried_stage(state.mapping, job.carried, options, monitor)
        return replace(state, mapping=mapping, finished=finished)
    richer = state.mapping.model.rebased(requested_bases(state.mapping.model, options))
    mapping = state.mapping if richer is state.mapping.model else SplineMap.surveyed(richer)
    if initial is None:
        return replace(state, mapping=harmonic_stage(mapping, monitor, fitted=state.recipe.fit is not None))
    mapping, finished = initial_stage(mapping, initial, options, monitor)
    return replace(state, mapping=mapping, finished=finished)


def advance(state: State, stage: str, job: Job) -> State:
    """The state after one more stage. If the time runs out, the map stays as the stage found it."""
    options, monitor = job.request.options, job.request.monitor
    if stage != "harmonic":
        load_kernels(monitor)
    with monitor.stage(stage), about(job.front.source.name):
        with suppress(OutOfTimeError):
            state = _with_map_of(stage, state, job)
            if state.given and stage == job.stages[-1] and state.mapping.certificate.valid:
                state = replace(state, mapping=no_worse_than(state.given, state.mapping, options, monitor))
        failed = stage in PROVING_STAGES and not state.mapping.certificate.valid
    recipe = next_recipe(state.recipe, stage, options, job.initial)
    recipe = replace(recipe, complete=recipe.complete and not monitor.cut_short)
    return replace(state, stage=stage, recipe=recipe, failed=failed)
