"""From the search among layouts to a boundary, or to an error that names the faces in the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import InputError, NoLayoutError, OutOfTimeError
from volparam.frontends.base import Request, warn_of_fallback
from volparam.frontends.solid.brep import CadFace
from volparam.frontends.solid.features import Features
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.search import Search
from volparam.frontends.solid.fit.sets import remarks_on_sets, with_true_sets
from volparam.patches.model import Model
from volparam.patches.refine import requested_bases
from volparam.runtime.threads import using_threads
from volparam.runtime.wording import counted, format_point, listing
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


def _described(face: CadFace) -> str:
    return f"face {face.number} ({face.kind}), around {format_point(face.centre)}"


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
    lines = [_described(solid.faces[number - 1]) for number in faces]
    where = f"; in the way, as `volparam plot` shows:\n{listing(lines)}" if faces else ""
    failure = "".join(f"\n{error}" for error in (search.failure, meshing) if error)
    return NoLayoutError(f"{cause}{where}{failure}\n{remedy}", faces)


def _remedy(candidate: Candidate, request: Request) -> str | None:
    options = request.options
    if candidate.close:
        return None
    if candidate.within_tolerance:
        face = candidate.virtual.solid.faces[int(candidate.strays.argmax())]
        return (
            f"For its size, {_described(face)}, is not followed closely enough; "
            f"remove that feature, or give {_OWN_BLOCKS}"
        )
    accept = f"try --tolerance {min(suggested_tolerance(candidate.distance.largest), 0.1):.2g}"
    if candidate.features.gaps_explain(candidate.distance.largest):
        gap = f"{candidate.features.widest_gap:.2g} of the diagonal"
        return f"The solid's own edges lie up to {gap} off their faces; heal the part, or {accept}"
    if 2 * candidate.mapping.model.space.size > options.max_control_points:
        return f"Raise --max-control-points (now {options.max_control_points}), or {accept}"
    return f"Give {'other ' if request.layout == 'file' else ''}{_OWN_BLOCKS}, or {accept}"


def warn_of_bare_faces(model: Model, features: Features, face_ids: Sequence[int], request: Request) -> None:
    for remark in remarks_on_sets(model, features, face_ids):
        request.monitor.tell("warning", remark)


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
            unstructured = unstructured_candidate(search.features, request)
            if not (found and _is_sound(found)) or unstructured.standing > found.standing:
                return unstructured
        except MeshingError as error:
            meshing = error
        except OutOfTimeError:
            if not (_is_sound(found) or search.timed_out):
                raise
        except InputError:
            if not _is_sound(found):
                raise
    if not (found and _is_sound(found)):
        raise _no_layout(search, request, meshing)
    return found


def _labelled(candidate: Candidate, face_ids: Sequence[int]) -> Model:
    features, straddled = candidate.features, candidate.straddled
    straddled = np.zeros(len(features.solid.edges), dtype=bool) if straddled is None else straddled
    return with_true_sets(candidate.mapping.model, features, face_ids, straddled)


def best_boundary(search: Search, face_ids: Sequence[int], blocks: Model | None = None) -> Boundary:
    """Run the search. `face_ids` has the boundary id of each of the solid's faces.

    Unless the best layout is close to the solid, `admit` refuses the boundary.
    """
    request = search.request
    options, monitor = request.options, request.monitor
    load_kernels(monitor)
    # SciPy came in with the solid, and its own BLAS must be held to one thread too.
    with monitor.stage("fit"), using_threads(options.threads):
        candidate = _chosen(search, blocks)
        model = _labelled(candidate, face_ids)
        record = FitRecord(
            candidate.distance, options.tolerance, _remedy(candidate, request), layout=candidate.kind
        )
        if candidate.kind == "unstructured" and request.layout == "auto":
            record = replace(record, blocking_faces=tuple(_faces_in_the_way(search)))
    warn_of_fallback(record, request)
    monitor.tell("note", f"{candidate.kind} layout of {counted(candidate.count, 'block')}")
    if candidate.close:
        warn_of_bare_faces(model, search.features, face_ids, request)
    model = model.rebased(requested_bases(model, replace(options, refine=0)))
    mapping = candidate.mapping if model is candidate.mapping.model else SplineMap(model)
    return Boundary.of_own(mapping, options.tolerance, record)
