"""A triangle mesh, which becomes patches whose spline boundary follows it within a tolerance."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.errors import FacesDifferError, about
from volparam.fitting.icp.hausdorff import Distances, boundary_triangles, distances_both_ways, wrong_volume
from volparam.frontends.base import FrontEnd, Group, Report, Source, listed_groups
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.machined import machined
from volparam.geometry.triangles import Triangles
from volparam.layouts.advice import ONE_BOX, remedy_for_handles
from volparam.layouts.blocks.given import read_blocks
from volparam.layouts.carrying.carried import Carried, boundary_of
from volparam.layouts.carrying.meshes import onto_machined, onto_mesh
from volparam.layouts.carrying.refusals import require_one_body
from volparam.layouts.carrying.scans import mesh_signature
from volparam.layouts.machined import Machined, machined_boundary
from volparam.layouts.meshes import MeshProblem
from volparam.layouts.search import best_boundary
from volparam.patches.model import Model
from volparam.recognition.tessellation import Unrecognised
from volparam.request import Request
from volparam.runtime.threads import using_threads
from volparam.runtime.wording import counted
from volparam.shapes.assembly import Assembly, Body
from volparam.shapes.mesh.crossing import mended
from volparam.shapes.mesh.groups import MeshGroups
from volparam.shapes.mesh.mesh import Mesh
from volparam.spline.arrays import Array, groups_of
from volparam.validity.spline_map import SplineMap


@dataclass
class MeshInput(FrontEnd):
    noun = "mesh"
    needs_fit = True
    source: Source
    scan: Scan
    name: str | None = None

    def refusal(self, layout: str) -> str | None:
        if self.scan.cavities and layout in ONE_BOX:
            cavities = counted(self.scan.cavities, "closed hollow")
            return f"has {cavities}, and a cavity is more than --layout {layout} can keep; use --layout auto"
        return None

    def build(self, request: Request) -> Boundary:
        """As a solid if it is machined, and else the closest fit. `admit` refuses one that is no result."""
        apart = self._with_walls_apart(request)
        with self._unless_a_scan(request):
            return machined_boundary(self._machined(apart, request), self.scan.cavities, request)
        return best_boundary(MeshProblem(self.shape, apart, request))

    def fitted_as_a_scan(self, request: Request) -> Boundary:
        return best_boundary(MeshProblem(self.shape, self._with_walls_apart(request), request))

    def _machined(self, apart: Triangles, request: Request) -> Machined:
        if apart is not self.scan.surface:
            raise Unrecognised
        with using_threads(request.options.threads):
            return machined(self.shape, request.options.fit_tolerance)

    @contextmanager
    def _unless_a_scan(self, request: Request) -> Iterator[None]:
        """Passes over a mesh that is no solid. If it looks like one, the user hears why."""
        try:
            yield
        except Unrecognised as reason:
            if str(reason) and request.layout not in (*ONE_BOX, "file"):
                remark = f"is fitted like a scan, without groups for its faces, as {reason}"
                request.monitor.tell("warning", f"{self.source.name}: {remark}")

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        options, surface = request.options, self.scan.surface
        model = Model.of(stored.volumes, stored.topology)
        earlier = FitRecord.from_dict(stored.header.get("fit"))
        assert earlier and earlier.layout
        if earlier.trial not in (None, options.settings("bijective")):
            return None
        # The search among long, thin triangles overrates the distance of a model that follows them exactly.
        distance = earlier.distance if earlier.machined else Distances(model, surface).summary()
        too_far = distance.largest > options.fit_tolerance or wrong_volume(model, surface)
        mapping = SplineMap(model)
        if too_far or not mapping.certificate.valid:
            return None
        record = replace(earlier, distance=distance, resumed=True)
        MeshProblem(self.shape, self._with_walls_apart(request), request).warn_of(record, model)
        return Boundary.of_own(mapping, options.tolerance, record)

    def carried(self, model: Model, earlier: Earlier, request: Request) -> Carried:
        """The `model` is the part of the `earlier` one that is this mesh."""
        assert earlier.fit
        if earlier.fit.of == "mesh" and not earlier.fit.machined:
            return onto_mesh(model, self.shape, earlier, request)
        try:
            found = self._machined(self._with_walls_apart(request), request)
        except Unrecognised as reason:
            cause = f", as {reason}" if str(reason) else ""
            raise FacesDifferError(f"the mesh has no faces that could be recognised{cause}") from None
        return onto_machined(model, found, earlier, request)

    def carry(self, earlier: Earlier, request: Request) -> Boundary:
        require_one_body(earlier)
        assert earlier.fit
        boundary = boundary_of(self.carried(earlier.model, earlier, request), earlier, request)
        assert boundary.fit
        is_machined = earlier.fit.machined or earlier.fit.of == "solid"
        return replace(boundary, fit=replace(boundary.fit, of="mesh", machined=is_machined))

    def signatures(self) -> list[Signature]:
        return [mesh_signature(self.scan.surface)]

    def groups(self, request: Request) -> list[Group]:
        apart = self._with_walls_apart(request)
        groups = MeshGroups.by_shell(self.scan.surface, self.scan.marks)
        with self._unless_a_scan(request):
            groups = self._machined(apart, request).groups
        pieces = [self.scan.surface.part(rows) for rows in groups_of(groups.ids)[1:]]
        return listed_groups(dict(enumerate(zip(pieces, groups.areas[1:].tolist()), 1)), {}, groups.marks)

    @property
    def bodies(self) -> Assembly:
        return Assembly([Body(1, self.name, self.scan.surface.volume, self.scan.surface)])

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
            groups = self.groups(request)
        if self.scan.genus and request.layout in ONE_BOX:
            request.monitor.tell("warning", f"{self.source.name}: {remedy_for_handles(self.scan.genus)}")
        return {
            "kind": "mesh",
            "verdict": "admissible",
            "boundary_groups": [each.as_dict() for each in groups],
        }

    @property
    def shape(self) -> Mesh:
        return Mesh(self.scan.surface, self.scan.genus, self.scan.cavities, self.scan.marks)

    def distance_field(self, model: Model, points: Array) -> Array:
        return distances_both_ways(points, boundary_triangles(model), self.scan.surface)

    def _with_walls_apart(self, request: Request) -> Triangles:
        surface, change = mended(self.scan.surface, request.options.fit_tolerance)
        if change:
            request.monitor.tell("warning", f"{self.source.name}: {change}")
        return surface
