"""Looking at a boundary or a volume without solving, and passing a volume on to other programs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from volparam.boundary.admit import admit
from volparam.boundary.assemble import Boundary, assemble
from volparam.errors import BoundaryError, NotProvedError, VolparamError, about
from volparam.formats.export import export_volume
from volparam.formats.source import Source, read_source
from volparam.options import Options
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.context import working
from volparam.pipeline.report import Report, boundary_report, map_report, refusal_report
from volparam.pipeline.solve import volume_in, why_unproved
from volparam.runtime.files import refuse_overwriting
from volparam.runtime.monitor import Monitor


@dataclass(frozen=True)
class Inspection:
    """The findings, and the error that they amount to, if any."""

    boundary: Boundary
    report: Report
    error: VolparamError | None


def inspect(source: Source, options: Options, monitor: Monitor) -> Inspection:
    """What a boundary allows, or a volume's verdict and quality. Nothing is repaired."""
    with about(source.name):
        boundary = (
            Boundary.of_volume(source.volume, options.tolerance)
            if source.volume
            else assemble(source.faces, options.tolerance)
        )
    report, mapping = boundary_report(source, boundary), boundary.mapping
    if source.volume:
        report |= {"kind": "volume", **map_report(mapping)}
        report["boundary"]["deviation"] = Recipe.of(source).boundary_deviation
        if not mapping.certificate.valid:
            remedy = "Run `volparam bijective` on it"
            if mapping.survey.size < 0:
                remedy += ": it is left-handed, which that mends by reversing u"
            elif mapping.survey.negative():
                remedy += " with --repair-boundary TOL: its boundary forces det J < 0"
            return Inspection(
                boundary, report, NotProvedError(f"{source.name}: {why_unproved(mapping)}\n{remedy}")
            )
    else:
        report |= {"kind": "boundary", "verdict": "singular" if mapping.survey.singular() else "admissible"}
    try:
        with about(source.name):
            admit(boundary, replace(options, repair_boundary=None), monitor)
    except BoundaryError as error:
        return Inspection(boundary, report | refusal_report(error), error)
    return Inspection(boundary, report, None)


def check_job(inputs: Sequence[Path], options: Options, monitor: Monitor) -> Inspection:
    with working(options.threads, monitor):
        return inspect(read_source(inputs, options.tolerance), options, monitor)


def export_job(
    path: Path,
    output: Path,
    monitor: Monitor,
    format_name: str | None,
    samples: int | None,
    iso: Sequence[tuple[str, float]],
) -> None:
    """Export the volume in `path`, with a warning unless it is proved anew."""
    refuse_overwriting([path], [output])
    options = Options()
    with working(options.threads, monitor):
        source = read_source([path], options.tolerance)
        volume_in(source, "export")
        found = inspect(source, options, monitor)
        if found.error:
            monitor.tell("warning", f"exporting a volume that is not proved valid\n{found.error}")
        header = Recipe.of(source).header("export", found.boundary.mapping) | {
            "verdict": found.report["verdict"]
        }
        export_volume(found.boundary.mapping, output, header, format_name, samples, iso)
