"""The step before the stages for a solid: blocks are found, and pulled onto its faces."""

from dataclasses import replace

import numpy as np

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import InputError, NoLayoutError
from volparam.frontends.mesh.front_end import boundary_of, read_blocks
from volparam.frontends.reading import Source
from volparam.frontends.solid.brep import Solid
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.face_ids import straddled_edges, with_every_face
from volparam.frontends.solid.fit.search import Search
from volparam.frontends.solid.layouts.wireframe import side_centres
from volparam.frontends.solid.occ import process
from volparam.frontends.solid.virtual_topology import VirtualTopologies, VirtualTopology
from volparam.options import Options, layout_files
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.model import Model
from volparam.patches.refine import requested_bases
from volparam.pipeline.checkpoints import Recipe
from volparam.runtime.monitor import Monitor
from volparam.runtime.threads import using_threads
from volparam.runtime.wording import counted, face_list, format_point, listing
from volparam.spline.measure import is_collapsed
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels

_PATIENCE_SECONDS = 120
_OWN_BLOCKS = "coarse hexahedra by --layout FILE"


def _faces_in_the_way(search: Search) -> list[int]:
    """The fewest faces that stopped some way of laying out, or those under the folds of the best one."""
    if named := [faces for faces in search.obstacles if faces]:
        return [face + 1 for face in min(named, key=len)]
    if (best := search.best) and (places := best.mapping.survey.negative()):
        ids = best.mapping.model.topology.boundary_ids
        return sorted({int(ids[place.patch, side]) for place in places for side in place.sides} - {0})
    return []


def _no_layout(search: Search, options: Options, monitor: Monitor) -> NoLayoutError:
    faces, solid = _faces_in_the_way(search), search.solid
    if layout_files(options):
        cause, remedy = (
            "the blocks do not fit the solid",
            "Give each face its own sides of blocks in --layout FILE",
        )
    elif options.layout == "single":
        cause, remedy = "no single patch fits the solid", f"Drop --layout single, or give {_OWN_BLOCKS}"
    else:
        cause, remedy = "no layout was found", f"Give {_OWN_BLOCKS}, or simplify the part there"
    if monitor.cut_short or monitor.seconds_left() < 0.25 * (options.time_limit or 0):
        remedy += ". A higher --time-limit may help too"
    lines = [
        f"face {number} ({face.kind}), around {format_point(face.centre)}"
        for number in faces
        for face in [solid.faces[number - 1]]
    ]
    where = f"; in the way, as `volparam plot` shows:\n{listing(lines)}" if faces else ""
    failure = f"\n{search.failure}" if search.failure else ""
    return NoLayoutError(f"{cause}{where}{failure}\n{remedy}", faces)


def _remedy(candidate: Candidate, options: Options) -> str | None:
    if candidate.close:
        return None
    accept = f"try --tolerance {min(suggested_tolerance(candidate.distance.largest), 0.1):.2g}"
    if 2 * candidate.mapping.model.space.size > options.max_control_points:
        return f"Raise --max-control-points (now {options.max_control_points}), or {accept}"
    return f"Give {'other ' if layout_files(options) else ''}{_OWN_BLOCKS}, or {accept}"


def _warn_of_shared_sides(model: Model, virtual: VirtualTopology, options: Options, monitor: Monitor) -> None:
    solid = virtual.solid
    between_faces = virtual.hidden & [first != second for (first, _), (second, _) in solid.users]
    straddled = np.flatnonzero(straddled_edges(model, solid, between_faces, options.tolerance))
    if faces := sorted({face + 1 for edge in straddled for face, _ in solid.users[edge]}):
        monitor.tell(
            "warning",
            f"{face_list(faces)} meet smoothly, and some sides lie across them; "
            "their boundary groups are not exactly their areas, so set loads on them together",
        )


