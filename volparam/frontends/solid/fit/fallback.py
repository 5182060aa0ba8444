"""The unstructured layout as a candidate: when it is wanted, and which of its ways gives a model."""

from volparam.boundary.crossing import find_crossing
from volparam.boundary.facets import Shell
from volparam.frontends.base import Request
from volparam.frontends.solid.brep import Solid
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.unstructured.geometry import Geometry
from volparam.frontends.solid.unstructured.method import WAYS, check_narrow_faces, require_mesher, unstructured
from volparam.frontends.solid.unstructured.tetrahedra import MeshingError
from volparam.frontends.solid.virtual_topology import VirtualTopologies
from volparam.validity.spline_map import SplineMap

# A singular model is a result, so only so many ways are tried for a better one.
_WAYS_AFTER_SINGULAR = 2


def _fault(candidate: Candidate) -> str | None:
    """What would keep the stages from a valid map, if anything."""
    if candidate.angle < 0:
        return "its boundary folds"
    if not candidate.close:
        return f"it is {candidate.distance.largest:.2g} of the diagonal from the solid"
    mapping = candidate.mapping
    if find_crossing(Shell(mapping.model, mapping.survey.diagonal), 1, [], candidate.tolerance):
        return "its boundary crosses itself"
    return None if candidate.untangles else "its folds could not be removed"


def unstructured_candidate(solid: Solid, request: Request) -> Candidate:
    """The first sound one, or else the closest misfit. Raises MeshingError if there is neither."""
    options, monitor, geometry = request.options, request.monitor, Geometry(solid)
    require_mesher()
    check_narrow_faces(geometry, options.tolerance)
    virtual, singular, misfits, faults = VirtualTopologies.of(solid).seams, [], [], []
    for number, way in enumerate(WAYS, 1):
        try:
            model = unstructured(geometry, way, options, monitor)
        except MeshingError as error:
            faults.append(str(error))
        else:
            candidate = Candidate("unstructured", SplineMap(model), virtual, options.tolerance)
            fault = _fault(candidate)
            if not fault and candidate.angle > 0:
                return candidate
            singular += [] if fault else [candidate]
            misfits += [candidate] if candidate.angle >= 0 and not candidate.close else []
            faults.append(f"a mesh of {candidate.count} hexahedra failed: {fault or 'it is singular'}")
        monitor.tell("detail", f"way {number} of meshing: {faults[-1]}")
        if singular and number >= _WAYS_AFTER_SINGULAR:
            break
    if singular or misfits:
        return singular[0] if singular else min(misfits, key=lambda misfit: misfit.distance.largest)
    raise MeshingError(f"no unstructured mesh was found in {len(WAYS)} ways; in the first, {faults[0]}")
