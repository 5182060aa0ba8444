"""What a STEP or IGES file calls its solids."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from OCP.StepBasic import StepBasic_ProductDefinition
from OCP.STEPConstruct import STEPConstruct
from OCP.StepRepr import StepRepr_NextAssemblyUsageOccurrence
from OCP.StepShape import StepShape_ManifoldSolidBrep
from OCP.TopAbs import TopAbs_FACE, TopAbs_SOLID

from volparam.cad.marks import MADE_UP, made_of, text_of
from volparam.cad.shapes import Numbering, Shape, parts, unplaced
from volparam.cad.step import numbered_entities
from volparam.errors import printable

# What programs call a body that the user did not name.
_MADE_UP_BODY = re.compile(r"(COMP)?SOLID|ASSEMBLY|MSBO.*|\(Unsaved\)|Unnamed|Untitled")
# In IGES a solid, a group of faces, and a subfigure may stand for a body.
_SOLID, _GROUP, _SUBFIGURE = _IGES_HOLDERS = 186, 402, 308
# The ranks of a STEP file's names, from that which tells a body best from the others.
_ONE_OF_SEVERAL_USES, _ONE_OF_SEVERAL_SOLIDS, _PRODUCT, _ONLY_USE, _ONLY_SOLID = range(5)


class BodyName(NamedTuple):
    """The `name` of the body with these `faces`. Of several, that of the lowest `rank` counts.

    If it has a `place` in its assembly, it is the name of the one instance there.
    """

    name: str
    faces: list[Shape]
    rank: int = 0
    place: Any = None


def _depth(location: Any) -> int:
    """The number of moves that it is a chain of."""
    return 0 if location.IsIdentity() else 1 + _depth(location.NextLocation())


def _is_at(solid: Shape, place: Any) -> bool:
    """Whether the solid was moved to this `place` first, before any assembly that holds it was moved."""
    return _depth(solid.Location().Multiplied(place.Inverted())) == _depth(solid.Location()) - _depth(place)


def names_of_bodies(solids: list[Shape], faces: list[list[Shape]], known: list[BodyName]) -> list[str | None]:
    """For `solids` that were made of these `faces`."""
    numbering, by_faces = Numbering(), dict[frozenset[int], list[BodyName]]()

    def key(own: list[Shape]) -> frozenset[int]:
        return frozenset(numbering.Add(unplaced(face)) for face in own)

    for each in known:
        name = printable(each.name.strip())
        if not MADE_UP.fullmatch(name) and not _MADE_UP_BODY.fullmatch(name):
            by_faces.setdefault(key(each.faces), []).append(each._replace(name=name))
    names = []
    for solid, own in zip(solids, faces):
        fitting = [
            each for each in by_faces.get(key(own), []) if each.place is None or _is_at(solid, each.place)
        ]
        # A part that was not moved is at the place of all its instances.
        fitting.sort(key=lambda each: (each.rank, -_depth(each.place) if each.place else 0))
        names.append(fitting[0].name if fitting else None)
    return names


def _step_names(reader: Any) -> Iterator[BodyName]:
    model, transfer = reader.StepModel(), reader.WS().TransferReader().TransientProcess()
    uses = numbered_entities(model, StepRepr_NextAssemblyUsageOccurrence)
    assemblies = {use.RelatingProductDefinition() for _, use in uses}
    counts = Counter(use.RelatedProductDefinition() for _, use in uses)
    products = [
        each for each in numbered_entities(model, StepBasic_ProductDefinition) if each[1] not in assemblies
    ]
    with_siblings = Numbering()
    for number, product in products:
        solids = parts(made_of(reader, number), TopAbs_SOLID)
        for solid in solids:
            if solids[1:]:
                with_siblings.Add(unplaced(solid))
            # The name of a file's only product tells none of its solids apart.
            is_telling = len(products) > 1 or len(solids) == 1
            if is_telling and (formation := product.Formation()) and formation.OfProduct():
                yield BodyName(text_of(formation.OfProduct().Name()), parts(solid, TopAbs_FACE), _PRODUCT)
    for number, use in uses:
        if (part := use.RelatedProductDefinition()) not in assemblies:
            for solid in parts(made_of(reader, number), TopAbs_SOLID):
                is_telling = counts[part] > 1 and not with_siblings.Contains(unplaced(solid))
                rank = _ONE_OF_SEVERAL_USES if is_telling else _ONLY_USE
                yield BodyName(text_of(use.Name()), parts(solid, TopAbs_FACE), rank, solid.Location())
    for _, entity in numbered_entities(model, StepShape_ManifoldSolidBrep):
        for solid in parts(STEPConstruct.FindShape_s(transfer, entity), TopAbs_SOLID):
            rank = _ONE_OF_SEVERAL_SOLIDS if with_siblings.Contains(unplaced(solid)) else _ONLY_SOLID
            yield BodyName(text_of(entity.Name()), parts(solid, TopAbs_FACE), rank)


def _iges_names(reader: Any) -> Iterator[BodyName]:
    model = reader.IGESModel()
    for number in range(1, model.NbEntities() + 1):
        entity = model.Entity(number)
        if entity.TypeNumber() in _IGES_HOLDERS:
            is_subfigure = entity.TypeNumber() == _SUBFIGURE
            label = entity.NameValue() if entity.HasName() else None
            if text := text_of(entity.Name() if is_subfigure else label):
                yield BodyName(text, parts(made_of(reader, number), TopAbs_FACE))


def body_names(reader: Any, kind: str) -> list[BodyName]:
    """After the `reader`'s transfer."""
    return list(_step_names(reader) if kind == "STEP" else _iges_names(reader))
