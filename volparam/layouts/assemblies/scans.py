"""Bonded meshes as a piece of an assembly: split tetrahedra, whose sides are bent onto the meshes.

The bodies get one set of walls, in which two that touch share their triangles. Those are decimated, and each
body is filled by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from volparam.boundary.fit_record import Distance, FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import MeshingError, NoLayoutError
from volparam.fitting.icp.hausdorff import VOLUME_TOLERANCE, Distances
from volparam.formats.text import quoted
from volparam.geometry.triangles import Triangles, search_tree
from volparam.layouts.assemblies.pieces import FaceSet, OuterFace, Piece
from volparam.layouts.assessment import UNSTRUCTURED
from volparam.layouts.tetrahedra.angles import lowest_angles
from volparam.layouts.tetrahedra.fit import carry_inward
from volparam.layouts.tetrahedra.mesher import require_mesher, tetrahedra_of_bodies
from volparam.layouts.tetrahedra.of_mesh import ERRORS, GRADING, PASSES, longest_edges, split_patches
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import in_a_row
from volparam.shapes.assembly import Assembly, OverlapRule
from volparam.shapes.mesh.crossing import crossing_of
from volparam.shapes.mesh.inside import lies_inside
from volparam.shapes.mesh.marching import walls_between
from volparam.shapes.mesh.remeshing import bisected, decimated
from volparam.shapes.mesh.shared_walls import CANDIDATES, SharedWalls
from volparam.shapes.mesh.thickness import INWARD, thickness_of
from volparam.spline.arrays import Array, along_each, box_of, lengths, off_box
from volparam.validity.sizes import material_volumes
from volparam.validity.spline_map import SplineMap


@dataclass(frozen=True)
class ScanBonding:
    # The lattice's step is this share of the tolerance, and at most that share of the thinnest body.
    # Sharp rims are rounded by about a step, which then costs under 1% of a body's volume.
    of_tolerance: float = 0.7
    of_thickness: float = 0.2
    # It has at most so many points.
    most_points: int = 3_000_000
    # Air between two bodies is filled where it is under so many steps wide, as the lattice cannot hold it.
    closing: float = 1.5
    # Bending may lower a patch's scaled Jacobian to this, or to that share of what it was.
    fair_angle: float = 0.1
    kept_angle: float = 0.6
    # In a patch that is too low, the bend is cut to this share each round, and dropped once it is under that.
    eased: float = 0.7
    least_bend: float = 0.2


BONDING = ScanBonding()
_DEGREE = 2
# A nested body lies clear of the one around it from this share of its diagonal on.
_CLEAR = 1e-4


def _lies_clear_inside(inner: Triangles, outer: Triangles) -> bool:
    is_clear = outer.distances(inner.points).min() >= _CLEAR * inner.diagonal
    return bool(is_clear and lies_inside(outer, inner.points).all())


@dataclass(frozen=True)
class ScanPiece(Piece):
    """The bodies of an `assembly`, which are all bonded. The `rule` settles their overlaps.

    Some of their triangles have the `marks`.
    """

    assembly: Assembly
    rule: OverlapRule
    marks: Sequence[str]
    fit_tolerance: float

    @property
    def numbers(self) -> list[int]:
        return np.setdiff1d(self._walls.beside, [0]).tolist()

    @property
    def _tolerance(self) -> float:
        return self.fit_tolerance * self.assembly.diagonal

    @cached_property
    def _box(self) -> Array:
        return box_of(np.array([box_of(body.surface.points) for body in self.assembly.bodies]))

    @cached_property
    def _step(self) -> float:
        thinnest = min(2 * body.surface.volume / body.surface.areas.sum() for body in self.assembly.bodies)
        wanted = min(BONDING.of_tolerance * self._tolerance, BONDING.of_thickness * thinnest)
        return max(wanted, float(np.cbrt(np.prod(self._box[1] - self._box[0]) / BONDING.most_points)))

    def _claimed(self, points: Array) -> Array:
        """The material (n,) at each point, or 0 outside all bodies."""
        materials = np.zeros(len(points), dtype=int)
        for body in self.rule.by_priority(self.assembly.bodies)[::-1]:
            materials[lies_inside(body.surface, points)] = body.number
        return materials

    @cached_property
    def _samples(self) -> dict[int, Any]:
        """For each body, a tree of points about half a step apart."""
        trees = {}
        for body in self.assembly.bodies:
            count = 1 + int(body.surface.areas.sum() / (self._step / 2) ** 2)
            trees[body.number] = search_tree(body.surface.spread(count)[0])
        return trees

    def _near(self, number: int, points: Array, width: float) -> Array:
        """The indices of the `points` that are about within this `width` of a body's surface."""
        rows = np.flatnonzero(off_box(points, self.assembly.body(number).surface.points) < width)
        gaps = self._samples[number].query(points[rows], distance_upper_bound=width)[0]
        return rows[np.isfinite(gaps)]

    def _materials(self, points: Array) -> Array:
        """As `_claimed`, but narrow air between two bodies that are bonded goes to the nearer."""
        materials, width = self._claimed(points), BONDING.closing * self._step
        for contact in self.assembly.contacts:
            rows = np.flatnonzero(materials == 0)
            for number in contact.bodies:
                rows = rows[self._near(number, points[rows], width)]
            if len(rows):
                surfaces = [self.assembly.body(number).surface for number in contact.bodies]
                first, second = (surface.offsets(points[rows], CANDIDATES) for surface in surfaces)
                is_between = (lengths(first) + lengths(second) < width) & ((first * second).sum(axis=1) <= 0)
                nearer = np.where(lengths(first) < lengths(second), *contact.bodies)
                materials[rows[is_between]] = nearer[is_between]
        return materials

    def _nested_walls(self) -> SharedWalls | None:
        """The meshes themselves, if each lies clear inside or outside each other."""
        bodies = self.assembly.bodies
        if any(not self.rule.explains(contact.bodies) for contact in self.assembly.contacts):
            return None
        beside = []
        for body in bodies:
            around = [other for other in bodies if (body.number, other.number) in self.rule.nested]
            if not all(_lies_clear_inside(body.surface, other.surface) for other in around):
                return None
            beside.append((body.number, min(around, key=lambda other: other.volume).number if around else 0))
        meshes = [
            body.surface.with_labels(np.full(len(body.surface.faces), k)) for k, body in enumerate(bodies)
        ]
        return SharedWalls(Triangles.joined(meshes), np.array(beside))

    @cached_property
    def _walls(self) -> SharedWalls:
        return self._nested_walls() or walls_between(self._materials, self._box, self._step).smoothed()

    def listed(self, request: Request, first_free: int) -> tuple[list[OuterFace], list[FaceSet]]:
        walls, faces = self._walls, []
        for rank, number in enumerate(self.numbers):
            if (is_outer := (walls.materials_beside == (number, 0)).all(axis=1)).any():
                own = walls.triangles.part(is_outer)
                faces.append(OuterFace(first_free + rank, number, "mesh", float(own.areas.sum()), own))
        return faces, []

    def _coarse_walls(self) -> Iterator[SharedWalls]:
        """Ever finer ones. Each vertex keeps to the limits of the thinnest body that it is on."""
        walls = self._walls
        limits = np.full((len(walls.triangles.points), 2), np.inf)
        for number in self.numbers:
            skin = walls.skin_of(number)
            shape, own = thickness_of(skin.part()), np.unique(skin.faces)
            nearest = search_tree(shape.mesh.points).query(skin.points[own])[1]
            limits[own] = np.minimum(
                limits[own], np.c_[shape.sizes[:, INWARD], longest_edges(shape)][nearest]
            )
        for of_tolerance, of_size in ERRORS:
            errors = np.minimum(of_tolerance * self._tolerance, of_size * limits[:, 0])
            coarse = decimated(walls.triangles, errors, limits[:, 1], with_junctions=True)
            yield SharedWalls(coarse, walls.beside).straddling(walls)

    def _filled(self, walls: SharedWalls, degree: int, first_free: int) -> Model:
        if any(crossing_of(walls.skin_of(number).part()) for number in self.numbers):
            raise MeshingError("its triangles cross")
        triangles = walls.triangles
        points, tetrahedra, materials = tetrahedra_of_bodies(
            triangles.points, triangles.faces, walls.materials_beside, GRADING, PASSES
        )
        model = split_patches(points, tetrahedra, degree)
        topology = replace(model.topology, materials=materials.repeat(4))
        ids = topology.outer * (first_free + np.searchsorted(self.numbers, topology.materials))[:, None]
        return Model.of(model.patches, replace(topology, boundary_ids=ids))

    def _bent(self, model: Model) -> Model:
        """Sites on the walls move to the nearest points of those, as far as their patches stay sound."""
        space, walls, topology = model.space, self._walls, model.topology
        (stack,) = space.stacks
        sums, counts = np.zeros((space.size, 3)), np.zeros(space.size)
        sites = np.zeros((space.size, 3))
        sites[stack.numbers] = stack.grids(model.points, lambda basis: basis.greville)
        for label, (behind, in_front) in enumerate(walls.beside.tolist()):
            sides = (topology.materials == behind)[:, None] & (topology.materials_beyond == in_front)
            if len(rows := np.flatnonzero(space.on_sides(sides))):
                sums[rows] -= walls.wall(label).offsets(sites[rows], CANDIDATES)
                counts[rows] += 1
        moves = sums / np.maximum(counts, 1)[:, None]
        carry_inward(space, moves, counts > 0)
        inverses = [np.linalg.inv(basis.matrix(basis.greville)) for basis in stack.bases[0]]
        doubted, shares = np.arange(space.count), np.ones(space.size)
        floors = np.minimum(BONDING.kept_angle * lowest_angles(model, doubted), BONDING.fair_angle)
        while len(doubted):
            points = model.points.copy()
            points[stack.numbers] += along_each(inverses, (shares[:, None] * moves)[stack.numbers], 1)
            bent = model.with_points(points)
            is_eased = np.zeros(space.size, dtype=bool)
            is_eased[stack.numbers[lowest_angles(bent, doubted) < floors]] = True
            is_eased &= shares > 0
            shares[is_eased] *= BONDING.eased
            shares[shares < BONDING.least_bend] = 0
            doubted = np.flatnonzero(is_eased[stack.numbers].any(axis=(1, 2, 3)))
        return bent

    @cached_property
    def _followed(self) -> Triangles:
        """The meshes, without what lies deep in a body that keeps the space."""
        bodies, kept = self.rule.by_priority(self.assembly.bodies), []
        overlapping = [set(each.bodies) for each in self.assembly.overlaps]
        for rank, body in enumerate(bodies):
            surface = body.surface
            rivals = [other for other in bodies[:rank] if {body.number, other.number} in overlapping]
            surface = bisected(surface, self._step) if rivals else Triangles(surface.points, surface.faces)
            for other in rivals:
                surface = surface.part(~lies_inside(other.surface, np.mean(surface.corners(), axis=0)))
            kept.append(surface)
        return Triangles.joined(kept)

    def distance(self, model: Model) -> Distance:
        on_walls = Model.of(model.patches, replace(model.topology, ids_on_borders=True))
        return Distances(on_walls, self._followed).summary()

    def _volume_errors(self, model: Model) -> dict[int, float]:
        """Against a body's own mesh, or against its walls if an overlap has changed it."""
        changed = {number for contact in self.assembly.overlaps for number in contact.bodies}
        wanted = {body.number: body.volume for body in self.assembly.bodies}
        wanted |= {number: self._walls.skin_of(number).volume for number in changed}
        return {number: volume / wanted[number] - 1 for number, volume in material_volumes(model).items()}

    def _remedy(self, model: Model, distance: Distance) -> str | None:
        if distance.largest > self.fit_tolerance:
            return f"Try --fit-tolerance {min(suggested_tolerance(distance.largest), 0.5):.2g}"
        errors = self._volume_errors(model)
        if abs(errors[worst := max(errors, key=lambda number: abs(errors[number]))]) <= VOLUME_TOLERANCE:
            return None
        return (
            f"The volume of {self.assembly.body(worst).title} is {errors[worst]:+.1%} off the mesh's, "
            f"and may be only {VOLUME_TOLERANCE:.0%}; lower --fit-tolerance, or give the bodies as STEP"
        )

    def _models(self, request: Request, first_free: int) -> Iterator[Model]:
        faults = []
        for walls in self._coarse_walls():
            try:
                model = self._filled(walls, request.options.degree or _DEGREE, first_free)
            except MeshingError as error:
                faults.append(str(error))
                tell("detail", f"{error}; meshing more finely")
                continue
            tell("note", f"trying {model.space.count} patches from split tetrahedra")
            yield self._bent(model)
        if len(faults) == len(ERRORS):
            raise MeshingError(
                f"no unstructured mesh was found in {len(faults)} ways; in the last, {faults[-1]}"
            )

    def laid_out(self, request: Request, first_free: int) -> tuple[Boundary, list[FaceSet]]:
        if request.layout not in ("auto", UNSTRUCTURED):
            raise NoLayoutError(f"bonded scans get no blocks\nDrop --layout {request.layout}")
        if names := list(map(quoted, self.marks)):
            tell("warning", f"no boundary group for {in_a_row(names)}, as bonded scans keep no marks")
        tries = []
        try:
            require_mesher()
            for model in self._models(request, first_free):
                remedy = self._remedy(model, distance := self.distance(model))
                fallback = () if request.layout == "auto" else None
                record = FitRecord(
                    distance, self.fit_tolerance, remedy, False, UNSTRUCTURED, fallback, "mesh"
                )
                tries.append(Boundary.of_own(SplineMap(model), request.options.tolerance, record))
                if not remedy and not tries[-1].crossing:
                    break
        except MeshingError as error:
            raise NoLayoutError(f"{error}\nTry another --fit-tolerance, or give the bodies as STEP") from None
        return tries[-1], []

    def is_followed(self, model: Model, record: FitRecord, request: Request, first_free: int) -> bool:
        return self._remedy(model, self.distance(model)) is None
