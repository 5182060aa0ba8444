"""One closed, valid solid from a STEP or IGES file."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_Sewing
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.collections import Sequence_TCollection_AsciiString
from OCP.IFSelect import IFSelect_RetDone
from OCP.IGESControl import IGESControl_Reader
from OCP.ShapeFix import ShapeFix_Solid
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_FACE, TopAbs_SHELL, TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shell, TopoDS_Solid

from volparam import limits
from volparam.cad.convert import Converter
from volparam.cad.shapes import Numbering, Shape, box_of, diagonal_of, parts, to_bytes, volume_of
from volparam.errors import InputError
from volparam.runtime.wording import counted, format_point, listing
from volparam.solids.brep import Solid
from volparam.solids.part import Part
from volparam.solids.paths import MIDDLE

_MILLIMETRES = {
    "mm": 1.0, "cm": 10.0, "m": 1e3, "km": 1e6, "um": 1e-3, "in": 25.4, "ft": 304.8, "mil": 0.0254,
    "mi": 1609344.0, "uin": 2.54e-5,
}  # fmt: skip
_STEP_UNITS = {
    "millimetre": "mm", "centimetre": "cm", "metre": "m", "kilometre": "km", "micrometre": "um",
    "inch": "in", "foot": "ft", "mil": "mil", "mile": "mi",
}  # fmt: skip
_LISTED_SOLIDS = 50
_HEAL = "heal the part in the CAD system"


def _step_unit(reader: Any) -> str:
    """The file's unit of length. Several, or one of another name, become millimetres."""
    found = [Sequence_TCollection_AsciiString() for _ in range(3)]
    reader.FileUnits(*found)
    names = {
        found[0].Value(k + 1).ToCString().lower().replace("meter", "metre") for k in range(found[0].Length())
    }
    return _STEP_UNITS.get(names.pop(), "mm") if len(names) == 1 else "mm"


def _iges_unit(reader: Any) -> str:
    length = reader.IGESModel().GlobalSection().UnitValue()
    return next((name for name, own in _MILLIMETRES.items() if np.isclose(own, length)), "mm")


def _refuse_bad_numbers(model: Any, text: str) -> None:
    """Open CASCADE takes a number that it cannot read as 0, which gives another part."""
    for number in range(1, model.NbEntities() + 1):
        if (check := model.Check(number, True)).HasFailed():
            kind = model.Value(number).DynamicType().Name()
            if kind.startswith("StepGeom_") and "not a Real" in check.CFail(1):
                label = re.findall(r";\s*(#\d+)\s*=", re.sub(r"(?s)/\*.*?\*/", "", text))[number - 1]
                raise InputError(
                    f"entity {label} ({kind.removeprefix('StepGeom_')}) holds something else in place of "
                    "a number; export the part again"
                )


def load(text: str, kind: str) -> tuple[Shape, str]:
    """All that the file holds, in millimetres, and the file's own unit."""
    reader = STEPControl_Reader() if kind == "STEP" else IGESControl_Reader()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "part")
        copy.write_bytes(text.encode("ascii", "replace"))
        if reader.ReadFile(str(copy)) != IFSelect_RetDone:
            raise InputError(f"is not a whole {kind} file; export it again")
    if kind == "STEP":
        _refuse_bad_numbers(reader.StepModel(), text)
    reader.TransferRoots()
    shape = reader.OneShape()
    if shape.IsNull() or not parts(shape, TopAbs_FACE):
        raise InputError("holds no solid and no face; export the part as a solid")
    return shape, _step_unit(reader) if kind == "STEP" else _iges_unit(reader)


def _centre(shape: Shape, scale: float) -> str:
    return format_point(box_of(shape).mean(axis=0) / scale)


