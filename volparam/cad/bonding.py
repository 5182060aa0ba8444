"""From the solids of an assembly to sets of bonded bodies, each imprinted on the others that it meets."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from OCP.BRepExtrema import BRepExtrema_DistShapeShape
from OCP.TopAbs import TopAbs_FACE

from volparam import limits
from volparam.cad.fusing import Fusion, Native, united
from volparam.cad.part import BondedSet, Part
from volparam.cad.shapes import (
    Numbering,
    Shape,
    area_of,
    box_of,
    compound_of,
    parts,
    volume_of,
)
from volparam.cad.solids import as_arrays
from volparam.errors import InputError
from volparam.runtime.children import tell_parent
from volparam.runtime.wording import body_titles, format_point
from volparam.shapes.assembly import Contact, OverlapRule, joined_sets
from volparam.shapes.solid.brep import DEFLECTION, SAME
from volparam.shapes.solid.facing import Facing, facing_faces
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import extent

# The fuzzy values to try, in tolerances. A wide one closes gaps, and may also spoil small features.
_FUZZY_SHARES = (1.0, 0.3, 0.1, 0.01, 0.001)
# An overlap is about so many times as deep as its volume over its area: 2 for a slab, and 6 for a cube.
_DEPTH = 4.0
# A contact is a line if it is so many tolerances long.
_LINE = 100.0
# A gap of up to so many tolerances is named, as the user may not know of it.
_NEAR_MISS = 20.0
# Layouts take points for one within so many times the widest gap that was closed.
_ROOM_FOR_GAPS = 1.5


def _centre(shape: Shape, scale: float) -> tuple[float, ...]:
    return tuple((box_of(shape).mean(axis=0) / scale).tolist())


class _Bonding:
    """The `given` parts, fused within the length `reach`. Overlaps go to the body that the `rule` says."""

    def __init__(self, given: Sequence[Part], reach: float, rule: OverlapRule) -> None:
        self._given, self._reach, self._rule = given, reach, rule
        self._bodies = [part.body for part in given]
        self._scale = max((part.solid for part in given), key=lambda solid: solid.diagonal).scale
        self._natives = [Native.of(part.solid, self._scale) for part in given]
        self._facing = list(facing_faces([part.solid for part in given], reach))
        self._fusion = self._fused()

    def _cracks(self, fusion: Fusion) -> list[Facing]:
        return [
            each for each in self._facing if tuple(zip(each.solids, each.faces)) not in fusion.shared_origins
        ]

    def _fused(self) -> Fusion:
        culprits, where = self._bodies, ""
        for share in _FUZZY_SHARES:
            tell_parent("imprinting the bodies")
            if fusion := Fusion.if_sound(self._natives, share * self._reach * self._scale):
                if not (cracks := self._cracks(fusion)):
                    return fusion
                culprits = [self._bodies[index] for index in cracks[0].solids]
                face = self._given[cracks[0].solids[0]].solid.faces[cracks[0].faces[0]]
                where = f", which touch around {format_point(face.centre)}"
        titles = body_titles({body.number: body.name for body in culprits})
        raise InputError(
            f"Open CASCADE cannot imprint {titles}{where}; make their common faces match in the CAD system, "
            "try another --tolerance, or leave a body out with --solid"
        )

    def _pair(self, first: int, second: int) -> tuple[int, int]:
        low, high = sorted((self._bodies[first].number, self._bodies[second].number))
        return low, high

    def overlaps(self) -> Iterator[Contact]:
        """Those that are deeper than the tolerance."""
        fusion, shared = self._fusion, defaultdict[tuple[int, int], list[tuple[float, Shape]]](list)
        for cell, volume, claimants in zip(fusion.cells, fusion.volumes, fusion.claimants):
            if claimants[1:] and _DEPTH * volume / area_of(cell) > self._reach * self._scale:
                for first, second in itertools.combinations(claimants, 2):
                    shared[self._pair(first, second)].append((volume, cell))
        for pair, cells in sorted(shared.items()):
            largest = max(cells, key=lambda each: each[0])[1]
            volume = sum(volume for volume, _ in cells) / self._scale**3
            yield Contact(pair, "overlap", _centre(largest, self._scale), volume)

    def _lumps(self) -> list[tuple[int, Shape]]:
        """What is left of each body, as solids with its index. One may be cut in two by another."""
        kept, numbers = defaultdict[int, list[Shape]](list), [body.number for body in self._bodies]
        for cell, claimants in zip(self._fusion.cells, self._fusion.claimants):
            owner = self._rule.by_priority([self._bodies[index] for index in claimants])[0]
            kept[numbers.index(owner.number)].append(cell)
        return [(index, lump) for index in sorted(kept) for lump in united(kept[index])]

    def bonds(self) -> Iterator[Contact]:
        numbering, owners = Numbering(), dict[int, int]()
        shared = defaultdict[tuple[int, int], list[Shape]](list)
        for index, lump in self._lumps():
            for face in parts(lump, TopAbs_FACE):
                if (other := owners.setdefault(numbering.Add(face), index)) != index:
                    shared[self._pair(index, other)].append(face)
        gaps = defaultdict[tuple[int, int], float](float)
        for each in self._facing:
            gaps[self._pair(*each.solids)] = max(gaps[self._pair(*each.solids)], each.gap)
        for pair, faces in sorted(shared.items()):
            areas = [area_of(face) / self._scale**2 for face in faces]
            centre = _centre(faces[int(np.argmax(areas))], self._scale)
            yield Contact(pair, "area", centre, sum(areas), gaps[pair])

    def _origin(self, face: Shape, owner: int) -> tuple[int, int]:
        """The number of a body, and the id that the face has in it. Its owner's comes first."""
        index, face_index = min(self._fusion.origins_of(face), key=lambda origin: origin[0] != owner)
        return self._given[index].number, self._given[index].face_ids[face_index]

    def bonded_set(self) -> BondedSet:
        lumps, scale = self._lumps(), self._scale
        numbering, faces, origins = Numbering(), list[Shape](), []
        for index, lump in lumps:
            for face in parts(lump, TopAbs_FACE):
                if numbering.Add(face) > len(faces):
                    faces.append(face)
                    origins.append(self._origin(face, index))
        limits.check_faces(len(faces))
        materials = [self._bodies[index].number for index, _ in lumps]
        volumes = defaultdict[int, float](float)
        for material, (_, lump) in zip(materials, lumps):
            volumes[material] += volume_of(lump) / scale**3
        solid = as_arrays([lump for _, lump in lumps], faces, sum(volumes.values()), scale)
        if len(volumes) > 1:
            solid = replace(solid, materials=materials, volumes=dict(volumes))
        gap = min(Features(solid, 0.0).widest_gap, self._reach / solid.diagonal)
        return BondedSet(replace(solid, same=max(SAME, _ROOM_FOR_GAPS * gap)), list(volumes), origins)

    def _faces_near(self, index: int, other: int) -> list[Shape]:
        """Those of one body that may reach the box of the `other`."""
        solid, around = self._given[index].solid, self._given[other].solid
        slack = _NEAR_MISS * self._reach + 2 * DEFLECTION * max(solid.diagonal, around.diagonal)
        low, high = around.surface.points.min(axis=0) - slack, around.surface.points.max(axis=0) + slack
        return [
            native
            for native, points in zip(
                self._natives[index].faces, (face.triangles.points for face in solid.faces)
            )
            if (points.max(axis=0) >= low).all() and (points.min(axis=0) <= high).all()
        ]

    def _touch(self, first: int, second: int) -> Contact | None:
        """Two bodies that share no area, by their nearest points."""
        near = self._faces_near(first, second), self._faces_near(second, first)
        if not all(near):
            return None
        search = BRepExtrema_DistShapeShape(*map(compound_of, near))
        if not search.IsDone() or (gap := search.Value() / self._scale) > _NEAR_MISS * self._reach:
            return None
        points = np.array([search.PointOnShape1(k + 1).Coord() for k in range(search.NbSolution())])
        points /= self._scale
        if gap > self._reach:
            return Contact(self._pair(first, second), "gap", tuple(points[0].tolist()), gap)
        is_line = extent(points) > _LINE * self._reach or self._fusion.share_an_edge(first, second)
        return Contact(self._pair(first, second), "line" if is_line else "point", tuple(points[0].tolist()))

    def touches(self, joined: set[tuple[int, int]]) -> Iterator[Contact]:
        """The contacts along a line or at a point, and the narrow gaps, of bodies that are not `joined`."""
        boxes = np.array([box_of(native.solid) for native in self._natives]) / self._scale
        meets = (boxes[:, None, 0] <= boxes[:, 1] + _NEAR_MISS * self._reach).all(axis=2)
        for first, second in np.argwhere(np.triu(meets & meets.T, 1)).tolist():
            tell_parent("looking for contacts")
            if self._pair(first, second) not in joined and (contact := self._touch(first, second)):
                yield contact


def bonded(given: Sequence[Part], reach: float, rule: OverlapRule) -> tuple[list[BondedSet], list[Contact]]:
    """The sets of bodies that share area within the length `reach`, and all contacts.

    If bodies overlap and the `rule` does not say which keeps the space, each is a set by itself.
    """
    whole = _Bonding(given, reach, rule)
    contacts = list(whole.overlaps())
    overlapping = {contact.bodies for contact in contacts if not rule.settles(contact.bodies)}
    contacts += [contact for contact in whole.bonds() if contact.bodies not in overlapping]
    joined = {contact.bodies for contact in contacts}
    contacts += whole.touches(joined)
    sets = []
    for members in joined_sets([part.number for part in given], [] if overlapping else sorted(joined)):
        if len(members) == 1:
            sets.append(BondedSet.of(given[members[0]]))
        else:
            # Fused by themselves, they bear no marks of the loose bodies that touch them.
            own = whole if len(members) == len(given) else _Bonding([given[k] for k in members], reach, rule)
            sets.append(own.bonded_set())
    return sets, contacts
