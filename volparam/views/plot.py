"""From a file to a picture of it."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from volparam.errors import InputError, printable
from volparam.formats.names import is_mesh
from volparam.formats.source import Source, read_source
from volparam.meshes.cleaning import Scan
from volparam.options import Options, layout_files
from volparam.pipeline.checkpoints import stored_report
from volparam.pipeline.context import working
from volparam.pipeline.inspection import inspect
from volparam.pipeline.intake import require_volumes
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.summary import summary_rows
from volparam.runtime.monitor import Monitor
from volparam.views.scene import build_scene

_KINDS = ("png", "svg", "pdf", "html")


def _mesh_of(result: Path, source: Source) -> Scan:
    """The mesh that a result was fitted to, if the report beside it leads there."""
    named = Path(str(stored_report(result.parent).get("input")))
    with suppress(InputError):
        found = read_source([named], 0.0) if is_mesh(named) else None
        if found and found.mesh and found.digest == source.header.get("input_digest"):
            return found.mesh
    raise InputError(f"{source.name}: --field distance needs the mesh; name it after the volume")


def _read(inputs: Sequence[Path], field: str, options: Options) -> tuple[Source, Scan | None]:
    """What to draw, and any mesh to measure it against."""
    meshes, others = (
        [path for path in inputs if is_mesh(path)],
        [path for path in inputs if not is_mesh(path)],
    )
    source = read_source(others or meshes, options.tolerance)
    if meshes:
        return source, source.mesh or read_source(meshes, options.tolerance).mesh
    return source, _mesh_of(inputs[0], source) if field == "distance" else None


def plot_job(
    inputs: Sequence[Path], output: Path, field: str, up: str, options: Options, monitor: Monitor
) -> None:
    """Draw a volume or a boundary, valid or not."""
    kind = output.suffix.lower()[1:]
    if kind not in _KINDS:
        raise InputError(f"{printable(output)}: has no picture's suffix; use one of .{', .'.join(_KINDS)}")
    outputs = Outputs([*inputs, *layout_files(options)], monitor)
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
        source, scan = _read(inputs, field, options)
        if scan and not source.mesh:
            require_volumes(source, "the distance from a mesh")
        found = inspect(source, options, monitor)
        name = "/".join(inputs[0].parts[-2:]) + f" and {len(inputs) - 1} more" * (len(inputs) > 1)
        title = printable(f"{name}: {found.report['verdict']}")
        scene = build_scene(title, found, 40 if kind == "html" else 64, up, scan.surface if scan else None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            picture = (
                page.render(scene, field, summary_rows(found.report))
                if kind == "html"
                else still.render(scene, field, kind)
            )
    outputs.write(output, picture)
