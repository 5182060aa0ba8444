"""Writing a map for another program."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from volparam.errors import printable
from volparam.formats.export import exported
from volparam.formats.losses import losses
from volparam.formats.names import export_format
from volparam.frontends.base import Report
from volparam.pipeline.outputs import Outputs
from volparam.runtime.monitor import Monitor, watched_by
from volparam.validity.spline_map import SplineMap

# The report's key for the figures of finite element exports, by their files' names.
ELEMENTS_KEY = "finite_elements"


def write_export(
    outputs: Outputs,
    path: Path,
    mapping: SplineMap,
    header: dict[str, Any],
    format_name: str | None = None,
    samples: int | None = None,
    iso: Sequence[tuple[str, float]] = (),
) -> Report:
    """As `exported`, with a warning for each thing that the format cannot carry.

    Returns what belongs under `ELEMENTS_KEY`.
    """
    # Writing a file shows its progress, but no time limit cuts it short.
    with watched_by(monitor := Monitor(None, outputs.monitor.tell)):
        content, figures = exported(mapping, path, header, format_name, samples, iso, monitor)
    outputs.write(path, content)
    name = export_format(format_name or path.suffix)
    for loss in losses(name, mapping.model.topology, header.get("units")):
        outputs.warn_of(path, loss)
    if not figures:
        return {}
    monitor.tell("note", f"{printable(path)}: {figures}")
    if mapping.certificate.verdict == "singular":
        outputs.warn_of(path, _of_singular(figures.unproved_elements, figures.elements))
    return {path.name: figures._asdict()}


def _of_singular(unproved: int, elements: int) -> str:
    found = f"the model is singular, and {unproved} of its {elements} elements are not proved"
    if not unproved:
        return f"{found}; those at the singular places are nearly flat"
    return f"{found}; they lie where its boundary forces det J = 0. --layout padded or blocks may avoid that"
