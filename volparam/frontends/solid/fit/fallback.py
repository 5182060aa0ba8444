"""The unstructured layout as a candidate: when it is wanted, and which of its ways gives a model."""

from collections.abc import Iterator

from volparam.boundary.crossing import find_crossing
from volparam.boundary.facets import Shell
from volparam.frontends.base import Request
from volparam.frontends.blocks.mesher import MeshingError, require_mesher
from volparam.frontends.solid.brep import Solid
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.unstructured.geometry import Geometry
from volparam.frontends.solid.unstructured.method import (
    WAYS,
    check_narrow_faces,
    unstructured,
)
from volparam.frontends.solid.unstructured.remeshing import BOLD
from volparam.frontends.solid.virtual_topology import VirtualTopologies
from volparam.runtime.wording import format_point
from volparam.validity.spline_map import SplineMap

# A singular model is a result and a misfit is an answer, so only so many are made in the hope of better.
_TRIES_FOR_BETTER = 3
# A misfit within so many of the solid's own gaps is the solid's doing.
_GAPS = 1.5
# After a misfit, a mesh may stray only this share as far. That finds tight bends that lay between its probes.
_CLOSER = 0.35


def _fault(candidate: Candidate) -> str | None:
    """What would keep the stages from a valid map, if anything."""
    if candidate.angle < 0:
        worst = min(candidate.mapping.survey.negative(), key=lambda place: place.det)
        return f"its boundary folds near {format_point(worst.point)}"
    if candidate.covers_twice:
        return "its volume is not the solid's"
    if not candidate.close:
        return f"it is {candidate.distance.largest:.2g} of the diagonal from the solid"
    mapping = candidate.mapping
    if find_crossing(Shell(mapping.model, mapping.survey.diagonal), 1, [], candidate.tolerance):
        return "its boundary crosses itself"
    return None if candidate.untangles else "its folds could not be removed"


def _candidates(geometry: Geometry, request: Request, faults: list[str]) -> Iterator[Candidate]:
    """One for each way that gives a model. Why the others gave none goes into `faults`."""
    virtual, meshed, straying = VirtualTopologies.of(geometry.solid).seams, False, 1.0
    for way in WAYS:
        # A second bold way helps where the mesher failed, and not where its mesh could not be coarsened.
        if meshed and way.phases is BOLD:
            continue
        try:
            model = unstructured(geometry, way._replace(straying=straying), request.options, request.monitor)
        except MeshingError as error:
            model, fault = None, str(error)
        else:
            meshed, fault = True, "the coarse mesh folds"
        if model:
            candidate = Candidate("unstructured", SplineMap(model), virtual, request.options.tolerance)
            yield candidate
            if candidate.distance.largest > candidate.tolerance:
                straying *= _CLOSER
        else:
            faults.append(fault)
            request.monitor.tell("detail", f"{fault}; meshing another way")


def unstructured_candidate(solid: Solid, request: Request) -> Candidate:
    """The first that is sound, or else a singular one, or else the closest. Raises MeshingError."""
    geometry, singular, misfits, faults = Geometry(solid), [], [], list[str]()
    require_mesher()
    check_narrow_faces(geometry, request.options.tolerance)
    for tried, candidate in enumerate(_candidates(geometry, request, faults), 1):
        fault = _fault(candidate)
        if not fault and candidate.angle > 0:
            return candidate
        faults.append(f"a mesh of {candidate.count} hexahedra will not do, as {fault or 'it is singular'}")
        request.monitor.tell("detail", faults[-1])
        if not fault:
            singular.append(candidate)
        elif candidate.angle >= 0 and candidate.distance.largest > candidate.tolerance:
            misfits.append(candidate)
            if candidate.distance.largest < _GAPS * geometry.widest_gap:
                gap = f"{geometry.widest_gap:.2g} of the diagonal"
                request.monitor.tell("warning", f"the solid's own edges lie up to {gap} off their faces")
                break
        if tried >= _TRIES_FOR_BETTER and (singular or len(misfits) == tried):
            break
    if singular or misfits:
        return singular[0] if singular else min(misfits, key=lambda misfit: misfit.distance.largest)
    raise MeshingError(f"no unstructured mesh was found in {len(faults)} ways; in the first, {faults[0]}")
