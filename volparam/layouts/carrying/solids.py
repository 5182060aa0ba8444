"""An earlier model on a changed solid."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.errors import FacesDifferError, LargeChangeError
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.layouts.carrying.refitting import refitted
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.matching import Match, Matching
from volparam.layouts.carrying.moving import Mover
from volparam.layouts.carrying.refusals import too_far
from volparam.layouts.carrying.reopening import with_cusps_opened
from volparam.layouts.carrying.skin import Skin
from volparam.layouts.solids import SolidProblem
from volparam.patches.model import Model, side_centres
from volparam.runtime.wording import face_list
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, groups_of
from volparam.validity.spline_map import SplineMap


# Rational sides are fitted again once they are so many times farther off than at first, and not yet exact.
_FARTHER, _EXACT = 2.0, 1e-6


def solid_signature(solid: Solid) -> Signature:
    """By its vertices, as its triangles depend on the order of the faces."""
    centre = solid.vertices.mean(axis=0)
    covariance = (solid.vertices - centre).T @ (solid.vertices - centre) / len(solid.vertices)
    return Signature(solid.volume, sum(face.area for face in solid.faces), centre, covariance)


class _Carrier:
    """The steps for one `model`, whose bodies have the materials of the problem's solid."""

    def __init__(self, model: Model, problem: SolidProblem) -> None:
        self._problem, self._solid, self._skin = problem, problem.solid, Skin(model)
        self.matching = Matching(self._skin, problem)
        self.match = self._finest_match = self.matching.best()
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

    def on_faces(self, model: Model) -> Model:
        """With the numbers of the solid's faces as its ids."""
        ids = np.zeros(model.topology.boundary_ids.shape, dtype=int)
        ids[tuple(self._skin.sides.T)] = 1 + self._faces_under(model)
        topology = replace(model.topology.of_bodies(model.topology.materials), boundary_ids=ids)
        return Model.of(model.patches, topology)

    def _moved(self, regions: Array, match: Match) -> Model:
        return Mover(self._skin, regions, self.matching, match, self._solid).moved()

    def moved(self) -> Model:
        """Where a region has several faces, a first move shows which of them each side belongs on."""
        regions, match = self._skin.regions, self.match
        model = self._moved(regions, match)
        if any(faces[1:] for faces in self.matching.members(match)):
            used, regions = np.unique(self._faces_under(model), return_inverse=True)
            of_faces = np.searchsorted(used, np.arange(len(match.of_faces)))
            # Sides that lie across the edges within a region stay as the first move left them.
            with suppress(FacesDifferError):
                if len(used) == len(of_faces):
                    self._finest_match = self.matching.along_edges(regions, of_faces)
                    model = self._moved(regions, self._finest_match)
        return self._opened(self.on_faces(model))

    def _opened(self, model: Model) -> Model:
        return with_cusps_opened(model, self._skin, self._finest_match, self._problem.features)

    def measured(self, model: Model) -> FaceFidelity:
        return FaceFidelity(SplineMap(model), self._virtual, self._problem.features)

    def nearer(self, model: Model) -> Model:
        return self._opened(refitted(model, self._skin, self._finest_match, self._problem.features))


def _misfit(fidelity: FaceFidelity) -> LargeChangeError:
    solid = fidelity.features.solid
    if not fidelity.within_tolerance:
        return too_far(fidelity.distance, fidelity.features.tolerance)
    faces = sorted({solid.id_of(face) for face in np.flatnonzero(fidelity.missed).tolist()})
    return LargeChangeError(
        f"on the same knots the model misses {face_list(faces) if faces else 'the volume'}", faces
    )


def _needs_refitting(fidelity: FaceFidelity, earlier: Earlier) -> bool:
    """Arcs that were exact should stay so. Within the tolerance alone, an objective would have a kink."""
    first = earlier.origin.fit if earlier.origin else earlier.fit
    usual = max(_FARTHER * first.distance.largest, _EXACT) if first else np.inf
    is_rational = any(stack.rational for stack in fidelity.mapping.model.space.stacks)
    return not fidelity.close or is_rational and fidelity.distance.largest > usual


def onto_solid(model: Model, problem: SolidProblem, earlier: Earlier, signature: Signature) -> Carried:
    """The `model` is the part of the `earlier` one for the shape with this `signature`. Raises NoLayoutError."""
    carrier = _Carrier(model, problem)
    fidelity = carrier.measured(carrier.on_faces(model)) if earlier.had(signature) else None
    if not (fidelity and fidelity.close):
        fidelity = carrier.measured(carrier.moved())
        if _needs_refitting(fidelity, earlier):
            both = fidelity, carrier.measured(carrier.nearer(fidelity.mapping.model))
            fidelity = min(both, key=lambda each: (not each.close, each.distance.largest))
    if not fidelity.close:
        raise _misfit(fidelity)
    kept_ids = carrier.matching.renumbered(carrier.match)
    return Carried(fidelity.mapping, fidelity.distance, problem.options.tolerance, kept_ids)
