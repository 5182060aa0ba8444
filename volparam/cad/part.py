"""Solids as a file gave them, and as bonding leaves them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from volparam.formats.marks import MarkedTriangles
from volparam.formats.solid_choice import names_across_files, refuse_unknown
from volparam.shapes.assembly import Body
from volparam.shapes.solid.brep import Solid


class DroppedFace(NamedTuple):
    id: int
    kind: str
    area: float
    width: float
    centre: tuple[float, ...]


class Simplification(NamedTuple):
    """What became of a part of some `volume` once features narrower than a `width` could go.

    Its surface has moved by at most this `distance`, in the file's unit.
    """

    width: float
    volume: float
    dropped: Sequence[DroppedFace] = ()
    distance: float = 0.0


@dataclass(frozen=True)
class Part:
    """The `solid` with this `number` among `count` and any `name`, and how it differs from the file.

    Some boundary ids have `names` and `marks`. A face's id is its number, unless the solid's faces are pieces
    of the file's; `ids` then has that of each. The file may say that its faces are `joined_within` a share of
    the diagonal.
    """

    solid: Solid
    units: str | None
    number: int = 1
    count: int = 1
    changes: list[str] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    marks: dict[str, list[int]] = field(default_factory=dict)
    ids: list[int] = field(default_factory=list)
    joined_within: float = 0.0
    name: str | None = None
    simplification: Simplification | None = None

    @property
    def face_ids(self) -> list[int]:
        return self.ids or [face.number for face in self.solid.faces]

    @property
    def last_id(self) -> int:
        """The ids of faces that were dropped stay unused."""
        dropped = self.simplification.dropped if self.simplification else ()
        return max(self.face_ids + [face.id for face in dropped])

    @property
    def all_marks(self) -> dict[str, list[int]]:
        """The ids that bear each name or mark."""
        by_name: dict[str, list[int]] = {}
        for face_id, name in self.names.items():
            by_name.setdefault(name, []).append(face_id)
        for name, ids in self.marks.items():
            by_name[name] = sorted({*by_name.get(name, []), *ids})
        return by_name

    @property
    def body(self) -> Body:
        return Body(self.number, self.name, self.solid.volume, self.solid.surface)


@dataclass(frozen=True)
class TriangulatedPart:
    """A solid of which the file holds only `triangles`."""

    triangles: MarkedTriangles
    number: int = 1
    name: str | None = None


@dataclass(frozen=True)
class CadContents:
    """The chosen `solids` or `meshes` among a file's `count`, and the `changes` that are not one's own."""

    solids: Sequence[Part]
    count: int
    units: str | None
    changes: list[str]
    meshes: Sequence[TriangulatedPart] = ()

    @property
    def names(self) -> list[str | None]:
        return [each.name for each in self.solids] + [each.name for each in self.meshes]


class BondedSet(NamedTuple):
    """The bodies with these `numbers` as one `solid`.

    Each of its faces is a piece of one of the `origins`: the number of a body, and the id of a face in it.
    """

    solid: Solid
    numbers: list[int]
    origins: list[tuple[int, int]]

    @classmethod
    def of(cls, part: Part) -> "BondedSet":
        return cls(part.solid, [part.number], [(part.number, face_id) for face_id in part.face_ids])


def joined_contents(
    files: Sequence[CadContents], stems: Sequence[str], wanted: Sequence[int | str], units: str | None
) -> CadContents:
    """Those of several files with these `stems`, which must hold all bodies that are `wanted`."""
    solids, meshes, changes, earlier = [], [], [], 0
    names = names_across_files([file.names for file in files], stems)
    total = sum(file.count for file in files)
    for file, stem, own in zip(files, stems, map(iter, names)):
        solids += [
            replace(each, number=earlier + each.number, count=total, name=next(own)) for each in file.solids
        ]
        meshes += [replace(each, number=earlier + each.number, name=next(own)) for each in file.meshes]
        changes += [f"in {stem}, {change}" for change in file.changes]
        earlier += file.count
    known = {*stems, *(name for file in files for name in file.names)}
    refuse_unknown(wanted, total, known)
    return CadContents(solids, total, units, changes, meshes)
