"""Questions about the entities of a STEP file, which Open CASCADE's shapes no longer answer."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from OCP.StepBasic import (
    StepBasic_ConversionBasedUnit,
    StepBasic_ConversionBasedUnitAndLengthUnit,
    StepBasic_DocumentFile,
    StepBasic_SiUnit,
    StepBasic_SiUnitAndLengthUnit,
)
from OCP.STEPConstruct import STEPConstruct, STEPConstruct_UnitContext
from OCP.StepGeom import StepGeom_Placement
from OCP.StepRepr import StepRepr_MappedItem, StepRepr_NextAssemblyUsageOccurrence
from OCP.StepShape import (
    StepShape_ConnectedFaceSet,
    StepShape_Face,
    StepShape_GeometricSet,
    StepShape_ShapeRepresentation,
)
from OCP.StepVisual import StepVisual_TessellatedSolid
from OCP.TopAbs import TopAbs_FACE

from volparam.cad.shapes import Shape, parts
from volparam.errors import InputError, printable
from volparam.units import unit_of_length

# A unit may be defined by another, as a foot by an inch. Beyond this depth the definitions go round.
_DEEPEST_UNIT = 8
_LONGEST_NAME = 20


def entities(model: Any, kind: Any) -> Iterator[Any]:
    every = (model.Value(number) for number in range(1, model.NbEntities() + 1))
    return (entity for entity in every if isinstance(entity, kind))


def numbered_entities(model: Any, kind: Any) -> list[tuple[int, Any]]:
    every = ((number, model.Value(number)) for number in range(1, model.NbEntities() + 1))
    return [(number, entity) for number, entity in every if isinstance(entity, kind)]


def refuse_bad_numbers(model: Any, text: str) -> None:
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


def _applied_length(unit: Any) -> float:
    """The millimetres that Open CASCADE takes a unit for. It is 1 for one that it cannot follow."""
    factors = STEPConstruct_UnitContext()
    factors.ComputeFactors(unit)
    return float(factors.LengthFactor()) or 1.0


def _true_length(unit: Any) -> float | None:
    """In millimetres."""
    multiple = 1.0
    for _ in range(_DEEPEST_UNIT):
        if isinstance(unit, StepBasic_SiUnit):
            return multiple * _applied_length(unit)
        if not isinstance(unit, StepBasic_ConversionBasedUnit) or (factor := unit.ConversionFactor()) is None:
            break
        multiple, unit = multiple * factor.ValueComponent(), factor.UnitComponent().NamedUnit()
    return None


def _unit_name(unit: Any) -> str:
    """Its length says what it is, whatever it is called. Only an unknown one keeps the file's name."""
    if (length := _true_length(unit)) and (name := unit_of_length(length)):
        return name
    given = unit.Name().ToCString().strip().lower() if isinstance(unit, StepBasic_ConversionBasedUnit) else ""
    return printable(given)[:_LONGEST_NAME] or "unnamed unit"


def length_units(model: Any) -> dict[str, float]:
    """The units that faces are given in, each with the millimetres that Open CASCADE takes it for."""
    found = {}
    for shape in entities(model, StepShape_ShapeRepresentation):
        items = (shape.ItemsValue(number + 1) for number in range(shape.NbItems()))
        no_faces = StepGeom_Placement | StepRepr_MappedItem | StepShape_GeometricSet
        context = shape.ContextOfItems()
        if all(isinstance(item, no_faces) for item in items) or not hasattr(context, "NbUnits"):
            continue
        for unit in (context.UnitsValue(number + 1) for number in range(context.NbUnits())):
            if isinstance(unit, StepBasic_SiUnitAndLengthUnit | StepBasic_ConversionBasedUnitAndLengthUnit):
                found[_unit_name(unit)] = _applied_length(unit)
    return found


def linked_files(model: Any, text: str) -> list[str]:
    """The other STEP files that hold parts of this assembly."""
    if not any(entities(model, StepRepr_NextAssemblyUsageOccurrence)):
        return []
    if not any(entities(model, StepBasic_DocumentFile)) and "EXTERNAL_IDENTIFICATION" not in text:
        return []
    links = r"(?:DOCUMENT_FILE|EXTERNAL_IDENTIFICATION_ASSIGNMENT)\s*\(\s*'([^']{1,200}\.(?:ste?p\w?|p21))'"
    return list(dict.fromkeys(printable(name) for name in re.findall(links, text, re.IGNORECASE)))


def count_solids_of_triangles(model: Any) -> int:
    """Those that are not merely the picture of an exact solid."""
    return sum(not solid.HasGeometricLink() for solid in entities(model, StepVisual_TessellatedSolid))


def faces_made_of(reader: Any, entity: Any) -> list[Shape]:
    """What the transfer made of a face entity. Healing may split it or drop it."""
    shape = STEPConstruct.FindShape_s(reader.WS().TransferReader().TransientProcess(), entity)
    return parts(shape, TopAbs_FACE)


def with_escapes(text: str) -> str:
    """The text in ASCII. The standard wants other letters escaped, which many programs do not do."""
    return re.sub(r"[^\0-\x7f]+", lambda run: f"\\X4\\{run[0].encode('utf-32-be').hex().upper()}\\X0\\", text)


def named_faces(reader: Any) -> list[tuple[str, list[Shape]]]:
    """The name of each face entity that has one, and the `faces_made_of` it."""
    named = []
    for face in entities(reader.StepModel(), StepShape_Face):
        with suppress(UnicodeDecodeError):  # its escapes spell no text
            if face.Name() is not None and (name := face.Name().ToCString()):
                named.append((name, faces_made_of(reader, face)))
    return named


def faces_by_shell(reader: Any) -> list[list[list[Shape]]]:
    """`faces_made_of` each entry in each shell's list, whose order healing may not keep."""
    return [
        [faces_made_of(reader, shell.CfsFacesValue(number + 1)) for number in range(shell.NbCfsFaces())]
        for shell in entities(reader.StepModel(), StepShape_ConnectedFaceSet)
        if shell.CfsFaces() is not None
    ]
