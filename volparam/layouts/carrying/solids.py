"""An earlier model on a changed solid."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.errors import FacesDifferError, LargeChangeError
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.matching import Match, Matching
from volparam.layouts.carrying.moving import Mover
from volparam.layouts.carrying.refitting import refitted
from volparam.layouts.carrying.refusals import too_far
from volparam.layouts.carrying.reopening import is_as_the_fallback_makes_it, with_cusps_opened
from volparam.layouts.carrying.skin import ModelSkin
from volparam.layouts.solids import SolidProblem
from volparam.optimize.morphing import eased
from volparam.patches.model import Model, side_centres
from volparam.runtime.wording import face_list
from volparam.shapes.solid.brep import LEAST_TOLERANCE, Solid
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, groups_of
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels

# Rational sides are fitted again once they are so many times farther off than at first, and not yet exact.
_FARTHER, _EXACT = 2.0, 1e-6
# In tolerances: the size of a tiny cell, and how far it may leave its faces to keep its shape.
_TINY, _GIVE = 5.0, 0.8


def solid_signature(solid: Solid) -> Signature:
    """By its vertices, as its triangles depend on the order of the faces."""
    centre = solid.vertices.mean(axis=0)
    covariance = (solid.vertices - centre).T @ (solid.vertices - centre) / len(solid.vertices)
    return Signature(solid.volume, sum(face.area for face in solid.faces), centre, covariance)


class _Carrier:
    """The steps for one `model`, whose bodies have the materials of the problem's solid."""

    def __init__(self, model: Model, problem: SolidProblem) -> None:
        self._problem, self._solid, self._skin = problem, problem.solid, ModelSkin(model)
        self.matching = Matching(self._skin, problem)
        self.match = self.matching.best()
        within = np.ptp(self.match.of_faces[self._solid.beside], axis=1) == 0
        self._virtual = VirtualTopology(self._solid, within & ~self._solid.junctions)

    def _faces_under(self, model: Model) -> Array:
        """The index (k,) of the face that each fixed side lies on."""
        skin, under = self._skin, np.zeros(len(self._skin.sides), dtype=int)
        for faces, rows in zip(self.matching.members(self.match), groups_of(skin.regions)):
            centres = (
                side_centres(model.patches, skin.sides[rows].tolist()) if faces[1:] else skin.sides[rows]
            )
            under[rows] = self._solid.nearest_faces(centres, faces)
        return under

    def _on_faces(self, model: Model) -> Model:
        """With the numbers of the solid's faces as its ids."""
        ids = np.zeros(model.topology.boundary_ids.shape, dtype=int)
        ids[tuple(self._skin.sides.T)] = 1 + self._faces_under(model)
        topology = replace(model.topology.of_bodies(model.topology.materials), boundary_ids=ids)
        return Model.of(model.patches, topology)

    def _measured(self, model: Model) -> FaceFidelity:
        return FaceFidelity(SplineMap(model), self._virtual, self._problem.features)

    @cached_property
    def was_singular(self) -> bool:
        return bool(SplineMap(self._skin.model).survey.singular())

    def unmoved(self) -> FaceFidelity:
        return self._measured(self._on_faces(self._skin.model))

    def _by_face(self, moved: Model) -> tuple[Array, Match] | None:
        """Where a region has several faces, a first move shows which of them each side belongs on."""
        used, regions = np.unique(self._faces_under(moved), return_inverse=True)
        if len(used) == len(self._solid.faces) > 1 + self._skin.regions.max():
            with suppress(FacesDifferError):  # sides lie across the edges within a region
                return regions, self.matching.along_edges(regions, used)
        return None

    def _finished(self, moved: Model, match: Match, pinned: Array, usual: float) -> Iterator[FaceFidelity]:
        """As it is, and fitted again if it is off, or if arcs are further off than is `usual`."""
        given = self._skin, match, pinned, self._problem.features
        yield (first := self._measured(with_cusps_opened(self._on_faces(moved), *given)))
        if not first.close or _has_spoilt_arcs(first, usual):
            yield self._measured(with_cusps_opened(refitted(first.mapping.model, *given), *given))

    def attempts(self, usual: float) -> Iterator[FaceFidelity]:
        """The quickest and most exact first."""
        mover = Mover(self._skin, self._skin.regions, self.matching, self.match, self._solid)
        yield from self._finished(moved := mover.moved(), self.match, mover.at_vertices, usual)
        if by_face := self._by_face(moved):
            regions, match = by_face
            mover = Mover(self._skin, regions, self.matching, match, self._solid)
            yield from self._finished(mover.moved(), match, mover.at_vertices, usual)
        if is_as_the_fallback_makes_it(moved):
            # Its cusps were opened by leaving the faces, and tiny cells keep that if they keep their shape.
            old, tolerance = self._skin.model, max(self._problem.features.tolerance, LEAST_TOLERANCE)
            moves = eased(old, moved.points - old.points, _TINY * tolerance, _GIVE * tolerance)
            yield from self._finished(
                old.with_points(old.points + moves), self.match, mover.at_vertices, usual
            )


def _has_spoilt_arcs(fidelity: FaceFidelity, usual: float) -> bool:
    """Arcs that were exact should stay so. Otherwise a gradient could be a few percent off."""
    is_rational = any(stack.rational for stack in fidelity.mapping.model.space.stacks)
    return is_rational and fidelity.distance.largest > usual


def _best(carrier: _Carrier, earlier: Earlier) -> FaceFidelity:
    """The first attempt that is sound and as near as is usual, or else the nearest of the best."""
    first = earlier.origin.fit if earlier.origin else earlier.fit
    usual = max(_FARTHER * first.distance.largest, _EXACT) if first else np.inf

    def faults(attempt: FaceFidelity) -> tuple[bool, ...]:
        """The worst first. A fold inside may still be removed."""
        survey = attempt.mapping.survey
        is_folded = not attempt.close or bool(survey.negative())
        is_worse = is_folded or bool(survey.singular()) and not carrier.was_singular
        return not attempt.close, is_folded, is_worse, is_folded or not attempt.mapping.certificate.valid

    attempts: list[FaceFidelity] = []
    for attempt in carrier.attempts(usual):
        attempts.append(attempt)
        # Spoilt arcs get one more attempt, in which they are fitted again.
        if not any(faults(attempt)) and (attempts[1:] or not _has_spoilt_arcs(attempt, usual)):
            break
    return min(attempts, key=lambda each: (*faults(each), each.distance.largest))


def _misfit(fidelity: FaceFidelity) -> LargeChangeError:
    solid = fidelity.features.solid
    if not fidelity.within_tolerance:
        return too_far(fidelity.distance, fidelity.features.tolerance)
    faces = sorted({solid.id_of(face) for face in np.flatnonzero(fidelity.missed).tolist()})
    return LargeChangeError(
        f"on the same knots the model misses {face_list(faces) if faces else 'the volume'}", faces
    )


def onto_solid(model: Model, problem: SolidProblem, earlier: Earlier, signature: Signature) -> Carried:
    """The `model` is the part of the `earlier` one that has this `signature` now. Raises NoLayoutError."""
    carrier = _Carrier(model, problem)
    load_kernels(problem.request.monitor)
    fidelity = carrier.unmoved() if earlier.had(signature) else None
    if not (fidelity and fidelity.close):
        fidelity = _best(carrier, earlier)
    if not fidelity.close:
        raise _misfit(fidelity)
    kept_ids = carrier.matching.renumbered(carrier.match)
    return Carried(fidelity.mapping, fidelity.distance, problem.options.tolerance, kept_ids)
