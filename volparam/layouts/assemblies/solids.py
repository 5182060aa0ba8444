"""Bonded solids, or a loose one, as a piece of an assembly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.cad import process
from volparam.cad.part import BondedSet, Part
from volparam.fitting.faces.sets import FaceIds, followed_marks
from volparam.formats.text import quoted
from volparam.geometry.triangles import Triangles
from volparam.layouts.assemblies.pieces import FaceSet, OuterFace, Piece
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.solids import onto_solid, solid_signature
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem, with_room_for_gaps
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import counted, in_a_row
from volparam.shapes.assembly import Contact, OverlapRule
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import groups_of

# Open CASCADE counts as hung after so many seconds, and so many more for each face.
_PATIENCE, _PATIENCE_A_FACE = 60, 0.3


def bonded(parts: Sequence[Part], reach: float, rule: OverlapRule) -> tuple[list[BondedSet], list[Contact]]:
    """As in `cad/bonding.py`."""
    patience = _PATIENCE + _PATIENCE_A_FACE * sum(len(part.solid.faces) for part in parts)
    doing = f"bonding {counted(len(parts), 'solid')}"
    sets, contacts = process.call("volparam.cad.bonding.bonded", (parts, reach, rule), doing, patience)
    return sets, contacts


class _PieceProblem(SolidProblem):
    """Blocks need not follow an edge that only splits a face. The assembly warns of a fallback itself."""

    def __init__(self, solid: Solid, face_ids: FaceIds, request: Request) -> None:
        super().__init__(solid, face_ids, request)
        first, second = face_ids.of_faces[solid.beside.T]
        splits = (first == second) & ~solid.junctions
        self.topologies = replace(self.topologies, halving=self.topologies.halving | splits)

    def warn_of_fallback(self, record: FitRecord) -> None:
        if record.blocking_faces is not None and (hint := self.hint):
            self.warn(f"some bodies get no blocks; {hint}")


@dataclass(frozen=True)
class SolidPiece(Piece):
    """The `bonded` set of some `parts`, whose faces have the ids that follow each body's `earlier_ids`."""

    bonded: BondedSet
    parts: Sequence[Part]
    earlier_ids: dict[int, int]

    @classmethod
    def all_of(cls, sets: Sequence[BondedSet], parts: Sequence[Part], earlier: int = 0) -> list["SolidPiece"]:
        """Ids count through the faces of one part after another."""
        counts = np.cumsum([earlier, *(part.last_id for part in parts)]).tolist()
        earlier_ids = {part.number: count for part, count in zip(parts, counts)}
        by_number = {part.number: part for part in parts}
        return [cls(each, [by_number[number] for number in each.numbers], earlier_ids) for each in sets]

    @property
    def numbers(self) -> list[int]:
        return self.bonded.numbers

    @property
    def last_id(self) -> int:
        return max(
            *self.solid.file_ids, *(self.earlier_ids[part.number] + part.last_id for part in self.parts)
        )

    @cached_property
    def solid(self) -> Solid:
        ids = [self.earlier_ids[body] + face_id for body, face_id in self.bonded.origins]
        return replace(self.bonded.solid, file_ids=ids)

    def outer_faces(self) -> list[OuterFace]:
        solid, faces = self.solid, []
        for face_id, members in enumerate(groups_of(FaceIds.of(solid, solid.file_ids).of_faces)):
            if face_id and len(members):
                own = [solid.faces[index] for index in members]
                triangles = Triangles.joined([face.triangles for face in own])
                body = self.bonded.origins[members[0]][0]
                faces.append(OuterFace(face_id, body, own[0].kind, sum(face.area for face in own), triangles))
        return faces

    def _sets(self) -> list[FaceSet]:
        """Without the faces that lie wholly between bodies."""
        outer, sets = set(FaceIds.of(self.solid, self.solid.file_ids).of_faces.tolist()), []
        for part in self.parts:
            for name, ids in part.all_marks.items():
                shifted = (self.earlier_ids[part.number] + face_id for face_id in ids)
                sets.append(FaceSet(part.number, name, [face_id for face_id in shifted if face_id in outer]))
        if covered := dict.fromkeys(
            quoted(each.name) for each in sets if not each.ids and not each.name.startswith("colour_")
        ):
            tell(
                "warning",
                f"no boundary group for {in_a_row(list(covered))} where that face lies between two bodies",
            )
        return [each for each in sets if each.ids]

    def listed(self, request: Request, first_free: int) -> tuple[list[OuterFace], list[FaceSet]]:
        return self.outer_faces(), self._sets()

    def problem(self, request: Request, first_free: int) -> SolidProblem:
        request = with_room_for_gaps(self.solid, max(part.joined_within for part in self.parts), request)
        return _PieceProblem(self.solid, FaceIds.of(self.solid, self.solid.file_ids, first_free), request)

    def laid_out(self, request: Request, first_free: int) -> tuple[Boundary, list[FaceSet]]:
        problem = self.problem(request, first_free)
        boundary, followed, lost = best_boundary(problem), [], []
        for each in self._sets():
            marks = followed_marks(
                boundary.mapping.model, problem.features, problem.face_ids, {each.name: each.ids}
            )
            followed += [each._replace(ids=ids) for ids in marks.values()]
            lost += [] if marks else [each.name]
        problem.warn_of_marks(lost)
        return boundary, followed

    def is_followed(self, model: Model, record: FitRecord, request: Request, first_free: int) -> bool:
        return self.problem(request, first_free).accepts_stored(model, record)

    @property
    def signature(self) -> Signature:
        return solid_signature(self.solid)

    def carried(
        self, model: Model, earlier: Earlier, request: Request, first_free: int
    ) -> tuple[Carried, list[FaceSet]]:
        return onto_solid(model, self.problem(request, first_free), earlier, self.signature), self._sets()
