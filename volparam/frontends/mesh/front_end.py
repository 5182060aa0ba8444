"""A triangle mesh, which becomes patches whose spline boundary follows it within a tolerance."""

from dataclasses import dataclass, replace

from volparam.boundary.fit_record import Distance, FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import about
from volparam.frontends.base import FrontEnd, Report, Request, Source, warn_of_fallback
from volparam.frontends.blocks.corners import with_corners_put_back
from volparam.frontends.blocks.hexahedra import genus_of_blocks, read_blocks, with_first_knots
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.crossing import mended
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
from volparam.runtime.threads import using_threads
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels

_ONE_BOX = ("single", "padded")


@dataclass
class MeshInput(FrontEnd):
    noun = "mesh"
    needs_fit = True
    source: Source
    scan: Scan

    def refusal(self, layout: str) -> str | None:
        if self.scan.cavities and layout in _ONE_BOX:
            cavities = counted(self.scan.cavities, "closed hollow")
            return f"has {cavities}, and a cavity is more than --layout {layout} can keep; use --layout auto"
        return None

    def build(self, request: Request) -> Boundary:
        """The closest fit. Unless it is valid and within the tolerance, `admit` refuses it."""
        scan, options, monitor = self.scan, request.options, request.monitor
        if blocks := self._given_blocks(request):
            degree = options.degree or DEGREE
            blocks = with_corners_put_back(blocks)
            blocks = with_first_knots(blocks, scan.surface.diagonal, degree, options.max_control_points)
        load_kernels(monitor)
        with monitor.stage("fit"):
            apart = self._with_walls_apart(request)
            # SciPy has come in by now, and its own BLAS must be held to one thread too.
            with using_threads(options.threads):
                found = fit(scan, apart, blocks, request)
        remedy = None if found.done else "\n".join([*found.obstacles, self._remedy(found, request)])
        record = self._record(found.distance, found.layout, request)
        if found.done:
            self._warn_of_losses(found.model, record, request)
        with monitor.outside_grace():
            boundary = Boundary.of_own(
                SplineMap(found.model), options.tolerance, replace(record, remedy=remedy)
            )
        return replace(boundary, has_inside=True)

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        options, model = request.options, Model.of(stored.volumes, stored.topology)
        earlier = FitRecord.from_dict(stored.header.get("fit"))
        assert earlier and earlier.layout
        record = self._record(Distances(model, self.scan.surface).summary(), earlier.layout, request)
        boundary = Boundary.of_own(SplineMap(model), options.tolerance, replace(record, resumed=True))
        too_far = record.distance.largest > options.fit_tolerance or self._wrong_volume(model)
        if too_far or not boundary.mapping.certificate.valid:
            return None
        self._with_walls_apart(request)
        self._warn_of_losses(model, record, request)
        return boundary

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
        self._given_blocks(request)
        with about(self.source.name):
            self._with_walls_apart(request)
        if self.scan.genus and request.layout in _ONE_BOX:
            request.monitor.tell("warning", f"{self.source.name}: {self._handle_remedy()}")
        return {"kind": "mesh", "verdict": "admissible"}

    def triangles(self) -> list[Triangles]:
        return [self.scan.surface]

    def distance_field(self, model: Model, points: Array) -> Array:
        return distances_both_ways(points, boundary_triangles(model), self.scan.surface)

    def _given_blocks(self, request: Request) -> Model | None:
        return read_blocks(
            self.scan.surface, self.scan.genus - self.scan.cavities, self.noun, request.options
        )

    def _with_walls_apart(self, request: Request) -> Triangles:
        surface, change = mended(self.scan.surface, request.options.fit_tolerance)
        if change:
            request.monitor.tell("warning", f"{self.source.name}: {change}")
        return surface

    def _record(self, distance: Distance, layout: str, request: Request) -> FitRecord:
        fell_back = request.layout == "auto" and layout == "unstructured"
        return FitRecord(
            distance,
            request.options.fit_tolerance,
            layout=layout,
            blocking_faces=() if fell_back else None,
            of="mesh",
        )

    def _handle_remedy(self) -> str:
        genus = self.scan.genus
        return (
            f"The mesh has {counted(genus, 'handle')} (genus {genus}), which one patch cannot follow; "
            "use --layout auto, or give coarse hexahedra with as many handles by --layout FILE"
        )

    def _wrong_volume(self, model: Model) -> str | None:
        error = volume_error(model, self.scan.surface)
        if abs(error) <= VOLUME_TOLERANCE:
            return None
        return f"Its volume is {error:+.1%} off the mesh's, and may be only {VOLUME_TOLERANCE:.0%}"

    def _warn_of_losses(self, model: Model, record: FitRecord, request: Request) -> None:
        if lost := self.scan.genus - self.scan.cavities - genus_of_blocks(model):
            request.monitor.tell("warning", f"the mesh has {counted(lost, 'handle')} that the model lacks")
        warn_of_fallback(record, request)

    def _remedy(self, found: Fit, request: Request) -> str:
        options = request.options
        reached = suggested_tolerance(max(found.distance.largest, options.fit_tolerance))
        accept = f"--fit-tolerance {min(reached, 0.5):.2g}"
        cap = f"--max-control-points (now {options.max_control_points})"
        if self.scan.genus and request.layout in _ONE_BOX:
            return self._handle_remedy()
        if request.monitor.cut_short:
            return "The time ran out; raise --time-limit"
        blocks = "give blocks that follow the shape by --layout FILE"
        if request.layout not in ("auto", "file"):
            blocks = "use --layout auto"
        if found.distance.largest <= options.fit_tolerance and (wrong := self._wrong_volume(found.model)):
            # A wider tolerance would not help.
            return f"{wrong}, as happens to a thin wall; {f'raise {cap}, or ' * found.full}{blocks}"
        if found.full:
            return f"Raise {cap}, or try {accept}"
        if request.layout == "file":
            return f"Give the layout blocks of its own there, or try {accept}"
        return f"Try {accept}, or {blocks}"
