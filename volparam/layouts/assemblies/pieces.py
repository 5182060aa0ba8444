"""The interface of an assembly's loose pieces, and the one model that their layouts make up."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from volparam import limits
from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import Distance, FitRecord
from volparam.boundary.record import Boundary
from volparam.errors import InputError, about
from volparam.geometry.triangles import Triangles
from volparam.layouts.assessment import UNSTRUCTURED
from volparam.layouts.carrying.carried import Carried
from volparam.patches.boundary_groups import with_marks
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import face_list
from volparam.shapes.assembly import Assembly
from volparam.validity.spline_map import SplineMap


class FaceSet(NamedTuple):
    """The boundary `ids` that bear a `name` in one `body`."""

    body: int
    name: str
    ids: list[int]


class OuterFace(NamedTuple):
    """What bonding leaves on the outside of the face with this `id`."""

    id: int
    body: int
    kind: str
    area: float
    triangles: Triangles


class Piece(Protocol):
    """The bodies with some `numbers`, which are bonded to each other and to no more.

    Its ids are fixed up to the `last_id`. Any others count from the `first_free` that a method is given.
    """

    @property
    def numbers(self) -> list[int]: ...

    @property
    def last_id(self) -> int:
        return 0

    def listed(self, request: Request, first_free: int) -> tuple[list[OuterFace], list[FaceSet]]:
        """The faces that a model will have, and their names."""

    def laid_out(self, request: Request, first_free: int) -> tuple[Boundary, list[FaceSet]]:
        """With plain ids, and with materials if it has several. The sets are those that its sides follow."""

    def is_followed(self, model: Model, record: FitRecord, request: Request, first_free: int) -> bool:
        """Whether a stored `model` of it is measured anew to be one."""

    @property
    def signature(self) -> Signature: ...

    def carried(
        self, model: Model, earlier: Earlier, request: Request, first_free: int
    ) -> tuple[Carried, list[FaceSet]]:
        """Its part of an `earlier` model, moved onto it. Raises NoLayoutError."""


def marks_of(sets: Sequence[FaceSet], assembly: Assembly) -> dict[str, list[int]]:
    """A name that several bodies have is a group of all those faces, and one more for each body's."""
    bearers, marks = Counter(each.name for each in sets), defaultdict[str, list[int]](list)
    namesakes = Counter(body.name for body in assembly.bodies)
    for number, name, ids in sets:
        if bearers[name] > 1:
            own = assembly.body(number).name
            prefix = own if own and namesakes[own] == 1 else f"{own or 'body'}_{number}"
            marks[f"{prefix}_{name}"] += ids
    for _, name, ids in sets:
        marks[name] += ids
    return dict(marks)


def _joined(models: Sequence[Model], pieces: Sequence[Piece]) -> Model:
    topology = Topology.joined([model.topology for model in models])
    materials = [
        model.topology.materials if piece.numbers[1:] else np.full(model.space.count, piece.numbers[0])
        for model, piece in zip(models, pieces)
    ]
    ids = np.concatenate([model.topology.boundary_ids for model in models])
    topology = replace(topology, boundary_ids=ids, materials=np.concatenate(materials))
    return Model.of([patch for model in models for patch in model.patches], topology)


def part_of(model: Model, numbers: Sequence[int]) -> Model:
    """The patches of the bodies with these `numbers`, which meet no others."""
    topology = model.topology
    kept = np.isin(topology.materials, numbers)
    new = (kept.cumsum() - 1).tolist()
    interfaces = [
        each._replace(patch=new[each.patch], other_patch=new[each.other_patch])
        for each in topology.interfaces
        if kept[each.patch]
    ]
    materials = topology.materials[kept] if numbers[1:] else np.ones(kept.sum(), dtype=int)
    patches = [model.patches[patch] for patch in np.flatnonzero(kept)]
    return Model.of(patches, Topology(interfaces, topology.boundary_ids[kept], materials))


def joined_distance(
    distances: Sequence[Distance], diagonals: Sequence[float], assembly: Assembly, on: str
) -> Distance:
    """Those of pieces, over the whole diagonal. A face that was a gap away from a border counts too."""
    shares = np.array(diagonals) / assembly.diagonal
    largest = shares * [each.largest for each in distances]
    rms = np.sqrt(np.average((shares * [each.rms for each in distances]) ** 2, weights=shares**2))
    distance = replace(distances[int(largest.argmax())], largest=float(largest.max()), rms=float(rms))
    for contact in assembly.contacts:
        if (gap := contact.gap / assembly.diagonal) > distance.largest:
            distance = replace(distance, largest=gap, point=contact.point, on=on)
    return distance


