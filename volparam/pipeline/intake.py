"""From what a file holds to a boundary with its patches laid out. Every command goes this one way."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from volparam.boundary.record import Boundary
from volparam.errors import InputError, about
from volparam.frontends.blocks.padding import padded
from volparam.frontends.faces.assemble import assemble
from volparam.frontends.faces.seams import with_seams_closed
from volparam.frontends.mesh.front_end import fitted, refitted
from volparam.frontends.multipatch.join import join
from volparam.frontends.reading import Source
from volparam.frontends.solid.front_end import in_blocks, laid_out, laid_out_again
from volparam.options import Options, layout_files
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.pipeline.checkpoints import FIT_NAME, Recipe
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import in_a_row
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

# The layouts that replace the patches which came in.
NEW_PATCHES = ("padded", "blocks")


def _face_ids(source: Source, boundary: Boundary) -> list[int]:
    """The boundary id of each side: that of its face in a volume, or else the face's place in the input."""
    labels = [face.label for face in source.faces]
    ids = source.topology.labelled().boundary_ids[0].tolist()
    return [ids[labels.index(side.label)] for side in boundary.sides]


def _from_faces(source: Source, options: Options) -> Boundary:
    """One patch. If the faces were a volume's, each takes its boundary id to the side that it becomes."""
    boundary = assemble(source.faces, options.tolerance, settle=options.layout != "padded")
    if source.topology.plain and not source.topology.boundary_ids.any():
        return boundary
    ids = np.array([_face_ids(source, boundary)])
    model = Model.of(boundary.mapping.volume, replace(source.topology, boundary_ids=ids))
    return replace(boundary, mapping=SplineMap(model))


def as_it_is(volume: Spline, topology: Topology, tolerance: float) -> Boundary:
    """A lone patch with its inside kept."""
    return with_seams_closed(Boundary.of_model(Model.of(volume, topology), tolerance), keep_volume=True)


def _ids_lost_to_seams(source: Source, boundary: Boundary) -> list[str]:
    topology = boundary.mapping.model.topology
    on_seams = {int(topology.boundary_ids[end]) for seam in topology.seams for end in seam.ends}
    lost = sorted(on_seams & set(source.topology.sides_by_id()))
    return (
        [f"the sides of a seam are an interface, and lose their boundary ids {in_a_row(lost)}"]
        if lost
        else []
    )


def _with_stored_tolerance(source: Source, options: Options) -> Options:
    """Unless the user says otherwise, a result is joined as it was made, so that a slit stays one."""
    with suppress(InputError, KeyError, TypeError):
        if options.tolerance == Options.tolerance:
            return replace(options, tolerance=Recipe.of(source).options["harmonic"]["tolerance"])
    return options


def _from_splines(source: Source, options: Options, monitor: Monitor, keep_volume: bool) -> Boundary:
    if layout_files(options):
        raise InputError("holds splines, and --layout FILE is for a triangle mesh or a CAD solid; drop it")
    if options.layout == "blocks" and len(source.volumes) > 1:
        raise InputError(
            f"holds {len(source.volumes)} patches, which are blocks already; drop --layout blocks"
        )
    if source.volumes and not source.volume:
        if options.layout == "single" and len(source.volumes) > 1:
            raise InputError(
                f"holds {len(source.volumes)} patches, which cannot become one; drop --layout single"
            )
        boundary = join(source.volumes, source.topology, options.tolerance, settle=not keep_volume)
    elif keep_volume and source.volume:
        boundary = as_it_is(source.volume, source.topology, options.tolerance)
    else:
        boundary = _from_faces(source, options)
        if options.layout == "blocks":
            return in_blocks(boundary, _face_ids(source, boundary), options, monitor)
        boundary = with_seams_closed(boundary, keep_volume=False)
    for remark in [*boundary.joining.remarks, *_ids_lost_to_seams(source, boundary)]:
        monitor.tell("warning", f"{source.name}: {remark}")
    pad = options.layout == "padded" and not (keep_volume and source.volume) and not boundary.contacts
    return padded(boundary) if pad else boundary


def tell_changes(source: Source, monitor: Monitor) -> None:
    for change in source.changes:
        monitor.tell("warning", f"{source.name}: {change}")


def _fitted(source: Source, options: Options, monitor: Monitor, stored: Source | None) -> Boundary:
    if source.part:
        solid = source.part.solid
        found = (
            stored and laid_out_again(solid, stored, options, monitor) or laid_out(solid, options, monitor)
        )
    else:
        mesh = source.mesh
        assert mesh
        found = stored and refitted(mesh, stored, options, monitor) or fitted(mesh, options, monitor)
    if found.fit and found.fit.resumed:
        monitor.tell("note", f"resuming from {FIT_NAME}")
    return found


def take_in(
    source: Source,
    options: Options,
    monitor: Monitor,
    keep_volume: bool = False,
    stored_fit: Source | None = None,
) -> Boundary:
    """The source as one conforming model in the wanted layout. With `keep_volume`, no inside changes.

    A mesh or solid is fitted, unless the `stored_fit` will do.
    """
    tell_changes(source, monitor)
    with about(source.name):
        if (options.solid or 1) > 1 and not source.from_cad:
            raise InputError("is no assembly of CAD solids; drop --solid")
        if source.fitted_as:
            return _fitted(source, options, monitor, stored_fit)
        # A fit's inside is worth more as a start than its faces alone.
        record = Recipe.of(source).fit
        keep_volume |= record is not None and options.layout not in NEW_PATCHES
        boundary = _from_splines(source, _with_stored_tolerance(source, options), monitor, keep_volume)
        return replace(boundary, fit=boundary.fit or record)


def first_recipe(source: Source, options: Options, boundary: Boundary | None = None) -> Recipe:
    """How a map comes about before any stage, with what its `boundary` records."""
    recipe = Recipe(source.digest, source.units)
    recipe = recipe.fitted(source.fitted_as, options) if source.fitted_as else recipe
    return replace(recipe, boundary_deviation=boundary.deviation, fit=boundary.fit) if boundary else recipe


def given_inside(source: Source, boundary: Boundary, options: Options) -> SplineMap | None:
    """The map as it came in, if the result has the same layout and can be held against it."""
    if not source.volumes or options.layout in NEW_PATCHES:
        return None
    if source.volume:
        unmoved = boundary.deviation < 1e-14
        if not unmoved:
            return None
        if not boundary.seams:
            return SplineMap(Model.of(source.volume, source.topology))
        given = as_it_is(source.volume, source.topology, boundary.tolerance)
        return None if given.contacts else given.mapping
    return boundary.mapping


def require_volumes(source: Source, needed_by: str) -> None:
    if not source.volumes:
        raise InputError(
            f"{source.name}: holds a {source.fitted_as or 'boundary'}, and {needed_by} needs a volume; "
            "make one with `volparam run`"
        )


def starting_model(source: Source, needed_by: str) -> Model:
    """The patches to start from. Only their insides are used, so how they meet does not matter."""
    require_volumes(source, needed_by)
    return Model.of(source.volumes)
