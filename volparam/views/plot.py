"""From a file to a picture of it."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from volparam.errors import InputError, printable
from volparam.formats.source import read_source
from volparam.options import Options
from volparam.pipeline.context import working
from volparam.pipeline.inspection import inspect
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.summary import summary_rows
from volparam.runtime.monitor import Monitor
from volparam.views.scene import build_scene

_KINDS = ("png", "svg", "pdf", "html")


def plot_job(
    inputs: Sequence[Path], output: Path, field: str, up: str, options: Options, monitor: Monitor
) -> None:
    """Draw a volume or a boundary, valid or not."""
    kind = output.suffix.lower()[1:]
    if kind not in _KINDS:
        raise InputError(f"{printable(output)}: has no picture's suffix; use one of .{', .'.join(_KINDS)}")
    outputs = Outputs(inputs, monitor)
    outputs.refuse_inputs([output])
    try:
        if kind == "html":
            from volparam.views import page
        else:
            from volparam.views import still
    except ImportError as error:
        raise InputError(
            f'plot needs {error.name}; install it from the source folder with: pip install ".[plot]"'
        ) from None
    with working(options.threads, monitor):
        source = read_source(inputs, options.tolerance)
        found = inspect(source, options, monitor)
        name = "/".join(inputs[0].parts[-2:]) + f" and {len(inputs) - 1} more" * (len(inputs) > 1)
        title = printable(f"{name}: {found.report['verdict']}")
        scene = build_scene(title, found, 40 if kind == "html" else 64, up)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            picture = (
                page.render(scene, field, summary_rows(found.report))
                if kind == "html"
                else still.render(scene, field, kind)
            )
    outputs.write(output, picture)
