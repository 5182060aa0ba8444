"""From the search among layouts to a boundary, or to an error that names the faces in the way."""

from dataclasses import replace

import numpy as np

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import InputError, NoLayoutError, OutOfTimeError
from volparam.frontends.base import Request, warn_of_fallback
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.face_ids import straddled_edges, with_every_face
from volparam.frontends.solid.fit.search import Search
from volparam.frontends.solid.virtual_topology import VirtualTopology
from volparam.patches.model import Model
from volparam.patches.refine import requested_bases
from volparam.runtime.threads import using_threads
from volparam.runtime.wording import counted, face_list, format_point, listing
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels

_OWN_BLOCKS = "coarse hexahedra by --layout FILE"


def _faces_in_the_way(search: Search) -> list[int]:
    """The fewest faces that stopped some way of laying out, or those under the folds of the best one."""
    if search.obstacles:
        return min(search.obstacles, key=len)
    if (best := search.best) and (places := best.mapping.survey.negative()):
        ids = best.mapping.model.topology.boundary_ids
        return sorted({int(ids[place.patch, side]) for place in places for side in place.sides} - {0})
    return []


def _no_layout(search: Search, request: Request, meshing: Exception | None = None) -> NoLayoutError:
    """`meshing` is why the unstructured layout failed, if it was tried."""
    options, monitor = request.options, request.monitor
    faces, solid = _faces_in_the_way(search), search.solid
    if request.layout == "file":
        cause = "the blocks do not fit the solid"
        remedy = "Give each face its own sides of blocks in --layout FILE"
    elif request.layout == "single":
        cause, remedy = "no single patch fits the solid", f"Drop --layout single, or give {_OWN_BLOCKS}"
    elif request.layout in ("blocks", "padded"):
        cause, remedy = "no layout was found", f"Drop --layout {request.layout}, or give {_OWN_BLOCKS}"
    elif meshing:
        cause, remedy = "no layout was found", f"Give {_OWN_BLOCKS}, or simplify the part there"
    else:
        cause = "no layout was found in time"
        remedy = f"Skip the search for blocks by --layout unstructured, or give {_OWN_BLOCKS}"
    if monitor.cut_short or monitor.seconds_left() < 0.25 * (options.time_limit or 0):
        remedy += ". A higher --time-limit may help too"
    named = [solid.faces[number - 1] for number in faces]
    lines = [f"face {face.number} ({face.kind}), around {format_point(face.centre)}" for face in named]
    where = f"; in the way, as `volparam plot` shows:\n{listing(lines)}" if faces else ""
    failure = "".join(f"\n{error}" for error in (search.failure, meshing) if error)
    return NoLayoutError(f"{cause}{where}{failure}\n{remedy}", faces)


def _remedy(candidate: Candidate, request: Request) -> str | None:
    options = request.options
    if candidate.close:
        return None
    accept = f"try --tolerance {min(suggested_tolerance(candidate.distance.largest), 0.1):.2g}"
    if 2 * candidate.mapping.model.space.size > options.max_control_points:
        return f"Raise --max-control-points (now {options.max_control_points}), or {accept}"
    return f"Give {'other ' if request.layout == 'file' else ''}{_OWN_BLOCKS}, or {accept}"


def warn_of_shared_sides(model: Model, virtual: VirtualTopology, request: Request) -> None:
    solid = virtual.solid
    between_faces = virtual.hidden & [first != second for (first, _), (second, _) in solid.users]
    straddled = np.flatnonzero(straddled_edges(model, solid, between_faces, request.options.tolerance))
    if faces := sorted({face + 1 for edge in straddled for face, _ in solid.users[edge]}):
        request.monitor.tell(
            "warning",
            f"{face_list(faces)} meet smoothly, and some sides lie across them; "
            "their boundary groups are not exactly their areas, so set loads on them together",
        )


def _is_sound(candidate: Candidate | None) -> bool:
    return bool(candidate and candidate.angle >= 0 and not candidate.covers_twice)


def _chosen(search: Search, blocks: Model | None) -> Candidate:
    """Blocks that will give a valid map, or else the unstructured layout, or else the blocks there are."""
    request, meshing = search.request, None
    found = None if request.layout == "unstructured" else search.run(blocks)
    if request.layout in ("auto", "unstructured") and not (found and found.reliable):
        # Its kernels take a while to load, and most parts never need them.
        from volparam.frontends.solid.fit.fallback import MeshingError, unstructured_candidate

        try:
            unstructured = unstructured_candidate(search.solid, request)
            if not (found and _is_sound(found)) or unstructured.standing > found.standing:
                return unstructured
        except MeshingError as error:
            meshing = error
        except OutOfTimeError:
            if not (_is_sound(found) or search.obstacles):
                raise
        except InputError:
            if not _is_sound(found):
                raise
    if not (found and _is_sound(found)):
        raise _no_layout(search, request, meshing)
    return found


def best_boundary(search: Search, blocks: Model | None = None) -> Boundary:
    """Run the search. Unless its best layout is within the tolerance, `admit` refuses the boundary."""
    request = search.request
    options, monitor = request.options, request.monitor
    load_kernels(monitor)
    # SciPy came in with the solid, and its own BLAS must be held to one thread too.
    with monitor.stage("fit"), using_threads(options.threads):
        candidate = _chosen(search, blocks)
        model = candidate.mapping.model
        model = with_every_face(model, search.solid) if candidate.close else model
        record = FitRecord(
            candidate.distance, options.tolerance, _remedy(candidate, request), layout=candidate.kind
        )
        if candidate.kind == "unstructured" and request.layout == "auto":
            record = replace(record, blocking_faces=tuple(_faces_in_the_way(search)))
    warn_of_fallback(record, request)
    monitor.tell("note", f"{candidate.kind} layout of {counted(candidate.count, 'block')}")
    if candidate.close:
        warn_of_shared_sides(model, candidate.virtual, request)
    model = model.rebased(requested_bases(model, replace(options, refine=0)))
    mapping = candidate.mapping if model is candidate.mapping.model else SplineMap(model)
    return Boundary.of_fit(mapping, record, options.tolerance)
