"""Writing a map for another program."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from volparam.errors import about, printable
from volparam.export_options import ExportOptions
from volparam.formats import losses
from volparam.formats.export import exported
from volparam.formats.exporters import Exporter, check_options, exporter_of
from volparam.frontends.base import Report
from volparam.pipeline.outputs import Outputs
from volparam.runtime.monitor import Monitor, watched_by
from volparam.runtime.wording import counted
from volparam.validity.spline_map import SplineMap

# The report's key for the figures of finite element exports, by their files' names.
ELEMENTS_KEY = "finite_elements"
# The same for the options that each export was given.
OPTIONS_KEY = "export_options"


@dataclass(frozen=True)
class Exports:
    """The `formats` that a run writes beside its result, each with those of the `options` that it takes."""

    formats: Sequence[str] = ()
    options: ExportOptions = ExportOptions()

    def __post_init__(self) -> None:
        check_options(self.options, [exporter for exporter, _ in self.each()])

    def each(self) -> list[tuple[Exporter, ExportOptions]]:
        """The result itself is the export in geomdl's format."""
        exporters = dict.fromkeys(map(exporter_of, self.formats))
        return [(each, each.own_options(self.options)) for each in exporters if each.name != "geomdl"]


NO_EXPORTS = Exports()


def write_export(
    outputs: Outputs,
    path: Path,
    mapping: SplineMap,
    header: dict[str, Any],
    options: ExportOptions,
    format_name: str | None = None,
) -> Report:
    """As `exported`, with a warning for each thing that the format cannot carry.

    Returns what belongs under `ELEMENTS_KEY`.
    """
    # Writing a file shows its progress, but no time limit cuts it short.
    with watched_by(monitor := Monitor(None, outputs.monitor.tell)), about(path):
        exporter = exporter_of(format_name or path.suffix)
        content, figures, refined, remarks = exported(mapping, exporter, header, options)
    outputs.write(path, content)
    topology = mapping.model.topology.with_seams_joined()
    for loss in getattr(losses, exporter.losses)(topology, header.get("units")) if exporter.losses else ():
        outputs.warn_of(path, loss)
    for remark in remarks:
        outputs.warn_of(path, remark)
    if refined:
        monitor.tell("note", f"{printable(path)}: {_of_refined(refined)}")
    if not figures:
        return {}
    monitor.tell("note", f"{printable(path)}: {figures}")
    if mapping.certificate.verdict == "singular" and figures.cells == "hex":
        outputs.warn_of(path, _of_singular(figures.unproved_elements, figures.elements))
    return {path.name: figures._asdict()}


def _of_refined(mapping: SplineMap) -> str:
    space = mapping.model.with_seams_joined().space
    return (
        f"{counted(space.cell_count, 'knot cell')}, {mapping.certificate.verdict}; "
        f"{space.size} control points; {3 * space.size} unknowns"
    )


def _of_singular(unproved: int, elements: int) -> str:
    found = f"the model is singular, and {unproved} of its {elements} elements are not proved"
    if not unproved:
        return f"{found}; those at the singular places are nearly flat"
    return f"{found}; they lie where its boundary forces det J = 0. --layout padded or blocks may avoid that"
