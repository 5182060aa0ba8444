"""A CAD solid, for which blocks are found and fitted to its faces."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.cad.part import Part
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.fitting.faces.pieces import by_piece
from volparam.frontends.base import FrontEnd, Report, Source
from volparam.geometry.triangles import Triangles
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem
from volparam.patches.model import Model
from volparam.request import Request
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import groups_of
from volparam.validity.spline_map import SplineMap


@dataclass
class SolidInput(FrontEnd):
    noun = "solid"
    needs_fit = True
    source: Source
    part: Part

    def build(self, request: Request) -> Boundary:
        boundary = best_boundary(SolidProblem(self.part.solid, self._ids, request))
        return replace(boundary, mapping=boundary.mapping.named(self.part.names))

    @property
    def _ids(self) -> list[int]:
        """The boundary id of each of the solid's faces."""
        return self.part.ids or [face.number for face in self.part.solid.faces]

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        record, options = FitRecord.from_dict(stored.header.get("fit")), request.options
        if not record or record.trial not in (None, options.settings("bijective")):
            return None
        problem = SolidProblem(self.part.solid, self._ids, request)
        mapping = SplineMap(Model.of(stored.volumes, stored.topology))
        on_faces = SplineMap(by_piece(mapping.model, problem.solid, self._ids))
        if not FaceFidelity(on_faces, problem.topologies.smooth, problem.features).close:
            return None
        problem.warn_of(record, mapping.model)
        return Boundary.of_own(mapping, options.tolerance, replace(record, resumed=True))

    def describe(self) -> Report:
        """Its faces are listed under their boundary ids."""
        part, solid = self.part, self.part.solid
        faces = []
        for number, members in enumerate(groups_of(np.array(self._ids) - 1), 1):
            pieces = [solid.faces[index] for index in members]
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
