"""Writing a map for another program."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from volparam.formats.export import export_text
from volparam.formats.losses import losses
from volparam.formats.names import export_format
from volparam.pipeline.outputs import Outputs
from volparam.validity.spline_map import SplineMap


def write_export(
    outputs: Outputs,
    path: Path,
    mapping: SplineMap,
    header: dict[str, Any],
    format_name: str | None = None,
    samples: int | None = None,
    iso: Sequence[tuple[str, float]] = (),
) -> None:
    """As `export_text`, with a warning for each thing that the format cannot carry."""
    outputs.write(path, export_text(mapping, path, header, format_name, samples, iso))
    for loss in losses(
        export_format(format_name or path.suffix), mapping.model.topology, header.get("units")
    ):
        outputs.warn_of(path, loss)
