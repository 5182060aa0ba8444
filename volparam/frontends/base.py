"""The protocol between a kind of input and the driver.

A front end holds one input as it was read, and makes a `Boundary` of it: conforming patches whose outer sides
are the input's surface. All that follows, from admitting the boundary to the report, is the same for every
kind. A new kind must give `source` and `build`; the other members have defaults.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.record import Boundary
from volparam.errors import InputError
from volparam.geometry.triangles import Triangles
from volparam.patches.boundary_groups import ids_by_group, with_marks
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.request import Request
from volparam.shapes.assembly import Assembly, Contact
from volparam.shapes.base import Shape
from volparam.spline.arrays import Array, lengths
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

Report = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """What is known of any input. `digest` identifies its bytes.

    `changes` lists each way in which the shapes differ from what the files hold.
    If it has an inside, that is `volumes` with what the files say of their `topology`, and `header` is the
    `volparam` entry of a result. An unedited result `conforms` as its topology says, and is not searched.
    """

    name: str
    digest: str | None = None
    units: str | None = None
    changes: list[str] = field(default_factory=list)
    volumes: list[Spline] = field(default_factory=list)
    topology: Topology = Topology.unknown(1)
    header: dict[str, Any] = field(default_factory=dict)
    conforms: bool = False
    has_bodies: bool = False  # it is solids or meshes, which --solid chooses among
    simplification: Report = field(default_factory=dict)  # what --simplify did, as the report has it

    @property
    def deviation(self) -> float:
        """How far its shapes are from what the files hold, over the diagonal."""
        return float(self.simplification.get("distance", 0.0))

    def believed(self, tolerance: float) -> Boundary:
        """The boundary of a result that `conforms`."""
        return Boundary.of_own(SplineMap(Model.of(self.volumes, self.topology)), tolerance)


class Group(NamedTuple):
    """A boundary group of a shape that has no patches yet, with the `triangles` of each of its `ids`."""

    number: int
    name: str | None
    area: float
    ids: list[int]
    triangles: list[Triangles]

    def as_dict(self) -> Report:
        """As a model's group is in a report."""
        centre = Triangles.joined(self.triangles).centre.tolist()
        return {
            "id": self.number,
            "name": self.name,
            "side_ids": self.ids,
            "area": self.area,
            "centre": centre,
        }


def listed_groups(
    faces: dict[int, tuple[Triangles, float]], names: dict[int, str], marks: dict[str, list[int]]
) -> list[Group]:
    """Those that a model will have, from the triangles and the area of each id."""
    sides = np.array(list(faces)).repeat(6).reshape(-1, 6)
    topology = with_marks(replace(Topology.unknown(len(faces)), boundary_ids=sides), names, marks)
    return [
        Group(
            group,
            topology.boundary_names.get(group),
            sum(faces[k][1] for k in ids),
            ids,
            [faces[k][0] for k in ids],
        )
        for group, ids in ids_by_group(topology).items()
    ]


# What the report calls the size of each kind of contact.
_SIZES = {"area": "area", "overlap": "volume", "gap": "width"}


def body_entries(
    volumes: Mapping[int, float], names: Mapping[int, str | None], contacts: Iterable[Contact]
) -> list[Report]:
    """The report's `bodies`, by their numbers. Each contact is listed under both of its own."""
    listed: dict[int, list[Report]] = {number: [] for number in volumes}
    for contact in contacts:
        size = {_SIZES[contact.kind]: contact.size} if contact.kind in _SIZES else {}
        for own, other in itertools.permutations(contact.bodies):
            entry = {"body": other, "kind": contact.kind, **size, "point": list(contact.point)}
            listed.get(own, []).append(entry)
    return [
        {"id": number, "name": names.get(number), "volume": volume, "contacts": listed[number]}
        for number, volume in volumes.items()
    ]


class FrontEnd(Protocol):
    """One input of one kind. If it `needs_fit`, patches are fitted to it, and `fit.json` keeps them."""

    noun: ClassVar[str] = "boundary"
    needs_fit: ClassVar[bool] = False
    source: Source

    def build(self, request: Request) -> Boundary:
        """The input as one conforming model in the wanted layout."""

    def refusal(self, layout: str) -> str | None:
        """Why it does not take this layout, if it does not."""
        return None

    def restore(self, stored: Source, request: Request) -> Boundary | None:
        """The boundary from a `stored` fit, if that is measured anew to be one."""
        return None

    def carry(self, earlier: Earlier, request: Request) -> Boundary:
        """The patches of an `earlier` fit, moved onto its shape. Raises NoLayoutError."""
        raise InputError(f"a {self.noun} cannot keep the layout of {earlier.name}; drop --initial")

    def signatures(self) -> list[Signature]:
        """Those of its shape's loose pieces, by which a later run knows whether they have changed."""
        return []

    def describe(self) -> Report:
        """Its own entries in the report."""
        return {}

    def groups(self, request: Request) -> list[Group]:
        """Those of its shape, if it has one."""
        return []

    def check(self, request: Request) -> Report | None:
        """The verdict of `volparam check`, if that needs no boundary. With an `error`, the input is bad."""
        return None

    def given_map(self, boundary: Boundary, request: Request) -> SplineMap | None:
        """The map that came in, if the result can be held against it and must be no worse."""
        return None

    @property
    def shape(self) -> Shape | None:
        """What patches are fitted to, if anything."""
        return None

    @property
    def bodies(self) -> Assembly:
        """Those of a shape, by the numbers of their materials."""
        return Assembly([])

    def triangles(self) -> list[Triangles]:
        """Those of each face of the shape, for pictures."""
        return [face.triangles for face in self.shape.faces] if self.shape else []

    def distance_field(self, model: Model, points: Array) -> Array:
        """At `points` (n, 3) on the model's boundary, the distance (n,) to the input over its diagonal."""
        if not (shape := self.shape):
            return np.zeros(len(points))
        return lengths(shape.onto(range(len(shape.faces)), points) - points) / shape.surface.diagonal


FILE_REFUSAL = "holds splines, and --layout FILE is for a triangle mesh or a CAD solid; drop it"
