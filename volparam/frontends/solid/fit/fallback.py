"""The unstructured layout as a candidate: when it is wanted, and which of its ways gives a model."""

from collections.abc import Iterator

import numpy as np

from volparam.boundary.crossing import find_crossing
from volparam.boundary.facets import Shell
from volparam.frontends.base import Request
from volparam.frontends.blocks.mesher import MeshingError, require_mesher
from volparam.frontends.solid.features import Features
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.sets import AREA_TOLERANCE, without_remains_of_slivers
from volparam.frontends.solid.unstructured.geometry import Geometry
from volparam.frontends.solid.unstructured.method import (
    WAYS,
    check_narrow_faces,
    coarse_hexahedra,
    patches_on,
)
from volparam.frontends.solid.unstructured.remeshing import BOLD
from volparam.frontends.solid.virtual_topology import VirtualTopologies
from volparam.runtime.wording import face_list, format_point
from volparam.spline.arrays import Array
from volparam.validity.spline_map import SplineMap

# A singular model is a result and a misfit is an answer, so only so many are made in the hope of better.
_TRIES_FOR_BETTER = 4
# Within so many tolerances another mesh may succeed, even if the solid has gaps as wide.
_NEAR_MISS = 1.2
# After a misfit, a mesh may stray only this share as far. That finds tight bends that lay between its probes.
_CLOSER = 0.35
# One mesh is fitted at most so many times.
_FITS = 2
# A face that was missed then aims at this share of its limits. Its tolerance falls to that share at most.
_AFTER_A_MISS, _STRICTEST = 0.4, 0.05


def _fault(candidate: Candidate) -> str | None:
    """What would keep the stages from a valid map, if anything."""
    if candidate.angle < 0:
        worst = min(candidate.mapping.survey.negative(), key=lambda place: place.det)
        return f"its boundary folds near {format_point(worst.point)}"
    if candidate.covers_twice:
        return "its volume is not the solid's"
    if not candidate.within_tolerance:
        return f"it is {candidate.distance.largest:.2g} of the diagonal from the solid"
    if not candidate.close:
        return f"it strays from face {candidate.strays.argmax() + 1}"
    mapping = candidate.mapping
    if find_crossing(Shell(mapping.model, mapping.survey.diagonal), 1, [], candidate.features.tolerance):
        return "its boundary crosses itself"
    return None if candidate.untangles else "its folds could not be removed"


def _geometry(features: Features, strictness: Array) -> Geometry:
    """Each face is followed to within its `strictness` (faces,) times the distance that its size allows."""
    if not features.length:
        return Geometry(features.solid, np.ones(len(features.solid.faces) + len(features.solid.edges)))
    shares = strictness * features.allowed / features.length
    return Geometry(features.solid, np.r_[shares, features.at_edges(shares)])


def _stricter(candidate: Candidate) -> Array:
    """Factors (faces,) on the tolerance that should bring the faces which were missed well within it."""
    excess = np.maximum(candidate.strays, candidate.area_errors / AREA_TOLERANCE)
    return np.where(excess > 1, np.maximum(_AFTER_A_MISS / np.maximum(excess, 1), _STRICTEST), 1.0)


def _candidates(features: Features, request: Request, faults: list[str]) -> Iterator[Candidate]:
    """One for each way that gives a model. Why the others gave none goes into `faults`.

    One that misses only some small faces is fitted once more. From then on, those are held more strictly.
    """
    virtual, options, monitor = VirtualTopologies.of(features.solid).seams, request.options, request.monitor
    strictness, straying, meshed = np.ones(len(features.solid.faces)), 1.0, False
    geometry = _geometry(features, strictness)
    for way in WAYS:
        # A second bold way helps where the mesher failed, and not where its mesh could not be coarsened.
        if meshed and way.phases is BOLD:
            continue
        try:
            hexahedra = coarse_hexahedra(geometry, way._replace(straying=straying), options, monitor)
        except MeshingError as error:
            hexahedra, fault = None, str(error)
        else:
            meshed, fault = True, "the coarse mesh folds"
        if not hexahedra:
            faults.append(fault)
            monitor.tell("detail", f"{fault}; meshing another way")
            continue
        for _ in range(_FITS):
            model = without_remains_of_slivers(patches_on(geometry, hexahedra, options), features)
            yield (candidate := Candidate("unstructured", SplineMap(model), virtual, features))
            if not candidate.within_tolerance:
                straying *= _CLOSER
                break
            if not candidate.missed.any():
                break
            strictness *= _stricter(candidate)
            geometry = _geometry(features, strictness)
            if candidate.angle <= 0:
                break


def unstructured_candidate(features: Features, request: Request) -> Candidate:
    """The first that is sound and true, or else the best of those that fall short. Raises MeshingError."""
    lesser, misfits, faults = list[Candidate](), list[Candidate](), list[str]()
    require_mesher()
    check_narrow_faces(features.solid, request.options.tolerance)
    for tried, candidate in enumerate(_candidates(features, request, faults), 1):
        fault = _fault(candidate)
        if not fault and candidate.angle > 0 and candidate.true:
            return candidate
        missed = face_list((np.flatnonzero(candidate.missed) + 1).tolist())
        flaw = fault or (f"it misses {missed}" if candidate.angle > 0 else "it is singular")
        faults.append(f"a mesh of {candidate.count} hexahedra will not do, as {flaw}")
        request.monitor.tell("detail", faults[-1])
        if not fault:
            lesser.append(candidate)
        elif candidate.angle >= 0 and not candidate.close and not candidate.covers_twice:
            misfits.append(candidate)
            largest = candidate.distance.largest
            if largest > _NEAR_MISS * features.tolerance and features.gaps_explain(largest):
                break
        if tried >= _TRIES_FOR_BETTER and (lesser or len(misfits) == tried):
            break
    if lesser:
        return min(lesser, key=lambda each: (each.angle <= 0, each.missed.sum()))
    if misfits:
        return min(misfits, key=lambda misfit: misfit.distance.largest)
    raise MeshingError(f"no unstructured mesh was found in {len(faults)} ways; in the first, {faults[0]}")