def _searched(search: Search, options: Options, monitor: Monitor, blocks: Model | None = None) -> Boundary:
    load_kernels(monitor)
    # SciPy came in with the solid, and its own BLAS must be held to one thread too.
    with monitor.stage("fit"), using_threads(options.threads):
        candidate = search.run(blocks)
        if (
            not candidate
            or candidate.angle < 0
            or not candidate.close
            and candidate.distance.largest <= options.tolerance
        ):
            raise _no_layout(search, options, monitor)
        model = (
            with_every_face(candidate.mapping.model, search.solid)
            if candidate.close
            else candidate.mapping.model
        )
        record = FitRecord(
            candidate.distance, options.tolerance, _remedy(candidate, options), layout=candidate.kind
        )
    monitor.tell("note", f"{candidate.kind} layout of {counted(candidate.count, 'block')}")
    if candidate.close:
        _warn_of_shared_sides(model, candidate.virtual, options, monitor)
    model = model.rebased(requested_bases(model, replace(options, refine=0)))
    return boundary_of(
        candidate.mapping if model is candidate.mapping.model else SplineMap(model), record, options
    )


def laid_out(solid: Solid, options: Options, monitor: Monitor) -> Boundary:
    """The best layout. Unless it is within the tolerance, `admit` refuses it."""
    blocks = read_blocks(solid.surface, solid.genus, "solid", options) if layout_files(options) else None
    return _searched(Search(solid, options, monitor), options, monitor, blocks)


def laid_out_again(solid: Solid, stored: Source, options: Options, monitor: Monitor) -> Boundary | None:
    """A stored layout, if it is measured anew to be the solid, and has a group for each face."""
    ids, record = stored.topology.boundary_ids[stored.topology.outer], Recipe.of(stored).fit
    numbers = [face.number for face in solid.faces]
    if not record or not np.isin(ids, numbers).all() or list(ids_by_group(stored.topology)) != numbers:
        return None
    try:
        model = Model.of(stored.volumes, stored.topology)
        candidate = Candidate(
            "stored", SplineMap(model), VirtualTopologies.of(solid).smooth, options.tolerance
        )
        boundary = (
            boundary_of(candidate.mapping, replace(record, resumed=True), options)
            if candidate.close
            else None
        )
    except (InputError, ValueError):  # its list of interfaces was edited
        return None
    if boundary:
        _warn_of_shared_sides(model, candidate.virtual, options, monitor)
    return boundary


def in_blocks(boundary: Boundary, ids: list[int], options: Options, monitor: Monitor) -> Boundary:
    """Six faces, cut up like a solid. The sides on each get its entry in `ids`."""
    volume = boundary.mapping.volume
    hidden = {side for seam in boundary.seams for side in seam}
    kept = [
        k
        for k, side in enumerate(volume.sides())
        if k not in hidden and not is_collapsed(side, boundary.diagonal)
    ]
    surfaces = [volume.sides()[side] for side in kept]
    solid = process.call(
        "volparam.frontends.solid.occ.building.solid_of", (surfaces,), "--layout blocks", _PATIENCE_SECONDS
    )
    numbers = np.zeros((1, 6), dtype=int)
    numbers[0, kept] = 1 + solid.nearest_faces(
        side_centres([volume], [(0, k) for k in kept]), range(len(solid.faces))
    )
    options = replace(options, tolerance=max(options.tolerance - boundary.deviation, 0.0))
    search = Search(solid, options, monitor)
    if len(kept) == 6:
        search.offer(
            "six-sided", Model.of(volume, replace(boundary.mapping.model.topology, boundary_ids=numbers))
        )
    found = _searched(search, options, monitor)
    given = np.zeros(len(solid.faces) + 1, dtype=int)
    given[numbers[0, kept]] = np.array(ids)[kept]
    model = found.mapping.model
    labels = boundary.mapping.model.topology
    topology = replace(
        labels,
        interfaces=model.topology.interfaces,
        boundary_ids=given[model.topology.boundary_ids],
        materials=labels.materials.repeat(model.space.count),
    )
    model = Model.of(model.patches, topology)
    return replace(boundary, mapping=SplineMap(model), fit=found.fit)
