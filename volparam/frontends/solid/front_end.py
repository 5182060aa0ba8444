"""A CAD solid, for which blocks are found and fitted to its faces."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.frontends.base import FrontEnd, Report, Request, Source
from volparam.frontends.blocks.hexahedra import read_blocks
from volparam.frontends.solid.fit.boundary import best_boundary, warn_of_fallback, warn_of_shared_sides
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.search import Search
from volparam.frontends.solid.part import Part
from volparam.frontends.solid.virtual_topology import VirtualTopologies
from volparam.geometry.triangles import Triangles
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.model import Model
from volparam.spline.arrays import Array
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
        return best_boundary(Search(solid, request), blocks)

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        """The stored layout must have a boundary group for each face, too."""
        solid, topology, tolerance = self.part.solid, stored.topology, request.options.tolerance
        record, numbers = FitRecord.from_dict(stored.header.get("fit")), [face.number for face in solid.faces]
        known = np.isin(topology.boundary_ids[topology.outer], numbers).all()
        if not record or not known or list(ids_by_group(topology)) != numbers:
            return None
        mapping, virtual = SplineMap(Model.of(stored.volumes, topology)), VirtualTopologies.of(solid).smooth
        if not Candidate("stored", mapping, virtual, tolerance).close:
            return None
        boundary = Boundary.of_fit(mapping, replace(record, resumed=True), tolerance)
        warn_of_fallback(record, request)
        warn_of_shared_sides(mapping.model, virtual, request)
        return boundary

    def describe(self) -> Report:
        """Its faces are listed under their boundary ids."""
        part, solid = self.part, self.part.solid
        faces = [
            {"id": face.number, "kind": face.kind, "area": face.area, "centre": face.centre.tolist()}
            for face in solid.faces
        ]
        sizes = {"volume": solid.volume, "diagonal": solid.diagonal}
        return {"solid": {"number": part.number, "solids_in_file": part.count, **sizes, "faces": faces}}

    def triangles(self) -> list[Triangles]:
        return [face.triangles for face in self.part.solid.faces]

    def distance_field(self, model: Model, points: Array) -> Array:
        solid = self.part.solid
        return np.abs(solid.heights(range(len(solid.faces)), points)[0]) / solid.diagonal
