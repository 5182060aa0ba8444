"""What rhino3dm finds in a file, as plain arrays that can leave its process."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from volparam.spline.arrays import Array

REBUILD = "rebuild it in Rhino, where SelBadObjects may find it, or export the part as STEP"


class Nurbs(NamedTuple):
    """A curve or surface: its `knots` as Rhino keeps them, and its weighted `points` (*shape, 4)."""

    degrees: list[int]
    knots: list[Array]
    points: Array


class Trim(NamedTuple):
    """An edge's `curve`, and whether its loop runs `against` it. A trim at a pole has none.

    Its `trace` runs with the loop, in the parameters of the face's surface.
    """

    curve: Nurbs | None
    against: bool
    trace: Nurbs


class RhinoFace(NamedTuple):
    """A `surface`, and unless the face is all of it, the `loops` that trim it, the outer one first."""

    surface: Nurbs
    loops: list[list[Trim]]
    colour: str = ""


class RhinoObject(NamedTuple):
    """A surface or polysurface, which its blocks move by the matrix `placement` (4, 4). Colours are marks."""

    name: str
    closed: bool
    faces: list[RhinoFace]
    placement: Array
    layer: str = ""
    colour: str = ""


@dataclass
class Document:
    """The visible `objects` that have faces, the `others` by kind, and how many shapes are `hidden`.

    Rhino joins edges that are up to the length `tolerance` apart.
    """

    unit: str
    tolerance: float
    objects: list[RhinoObject] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)
    hidden: int = 0
