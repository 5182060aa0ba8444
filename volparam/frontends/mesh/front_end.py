"""A triangle mesh, which becomes patches whose spline boundary follows it within a tolerance."""

from dataclasses import dataclass, replace

from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.errors import about
from volparam.fitting.icp.hausdorff import Distances, boundary_triangles, distances_both_ways, wrong_volume
from volparam.frontends.base import FrontEnd, Report, Source
from volparam.frontends.mesh.cleaning import Scan
from volparam.geometry.triangles import Triangles
from volparam.layouts.advice import ONE_BOX, remedy_for_handles
from volparam.layouts.blocks.given import read_blocks
from volparam.layouts.meshes import MeshProblem
from volparam.layouts.search import best_boundary
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.wording import counted
from volparam.shapes.mesh.crossing import mended
from volparam.shapes.mesh.mesh import Mesh
from volparam.spline.arrays import Array
from volparam.validity.spline_map import SplineMap


@dataclass
class MeshInput(FrontEnd):
    noun = "mesh"
    needs_fit = True
    source: Source
    scan: Scan

    def refusal(self, layout: str) -> str | None:
        if self.scan.cavities and layout in ONE_BOX:
            cavities = counted(self.scan.cavities, "closed hollow")
            return f"has {cavities}, and a cavity is more than --layout {layout} can keep; use --layout auto"
        return None

    def build(self, request: Request) -> Boundary:
        """The closest fit. Unless it is valid and within the tolerance, `admit` refuses it."""
        return best_boundary(MeshProblem(self.shape, self._with_walls_apart(request), request))

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        options, surface = request.options, self.scan.surface
        model = Model.of(stored.volumes, stored.topology)
        earlier = FitRecord.from_dict(stored.header.get("fit"))
        assert earlier and earlier.layout
        distance, mapping = Distances(model, surface).summary(), SplineMap(model)
        too_far = distance.largest > options.fit_tolerance or wrong_volume(model, surface)
        if too_far or not mapping.certificate.valid:
            return None
        problem = MeshProblem(self.shape, self._with_walls_apart(request), request)
        problem.warn_of(record := problem.record(distance, earlier.layout), model)
        return Boundary.of_own(mapping, options.tolerance, replace(record, resumed=True))

    def describe(self) -> Report:
        scan = self.scan
        counts = {
            "triangles": scan.triangles,
            "genus": scan.genus,
            "cavities": scan.cavities,
            "closed_holes": scan.holes,
        }
        return {"mesh": counts | {"volume": scan.surface.volume, "diagonal": scan.surface.diagonal}}

    def check(self, request: Request) -> Report | None:
        """Reading showed that it is closed. It may still cross itself, or not suit the layout."""
        read_blocks(self.shape, request.options)
        with about(self.source.name):
            self._with_walls_apart(request)
        if self.scan.genus and request.layout in ONE_BOX:
            request.monitor.tell("warning", f"{self.source.name}: {remedy_for_handles(self.scan.genus)}")
        return {"kind": "mesh", "verdict": "admissible"}

    @property
    def shape(self) -> Mesh:
        return Mesh(self.scan.surface, self.scan.genus, self.scan.cavities)

    def distance_field(self, model: Model, points: Array) -> Array:
        return distances_both_ways(points, boundary_triangles(model), self.scan.surface)

    def _with_walls_apart(self, request: Request) -> Triangles:
        surface, change = mended(self.scan.surface, request.options.fit_tolerance)
        if change:
            request.monitor.tell("warning", f"{self.source.name}: {change}")
        return surface
