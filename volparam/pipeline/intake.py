"""From what a file holds to a boundary with its patches laid out. Every command goes this one way."""

from dataclasses import replace

from volparam.analysis.spline_map import SplineMap
from volparam.boundary.assemble import Boundary, assemble
from volparam.boundary.join import join
from volparam.errors import InputError, about
from volparam.formats.source import Source
from volparam.layouts.padded import padded
from volparam.options import Options, layout_files
from volparam.patches.model import Model
from volparam.pipeline.checkpoints import FIT_NAME, Recipe
from volparam.pipeline.fitting import fitted, refitted
from volparam.runtime.monitor import Monitor


def _from_faces(source: Source, options: Options) -> Boundary:
    """One patch. If the faces were a volume's, each takes its boundary id to the side that it becomes."""
    boundary = assemble(source.faces, options.tolerance, settle=options.layout != "padded")
    if source.topology.plain:
        return boundary
    labels = [face.label for face in source.faces]
    ids = source.topology.boundary_ids[:, [labels.index(side.label) for side in boundary.sides]]
    model = Model.of(boundary.mapping.volume, replace(source.topology, boundary_ids=ids))
    return replace(boundary, mapping=SplineMap(model))


def _from_splines(source: Source, options: Options, monitor: Monitor, keep_volume: bool) -> Boundary:
    if layout_files(options):
        raise InputError("holds splines, and --layout FILE is for a triangle mesh; drop it")
    if keep_volume and source.volume:
        return Boundary.of_model(Model.of(source.volume, source.topology), options.tolerance)
    if source.volumes and not source.volume:
        if options.layout == "single" and len(source.volumes) > 1:
            raise InputError(
                f"holds {len(source.volumes)} patches, which cannot become one; drop --layout single"
            )
        boundary = join(source.volumes, source.topology, options.tolerance, settle=not keep_volume)
    else:
        boundary = _from_faces(source, options)
    for remark in boundary.joining.remarks:
        monitor.tell("warning", f"{source.name}: {remark}")
    return padded(boundary) if options.layout == "padded" and not boundary.contacts else boundary


def tell_changes(source: Source, monitor: Monitor) -> None:
    for change in source.changes:
        monitor.tell("warning", f"{source.name}: {change}")


def take_in(
    source: Source,
    options: Options,
    monitor: Monitor,
    keep_volume: bool = False,
    stored_fit: Source | None = None,
) -> Boundary:
    """The source as one conforming model in the wanted layout. With `keep_volume`, no inside changes.

    A mesh is fitted, unless the `stored_fit` will do.
    """
    tell_changes(source, monitor)
    with about(source.name):
        if source.mesh:
            if stored_fit and (boundary := refitted(source.mesh, stored_fit, options)):
                monitor.tell("note", f"resuming from {FIT_NAME}")
                return boundary
            return fitted(source.mesh, options, monitor)
        # A fit's inside is valid, and worth more as a start than its faces alone.
        record = Recipe.of(source).fit
        keep_volume |= record is not None and options.layout != "padded"
        return replace(_from_splines(source, options, monitor, keep_volume), fit=record)


def first_recipe(source: Source, options: Options, boundary: Boundary | None = None) -> Recipe:
    """How a map comes about before any stage, with what its `boundary` records."""
    recipe = Recipe(source.digest, source.units)
    recipe = recipe.fitted(options) if source.mesh else recipe
    return replace(recipe, boundary_deviation=boundary.deviation, fit=boundary.fit) if boundary else recipe


def given_inside(source: Source, boundary: Boundary, options: Options) -> SplineMap | None:
    """The map as it came in, if the result has the same layout and can be held against it."""
    if not source.volumes or options.layout == "padded":
        return None
    if source.volume:
        unmoved = boundary.deviation < 1e-14
        return SplineMap(Model.of(source.volume, source.topology)) if unmoved else None
    return boundary.mapping


def require_volumes(source: Source, needed_by: str) -> None:
    if not source.volumes:
        held = "a mesh" if source.mesh else "a boundary"
        raise InputError(
            f"{source.name}: holds {held}, and {needed_by} needs a volume; make one with `volparam run`"
        )


def starting_model(source: Source, needed_by: str) -> Model:
    """The patches to start from. Only their insides are used, so how they meet does not matter."""
    require_volumes(source, needed_by)
    return Model.of(source.volumes)
