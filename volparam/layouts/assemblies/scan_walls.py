"""One set of walls for scans that are bonded, however their own triangles lie.

Meshes that only lie within each other serve as they are. Otherwise each point of a lattice is labelled with
the body that it lies in, and the walls are found between the labels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from volparam.geometry.triangles import Triangles, search_tree
from volparam.layouts.tetrahedra.of_mesh import ERRORS, longest_edges
from volparam.shapes.assembly import Assembly, OverlapRule
from volparam.shapes.mesh.inside import lies_inside
from volparam.shapes.mesh.marching import walls_between
from volparam.shapes.mesh.remeshing import bisected, decimated
from volparam.shapes.mesh.shared_walls import CANDIDATES, SharedWalls
from volparam.shapes.mesh.thickness import INWARD, thickness_of
from volparam.spline.arrays import Array, lengths, off_box


@dataclass(frozen=True)
class Lattice:
    # Its step is this share of the tolerance, and at most that share of the thinnest body.
    # Sharp rims are rounded by about a step, which then costs under 1% of a body's volume.
    of_tolerance: float = 0.7
    of_thickness: float = 0.2
    # It has at most so many points.
    most_points: int = 3_000_000
    # Air between two bodies is filled where it is under so many steps wide, as the lattice cannot hold it.
    closing: float = 1.5


LATTICE = Lattice()
# A nested body lies clear of the one around it from this share of its diagonal on.
_CLEAR = 1e-4


def _lies_clear_inside(inner: Triangles, outer: Triangles) -> bool:
    is_clear = outer.distances(inner.points).min() >= _CLEAR * inner.diagonal
    return bool(is_clear and lies_inside(outer, inner.points).all())


@dataclass(frozen=True)
class ScanWalls:
    """Those of an `assembly`, for a `tolerance` that is a length. The `rule` settles the overlaps."""

    assembly: Assembly
    rule: OverlapRule
    tolerance: float

    @cached_property
    def _step(self) -> float:
        thinnest = min(2 * body.surface.volume / body.surface.areas.sum() for body in self.assembly.bodies)
        wanted = min(LATTICE.of_tolerance * self.tolerance, LATTICE.of_thickness * thinnest)
        low, high = self.assembly.box
        return max(wanted, float(np.cbrt(np.prod(high - low) / LATTICE.most_points)))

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
        materials, width = self._claimed(points), LATTICE.closing * self._step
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
    def fine(self) -> SharedWalls:
        return (
            self._nested_walls() or walls_between(self._materials, self.assembly.box, self._step).smoothed()
        )

    def coarse(self) -> Iterator[SharedWalls]:
        """Ever finer ones. Each vertex keeps to the limits of the thinnest body that it is on."""
        walls = self.fine
        limits = np.full((len(walls.triangles.points), 2), np.inf)
        for number in walls.materials:
            skin = walls.skin_of(number)
            shape, own = thickness_of(skin.part()), np.unique(skin.faces)
            nearest = search_tree(shape.mesh.points).query(skin.points[own])[1]
            limits[own] = np.minimum(
                limits[own], np.c_[shape.sizes[:, INWARD], longest_edges(shape)][nearest]
            )
        for of_tolerance, of_size in ERRORS:
            errors = np.minimum(of_tolerance * self.tolerance, of_size * limits[:, 0])
            coarse = decimated(walls.triangles, errors, limits[:, 1], with_junctions=True)
            yield SharedWalls(coarse, walls.beside).straddling(walls)

    @cached_property
    def followed(self) -> Triangles:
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
