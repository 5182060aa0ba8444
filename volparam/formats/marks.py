"""Marks: the colours, layers and names by which a file sets some faces apart. Each becomes a group."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.errors import printable
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array

# The names of those that one face or triangle has.
Marks = tuple[str, ...]


def colour_mark(shares: Iterable[float]) -> str:
    """For a colour's red, green and blue from 0 to 1, in sRGB as files hold them."""
    return "colour_" + "".join(f"{round(255 * min(max(share, 0), 1)):02x}" for share in shares)


def telling_marks(given: Sequence[Iterable[str]]) -> list[Marks]:
    """Those of each face, without the marks that all have, such as the colour of the whole part."""
    marks = [tuple(dict.fromkeys(filter(None, (printable(name.strip()) for name in own)))) for own in given]
    common = set.intersection(*map(set, marks)) if marks else set()
    return [tuple(name for name in own if name not in common) for own in marks]


def ids_by_mark(given: Sequence[Iterable[str]]) -> dict[str, list[int]]:
    """The faces, counted from 1, that have each of the `telling_marks`."""
    found: dict[str, list[int]] = {}
    for number, own in enumerate(telling_marks(given), 1):
        for name in own:
            found.setdefault(name, []).append(number)
    return found


class Objects(NamedTuple):
    """The objects of some files. Each triangle has one of the `labels` (m,), which count through the `names`.

    A name may be empty. The `ranks` give their order in the files, where that of the triangles does not.
    """

    labels: Array
    names: list[str]
    ranks: list[int]

    @classmethod
    def joined(cls, parts: Sequence[Objects]) -> Objects:
        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        labels = np.concatenate([part.labels + first for part, first in zip(parts, firsts)])
        ranks = [first + rank for part, first in zip(parts, firsts.tolist()) for rank in part.ranks]
        return cls(labels, [name for part in parts for name in part.names], ranks)

    @property
    def used_names(self) -> set[str]:
        return {self.names[label] for label in np.flatnonzero(np.bincount(self.labels)).tolist()}


@dataclass(frozen=True)
class MarkedTriangles:
    """`triangles` whose labels count through the `marks`."""

    triangles: Triangles
    marks: list[Marks]

    @classmethod
    def plain(cls, triangles: Triangles) -> MarkedTriangles:
        return cls(triangles.with_labels(np.zeros(len(triangles.faces), dtype=np.intp)), [()])

    @property
    def labels(self) -> Array:
        assert self.triangles.labels is not None
        return self.triangles.labels

    @classmethod
    def joined(cls, parts: Sequence[MarkedTriangles]) -> MarkedTriangles:
        firsts = np.cumsum([0, *(len(part.marks) for part in parts)])
        meshes = [part.triangles.with_labels(part.labels + first) for part, first in zip(parts, firsts)]
        return cls(Triangles.joined(meshes), [marks for part in parts for marks in part.marks])

    def objects(self) -> Objects:
        """A triangle's first mark is its STL solid or its OBJ object."""
        names = [printable(marks[0].strip()) if marks else "" for marks in self.marks]
        return Objects(self.labels, names, [0] * len(names))

    def with_mark(self, name: str) -> MarkedTriangles:
        return MarkedTriangles(self.triangles, [(name, *marks) for marks in self.marks])

    def told_apart(self) -> MarkedTriangles:
        """With only the `telling_marks`, and one label for each set of them. No mark at all comes first."""
        used = np.flatnonzero(np.bincount(self.labels))
        telling = telling_marks([self.marks[label] for label in used])
        numbers = {marks: number for number, marks in enumerate(dict.fromkeys([(), *telling]))}
        renumbered = np.zeros(len(self.marks), dtype=np.intp)
        renumbered[used] = [numbers[marks] for marks in telling]
        return MarkedTriangles(self.triangles.with_labels(renumbered[self.labels]), list(numbers))
