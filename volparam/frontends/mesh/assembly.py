"""The meshes of several bodies as the pieces of an assembly.

Machined meshes that meet are bonded as the solids that they show, and scans by one set of walls.
A body that is bonded to nothing is laid out as any single mesh is.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import Distance, FitRecord
from volparam.boundary.record import Boundary
from volparam.cad.part import BondedSet
from volparam.errors import FacesDifferError, InputError, NoLayoutError
from volparam.fitting.icp.hausdorff import VOLUME_TOLERANCE, Distances, wrong_volume
from volparam.frontends.base import Source
from volparam.frontends.mesh.bodies import MeshBody
from volparam.frontends.mesh.front_end import MeshInput
from volparam.frontends.mesh.machined import machined
from volparam.geometry.triangles import Triangles
from volparam.layouts.assemblies.pieces import FaceSet, OuterFace, Piece
from volparam.layouts.assemblies.scans import ScanPiece
from volparam.layouts.assemblies.solids import SolidPiece, bonded
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.solids import onto_solid
from volparam.layouts.machined import Machined, is_sculpted
from volparam.layouts.shells import grouped_by_shell
from volparam.options import Options
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.model import Model
from volparam.recognition.tessellation import Unrecognised
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.shapes.assembly import Assembly, Body, Contact, OverlapRule, joined_sets
from volparam.shapes.mesh.contacts import is_nested, mesh_contacts
from volparam.spline.arrays import lengths
from volparam.validity.sizes import material_volumes
from volparam.validity.spline_map import SplineMap

# Scans touch within this share of --fit-tolerance, which leaves the rest to the fit.
_REACH = 0.5
# A loose scan that touches another body draws back by this share of --fit-tolerance there, and is fitted
# within that share, so that the two models cannot cross.
_SETBACK, _CLOSER_FIT = 0.5, 0.4


@dataclass(frozen=True)
class LoneMesh(Piece):
    """A body that is bonded to nothing. If it is a scan, its model keeps clear of the `touched` surfaces."""

    number: int
    front: MeshInput
    touched: Sequence[Triangles] = ()

    @property
    def numbers(self) -> list[int]:
        return [self.number]

    def listed(self, request: Request, first_free: int) -> tuple[list[OuterFace], list[FaceSet]]:
        groups, shift = self.front.groups(request), first_free - 1
        faces = [
            OuterFace(group.number + shift, self.number, "mesh", group.area, group.triangles[0])
            for group in groups
            if group.ids == [group.number]
        ]
        return faces, [
            FaceSet(self.number, group.name, [k + shift for k in group.ids]) for group in groups if group.name
        ]

    def _drawn_back(self, request: Request) -> Boundary:
        scan, tolerance = self.front.scan, request.options.fit_tolerance
        surface, setback = scan.surface, _SETBACK * tolerance * scan.surface.diagonal
        gaps = np.min([lengths(other.offsets(surface.points)) for other in self.touched], axis=0)
        depths = setback * np.clip(2 - gaps / (2 * setback), 0, 1)
        moved = replace(surface, points=surface.points - depths[:, None] * surface.vertex_normals)
        closer = replace(request, options=replace(request.options, fit_tolerance=_CLOSER_FIT * tolerance))
        boundary = replace(self.front, scan=replace(scan, surface=moved)).fitted_as_a_scan(closer)
        assert boundary.fit
        distance = Distances(boundary.mapping.model, surface).summary()
        remedy = boundary.fit.remedy or wrong_volume(boundary.mapping.model, surface)
        return replace(
            boundary, fit=replace(boundary.fit, distance=distance, tolerance=tolerance, remedy=remedy)
        )

    def laid_out(self, request: Request, first_free: int) -> tuple[Boundary, list[FaceSet]]:
        boundary = self._drawn_back(request) if self.touched else self.front.build(request)
        assert boundary.fit
        model, shift = boundary.mapping.model, first_free - 1
        if not boundary.fit.machined and not model.topology.boundary_names:
            model = grouped_by_shell(model)
        topology = model.topology
        sets = [
            FaceSet(self.number, name, [k + shift for k in ids])
            for group, ids in ids_by_group(topology).items()
            if (name := topology.boundary_names.get(group))
        ]
        plain = replace(
            topology,
            boundary_ids=topology.outer * (topology.boundary_ids + shift),
            boundary_names={},
            groups_by_id={},
        )
        return replace(boundary, mapping=SplineMap(Model.of(model.patches, plain))), sets

    def is_followed(self, model: Model, record: FitRecord, request: Request, first_free: int) -> bool:
        surface = self.front.scan.surface
        is_near = (
            record.machined or Distances(model, surface).summary().largest <= request.options.fit_tolerance
        )
        return is_near and not wrong_volume(model, surface)

    @property
    def signature(self) -> Signature:
        return self.front.signatures()[0]

    def carried(
        self, model: Model, earlier: Earlier, request: Request, first_free: int
    ) -> tuple[Carried, list[FaceSet]]:
        """An assembly records only whether all its meshes were machined, so this one's ids must tell."""
        assert earlier.fit
        if len(model.topology.sides_by_id()) > 1 + self.front.scan.cavities and not earlier.fit.machined:
            with suppress(FacesDifferError):
                return self.carried(
                    model, replace(earlier, fit=replace(earlier.fit, machined=True)), request, first_free
                )
        carried = self.front.carried(model, earlier, request)
        return replace(carried, kept_ids={}, marks={}), []


