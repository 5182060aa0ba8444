"""Open CASCADE's general fuse: solids split into cells that share their faces, and do not overlap."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from OCP.BOPAlgo import BOPAlgo_Builder, BOPAlgo_BuilderSolid
from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepTools import BRepTools
from OCP.gp import gp_Trsf
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID

from volparam.cad.shapes import Numbering, Shape, area_of, from_bytes, list_of, parts, volume_of
from volparam.shapes.solid.brep import Solid

# The cells of a solid have its volume within this share, besides what the fuzzy value may shift.
_VOLUME_SLACK = 1e-4


@dataclass(frozen=True)
class Native:
    """A `solid`, its `faces` in order and its `volume`, as Open CASCADE has them."""

    solid: Shape
    faces: list[Shape]
    volume: float

    @classmethod
    def of(cls, solid: Solid, scale: float) -> Native:
        """A copy without triangles, in which the file's unit is `scale` long."""
        record = from_bytes(solid.native)
        BRepTools.Clean_s(record, True)
        if scale != solid.scale:
            zoom = gp_Trsf()
            zoom.SetScaleFactor(scale / solid.scale)
            record = BRepBuilderAPI_Transform(record, zoom, True).Shape()
        shape = parts(record, TopAbs_SOLID)[0]
        return cls(shape, parts(record, TopAbs_FACE), abs(volume_of(shape)))


class Fusion:
    """The `cells` of some `natives`, and for each the indices of the `claimants` that it lies in.

    Faces that are within the length `fuzzy` of each other become one.
    """

    def __init__(self, natives: Sequence[Native], fuzzy: float) -> None:
        self._natives, self.fuzzy = natives, fuzzy
        builder = BOPAlgo_Builder()
        # Of two faces that become one, the earlier is kept. Moving the other changes its body's volume less.
        builder.SetArguments(
            list_of(native.solid for native in sorted(natives, key=lambda native: native.volume))
        )
        builder.SetFuzzyValue(fuzzy)
        builder.SetNonDestructive(True)
        builder.SetUseOBB(True)
        builder.Perform()
        cells, self._faces = Numbering(), Numbering()
        claimants = defaultdict[int, list[int]](list)
        self._origins = defaultdict[int, list[tuple[int, int]]](list)
        for index, native in enumerate(() if builder.HasErrors() else natives):
            for cell in _pieces(builder, native.solid):
                claimants[cells.Add(cell)].append(index)
            for number, face in enumerate(native.faces):
                for piece in _pieces(builder, face):
                    self._origins[self._faces.Add(piece)].append((index, number))
        self.cells = [cells.FindKey(number) for number in claimants]
        self.claimants = list(claimants.values())
        self._edges = [set[int]() for _ in natives]
        edges = Numbering()
        for cell, own in zip(self.cells, self.claimants):
            for index in own:
                self._edges[index].update(map(edges.Add, parts(cell, TopAbs_EDGE)))
        # Where bodies touch along a line or at a point, the fuse leaves it within a face.
        for cell in self.cells:
            BRepTools.RemoveInternals_s(cell, True)

    @classmethod
    def if_sound(cls, natives: Sequence[Native], fuzzy: float) -> Fusion | None:
        """None unless the cells are valid, and make up each solid."""
        with suppress(Exception):  # its errors share no base class
            fusion = cls(natives, fuzzy)
            if fusion._has_the_volumes() and all(BRepCheck_Analyzer(cell).IsValid() for cell in fusion.cells):
                return fusion
        return None

    @cached_property
    def volumes(self) -> list[float]:
        return [volume_of(cell) for cell in self.cells]

    def _has_the_volumes(self) -> bool:
        found = [0.0] * len(self._natives)
        for volume, claimants in zip(self.volumes, self.claimants):
            for index in claimants:
                found[index] += volume
        for native, volume in zip(self._natives, found):
            allowed = _VOLUME_SLACK * native.volume + self.fuzzy * area_of(native.solid)
            if not volume or abs(volume - native.volume) > allowed:
                return False
        return True

    def share_an_edge(self, first: int, second: int) -> bool:
        return not self._edges[first].isdisjoint(self._edges[second])

    def origins_of(self, face: Shape) -> list[tuple[int, int]]:
        """The faces that it is a piece of, each as the index of a solid and its index in that."""
        return self._origins[self._faces.FindIndex(face)]

    @cached_property
    def shared_origins(self) -> set[tuple[tuple[int, int], tuple[int, int]]]:
        """Every two faces that have a piece in common."""
        return {(first, second) for own in self._origins.values() for first in own for second in own}


def _pieces(builder: Any, shape: Shape) -> list[Shape]:
    return [] if builder.IsDeleted(shape) else list(builder.Modified(shape)) or [shape]


def united(cells: Sequence[Shape]) -> list[Shape]:
    """The solids that some cells make up, without the faces between them."""
    if len(cells) == 1:
        return list(cells)
    numbering, uses = Numbering(), defaultdict[int, list[Shape]](list)
    for face in (face for cell in cells for face in parts(cell, TopAbs_FACE)):
        uses[numbering.Add(face)].append(face)
    builder = BOPAlgo_BuilderSolid()
    builder.SetShapes(list_of(faces[0] for faces in uses.values() if len(faces) == 1))
    builder.SetAvoidInternalShapes(True)
    builder.Perform()
    return list(builder.Areas())
