"""How a job ends: its report, the last warnings, and why a map is not valid."""

from dataclasses import dataclass

from volparam.boundary.record import Boundary
from volparam.errors import VolparamError
from volparam.frontends.base import Report
from volparam.kernels.samplers import CUBE
from volparam.optimize.unit_model import reference_box
from volparam.options import Options
from volparam.pipeline.job import Job
from volparam.pipeline.report import boundary_report, fit_distance, map_report, solve_report
from volparam.pipeline.state import PROVING_STAGES, State
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import patch_list
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels


@dataclass(frozen=True)
class Outcome:
    """A job's report, the error to end with once that has been shown, and its last map if it has one."""

    report: Report
    error: VolparamError | None = None
    state: State | None = None


def _advise(state: State, quality: Report, options: Options, monitor: Monitor) -> None:
    """Say where a finer net may help."""
    survey, reached = state.mapping.survey, quality["dvol_inner_min"]
    # A face whose normal vanishes has a warning of its own, which says as much for the default δ.
    explained = survey.degenerate_faces and options.delta == Options.delta
    judged = state.stage in PROVING_STAGES and state.mapping.certificate.valid and reached is not None
    if judged and not explained and reached < options.delta:
        monitor.tell(
            "warning",
            f"--delta {options.delta:g} was not reached: away from the edges, det J / volume falls to "
            f"{max(reached or 0, 0):.3g}; a finer net (--refine 1) may raise it",
        )
    excess = (quality["kappa_max"] or 0) / survey.kappa_floor
    minimised = state.stage == options.objective == "mips" and not monitor.cut_short
    if minimised and state.mapping.model.lone and excess > 2:
        monitor.tell(
            "note", f"max κ is {excess:.1f} times the boundary's floor; a finer net (--refine 1) may lower it"
        )


def final_report(job: Job, boundary: Boundary, state: State) -> Report:
    options, monitor = job.request.options, job.request.monitor
    load_kernels(monitor)
    with monitor.stage("quality"):
        judged = map_report(state.mapping)
    if monitor.cut_short:
        monitor.tell("warning", "stopped at the time limit with the best map so far")
    _advise(state, judged["quality"], options, monitor)
    report = boundary_report(job.front, boundary) | judged
    report |= solve_report(boundary.mapping, state.mapping, options, monitor)
    report["boundary"]["deviation"] = state.recipe.boundary_deviation + fit_distance(boundary)
    in_cube = reference_box(state.mapping.survey, options.reference) == CUBE
    box_a_patch = not state.mapping.model.lone and options.reference != "cube"
    return report | {"reference": "cube" if in_cube and not box_a_patch else "box"}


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
