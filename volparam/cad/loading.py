"""From a STEP, IGES or BREP text to Open CASCADE's shapes, at a size that suits its absolute tolerances."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
from OCP.BRepTools import BRepTools
from OCP.collections import DataMap_TCollection_AsciiString_TCollection_AsciiString
from OCP.gp import gp_Trsf
from OCP.IFSelect import IFSelect_RetDone
from OCP.IGESControl import IGESControl_Reader
from OCP.Interface import Interface_Static
from OCP.STEPControl import STEPControl_Reader
from OCP.TCollection import TCollection_AsciiString
from OCP.TopAbs import TopAbs_FACE

from volparam.cad import step
from volparam.cad.body_names import BodyName, body_names
from volparam.cad.cones import SEAM_ANGLES, broken_cones, mend_cone
from volparam.cad.marks import Marked, iges_marks, step_marks
from volparam.cad.shapes import Numbering, Shape, from_bytes, parts, unplaced
from volparam.errors import InputError
from volparam.runtime.files import scratch_file
from volparam.units import unit_of_length

# Open CASCADE works well on parts of a size in this range. Others are zoomed by a power of the step.
_SMALLEST, _LARGEST, _ZOOM_STEP = 1.0, 1e4, 1000.0
# Healing takes nearly all the time of a transfer, and these switch it off.
_HEALING = (
    "FixSolidMode", "FixFreeShellMode", "FixFreeFaceMode", "FixFreeWireMode", "FixSameParameterMode",
    "FixVertexPositionMode", "FixVertexToleranceMode",
)  # fmt: skip


@dataclass(frozen=True)
class Loaded:
    """All that a file holds, as a `shape` in which the file's unit is `scale` long.

    `shells` lists, for STEP, the faces that each entry of each shell became, and `named` those that
    bear each name. Others are `marked`. Some solids have `body_names`.
    """

    shape: Shape
    scale: float
    shells: list[list[list[Shape]]] = field(default_factory=list)
    named: list[tuple[str, list[Shape]]] = field(default_factory=list)
    marked: list[Marked] = field(default_factory=list)
    body_names: list[BodyName] = field(default_factory=list)

    def names_of(self, faces: list[Shape]) -> list[str]:
        """It is empty for a face without one. An assembly places the faces that the file names."""
        numbering = Numbering()
        names = {numbering.Add(unplaced(face)): name for name, pieces in self.named for face in pieces}
        return [names.get(numbering.FindIndex(unplaced(face)), "") for face in faces]


def _scale_for(size: float, millimetres: float) -> float:
    """The `millimetres` in the file's unit, unless a part of this `size` is too small or large in them."""
    size *= millimetres
    if _SMALLEST <= size <= _LARGEST or not 0 < size < math.inf:
        return millimetres
    return millimetres / _ZOOM_STEP ** math.floor(math.log(size, _ZOOM_STEP))


