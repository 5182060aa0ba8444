"""A solid as a file gave it."""

from dataclasses import dataclass, field

from volparam.formats.marks import MarkedTriangles
from volparam.shapes.solid.brep import Solid


@dataclass(frozen=True)
class Part:
    """The `solid` with this `number` among `count`, and each way in which it differs from the file.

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


@dataclass(frozen=True)
class TriangulatedPart:
    """A solid of which the file holds only `triangles`."""

    triangles: MarkedTriangles
    units: str | None
    changes: list[str]
