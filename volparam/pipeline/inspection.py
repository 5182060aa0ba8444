"""Looking at a boundary or a volume without solving, and passing a volume on to other programs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from volparam.boundary.record import Boundary
from volparam.errors import (
    BoundaryError,
    InputError,
    MisfitError,
    NoLayoutError,
    NonconformingError,
    NotProvedError,
    OutOfTimeError,
    VolparamError,
    about,
)
from volparam.export_options import ExportOptions
from volparam.formats.exporters import check_options, exporter_of
from volparam.frontends.base import FrontEnd, Report, Source
from volparam.frontends.reading import name_of, read_input, read_result, require_volumes
from volparam.options import Options
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.context import working
from volparam.pipeline.exports import write_export
from volparam.pipeline.job import Job
from volparam.pipeline.outcome import Outcome, why_unproved
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.report import (
    boundary_report,
    input_report,
    map_report,
    no_layout_report,
    refusal_report,
    timeout_report,
)
from volparam.pipeline.state import State
from volparam.request import Request
from volparam.runtime.monitor import Monitor
from volparam.validity.spline_map import SplineMap


@dataclass(frozen=True)
class Inspection:
    """The findings, and the error that they amount to, if any."""

    boundary: Boundary
    report: Report
    error: VolparamError | None


def _unproved_error(source: Source, mapping: SplineMap) -> NotProvedError:
    remedy = "Run `volparam bijective` on it"
    if not mapping.certificate.finished and not mapping.certificate.fold:
        remedy = "Raise --time-limit"
    elif mapping.survey.size < 0:
        remedy += ": it is left-handed, which that mends by reversing u"
    elif mapping.survey.negative():
        remedy += " with --repair-boundary TOL: its boundary forces det J < 0"
    return NotProvedError(f"{source.name}: {why_unproved(mapping)}\n{remedy}")


def inspecting(front: FrontEnd, options: Options, monitor: Monitor) -> Job:
    """The job of looking at an input as it is: nothing is repaired, and no inside changes."""
    return Job(front, Request(replace(options, repair_boundary=None), monitor, "keep"))


def inspect(job: Job) -> Inspection:
    """What a boundary allows, or a volume's verdict and quality."""
    boundary, source = job.build(), job.front.source
    report, mapping, judged = boundary_report(job.front, boundary), boundary.mapping, boundary.has_inside
    error: VolparamError | None = None
    if judged and not mapping.certificate.valid:
        error = _unproved_error(source, mapping)
    # A lone patch that folds is called folded, whatever its boundary.
    if not (error and mapping.model.lone):
        try:
            job.admit(boundary)
        except (BoundaryError, NonconformingError, MisfitError) as refusal:
            error = refusal
    if judged:
        report |= {"kind": "volume", **map_report(mapping)}
        report["boundary"]["deviation"] += Recipe.of(source).boundary_deviation
    else:
        report |= {"kind": "boundary", "verdict": "singular" if mapping.survey.singular() else "admissible"}
    if isinstance(error, BoundaryError | NonconformingError | MisfitError):
        report |= refusal_report(error)
    return Inspection(boundary, report, error)


def check_job(read: Callable[[], FrontEnd], name: str, options: Options, monitor: Monitor) -> Outcome:
    """Inspect what `read` gives. If the time runs out first, the verdict is undecided."""
    with working(options.threads, monitor):
        try:
            job = inspecting(front := read(), options, monitor)
            with about(name):
                verdict = front.check(job.request)
            if verdict:
                report = input_report(front) | {"input_changes": front.source.changes} | verdict
                return Outcome(report, InputError(verdict["error"]) if "error" in verdict else None)
            found = inspect(job)
        except NoLayoutError as error:
            return Outcome(no_layout_report(front, error), error)
        except OutOfTimeError as error:
            return Outcome(timeout_report(name, error), error)
    return Outcome(found.report, found.error)


def check_files(inputs: Sequence[Path], options: Options, monitor: Monitor) -> Outcome:
    return check_job(lambda: read_input(inputs, options), name_of(inputs), options, monitor)


def load_job(path: Path, monitor: Monitor) -> Outcome:
    """The volume in `path`, with its recipe. Raises the error of `check`, if there is one."""
    with working(None, monitor):
        front = read_result(path, Options.tolerance)
        require_volumes(front, "load")
        found = inspect(inspecting(front, Options(), monitor))
    if found.error:
        raise found.error
    state = State("mips", found.boundary.mapping, Recipe.of(front.source))
    return Outcome(found.report | {"warnings": monitor.warnings}, state=state)


def export_job(
    path: Path,
    output: Path,
    monitor: Monitor,
    format_name: str | None,
    export_options: ExportOptions,
    options: Options,
) -> None:
    """Export the volume in `path`, with a warning if `check` refuses it. It then gets no finite elements."""
    outputs = Outputs([path], monitor)
    outputs.refuse_inputs([output])
    with about(output):
        check_options(export_options, [exporter := exporter_of(format_name or output.suffix)])
    with working(options.threads, monitor):
        front = read_result(path, options.tolerance)
        require_volumes(front, "export")
        found = inspect(inspecting(front, options, monitor))
        if found.error:
            if exporter.holds_elements:
                raise found.error
            monitor.tell("warning", f"exporting a volume that is not proved valid\n{found.error}")
        header = Recipe.of(front.source).header("export", found.boundary.mapping)
        header["verdict"] = found.report["verdict"]
        write_export(outputs, output, found.boundary.mapping, header, export_options, exporter.name)
