"""The colours, layers and part names in a STEP or IGES file, with the faces that a transfer made of each."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from OCP.StepBasic import StepBasic_ProductDefinition
from OCP.STEPConstruct import STEPConstruct
from OCP.StepRepr import StepRepr_NextAssemblyUsageOccurrence, StepRepr_RepresentationItem
from OCP.StepShape import StepShape_ShellBasedSurfaceModel
from OCP.StepVisual import (
    StepVisual_ColourRgb,
    StepVisual_DraughtingPreDefinedColour,
    StepVisual_OverRidingStyledItem,
    StepVisual_PresentationLayerAssignment,
    StepVisual_StyledItem,
)
from OCP.TopAbs import TopAbs_FACE, TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shape

from volparam.cad.shapes import Numbering, Shape, parts, unplaced
from volparam.cad.step import entities, numbered_entities
from volparam.errors import InputError
from volparam.formats.iges.marks import marks_of
from volparam.formats.iges.records import IgesFile
from volparam.formats.iges.structure import face_chains
from volparam.formats.marks import Marks, colour_mark, telling_marks

_PREDEFINED = {
    "black": (0, 0, 0), "red": (1, 0, 0), "green": (0, 1, 0), "blue": (0, 0, 1),
    "yellow": (1, 1, 0), "magenta": (1, 0, 1), "cyan": (0, 1, 1), "white": (1, 1, 1),
}  # fmt: skip
# What programs call a part that the user did not name.
MADE_UP = re.compile(r"Open CASCADE .*|NONE|FACE|SHELL|COMPOUND|(shell_|NAUO|#)?\d*|=>.*")


class Marked(NamedTuple):
    """`faces` that bear a `name`. Of a face's marks of one `kind`, if that is given, the last one counts."""

    name: str
    faces: list[Shape]
    kind: str = ""
    placed: bool = False  # it is meant for the faces in this place, and not for other instances


def marks_on(faces: list[Shape], marked: list[Marked]) -> list[Marks]:
    numbering, found = Numbering(), defaultdict[tuple[bool, int], dict[str, tuple[int, str]]](dict)
    for rank, (name, bearers, kind, placed) in enumerate(marked):
        for face in bearers:
            found[placed, numbering.Add(face if placed else unplaced(face))][kind or f"={name}"] = rank, name
    merged = (
        found[False, numbering.FindIndex(unplaced(face))] | found[True, numbering.FindIndex(face)]
        for face in faces
    )
    return [tuple(name for _, name in sorted(own.values())) for own in merged]


def made_of(reader: Any, number: int) -> Shape:
    """What the transfer made of the entity with this number, which asking for it again returns."""
    return reader.Shape(reader.NbShapes()) if reader.TransferOne(number) else TopoDS_Shape()


def _unless_solid(shape: Shape) -> list[Shape]:
    return [] if parts(shape, TopAbs_SOLID) else parts(shape, TopAbs_FACE)


def text_of(string: Any) -> str:
    with suppress(UnicodeDecodeError):  # its escapes spell no text
        return "" if string is None else str(string.ToCString())
    return ""


def _fill_colours(styled: Any) -> Iterator[Any]:
    """Those of a styled item's surface. Its curves have styles too."""
    for assignment in _listed(styled, "Styles"):
        for usage in filter(None, (style.SurfaceStyleUsage() for style in _listed(assignment, "Styles"))):
            for element in _listed(usage.Style(), "Styles"):
                if area := element.SurfaceStyleFillArea():
                    fills = (fill.FillAreaStyleColour() for fill in _listed(area.FillArea(), "FillStyles"))
                    yield from (fill.FillColour() for fill in fills if fill)
                if rendering := element.SurfaceStyleRendering():
                    yield rendering.SurfaceColour()


