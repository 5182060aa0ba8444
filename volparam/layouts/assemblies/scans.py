"""Bonded meshes as a piece of an assembly: split tetrahedra, whose sides are bent onto the meshes.

The bodies get one set of walls, in which two that touch share their triangles. Those are decimated, and each
body is filled by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import Distance, FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import MeshingError, NoLayoutError
from volparam.fitting.icp.hausdorff import VOLUME_TOLERANCE, Distances
from volparam.formats.text import quoted
from volparam.geometry.triangles import Triangles
from volparam.layouts.assemblies.bending import bent_onto
from volparam.layouts.assemblies.pieces import FaceSet, OuterFace, Piece
from volparam.layouts.assemblies.scan_walls import ScanWalls
from volparam.layouts.assessment import UNSTRUCTURED
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.scans import Portion, ScanTarget, mesh_signature, onto_scan
from volparam.layouts.tetrahedra.mesher import require_mesher, tetrahedra_of_bodies
from volparam.layouts.tetrahedra.of_mesh import ERRORS, GRADING, PASSES, split_patches
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import in_a_row
from volparam.shapes.assembly import Assembly, OverlapRule
from volparam.shapes.mesh.crossing import crossing_of
from volparam.shapes.mesh.shared_walls import SharedWalls
from volparam.validity.sizes import material_volumes
from volparam.validity.spline_map import SplineMap

_DEGREE = 2


@dataclass(frozen=True)
class ScanPiece(Piece):
    """The bodies of an `assembly`, which are all bonded. The `rule` settles their overlaps.

    Some of their triangles have the `marks`.
    """

    assembly: Assembly
    rule: OverlapRule
    marks: Sequence[str]
    fit_tolerance: float

    @property
    def numbers(self) -> list[int]:
        return self._walls.fine.materials

    @cached_property
    def _walls(self) -> ScanWalls:
        return ScanWalls(self.assembly, self.rule, self.fit_tolerance * self.assembly.diagonal)

    def listed(self, request: Request, first_free: int) -> tuple[list[OuterFace], list[FaceSet]]:
        walls, faces = self._walls.fine, []
        for rank, number in enumerate(self.numbers):
            if (is_outer := (walls.materials_beside == (number, 0)).all(axis=1)).any():
                own = walls.triangles.part(is_outer)
                faces.append(OuterFace(first_free + rank, number, "mesh", float(own.areas.sum()), own))
        return faces, []

    def _filled(self, walls: SharedWalls, degree: int, first_free: int) -> Model:
        if crossing_of(walls.triangles):
            raise MeshingError("its triangles cross")
        triangles = walls.triangles
        points, tetrahedra, materials = tetrahedra_of_bodies(
            triangles.points, triangles.faces, walls.materials_beside, GRADING, PASSES
        )
        model = split_patches(points, tetrahedra, degree)
        topology = replace(model.topology, materials=materials.repeat(4))
        ids = topology.outer * (first_free + np.searchsorted(self.numbers, topology.materials))[:, None]
        return Model.of(model.patches, replace(topology, boundary_ids=ids))

    def distance(self, model: Model) -> Distance:
        on_walls = Model.of(model.patches, replace(model.topology, ids_on_borders=True))
        return Distances(on_walls, self._walls.followed).summary()

    def _volume_errors(self, model: Model) -> dict[int, float]:
        """Against a body's own mesh, or against its walls if an overlap has changed it."""
        changed = {number for contact in self.assembly.overlaps for number in contact.bodies}
        wanted = {body.number: body.volume for body in self.assembly.bodies}
        wanted |= {number: self._walls.fine.skin_of(number).volume for number in changed}
        return {number: volume / wanted[number] - 1 for number, volume in material_volumes(model).items()}

    def _remedy(self, model: Model, distance: Distance) -> str | None:
        if distance.largest > self.fit_tolerance:
            return f"Try --fit-tolerance {min(suggested_tolerance(distance.largest), 0.5):.2g}"
        errors = self._volume_errors(model)
        if abs(errors[worst := max(errors, key=lambda number: abs(errors[number]))]) <= VOLUME_TOLERANCE:
            return None
        return (
            f"The volume of {self.assembly.body(worst).title} is {errors[worst]:+.1%} off the mesh's, "
            f"and may be only {VOLUME_TOLERANCE:.0%}; lower --fit-tolerance, or give the bodies as STEP"
        )

    def _models(self, request: Request, first_free: int) -> Iterator[Model]:
        faults = []
        for walls in self._walls.coarse():
            try:
                model = self._filled(walls, request.options.degree or _DEGREE, first_free)
            except MeshingError as error:
                faults.append(str(error))
                tell("detail", f"{error}; meshing more finely")
                continue
            tell("note", f"trying {model.space.count} patches from split tetrahedra")
            yield bent_onto(model, self._walls.fine)
        if len(faults) == len(ERRORS):
            raise MeshingError(
                f"no unstructured mesh was found in {len(faults)} ways; in the last, {faults[-1]}"
            )

    def laid_out(self, request: Request, first_free: int) -> tuple[Boundary, list[FaceSet]]:
        if request.layout not in ("auto", UNSTRUCTURED):
            raise NoLayoutError(f"bonded scans get no blocks\nDrop --layout {request.layout}")
        if names := list(map(quoted, self.marks)):
            tell("warning", f"no boundary group for {in_a_row(names)}, as bonded scans keep no marks")
        fallback = () if request.layout == "auto" else None
        try:
            require_mesher()
            for model in self._models(request, first_free):
                remedy = self._remedy(model, distance := self.distance(model))
                record = FitRecord(
                    distance, self.fit_tolerance, remedy, False, UNSTRUCTURED, fallback, "mesh"
                )
                boundary = Boundary.of_own(SplineMap(model), request.options.tolerance, record)
                if not remedy:
                    break
        except MeshingError as error:
            raise NoLayoutError(f"{error}\nTry another --fit-tolerance, or give the bodies as STEP") from None
        return boundary, []

    def is_followed(self, model: Model, record: FitRecord, request: Request, first_free: int) -> bool:
        return self._remedy(model, self.distance(model)) is None

    @cached_property
    def signature(self) -> Signature:
        return mesh_signature(Triangles.joined([body.surface for body in self.assembly.bodies]))

    def carried(
        self, model: Model, earlier: Earlier, request: Request, first_free: int
    ) -> tuple[Carried, list[FaceSet]]:
        topology, walls = replace(model.topology, ids_on_borders=True), self._walls
        portions = [
            Portion(topology.fixed & (topology.materials == number)[:, None], walls.fine.skin_of(number))
            for number in self.numbers
        ]
        scan = ScanTarget(walls.followed, portions, self.signature, self._remedy)
        return onto_scan(Model.of(model.patches, topology), scan, earlier, self.fit_tolerance), []
