"""A CAD solid, for which blocks are found and fitted to its faces."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.cad.part import Part
from volparam.fitting.faces.sets import FaceIds
from volparam.frontends.base import FrontEnd, Group, Report, Source, listed_groups
from volparam.geometry.triangles import Triangles
from volparam.layouts.carrying.carried import boundary_of
from volparam.layouts.carrying.refusals import require_one_body
from volparam.layouts.carrying.solids import onto_solid, solid_signature
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem, with_room_for_gaps
from volparam.patches.model import Model
from volparam.request import Request
from volparam.shapes.assembly import Assembly
from volparam.shapes.solid.brep import CadFace, Solid
from volparam.spline.arrays import groups_of
from volparam.validity.spline_map import SplineMap


@dataclass
class SolidInput(FrontEnd):
    noun = "solid"
    needs_fit = True
    source: Source
    part: Part

    def build(self, request: Request) -> Boundary:
        problem = self._problem(request)
        return problem.marked(best_boundary(problem), self.part.names, self.part.marks)

    def _problem(self, request: Request) -> SolidProblem:
        part = self.part
        request = with_room_for_gaps(part.solid, part.joined_within, request, self.source.name)
        return SolidProblem(part.solid, FaceIds.of(part.solid, part.face_ids, part.last_id + 1), request)

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        record, options = FitRecord.from_dict(stored.header.get("fit")), request.options
        if not record or record.trial not in (None, options.settings("bijective")):
            return None
        mapping = SplineMap(Model.of(stored.volumes, stored.topology))
        if not self._problem(request).accepts_stored(mapping.model, record):
            return None
        return Boundary.of_own(mapping, options.tolerance, replace(record, resumed=True))

    def carry(self, earlier: Earlier, request: Request) -> Boundary:
        require_one_body(earlier)
        carried = onto_solid(earlier.model, self._problem(request), earlier, solid_signature(self.part.solid))
        boundary = boundary_of(replace(carried, marks=self.part.all_marks), earlier, request)
        assert boundary.fit
        return replace(boundary, fit=replace(boundary.fit, of="solid", machined=False))

    def signatures(self) -> list[Signature]:
        return [solid_signature(self.part.solid)]

    @property
    def _faces_by_id(self) -> dict[int, list[CadFace]]:
        faces, by_id = self.part.solid.faces, groups_of(np.array(self.part.face_ids))
        return {number: [faces[index] for index in own] for number, own in enumerate(by_id) if len(own)}

    def groups(self, request: Request) -> list[Group]:
        faces = {
            number: (Triangles.joined([face.triangles for face in own]), sum(face.area for face in own))
            for number, own in self._faces_by_id.items()
        }
        return listed_groups(faces, self.part.names, self.part.marks)

    @property
    def bodies(self) -> Assembly:
        return Assembly([self.part.body._replace(number=1)])

    def describe(self) -> Report:
        """Its faces are listed under their boundary ids."""
        part, solid = self.part, self.part.solid
        faces = []
        for number, pieces in self._faces_by_id.items():
            whole = pieces[0]
            if len(pieces) > 1:
                triangles = Triangles.joined([piece.triangles for piece in pieces])
                whole = replace(whole, kind="spline surface", triangles=triangles)
            area = sum(piece.area for piece in pieces)
            entry = {"id": number, "kind": whole.kind, "area": area, "centre": whole.centre.tolist()}
            faces.append(entry | {"name": part.names.get(number)})
        sizes = {"volume": solid.volume, "diagonal": solid.diagonal}
        return {"solid": {"number": part.number, "solids_in_file": part.count, **sizes, "faces": faces}}

    @property
    def shape(self) -> Solid:
        return self.part.solid

    def triangles(self) -> list[Triangles]:
        """Any face may stand in for one that was dropped."""
        faces = {
            number: Triangles.joined([face.triangles for face in own])
            for number, own in self._faces_by_id.items()
        }
        return [faces.get(number, faces[min(faces)]) for number in range(1, max(faces) + 1)]