@dataclass(frozen=True)
class MachinedPiece(Piece):
    """The `bonded` solids that some `meshes` show, which are to be followed within the length `reach`.

    If they get no layout, the meshes are bonded `as_scans`.
    """

    bonded: BondedSet
    meshes: Sequence[Machined]
    reach: float
    as_scans: ScanPiece

    @property
    def numbers(self) -> list[int]:
        return self.bonded.numbers

    def _solids(self, first_free: int) -> SolidPiece:
        return SolidPiece.all_of([self.bonded], [each.part for each in self.meshes], first_free - 1)[0]

    def listed(self, request: Request, first_free: int) -> tuple[list[OuterFace], list[FaceSet]]:
        return self._solids(first_free).listed(request, first_free)

    def _to_the_meshes(self, to_solids: Distance) -> Distance:
        """At most the distance to the solids, and that of the farthest solid from its mesh."""
        shares = [each.part.solid.diagonal / self.bonded.solid.diagonal for each in self.meshes]
        distances = [each.distance for each in self.meshes]
        share, farthest = max(zip(shares, distances), key=lambda each: each[0] * each[1].largest)
        return replace(
            farthest,
            largest=share * farthest.largest + to_solids.largest,
            rms=share * farthest.rms + to_solids.rms,
        )

    def _within_reach(self, request: Request) -> Request:
        tolerance = min(self.reach / self.bonded.solid.diagonal, _REACH * request.options.fit_tolerance)
        return replace(request, options=replace(request.options, tolerance=tolerance))

    def laid_out(self, request: Request, first_free: int) -> tuple[Boundary, list[FaceSet]]:
        options, solids = request.options, self._solids(first_free)
        with suppress(NoLayoutError):
            boundary, sets = solids.laid_out(self._within_reach(request), solids.last_id + 1)
            if (fit := boundary.fit) and not fit.remedy:
                distance = self._to_the_meshes(fit.distance)
                fit = replace(fit, distance=distance, tolerance=options.fit_tolerance)
                return replace(boundary, fit=replace(fit, of="mesh", machined=True)), sets
        titles = self.as_scans.assembly.titles(self.numbers)
        tell("warning", f"{titles} are bonded like scans, as no layout follows their faces")
        return self.as_scans.laid_out(request, first_free)

    def is_followed(self, model: Model, record: FitRecord, request: Request, first_free: int) -> bool:
        wanted = self.bonded.solid.volumes or {1: self.bonded.solid.volume}
        errors = [volume / wanted[number] - 1 for number, volume in material_volumes(model).items()]
        is_near = self.as_scans.distance(model).largest <= request.options.fit_tolerance
        return is_near and max(map(abs, errors)) < VOLUME_TOLERANCE

    @property
    def signature(self) -> Signature:
        return self.as_scans.signature

    def carried(
        self, model: Model, earlier: Earlier, request: Request, first_free: int
    ) -> tuple[Carried, list[FaceSet]]:
        # Bonded like scans, each body has one id.
        if len(model.topology.sides_by_id()) <= len(self.numbers):
            return self.as_scans.carried(model, earlier, request, first_free)
        solids = self._solids(first_free)
        problem = solids.problem(self._within_reach(request), solids.last_id + 1)
        carried = onto_solid(model, problem, earlier, self.signature)
        distance, tolerance = self._to_the_meshes(carried.distance), request.options.fit_tolerance
        return replace(carried, distance=distance, tolerance=tolerance, kept_ids={}), []


def _is_a_core(inner: Body, outer: Body) -> bool:
    return bool(inner.name) and is_nested(inner, outer)


