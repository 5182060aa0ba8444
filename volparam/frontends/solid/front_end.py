"""A CAD solid, for which blocks are found and fitted to its faces."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.frontends.base import FrontEnd, Report, Request, Source, warn_of_fallback
from volparam.frontends.blocks.hexahedra import read_blocks
from volparam.frontends.solid.features import Features
from volparam.frontends.solid.fit.boundary import best_boundary, warn_of_bare_faces
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.search import Search
from volparam.frontends.solid.part import Part
from volparam.frontends.solid.pieces import by_piece
from volparam.frontends.solid.virtual_topology import VirtualTopologies
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model
from volparam.spline.arrays import Array, groups_of
from volparam.validity.spline_map import SplineMap


@dataclass
class SolidInput(FrontEnd):
    noun = "solid"
    needs_fit = True
    source: Source
    part: Part

    def build(self, request: Request) -> Boundary:
        solid, blocks = self.part.solid, None
        if request.layout == "file":
            blocks = read_blocks(solid.surface, solid.genus, self.noun, request.options)
        boundary = best_boundary(Search(solid, request), self._ids, blocks)
        return replace(boundary, mapping=boundary.mapping.named(self.part.names))

    @property
    def _ids(self) -> list[int]:
        """The boundary id of each of the solid's faces."""
        return self.part.ids or [face.number for face in self.part.solid.faces]

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        solid, tolerance = self.part.solid, request.options.tolerance
        record, features = FitRecord.from_dict(stored.header.get("fit")), Features(solid, tolerance)
        mapping = SplineMap(Model.of(stored.volumes, stored.topology))
        on_faces = SplineMap(by_piece(mapping.model, solid, self._ids))
        if (
            not record
            or not Candidate("stored", on_faces, VirtualTopologies.of(solid).smooth, features).close
        ):
            return None
        warn_of_fallback(record, request)
        warn_of_bare_faces(mapping.model, features, self._ids, request)
        return Boundary.of_own(mapping, tolerance, replace(record, resumed=True))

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

    def triangles(self) -> list[Triangles]:
        return [face.triangles for face in self.part.solid.faces]

    def distance_field(self, model: Model, points: Array) -> Array:
        solid = self.part.solid
        return np.abs(solid.heights(range(len(solid.faces)), points)[0]) / solid.diagonal
