"""A triangle mesh, which becomes patches whose spline boundary follows it within a tolerance."""

from dataclasses import dataclass, replace

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.frontends.base import FrontEnd, Report, Request, Source
from volparam.frontends.blocks.corners import with_corners_put_back
from volparam.frontends.blocks.hexahedra import read_blocks, with_first_knots
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.fit.search import DEGREE, Fit, fit
from volparam.frontends.mesh.hausdorff import (
    VOLUME_TOLERANCE,
    Distances,
    boundary_triangles,
    distances_both_ways,
    volume_error,
)
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels


@dataclass
class MeshInput(FrontEnd):
    noun = "mesh"
    needs_fit = True
    source: Source
    scan: Scan

    def refusal(self, layout: str) -> str | None:
        if layout in ("blocks", "unstructured"):
            return f"is a mesh, and --layout {layout} needs faces; give coarse hexahedra by --layout FILE"
        return None

    def build(self, request: Request) -> Boundary:
        """The closest fit. Unless it is valid and within the tolerance, `admit` refuses it."""
        scan, options, monitor = self.scan, request.options, request.monitor
        if blocks := read_blocks(scan.surface, scan.genus, self.noun, options):
            degree = options.degree or DEGREE
            blocks = with_corners_put_back(blocks)
            blocks = with_first_knots(blocks, scan.surface.diagonal, degree, options.max_control_points)
        load_kernels(monitor)
        with monitor.stage("fit"):
            found = fit(scan, blocks, request)
        remedy = None if found.done else self._remedy(found, request)
        if found.done:
            self._warn_of_lost_handles(request)
        record = FitRecord(found.distance, options.fit_tolerance, remedy)
        with monitor.outside_grace():
            boundary = Boundary.of_fit(SplineMap(found.model), record, options.tolerance)
        return replace(boundary, has_inside=True)

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        options, model = request.options, Model.of(stored.volumes, stored.topology)
        record = FitRecord(Distances(model, self.scan.surface).summary(), options.fit_tolerance, resumed=True)
        boundary = Boundary.of_fit(SplineMap(model), record, options.tolerance)
        too_far = record.distance.largest > options.fit_tolerance or self._wrong_volume(model)
        if too_far or not boundary.mapping.certificate.valid:
            return None
        self._warn_of_lost_handles(request)
        return boundary

    def describe(self) -> Report:
        scan = self.scan
        counts = {"triangles": scan.triangles, "genus": scan.genus, "closed_holes": scan.holes}
        return {"mesh": counts | {"volume": scan.surface.volume, "diagonal": scan.surface.diagonal}}

    def check(self, request: Request) -> Report | None:
        """Reading showed that it is one closed surface. What is left is whether a layout suits it."""
        scan = self.scan
        if not read_blocks(scan.surface, scan.genus, self.noun, request.options) and scan.genus:
            request.monitor.tell("warning", f"{self.source.name}: {self._handle_remedy()}")
        return {"kind": "mesh", "verdict": "admissible"}

    def triangles(self) -> list[Triangles]:
        return [self.scan.surface]

    def distance_field(self, model: Model, points: Array) -> Array:
        return distances_both_ways(points, boundary_triangles(model), self.scan.surface)

    def _handle_remedy(self) -> str:
        genus = self.scan.genus
        return (
            f"The mesh has {counted(genus, 'handle')} (genus {genus}), which one patch cannot follow; "
            "give coarse hexahedra with as many handles by --layout FILE"
        )

    def _wrong_volume(self, model: Model) -> str | None:
        error = volume_error(model, self.scan.surface)
        if abs(error) <= VOLUME_TOLERANCE:
            return None
        return f"Its volume is {error:+.1%} off the mesh's, and may be only {VOLUME_TOLERANCE:.0%}"

    def _warn_of_lost_handles(self, request: Request) -> None:
        if (genus := self.scan.genus) and request.layout != "file":
            request.monitor.tell("warning", f"the mesh has {counted(genus, 'handle')} that the model lacks")

    def _remedy(self, found: Fit, request: Request) -> str:
        options = request.options
        reached = suggested_tolerance(max(found.distance.largest, options.fit_tolerance))
        accept = f"--fit-tolerance {min(reached, 0.5):.2g}"
        cap = f"--max-control-points (now {options.max_control_points})"
        if self.scan.genus and request.layout != "file":
            return self._handle_remedy()
        if request.monitor.cut_short:
            return "The time ran out; raise --time-limit"
        if found.distance.largest <= options.fit_tolerance and (wrong := self._wrong_volume(found.model)):
            # A wider tolerance would not help.
            blocks = "give blocks that follow the wall by --layout FILE"
            return f"{wrong}, as happens to a thin wall; {f'raise {cap}, or ' * found.full}{blocks}"
        if found.full:
            return f"Raise {cap}, or try {accept}"
        if request.layout == "file":
            return f"Give the layout blocks of its own there, or try {accept}"
        return f"Try {accept}, or give blocks that follow the shape there by --layout FILE"