def _listed(entity: Any, name: str) -> list[Any]:
    """The entries of the list with this name, without any that a damaged file lacks."""
    if entity is None or getattr(entity, name)() is None:
        return []
    entries = (getattr(entity, f"{name}Value")(k + 1) for k in range(getattr(entity, f"Nb{name}")()))
    return [entry for entry in entries if entry is not None]


def _colour(styled: Any) -> str | None:
    for colour in _fill_colours(styled):
        if isinstance(colour, StepVisual_ColourRgb):
            return colour_mark([colour.Red(), colour.Green(), colour.Blue()])
        if isinstance(colour, StepVisual_DraughtingPreDefinedColour):
            shares = _PREDEFINED.get(text_of(colour.GetPreDefinedItem().Name()).lower())
            return shares and colour_mark(shares)
    return None


class _Step:
    def __init__(self, reader: Any) -> None:
        self._reader, self._model = reader, reader.StepModel()

    def _faces(self, item: Any) -> list[Shape]:
        """None for a solid, whose colour or layer is no mark on its faces."""
        if not isinstance(item, StepRepr_RepresentationItem):
            return []
        return _unless_solid(
            STEPConstruct.FindShape_s(self._reader.WS().TransferReader().TransientProcess(), item)
        )

    def colours(self) -> list[Marked]:
        """That of a shell comes before those of its faces, and a style before one that overrides it."""
        found = []
        for styled in entities(self._model, StepVisual_StyledItem):
            if (faces := self._faces(styled.Item())) and (colour := _colour(styled)):
                overrides = isinstance(styled, StepVisual_OverRidingStyledItem)
                found.append(((-len(faces), overrides), Marked(colour, faces, "colour")))
        return [marked for _, marked in sorted(found, key=lambda entry: entry[0])]

    def layers(self) -> Iterator[Marked]:
        for layer in entities(self._model, StepVisual_PresentationLayerAssignment):
            name = text_of(layer.Name()).strip()
            for item in (each.RepresentationItem() for each in _listed(layer, "AssignedItems")):
                faces = self._faces(item.Item() if isinstance(item, StepVisual_StyledItem) else item)
                yield Marked(f"layer_{name}" if name.isdecimal() else name, faces)

    def part_names(self) -> Iterator[Marked]:
        """Of parts that are surfaces. The instances of a part that is used more than once have their own."""
        surfaces = list(entities(self._model, StepShape_ShellBasedSurfaceModel))
        if not surfaces:
            return
        yield from (Marked(text_of(surface.Name()), self._faces(surface), "part") for surface in surfaces)
        uses = numbered_entities(self._model, StepRepr_NextAssemblyUsageOccurrence)
        assemblies = [use.RelatingProductDefinition() for _, use in uses]
        used = [use.RelatedProductDefinition() for _, use in uses]
        for number, part in numbered_entities(self._model, StepBasic_ProductDefinition):
            if part in used and part not in assemblies:
                faces = _unless_solid(made_of(self._reader, number))
                yield Marked(text_of(part.Formation().OfProduct().Name()), faces, "product")
        for (number, use), part in zip(uses, used):
            if used.count(part) > 1 and part not in assemblies:
                yield Marked(
                    text_of(use.Name()), _unless_solid(made_of(self._reader, number)), "product", placed=True
                )


def step_marks(reader: Any) -> list[Marked]:
    step = _Step(reader)
    names = [marked for marked in step.part_names() if not MADE_UP.fullmatch(marked.name.strip())]
    return [*names, *step.layers(), *step.colours()]


def iges_marks(reader: Any, text: str) -> list[Marked]:
    """volparam's own reader finds them. A file whose structure it refuses has none."""
    found = []
    with suppress(InputError):
        chains = face_chains(file := IgesFile(text))
        for chain, names in zip(chains, telling_marks(marks_of(file, chains))):
            faces = parts(made_of(reader, (chain[0].pointer + 1) // 2), TopAbs_FACE) if names else []
            found += [Marked(name, faces) for name in names]
    return found