class CadFile:
    """A "STEP" or "IGES" file, its `unit`, and the `changes` that reading it makes."""

    def __init__(self, path: Path, kind: str, text: str) -> None:
        self._path, self._kind, self._text = path, kind, text
        self.changes: list[str] = []
        self.linked_files: list[str] = []
        self.solids_of_triangles = 0
        reader = self._reader()
        if kind == "STEP":
            self._read_step_entities(reader.StepModel(), text)
        else:
            self._millimetres = reader.IGESModel().GlobalSection().UnitValue()
            self.unit = unit_of_length(self._millimetres) or "mm"
        self.sketch, self._sketch_reader = self._sketch(reader), reader

    def _read_step_entities(self, model: Any, text: str) -> None:
        step.refuse_bad_numbers(model, text)
        self.linked_files = step.linked_files(model, text)
        self.solids_of_triangles = step.count_solids_of_triangles(model)
        units = step.length_units(model)
        if len(units) > 1:
            self.changes.append(
                f"its parts are in several units ({', '.join(units)}), so the result is in mm"
            )
        self.unit, self._millimetres = units.popitem() if len(units) == 1 else ("mm", 1.0)

    def _reader(self, with_triangles: bool = False) -> Any:
        reader = STEPControl_Reader() if self._kind == "STEP" else IGESControl_Reader()
        Interface_Static.SetCVal_s("read.step.tessellated", "On" if with_triangles else "Off")
        if reader.ReadFile(str(self._path)) != IFSelect_RetDone:
            raise InputError(f"is not a whole {self._kind} file; export it again")
        return reader

    def _transferred(self, reader: Any, scale: float) -> Shape:
        if self._kind == "STEP":
            reader.SetSystemLengthUnit(self._millimetres / scale)
        else:
            reader.IGESModel().ChangeGlobalSection().SetCascadeUnit(self._millimetres / scale)
        reader.TransferRoots()
        return reader.OneShape()

    def _sketch(self, reader: Any) -> Shape:
        """The shapes in the file's unit, unhealed. That is quick, and enough to count and to size them."""
        switches = DataMap_TCollection_AsciiString_TCollection_AsciiString()
        for name in _HEALING:
            switches.Bind(TCollection_AsciiString(f"FixShape.{name}"), TCollection_AsciiString("0"))
        reader.SetShapeFixParameters(switches)
        shape = self._transferred(reader, 1.0)
        # All IGES readers share these switches. With none set, the next transfer takes the defaults.
        reader.SetShapeFixParameters(DataMap_TCollection_AsciiString_TCollection_AsciiString())
        return shape

    def _marked(self, reader: Any) -> list[Marked]:
        return step_marks(reader) if self._kind == "STEP" else iges_marks(reader, self._text)

    def names_in_sketch(self) -> list[BodyName]:
        return body_names(self._sketch_reader, self._kind)

    def unhealed(self, with_triangles: bool = False) -> Loaded:
        """The sketch, or the shapes with their stored triangles, in the file's unit."""
        reader = self._reader(with_triangles) if with_triangles else self._sketch_reader
        shape = self._sketch(reader) if with_triangles else self.sketch
        named = step.named_faces(reader) if self._kind == "STEP" else []
        return Loaded(
            shape, 1.0, named=named, marked=self._marked(reader), body_names=body_names(reader, self._kind)
        )

    def _with_cones_mended(self, reader: Any, scale: float, size: float) -> Any:
        """The `reader` after its transfer, or a later one that got more of the cones right."""
        broken, angles = broken_cones(reader, scale * size), dict[int, float]()
        for angle in SEAM_ANGLES:
            if not broken:
                break
            trial, tried = self._reader(), angles | dict.fromkeys(broken, angle)
            for number, seam_angle in tried.items():
                mend_cone(trial.StepModel().Value(number), seam_angle)
            self._transferred(trial, scale)
            if len(left := broken_cones(trial, scale * size)) < len(broken):
                angles = {number: each for number, each in tried.items() if number not in left}
                reader, broken = trial, left
        return reader

    def load(self, size: float) -> Loaded:
        """The healed shapes, for work on a part of about this `size` in the file's unit."""
        reader, scale = self._reader(), _scale_for(size, self._millimetres)
        shape = self._transferred(reader, scale)
        if self._kind != "STEP":
            return Loaded(
                shape, scale, marked=self._marked(reader), body_names=body_names(reader, self._kind)
            )
        reader = self._with_cones_mended(reader, scale, size)
        shape = reader.OneShape()
        # Stored triangles come along with their faces, and have no parameters on them.
        BRepTools.Clean_s(shape, True)
        return Loaded(
            shape,
            scale,
            step.faces_by_shell(reader),
            step.named_faces(reader),
            self._marked(reader),
            body_names(reader, self._kind),
        )


class BrepFile:
    """Open CASCADE's own format, with the members of a `CadFile`. It has no unit and no marks."""

    unit, solids_of_triangles = None, 0

    def __init__(self, text: str) -> None:
        self.changes, self.linked_files = list[str](), list[str]()
        text = "\n".join(line.rstrip() for line in text.split("\n"))
        # Its reader never ends on a file that is cut short. The last line names the shape that it holds.
        is_whole = "CASCADE Topology" in text[:200] and re.search(
            r"\n\s*\n[-+ie]\d+ \d+\s*0?\s*$", text[-200:]
        )
        if not is_whole or (shape := from_bytes(text.encode("ascii", "replace"))).IsNull():
            raise InputError("is not a whole BREP file in text form; export it again, or as STEP")
        self.sketch = shape

    def names_in_sketch(self) -> list[BodyName]:
        return []

    def unhealed(self, with_triangles: bool = False) -> Loaded:
        return Loaded(self.sketch, 1.0)

    def load(self, size: float) -> Loaded:
        zoom = gp_Trsf()
        zoom.SetScaleFactor(scale := _scale_for(size, 1.0))
        return Loaded(BRepBuilderAPI_Transform(self.sketch, zoom, True).Shape(), scale)


def has_faces(shape: Shape) -> bool:
    return bool(parts(shape, TopAbs_FACE))


@contextmanager
def opened(text: str, kind: str) -> Iterator[CadFile | BrepFile]:
    if kind == "BREP":
        yield BrepFile(text)
        return
    data = (step.with_escapes(text) if kind == "STEP" else text).encode("ascii", "replace")
    with scratch_file("part", data) as path:
        yield CadFile(path, kind, text)
