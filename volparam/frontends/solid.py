"""A CAD solid, for which blocks are found and fitted to its faces."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.cad.part import Part
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.fitting.faces.pieces import by_piece
from volparam.frontends.base import FrontEnd, Group, Report, Source, listed_groups
from volparam.geometry.triangles import Triangles
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem
from volparam.options import Options
from volparam.patches.model import Model
from volparam.request import Request
from volparam.shapes.solid.brep import SAME, CadFace, Solid
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import groups_of
from volparam.validity.spline_map import SplineMap

# A fit needs a tolerance of so many times the widest gap.
_ROOM_FOR_GAPS = 2.0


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
        """No model is nearer to faces than they are to each other, so gaps that the file allows count."""
        options, solid = request.options, self.part.solid
        if self.part.joined_within and options.tolerance == Options.tolerance:
            gap = min(Features(solid, 0.0).widest_gap, self.part.joined_within)
            if (needed := suggested_tolerance(max(_ROOM_FOR_GAPS * gap, SAME))) > options.tolerance:
                remark = f"its faces lie up to {gap:.2g} of the diagonal apart"
                remark += f", so they are followed within {needed:.2g}"
                request.monitor.tell("warning", f"{self.source.name}: {remark}")
                request = replace(request, options=replace(options, tolerance=needed))
        return SolidProblem(solid, self._ids, request)

    @property
    def _ids(self) -> list[int]:
        """The boundary id of each of the solid's faces."""
        return self.part.ids or [face.number for face in self.part.solid.faces]

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        record, options = FitRecord.from_dict(stored.header.get("fit")), request.options
        if not record or record.trial not in (None, options.settings("bijective")):
            return None
        problem = self._problem(request)
        mapping = SplineMap(Model.of(stored.volumes, stored.topology))
        on_faces = SplineMap(by_piece(mapping.model, problem.solid, self._ids))
        if not FaceFidelity(on_faces, problem.topologies.smooth, problem.features).close:
            return None
        problem.warn_of(record, mapping.model)
        return Boundary.of_own(mapping, options.tolerance, replace(record, resumed=True))

    @property
    def _faces_by_id(self) -> list[list[CadFace]]:
        faces = self.part.solid.faces
        return [[faces[index] for index in own] for own in groups_of(np.array(self._ids) - 1)]

    def groups(self, request: Request) -> list[Group]:
        members = self._faces_by_id
        pieces = [Triangles.joined([face.triangles for face in own]) for own in members]
        areas = [sum(face.area for face in own) for own in members]
        return listed_groups(pieces, areas, self.part.names, self.part.marks)

    def describe(self) -> Report:
        """Its faces are listed under their boundary ids."""
        part, solid = self.part, self.part.solid
        faces = []
        for number, pieces in enumerate(self._faces_by_id, 1):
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
