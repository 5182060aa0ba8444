"""From a file to a picture of it."""

import importlib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from volparam.elements.meshing import element_mesh
from volparam.errors import InputError, NoLayoutError, about, printable
from volparam.export_options import ExportOptions
from volparam.formats.names import needs_fit
from volparam.formats.sizes import brief_of
from volparam.frontends.base import FrontEnd, Source, body_entries
from volparam.frontends.reading import read_input, require_volumes
from volparam.options import Options, layout_files
from volparam.pipeline.checkpoints import Recipe, stored_report
from volparam.pipeline.context import working
from volparam.pipeline.inspection import inspect, inspecting
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.report import boundary_report, no_layout_report
from volparam.pipeline.summary import Row, body_rows, element_rows, group_rows, summary_rows
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import counted
from volparam.views.elements import element_scene
from volparam.views.groups import GroupScene, bodies_of_model, body_scene, group_scene, groups_of_model
from volparam.views.scene import Scene, blocked_scene, build_scene

# The kinds of picture, and the steps in which each samples a patch. A page must stay light enough to turn.
_STEPS = {"png": 64, "svg": 64, "pdf": 64, "html": 40}


def _fitted_input(result: Path, source: Source, options: Options) -> FrontEnd:
    """The mesh or solid that a result was fitted to, if the report beside it leads there."""
    report = stored_report(result.parent)
    with suppress(InputError, KeyError, TypeError):
        number = report["solid"]["number"] if "solid" in report else report.get("options", {}).get("solid")
        overlap = report.get("options", {}).get("overlap")
        found = read_input([Path(str(report["input"]))], replace(options, solid=number, overlap=overlap))
        if found.needs_fit and found.source.digest == source.header.get("input_digest"):
            return found
    raise InputError(f"{source.name}: --field distance needs the mesh or solid; name it after the volume")


def _read(inputs: Sequence[Path], field: str, options: Options) -> tuple[FrontEnd, FrontEnd | None]:
    """What to draw, and any mesh or solid to measure it against."""
    shapes = [path for path in inputs if needs_fit(path)]
    if shapes and len(shapes) < len(inputs):
        volumes = [path for path in inputs if path not in shapes]
        front = read_input(volumes, Options(tolerance=options.tolerance))
        require_volumes(front, "the distance from a mesh or solid")
        return front, read_input(shapes, options)
    front = read_input(inputs, options)
    if front.needs_fit:
        return front, front
    return front, _fitted_input(inputs[0], front.source, options) if field == "distance" else None


def _name(inputs: Sequence[Path]) -> str:
    return "/".join(inputs[0].parts[-2:]) + (f" and {len(inputs) - 1} more" if len(inputs) > 1 else "")


def _elements(
    inputs: Sequence[Path], wanted: ExportOptions, up: str, options: Options, monitor: Monitor
) -> tuple[Scene, list[Row]]:
    """Those that an .inp would hold."""
    front = read_input(inputs, options)
    require_volumes(front, "--elements")
    found = inspect(inspecting(front, options, monitor))
    if found.error:
        raise found.error
    with about(front.source.name):
        brief = brief_of(found.boundary.mapping, wanted, found.boundary.fit, Recipe.of(front.source).origin)
        mesh = element_mesh(brief, wanted, True, monitor)
        title = printable(
            f"{_name(inputs)}: {counted(len(mesh.numbers), 'element')}, {mesh.figures.unknowns} unknowns"
        )
        return element_scene(title, mesh, up), element_rows(mesh.figures)


def _scene(
    inputs: Sequence[Path], field: str, up: str, steps: int, options: Options, monitor: Monitor
) -> tuple[Scene, list[Row]]:
    (front, target), name = _read(inputs, field, options), _name(inputs)
    options = options if front.source.has_bodies else replace(options, solid=None)
    try:
        found = inspect(inspecting(front, options, monitor))
    except NoLayoutError as error:
        if not front.needs_fit:
            raise
        monitor.tell("warning", str(error))
        scene = blocked_scene(printable(f"{name}: no layout"), front.triangles(), error.faces, up)
        return scene, summary_rows(no_layout_report(front, error))
    title = printable(f"{name}: {found.report['verdict']}")
    return build_scene(title, found, steps, up, target), summary_rows(found.report)


def _groups(
    inputs: Sequence[Path], up: str, options: Options, monitor: Monitor
) -> tuple[GroupScene, list[Row]]:
    """A mesh or solid needs no patches for them."""
    job = inspecting(front := read_input(inputs, options), options, monitor)
    with about(front.source.name):
        groups = front.groups(job.request)
    if not groups:
        boundary = job.build()
        groups = groups_of_model(boundary.mapping.model, boundary_report(front, boundary)["boundary_groups"])
    title = printable(f"{_name(inputs)}: {counted(len(groups), 'boundary group')}")
    return group_scene(title, groups, up), group_rows([group.as_dict() for group in groups])


def _bodies(
    inputs: Sequence[Path], up: str, options: Options, monitor: Monitor
) -> tuple[GroupScene, list[Row]]:
    """Solids and meshes are drawn as they were given, so they may overlap."""
    job = inspecting(front := read_input(inputs, options), options, monitor)
    if bodies := front.bodies.bodies:
        listed = body_entries(
            {body.number: body.volume for body in bodies},
            {body.number: body.name for body in bodies},
            front.bodies.contacts,
        )
    else:
        boundary = job.build()
        bodies = bodies_of_model(boundary.mapping.model, listed := boundary_report(front, boundary)["bodies"])
    title = printable(f"{_name(inputs)}: {len(bodies)} {'body' if len(bodies) == 1 else 'bodies'}")
    return body_scene(title, bodies, up), body_rows(listed)


def _picture(scene: Scene | GroupScene, field: str, rows: list[Row], kind: str) -> str | bytes:
    if kind == "html":
        from volparam.views import page

        return (
            page.render_groups(scene, rows)
            if isinstance(scene, GroupScene)
            else page.render(scene, field, rows)
        )
    from volparam.views import still

    return (
        still.render_groups(scene, kind)
        if isinstance(scene, GroupScene)
        else still.render(scene, field, kind)
    )


def plot_job(
    inputs: Sequence[Path],
    output: Path,
    field: str,
    up: str,
    options: Options,
    monitor: Monitor,
    elements: ExportOptions | None = None,
) -> None:
    """Draw a volume or a boundary, valid or not, or else the `elements` that these options give."""
    kind = output.suffix.lower()[1:]
    if kind not in _STEPS:
        raise InputError(f"{printable(output)}: has no picture's suffix; use one of .{', .'.join(_STEPS)}")
    outputs = Outputs([*inputs, *layout_files(options)], monitor)
    outputs.refuse_inputs([output])
    try:
        importlib.import_module("volparam.views.page" if kind == "html" else "volparam.views.still")
    except ImportError as error:
        raise InputError(
            f'plot needs {error.name}; install it from the source folder with: pip install ".[plot]"'
        ) from None
    with working(options.threads, monitor):
        scene: Scene | GroupScene
        if field == "groups":
            scene, rows = _groups(inputs, up, options, monitor)
        elif field == "bodies":
            scene, rows = _bodies(inputs, up, options, monitor)
        elif elements:
            (scene, rows), field = _elements(inputs, elements, up, options, monitor), "aspect"
        else:
            scene, rows = _scene(inputs, field, up, _STEPS[kind], options, monitor)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            picture = _picture(scene, field, rows, kind)
    outputs.write(output, picture)
