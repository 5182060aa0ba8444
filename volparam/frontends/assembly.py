"""Several bodies, which are bonded where they share area. Each becomes a material of one model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.cad.part import Part
from volparam.errors import InputError, about
from volparam.frontends.base import FrontEnd, Group, Report, Source, body_entries, listed_groups
from volparam.geometry.triangles import Triangles
from volparam.layouts.assemblies.carrying import onto_assembly
from volparam.layouts.assemblies.pieces import Piece, assembly_boundary, listed, restored
from volparam.layouts.assemblies.solids import SolidPiece, bonded
from volparam.layouts.carrying.carried import boundary_of
from volparam.options import Options
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.wording import format_point, listing, loose_bodies
from volparam.shapes.assembly import TOUCHES, Assembly, Contact, OverlapRule
from volparam.spline.arrays import Array, groups_of, lengths
from volparam.validity.sizes import material_volumes

# A body lies inside another if they share this much of its volume.
_WHOLLY = 0.999
# A solid whose model is off its volume by more than this share is named.
_VOLUME_TOLERANCE = 1e-3


@dataclass
class AssemblyInput(FrontEnd):
    """The chosen bodies among the files' `count`, and the loose `pieces` that they make."""

    noun = "assembly"
    needs_fit = True
    source: Source
    assembly: Assembly
    pieces: Sequence[Piece]
    count: int

    @classmethod
    def of_solids(
        cls, source: Source, parts: Sequence[Part], count: int, options: Options
    ) -> "AssemblyInput":
        bodies = [part.body for part in parts]
        sets, contacts = bonded(
            parts, options.tolerance * Assembly(bodies).diagonal, OverlapRule(options.overlap)
        )
        return cls(source, Assembly(bodies, contacts), SolidPiece.all_of(sets, parts), count)

    @property
    def _solid_pieces(self) -> list[SolidPiece]:
        return [piece for piece in self.pieces if isinstance(piece, SolidPiece)]

    def refusal(self, layout: str) -> str | None:
        is_bonded = any(piece.numbers[1:] for piece in self.pieces)
        if layout == "file" or layout == "single" and is_bonded:
            given = "FILE" if layout == "file" else layout
            return (
                f"holds several bodies, and --layout {given} is for one; drop it, or choose one with --solid"
            )
        return None

    def _overlap_in_words(self, overlap: Contact) -> str:
        assembly = self.assembly
        smaller, larger = sorted(map(assembly.body, overlap.bodies[::-1]), key=lambda body: body.volume)
        where = f"around {format_point(overlap.point)}"
        if overlap.size >= _WHOLLY * smaller.volume:
            return f"{smaller.title} lies inside {larger.title}: they overlap by {overlap.size:.6g} {where}"
        return f"{assembly.titles(overlap.bodies)} overlap by {overlap.size:.6g} {where}"

    def _refuse_overlaps(self, options: Options) -> None:
        if self.assembly.overlaps and not options.overlap:
            lines = listing([self._overlap_in_words(each) for each in self.assembly.overlaps])
            raise InputError(
                f"the bodies overlap, so it is not clear whose material is there:\n{lines}\n"
                "Say which keeps that volume with --overlap smaller or --overlap earlier, "
                "or leave a body out with --solid"
            )

    def _are_loose(self, contact: Contact) -> bool:
        return not any(set(contact.bodies) <= set(piece.numbers) for piece in self.pieces)

    def _remarks(self, options: Options) -> Iterator[str]:
        """On all that a user may not expect of how the bodies meet."""
        assembly, lines = self.assembly, []
        for overlap in assembly.overlaps if options.overlap else ():
            winner = OverlapRule(options.overlap).by_priority(list(map(assembly.body, overlap.bodies)))[0]
            lines.append(f"{self._overlap_in_words(overlap)}, which goes to body {winner.number}")
        if lines:
            yield f"--overlap {options.overlap} changes the bodies:\n{listing(lines)}"
        kept = {number for piece in self.pieces for number in piece.numbers}
        if lost := [body.number for body in assembly.bodies if body.number not in kept]:
            yield f"--overlap {options.overlap or 'earlier'} leaves nothing of {assembly.titles(lost)}"
        lines = [
            f"{assembly.titles(each.bodies)} touch {TOUCHES[each.kind]}, near {format_point(each.point)}"
            for each in assembly.contacts
            if each.kind in TOUCHES
        ]
        if lines:
            yield f"contact along a line or at a point is no bond, and carries no load:\n{listing(lines)}"
        if gaps := [each for each in assembly.contacts if each.kind == "gap" and self._are_loose(each)]:
            lines = [
                f"{assembly.titles(each.bodies)} by {each.size:.3g}, near {format_point(each.point)}"
                for each in gaps
            ]
            needed = suggested_tolerance(max(each.size for each in gaps) / assembly.diagonal)
            yield f"some bodies are just apart, and touch within --tolerance {needed:.2g}:\n{listing(lines)}"

    def _warn(self, request: Request) -> None:
        for remark in self._remarks(request.options):
            request.monitor.tell("warning", f"{self.source.name}: {remark}")

    def _warn_of_volumes(self, boundary: Boundary, request: Request) -> None:
        """A thin body may be followed within the tolerance and still be off."""
        if boundary.fit and boundary.fit.remedy:
            return
        found, lines = material_volumes(boundary.mapping.model), []
        for piece in self._solid_pieces:
            for number, volume in (piece.solid.volumes or {piece.numbers[0]: piece.solid.volume}).items():
                material = boundary.renumbering.bodies.get(number, number)
                if abs(error := found[material] / volume - 1) > _VOLUME_TOLERANCE:
                    lines.append(f"{self.assembly.body(number).title} by {error:+.2%}")
        if lines:
            remark = (
                f"some bodies miss their volume; a lower --tolerance brings them nearer:\n{listing(lines)}"
            )
            request.monitor.tell("warning", f"{self.source.name}: {remark}")

    def build(self, request: Request) -> Boundary:
        self._refuse_overlaps(request.options)
        self._warn(request)
        boundary = assembly_boundary(self.assembly, self.pieces, request)
        self._warn_of_volumes(boundary, request)
        return boundary

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        record = FitRecord.from_dict(stored.header.get("fit"))
        if not record or record.trial not in (None, request.options.settings("bijective")):
            return None
        if boundary := restored(self.pieces, Model.of(stored.volumes, stored.topology), record, request):
            self._warn(request)
            self._warn_of_volumes(boundary, request)
        return boundary

    def carry(self, earlier: Earlier, request: Request) -> Boundary:
        self._refuse_overlaps(request.options)
        self._warn(request)
        boundary = boundary_of(onto_assembly(self.assembly, self.pieces, earlier, request), earlier, request)
        self._warn_of_volumes(boundary, request)
        return boundary

    def signatures(self) -> list[Signature]:
        return [piece.signature for piece in self.pieces]

    def groups(self, request: Request) -> list[Group]:
        faces, marks = listed(self.assembly, self.pieces, request)
        return listed_groups({face.id: (face.triangles, face.area) for face in faces}, {}, marks)

    @property
    def bodies(self) -> Assembly:
        return self.assembly

    def describe(self) -> Report:
        """The faces of solids are listed under their boundary ids."""
        faces: list[dict[str, Any]] = [
            {
                "id": face.id,
                "body": face.body,
                "kind": face.kind,
                "area": face.area,
                "centre": face.triangles.centre.tolist(),
            }
            for piece in self._solid_pieces
            for face in piece.outer_faces()
        ]
        entry = {
            "bodies_in_files": self.count,
            "diagonal": self.assembly.diagonal,
            "pieces": [piece.numbers for piece in self.pieces],
            "faces": sorted(faces, key=lambda face: face["id"]),
        }
        volumes = {body.number: body.volume for body in self.assembly.bodies}
        names = {body.number: body.name for body in self.assembly.bodies}
        return {"assembly": entry, "bodies": body_entries(volumes, names, self.assembly.contacts)}

    def check(self, request: Request) -> Report:
        """It lays nothing out, so that a user soon sees what to choose among."""
        report = {"kind": "assembly", "verdict": "admissible"}
        try:
            with about(self.source.name):
                self._refuse_overlaps(request.options)
        except InputError as error:
            return report | {"verdict": "overlapping", "valid": False, "error": str(error)}
        self._warn(request)
        if self.pieces[1:]:
            request.monitor.tell(
                "warning", loose_bodies([self.assembly.titles(each.numbers) for each in self.pieces])
            )
        return report | {"boundary_groups": [group.as_dict() for group in self.groups(request)]}

    def triangles(self) -> list[Triangles]:
        """Those of each face, by its id. Meshes have no ids of their own, and come whole."""
        faces = {face.id: face.triangles for piece in self._solid_pieces for face in piece.outer_faces()}
        if not faces:
            return [body.surface for body in self.assembly.bodies]
        # A face that is wholly bonded is not seen, and any other may stand in for it.
        return [
            faces.get(face_id, faces[min(faces)])
            for face_id in range(1, max(piece.last_id for piece in self.pieces) + 1)
        ]

    def distance_field(self, model: Model, points: Array) -> Array:
        solids = [piece.solid for piece in self._solid_pieces]
        if not solids:
            surface = Triangles.joined([body.surface for body in self.assembly.bodies])
            return surface.distances(points) / surface.diagonal
        nearest = np.argmin([lengths(solid.surface.offsets(points)) for solid in solids], axis=0)
        found = np.zeros(len(points))
        for solid, rows in zip(solids, groups_of(nearest)):
            if len(rows):
                found[rows] = lengths(solid.onto(range(len(solid.faces)), points[rows]) - points[rows])
        return found / self.assembly.diagonal