class _Sorter:
    """Finds the `pieces` of some meshes, and their `contacts`."""

    def __init__(self, source: Source, given: Sequence[MeshBody], options: Options) -> None:
        self._options = options
        self._fronts = {
            each.number: MeshInput(replace(source, name=f"{source.name}: body {each.number}"), each.scan)
            for each in given
        }
        self.bodies = [
            Body(each.number, each.name, each.scan.surface.volume, each.scan.surface) for each in given
        ]
        self._whole = Assembly(self.bodies)
        self._sampled = list(
            mesh_contacts(self.bodies, _REACH * options.fit_tolerance * self._whole.diagonal)
        )
        pairs = [pair for each in self._sampled for pair in (each.bodies, each.bodies[::-1])]
        nested = {pair for pair in pairs if _is_a_core(*map(self._whole.body, pair))}
        self.rule = OverlapRule(options.overlap, frozenset(nested))
        self.pieces, self.contacts = list[Piece](), list[Contact]()
        for numbers in self._sets(list(self._fronts), self._sampled):
            self._add(numbers)

    @staticmethod
    def _sets(numbers: list[int], contacts: Sequence[Contact]) -> list[list[int]]:
        return [
            [numbers[k] for k in members]
            for members in joined_sets(numbers, [each.bodies for each in contacts])
        ]

    def _sampled_among(self, numbers: Sequence[int]) -> list[Contact]:
        return [contact for contact in self._sampled if set(contact.bodies) <= set(numbers)]

    def _as_scans(self, numbers: Sequence[int]) -> ScanPiece:
        joins = [contact for contact in self._sampled_among(numbers) if contact.joins]
        marks = {name: None for number in numbers for own in self._fronts[number].scan.marks for name in own}
        own = Assembly([self._whole.body(number) for number in numbers], joins)
        return ScanPiece(own, self.rule, list(marks), self._options.fit_tolerance)

    def _machined(self, number: int) -> Machined | None:
        with suppress(Unrecognised):
            found = machined(self._fronts[number].shape, self._options.fit_tolerance)
            if not is_sculpted(found.part):
                return found._replace(
                    part=replace(found.part, number=number, name=self._whole.body(number).name)
                )
        return None

    def _add_machined(self, meshes: dict[int, Machined]) -> None:
        parts = [each.part for each in meshes.values()]
        reach = max(
            self._options.tolerance * self._whole.diagonal,
            *(each.tolerance * each.part.solid.diagonal for each in meshes.values()),
        )
        sets, contacts = bonded(parts, reach, self.rule)
        self.contacts += [contact for contact in contacts if contact.kind != "gap"]
        joined = {number for contact in contacts if contact.joins for number in contact.bodies}
        for each in sets:
            if (first := each.numbers[0]) in joined:
                sources = sorted({body for body, _ in each.origins}.union(each.numbers))
                own = [meshes[number] for number in sources]
                self.pieces.append(MachinedPiece(each, own, reach, self._as_scans(each.numbers)))
            else:
                self.pieces.append(LoneMesh(first, self._fronts[first]))

    def _add(self, numbers: list[int]) -> None:
        """For bodies that are near each other, and far from all others."""
        meshes = {number: found for number in numbers if numbers[1:] and (found := self._machined(number))}
        if len(meshes) == len(numbers):
            try:
                return self._add_machined(meshes)
            except InputError as error:
                tell("detail", str(error))
        self.contacts += (contacts := self._sampled_among(numbers))
        for own in self._sets(numbers, [contact for contact in contacts if contact.joins]):
            first, *more = own
            if more:
                self.pieces.append(self._as_scans(own))
                continue
            near = {number for contact in contacts if first in contact.bodies for number in contact.bodies}
            touched = [self._whole.body(number).surface for number in sorted(near - {first})]
            self.pieces.append(LoneMesh(first, self._fronts[first], [] if first in meshes else touched))


def pieces_of(source: Source, given: Sequence[MeshBody], options: Options) -> tuple[Assembly, list[Piece]]:
    """A named body inside another takes its room from that one, and so is no overlap."""
    sorter = _Sorter(source, given, options)
    bodies, nested = {body.number: body for body in sorter.bodies}, sorter.rule.nested
    direct = [
        (inner, outer)
        for inner, outer in sorted(nested)
        if not any((inner, k) in nested and (k, outer) in nested for k in bodies)
    ]
    contacts = [
        each for each in sorter.contacts if not (each.kind == "overlap" and sorter.rule.explains(each.bodies))
    ]
    for inner, outer in direct:
        surface, pair = bodies[inner].surface, (min(inner, outer), max(inner, outer))
        bodies[outer] = bodies[outer]._replace(volume=bodies[outer].volume - surface.volume)
        if not any(each.bodies == pair for each in contacts):
            contacts.append(Contact(pair, "area", tuple(surface.centre.tolist()), float(surface.areas.sum())))
    return Assembly(list(bodies.values()), contacts), sorter.pieces