def _joined_record(boundaries: Sequence[Boundary], assembly: Assembly) -> FitRecord:
    fits = [boundary.fit for boundary in boundaries if boundary.fit]
    diagonals = [boundary.diagonal for boundary in boundaries]
    distance = joined_distance([fit.distance for fit in fits], diagonals, assembly, fits[0].of)
    kinds = sorted(dict.fromkeys(str(fit.layout) for fit in fits), key=lambda kind: kind != UNSTRUCTURED)
    in_the_way = [fit.blocking_faces for fit in fits if fit.blocking_faces is not None]
    return replace(
        fits[0],
        distance=distance,
        tolerance=max(fit.tolerance for fit in fits),
        layout=" and ".join(kinds[:2]) + " and more" * bool(kinds[2:]),
        blocking_faces=tuple(sorted(set().union(*in_the_way))) if in_the_way else None,
        trial=next(filter(None, (fit.trial for fit in fits)), None),
        machined=all(fit.machined for fit in fits),
    )


def _warn_of_fallback(record: FitRecord) -> None:
    if (faces := record.blocking_faces) is not None:
        which = "" if record.layout == UNSTRUCTURED else " for some loose bodies"
        where = f"; in the way: {face_list(faces)}" if faces else ""
        tell(
            "warning",
            f"no blocks were found{which}, so the layout falls back to unstructured hexahedra{where}",
        )


def first_free_id(pieces: Sequence[Piece]) -> int:
    return 1 + max(piece.last_id for piece in pieces)


def listed(
    assembly: Assembly, pieces: Sequence[Piece], request: Request
) -> tuple[list[OuterFace], dict[str, list[int]]]:
    """The faces that the model will have, and the marks on their ids."""
    faces, sets, first_free = list[OuterFace](), list[FaceSet](), first_free_id(pieces)
    for piece in pieces:
        own_faces, own_sets = piece.listed(request, first_free)
        faces, sets = faces + own_faces, sets + own_sets
        first_free = max(first_free, *(face.id + 1 for face in own_faces))
    return sorted(faces, key=lambda face: face.id), marks_of(sets, assembly)


def assembly_boundary(assembly: Assembly, pieces: Sequence[Piece], request: Request) -> Boundary:
    """One model of all pieces, in which each body is a material. A misfit is that of its piece alone."""
    boundaries, sets, first_free = list[Boundary](), list[FaceSet](), first_free_id(pieces)
    for piece in pieces:
        title = assembly.titles(piece.numbers)
        tell("note", f"laying out {title}")
        with about(title):
            boundary, own_sets = piece.laid_out(request, first_free)
        assert boundary.fit
        if boundary.fit.remedy:
            return replace(
                boundary, fit=replace(boundary.fit, remedy=f"That is in {title}. {boundary.fit.remedy}")
            )
        boundaries.append(boundary)
        sets += own_sets
        first_free = max(first_free, int(boundary.mapping.model.topology.boundary_ids.max()) + 1)
        if sum(each.mapping.model.space.count for each in boundaries) > limits.PATCHES:
            raise InputError(
                f"the bodies would take more than {limits.PATCHES} patches, which is over the limit; "
                "choose fewer with --solid"
            )
    model = _joined([boundary.mapping.model for boundary in boundaries], pieces)
    names = {
        body.number: body.name
        for body in assembly.bodies
        if body.name and body.number in model.topology.materials
    }
    topology = replace(with_marks(model.topology, {}, marks_of(sets, assembly)), material_names=names)
    _warn_of_fallback(record := _joined_record(boundaries, assembly))
    mapping = (
        boundaries[0].mapping.grouped(topology)
        if len(pieces) == 1 < len(pieces[0].numbers)
        else SplineMap(Model.of(model.patches, topology))
    )
    whole = Boundary.of_own(mapping, request.options.tolerance, record)
    return replace(whole, uncrossed=len(pieces) == 1 and boundaries[0].uncrossed)


def restored(pieces: Sequence[Piece], model: Model, record: FitRecord, request: Request) -> Boundary | None:
    """The boundary of a stored `model`, unless it does not follow every piece."""
    if set(model.topology.materials.tolist()) != {number for piece in pieces for number in piece.numbers}:
        return None
    first_free = first_free_id(pieces)
    for piece in pieces:
        if not piece.is_followed(own := part_of(model, piece.numbers), record, request, first_free):
            return None
        first_free = max(first_free, int(own.topology.boundary_ids.max()) + 1)
    _warn_of_fallback(record)
    return Boundary.of_own(SplineMap(model), request.options.tolerance, replace(record, resumed=True))
