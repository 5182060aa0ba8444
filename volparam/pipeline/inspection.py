"""Looking at a boundary or a volume without solving, and passing a volume on to other programs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from volparam.boundary.admit import admit
from volparam.boundary.record import Boundary
from volparam.errors import (
    BoundaryError,
    MisfitError,
    NoLayoutError,
    NonconformingError,
    NotProvedError,
    OutOfTimeError,
    VolparamError,
    about,
)
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.front_end import handle_remedy, read_blocks, refuse_blocks
from volparam.frontends.reading import Source, name_of, read_input, read_source
from volparam.options import Options
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.context import working
from volparam.pipeline.driver import why_unproved
from volparam.pipeline.exports import write_export
from volparam.pipeline.intake import NEW_PATCHES, require_volumes, take_in, tell_changes
from volparam.pipeline.outcome import Outcome
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.report import (
    Report,
    boundary_report,
    map_report,
    mesh_report,
    no_layout_report,
    refusal_report,
    timeout_report,
)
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


def inspect(source: Source, options: Options, monitor: Monitor) -> Inspection:
    """What a boundary allows, or a volume's verdict and quality. Nothing is repaired."""
    judged = bool(source.mesh) or bool(source.volumes) and options.layout not in NEW_PATCHES
    boundary = take_in(source, options, monitor, keep_volume=judged)
    report, mapping = boundary_report(source, boundary), boundary.mapping
    error: VolparamError | None = None
    if judged and not mapping.certificate.valid:
        error = _unproved_error(source, mapping)
    # A lone patch that folds is called folded, whatever its boundary.
    if not (error and mapping.model.lone):
        try:
            with about(source.name):
                admit(boundary, replace(options, repair_boundary=None), monitor)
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


def _check_mesh(source: Source, scan: Scan, options: Options, monitor: Monitor) -> Outcome:
    """Whether the mesh is one closed surface, and any layout suits it."""
    tell_changes(source, monitor)
    with about(source.name):
        refuse_blocks(options)
        if not read_blocks(scan.surface, scan.genus, "mesh", options) and scan.genus:
            monitor.tell("warning", f"{source.name}: {handle_remedy(scan)}")
    return Outcome(mesh_report(source))


def check_job(read: Callable[[], Source], name: str, options: Options, monitor: Monitor) -> Outcome:
    """Inspect what `read` gives. If the time runs out first, the verdict is undecided."""
    with working(options.threads, monitor):
        try:
            source = read()
            if source.mesh:
                return _check_mesh(source, source.mesh, options, monitor)
            found = inspect(source, options, monitor)
        except NoLayoutError as error:
            return Outcome(no_layout_report(source, error), error)
        except OutOfTimeError as error:
            return Outcome(timeout_report(name, error), error)
    return Outcome(found.report, found.error)


def check_files(inputs: Sequence[Path], options: Options, monitor: Monitor) -> Outcome:
    return check_job(lambda: read_input(inputs, options), name_of(inputs), options, monitor)


def export_job(
    path: Path,
    output: Path,
    monitor: Monitor,
    format_name: str | None,
    samples: int | None,
    iso: Sequence[tuple[str, float]],
    options: Options,
) -> None:
    """Export the volume in `path`, with a warning unless it is proved anew."""
    outputs = Outputs([path], monitor)
    outputs.refuse_inputs([output])
    with working(options.threads, monitor):
        source = read_source([path], options.tolerance)
        require_volumes(source, "export")
        found = inspect(source, options, monitor)
        if found.error:
            monitor.tell("warning", f"exporting a volume that is not proved valid\n{found.error}")
        header = Recipe.of(source).header("export", found.boundary.mapping) | {
            "verdict": found.report["verdict"]
        }
        write_export(outputs, output, found.boundary.mapping, header, format_name, samples, iso)
