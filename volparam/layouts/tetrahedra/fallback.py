"""The unstructured layout as a candidate: when it is wanted, and which of its ways gives a model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volparam.errors import InputError, MeshingError
from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.patches import patches_on, stricter
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.fitting.faces.sets import without_remains_of_slivers
from volparam.layouts.assessment import UNSTRUCTURED, Candidate, Grade
from volparam.layouts.problem import Proposals
from volparam.layouts.solids import SolidCandidate, SolidProblem
from volparam.layouts.tetrahedra.mesher import require_mesher
from volparam.layouts.tetrahedra.of_solid import WAYS, check_narrow_faces, coarse_hexahedra
from volparam.layouts.tetrahedra.remeshing import BOLD
from volparam.runtime.monitor import tell
from volparam.validity.spline_map import SplineMap


@dataclass(frozen=True)
class Retries:
    # A singular model is a result and a misfit is an answer, so only so many are made in the hope of better.
    tries_for_better: int = 4
    # Within so many tolerances another fit may succeed, even if the solid has gaps as wide.
    near_miss: float = 1.2
    # After a misfit, a mesh may stray only this share as far. That finds tight bends between its probes.
    closer: float = 0.35
    # One mesh is fitted at most so many times.
    fits: int = 2


RETRIES = Retries()


def _candidates(problem: SolidProblem, faults: list[str]) -> Iterator[SolidCandidate]:
    """One for each way that gives a model. Why the others gave none goes into `faults`.

    One that misses only some small faces, or the tolerance narrowly, is fitted once more. From then on,
    those are held more strictly.
    """
    features, options = problem.features, problem.options
    strictness, straying, meshed = np.ones(len(features.solid.faces)), 1.0, False
    geometry = Geometry.within(features, strictness)
    for way in WAYS:
        # A second bold way helps where the mesher failed, and not where its mesh could not be coarsened.
        if meshed and way.phases is BOLD or way.fineness and not problem.suits_netgen:
            continue
        try:
            hexahedra = coarse_hexahedra(geometry, way._replace(straying=straying), options)
        except MeshingError as error:
            hexahedra, fault = None, str(error)
        else:
            meshed, fault = True, "the coarse mesh folds"
        if not hexahedra:
            faults.append(fault)
            tell("detail", f"{fault}; meshing another way")
            continue
        for _ in range(RETRIES.fits):
            mapping = SplineMap(
                without_remains_of_slivers(patches_on(geometry, hexahedra, options), features)
            )
            fidelity = FaceFidelity(mapping, problem.topologies.seams, features)
            yield (candidate := Candidate(UNSTRUCTURED, mapping, fidelity))
            if fidelity.distance.largest > RETRIES.near_miss * features.tolerance:
                break
            if not fidelity.misses:
                break
            strictness *= stricter(fidelity)
            geometry = Geometry.within(features, strictness)
            if candidate.angle <= 0:
                break
        if not fidelity.within_tolerance:
            straying *= RETRIES.closer


def likely_count(problem: SolidProblem) -> float:
    """The patches of the first and coarsest way, or infinity if it fails. It takes a third of the time."""
    way = next(way for way in WAYS if problem.suits_netgen or not way.fineness)
    geometry = Geometry.within(problem.features)
    try:
        require_mesher()
        hexahedra = coarse_hexahedra(geometry, way, problem.options)
    except (InputError, MeshingError):
        return np.inf
    return len(hexahedra.vertices) if hexahedra else np.inf


def fallback(problem: SolidProblem) -> Proposals:
    """Candidates, until one is valid and true. Raises MeshingError if none is even an answer."""
    features, answers, faults = problem.features, list[Grade](), list[str]()
    require_mesher()
    check_narrow_faces(features)
    for tried, candidate in enumerate(_candidates(problem, faults), 1):
        # An inexact one is about to be fitted again. If it wins all the same, the search checks it.
        if candidate.grade != Grade.INEXACT:
            candidate.check(problem.options, with_trial=True)
        grade, largest = candidate.grade, candidate.fidelity.distance.largest
        is_misfit = grade == Grade.MISFIT and candidate.angle >= 0 and not candidate.fidelity.covers_twice
        if is_misfit or grade >= Grade.SINGULAR:
            answers.append(grade)
            yield candidate
        if grade >= Grade.STEPPED:
            return
        faults.append(f"a mesh of {candidate.count} hexahedra will not do, as {candidate.shortcoming}")
        tell("detail", faults[-1])
        if is_misfit and largest > RETRIES.near_miss * features.tolerance and features.gaps_explain(largest):
            return
        if tried >= RETRIES.tries_for_better and (
            len(answers) == tried or max(answers, default=0) >= Grade.SINGULAR
        ):
            return
    if not answers:
        raise MeshingError(f"no unstructured mesh was found in {len(faults)} ways; in the first, {faults[0]}")