def sewn(shape: Shape, tolerance: float, scale: float) -> list[Shape]:
    """The solids that loose faces bound."""
    sewing = BRepBuilderAPI_Sewing(max(tolerance, 1e-9) * diagonal_of(shape))
    sewing.Add(shape)
    sewing.Perform()
    if count := sewing.NbFreeEdges():
        raise InputError(
            f"the faces do not close: there is a face on one side only of {counted(count, 'edge')}, such as "
            f"the one around {_centre(sewing.FreeEdge(1), scale)}; add the missing faces, "
            f"or raise --tolerance (now {tolerance:g}) to close a gap"
        )
    builder, solid = BRep_Builder(), TopoDS_Solid()
    builder.MakeSolid(solid)
    shells = parts(sewing.SewedShape(), TopAbs_SHELL)
    for face in () if shells else parts(sewing.SewedShape(), TopAbs_FACE):  # a sphere closes by itself
        builder.MakeShell(shell := TopoDS_Shell())
        builder.Add(shell, face)
        shells.append(shell)
    for shell in shells:
        builder.Add(solid, shell)
    # This turns each shell the right way out, and tells voids from other bodies.
    mender = ShapeFix_Solid(solid)
    mender.Perform()
    return parts(mender.Shape(), TopAbs_SOLID)


def _chosen(solids: Sequence[Shape], number: int | None, scale: float) -> Shape:
    if number is None and len(solids) == 1 or number is not None and number <= len(solids):
        return solids[(number or 1) - 1]
    lines = [
        f"  {own}: {counted(len(parts(solid, TopAbs_FACE)), 'face')}, "
        f"volume {volume_of(solid) / scale**3:.7g}, around {_centre(solid, scale)}"
        for own, solid in enumerate(solids[:_LISTED_SOLIDS], 1)
    ]
    more = [f"  and {len(solids) - len(lines)} more"] if len(solids) > len(lines) else []
    heading = f"holds {counted(len(solids), 'solid')}; choose one with --solid N, from 1 to {len(solids)}:"
    raise InputError("\n".join([heading, *lines, *more]))


def _refuse_invalid(shape: Shape, scale: float) -> None:
    if BRepCheck_Analyzer(shape).IsValid():
        return
    faults = [
        f"face {number}, around {_centre(face, scale)}"
        for number, face in enumerate(parts(shape, TopAbs_FACE), 1)
        if not BRepCheck_Analyzer(face).IsValid()
    ]
    if faults:
        raise InputError(
            f"is not a valid solid, as edges cross or leave their face on:\n{listing(faults)}\n"
            "Heal it in the CAD system"
        )
    raise InputError(f"is not a valid solid: its faces do not close, or do not agree on its outside; {_HEAL}")


def _refuse_open(solid: Solid) -> None:
    for edge, users in zip(solid.edges, solid.users):
        if len(users) != 2:
            raise InputError(
                f"is not a closed solid: the edge through {format_point(edge.path(MIDDLE)[0])} "
                f"has {counted(len(users), 'face')} in place of two; {_HEAL}"
            )


def converted(shape: Shape, scale: float) -> Solid:
    """The solid as arrays, once it is known to be sound."""
    numbering = Numbering()
    for face in parts(shape, TopAbs_FACE):
        numbering.Add(face)
    limits.check_count(numbering.Extent(), limits.CAD_FACES, "faces")
    _refuse_invalid(shape, scale)
    if (volume := volume_of(shape)) < 0:
        shape, volume = shape.Reversed(), -volume
    if volume <= 1e-13 * (diagonal := diagonal_of(shape)) ** 3:
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")
    solid = Converter(diagonal, scale).solid([shape], numbering.FindIndex)
    _refuse_open(solid)
    return Solid(
        solid.vertices, solid.edges, solid.faces, solid.cells, volume / scale**3, to_bytes(shape), scale
    )


def read(text: str, kind: str, number: int | None, tolerance: float) -> Part:
    """Solid `number` of a "STEP" or "IGES" file, or its only one."""
    shape, unit = load(text, kind)
    scale, changes = _MILLIMETRES[unit], []
    if solids := parts(shape, TopAbs_SOLID):
        in_solids = sum(len(parts(solid, TopAbs_FACE)) for solid in solids)
        if (loose := len(parts(shape, TopAbs_FACE)) - in_solids) > 0:
            changes.append(f"ignored {counted(loose, 'face')} outside any solid")
    else:
        solids = sewn(shape, tolerance, scale)
    if not solids:
        raise InputError("the faces bound no solid; export the part as a solid")
    return Part(converted(_chosen(solids, number, scale), scale), unit, number or 1, len(solids), changes)
