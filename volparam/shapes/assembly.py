"""The bodies of an assembly, and how they meet."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.geometry.triangles import Triangles
from volparam.runtime.wording import body_title, body_titles
from volparam.spline.arrays import Array, box_of, extent, groups_of

# The kinds of contact that are no bond, in words.
TOUCHES = {"line": "along a line", "point": "at a point"}


class Body(NamedTuple):
    """Its `number` is that of its material. The `surface` and the `volume` are as they were given."""

    number: int
    name: str | None
    volume: float
    surface: Triangles

    @property
    def title(self) -> str:
        return body_title(self.number, self.name)


class Contact(NamedTuple):
    """Two `bodies`, by their ascending numbers, that meet near a `point`.

    The `size` is the area that they share, the volume of an overlap, or the width of a gap that is just over
    the tolerance. Bodies that are bonded may have been a `gap` apart.
    """

    bodies: tuple[int, int]
    kind: Literal["area", "line", "point", "overlap", "gap"]
    point: tuple[float, ...]
    size: float = 0.0
    gap: float = 0.0

    @property
    def joins(self) -> bool:
        return self.kind in ("area", "overlap")


@dataclass(frozen=True)
class Assembly:
    bodies: list[Body]
    contacts: list[Contact] = field(default_factory=list)

    @property
    def overlaps(self) -> list[Contact]:
        return [contact for contact in self.contacts if contact.kind == "overlap"]

    @cached_property
    def box(self) -> Array:
        return box_of(np.array([box_of(body.surface.points) for body in self.bodies]))

    @property
    def diagonal(self) -> float:
        return extent(self.box)

    def titles(self, numbers: Sequence[int]) -> str:
        return body_titles({number: self.body(number).name for number in numbers})

    def body(self, number: int) -> Body:
        return next(body for body in self.bodies if body.number == number)


def joined_sets(numbers: Sequence[int], pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """The indices of the bodies with these `numbers`, in the sets that some `pairs` of numbers join."""
    index = {number: place for place, number in enumerate(numbers)}
    labels = joined_by(len(numbers), [(index[first], index[second]) for first, second in pairs])
    return [members.tolist() for members in groups_of(labels)]


class OverlapRule(NamedTuple):
    """Which body keeps a space that several claim. `name` is that of --overlap.

    Whatever that is, a body keeps its room if it is `nested`, as the first of a pair, in another.
    """

    name: str | None = None
    nested: frozenset[tuple[int, int]] = frozenset()

    def explains(self, pair: tuple[int, int]) -> bool:
        return pair in self.nested or pair[::-1] in self.nested

    def settles(self, pair: tuple[int, int]) -> bool:
        return bool(self.name) or self.explains(pair)

    def by_priority(self, bodies: Sequence[Body]) -> list[Body]:
        """The first keeps the space. Volumes that differ only by rounding are the same."""

        def rank(body: Body) -> tuple[float, ...]:
            depth = sum(inner == body.number for inner, _ in self.nested)
            return -depth, float(f"{body.volume:.6g}") if self.name == "smaller" else 0.0, body.number

        return sorted(bodies, key=rank)
