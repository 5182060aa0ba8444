"""Plane splitting: cutting a solid into cells that share their common faces."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Splitter
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace
from OCP.gp import gp_Dir, gp_Pln, gp_Pnt
from OCP.TopAbs import TopAbs_FACE, TopAbs_SOLID

from volparam.cad.convert import Converter
from volparam.cad.shapes import Numbering, Shape, compound_of, diagonal_of, from_bytes, list_of, parts
from volparam.shapes.solid.brep import SAME, Solid
from volparam.spline.arrays import Array


class _History:
    """What all the cut-up forms of one solid share, and the number of each face and each cell's material."""

    def __init__(self, shape: Shape, scale: float) -> None:
        self.diagonal, self.scale = diagonal_of(shape), scale
        self.converter = Converter(self.diagonal, scale)
        self._faces, self._numbers = Numbering(), list[int]()

    def note(self, face: Shape, number: int) -> None:
        if self._faces.Add(face) > len(self._numbers):
            self._numbers.append(number)

    def number_of(self, face: Shape) -> int:
        return self._numbers[index - 1] if (index := self._faces.FindIndex(face)) else 0


@dataclass(frozen=True)
class SplitSolid:
    """A solid with the cuts made so far, as `cells` and as Open CASCADE has it."""

    cells: Solid
    _shape: Shape
    _history: _History

    @classmethod
    def _of(cls, shape: Shape, history: _History) -> SplitSolid:
        cells = parts(shape, TopAbs_SOLID)
        solid = history.converter.solid(cells, history.number_of)
        return cls(replace(solid, materials=[history.number_of(cell) or 1 for cell in cells]), shape, history)

    @classmethod
    def whole(cls, native: bytes, scale: float, materials: Sequence[int] = ()) -> SplitSolid:
        record = from_bytes(native)
        cells = parts(record, TopAbs_SOLID)
        shape = compound_of(cells) if cells[1:] else cells[0]
        history = _History(shape, scale)
        for cell, material in zip(cells, materials):
            history.note(cell, material)
        for number, face in enumerate(parts(record, TopAbs_FACE), 1):
            history.note(face, number)
        return cls._of(shape, history)

    def cut(self, point: Array, normal: Array) -> SplitSolid | None:
        """With one more cut, right through. None if it cuts nothing, or Open CASCADE cannot make it."""
        history, reach = self._history, 2 * self._history.diagonal
        plane = gp_Pln(gp_Pnt(*(point * history.scale)), gp_Dir(*normal))
        splitter = BRepAlgoAPI_Splitter()
        splitter.SetArguments(list_of([self._shape]))
        splitter.SetTools(list_of([BRepBuilderAPI_MakeFace(plane, -reach, reach, -reach, reach).Face()]))
        splitter.SetNonDestructive(True)
        splitter.SetFuzzyValue(0.1 * SAME * history.diagonal)
        with suppress(Exception):  # its errors share no base class
            splitter.Build()
            for whole in [*parts(self._shape, TopAbs_FACE), *parts(self._shape, TopAbs_SOLID)]:
                for piece in splitter.Modified(whole):
                    history.note(piece, history.number_of(whole))
            result = SplitSolid._of(splitter.Shape(), history)
            cells = result.cells
            if (
                len(cells.cells) > len(self.cells.cells)
                and _is_whole(cells, self.cells)
                and _are_closed(cells)
            ):
                return result
        return None


def _are_closed(cells: Solid) -> bool:
    """Whether no edge of a cell has a face on one side only, as a cut through a narrow slit may leave."""
    edges = (
        [use.edge for face, _ in cell for loop in cells.faces[face].loops for use in loop]
        for cell in cells.cells
    )
    return not any((np.bincount(of_cell) % 2).any() for of_cell in edges)


def _is_whole(cells: Solid, before: Solid) -> bool:
    """Whether cuts and borders lie between two cells and other faces on one, and no area was lost."""
    inner = {0, *(face.number for face in itertools.compress(before.faces, before.borders))}
    uses = np.bincount([face for cell in cells.cells for face, _ in cell])
    areas = [sum(face.area for face in solid.faces if face.number) for solid in (cells, before)]
    return (
        uses.tolist() == [2 if face.number in inner else 1 for face in cells.faces]
        and abs(areas[0] / areas[1] - 1) < 0.01
    )
