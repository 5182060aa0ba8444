"""Virtual topology: which faces of a solid count as one, and the edges that remain between them.

CAD systems split surfaces at seams and tangent edges, where the shape has no feature. Hiding such edges lets
blocks run across them, without changing any geometry.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from volparam.geometry.paths import Curve, chained, joints, velocities
from volparam.shapes.solid.brep import Solid, Use
from volparam.spline.arrays import Array, unit

# Faces meet smoothly if their normals differ by less than this. Lofts leave such creases in their walls.
SMOOTH = np.radians(3)
# Flat faces lie in one plane if their normals differ by less than this.
_COPLANAR = 1e-4
# Faces are the halves of one wall if their areas differ by less than this share.
_HALVES = 0.1
# Where an edge is probed. Its very ends may be poles.
PROBES = np.linspace(0.01, 0.99, 7)


def normals_along(solid: Solid, face: int, use: Use) -> Array:
    """A face's normals (probes, 3) on one of its edges, in the edge's own direction."""
    if (normal := solid.faces[face].normal) is not None:
        return np.tile(normal, (len(PROBES), 1))
    normals = solid.faces[face].frames(solid.params_along(face, use, PROBES))[1]
    return normals if use.forward else normals[::-1]


def inner_angles(tangents: Array, left: Array, right: Array) -> Array:
    """The angles through the material at an edge, from the outward normals (n, 3) on either side of it."""
    return np.pi - np.arctan2((np.cross(left, right) * tangents).sum(axis=1), (left * right).sum(axis=1))


def tangents_along(solid: Solid, edge: int) -> Array:
    return unit(velocities(solid.edges[edge].path, PROBES))


def smooth_edges(solid: Solid) -> Array:
    """A mask of the edges of an uncut solid at which just two faces meet, and smoothly."""
    cosines = [
        (normals_along(solid, *first) * normals_along(solid, *second)).sum(axis=1).min()
        for first, second, *_ in solid.users
    ]
    return (np.array(cosines) > np.cos(SMOOTH)) & ~solid.junctions


def outline(solid: Solid, faces: Sequence[int], hidden: Array) -> list[list[Use]]:
    """The loops around some faces, once the `hidden` edges (a mask) between them are taken away."""
    loops = [loop for face in faces for loop in solid.faces[face].loops]
    following = {id(use): after for loop in loops for use, after in zip(loop, [*loop[1:], loop[0]])}
    found, seen = [], set()
    for use in (use for loop in loops for use in loop if not hidden[use.edge]):
        traced = []
        while id(use) not in seen:
            seen.add(id(use))
            traced.append(use)
            use = following[id(use)]
            while hidden[use.edge]:
                twin = next(
                    other for _, other in solid.users[use.edge] if other is not use and id(other) in following
                )
                use = following[id(twin)]
        found += [traced] if traced else []
    return found


def path_of(solid: Solid, uses: Sequence[Use]) -> Curve:
    """Edges that follow one another, as one path."""
    return chained([solid.path(use) for use in uses], joints([solid.edges[use.edge].length for use in uses]))


@dataclass(frozen=True, eq=False)
class VirtualTopology:
    """A solid without its `hidden` edges (a mask), which blocks need not follow."""

    solid: Solid
    hidden: Array

    @cached_property
    def group(self) -> Array:
        return self.solid.face_groups(self.hidden)

    @cached_property
    def members(self) -> list[list[int]]:
        return [np.flatnonzero(self.group == group).tolist() for group in range(self.group.max() + 1)]

    @cached_property
    def beside(self) -> list[set[int]]:
        """For each edge, the groups on its two sides."""
        return [{int(self.group[face]) for face, _ in users} for users in self.solid.users]

    def faces_of(self, groups: Iterable[int]) -> list[int]:
        return [face for group in groups for face in self.members[group]]

    def with_face(self, face: int) -> list[int]:
        return self.members[self.group[face]]

    def outline(self, group: int) -> list[list[Use]]:
        return outline(self.solid, self.members[group], self.hidden)

    def is_flat(self, group: int) -> bool:
        normals = [self.solid.faces[face].normal for face in self.members[group]]
        return all(normal is not None for normal in normals)

    def with_planes_whole(self) -> VirtualTopology:
        """Without the edges between faces that lie in one plane, too."""
        normals = [[self.solid.faces[face].normal for face, _ in users] for users in self.solid.users]
        coplanar = [a is not None and b is not None and a @ b > np.cos(_COPLANAR) for a, b in normals]
        return VirtualTopology(self.solid, self.hidden | coplanar)


@dataclass(frozen=True)
class VirtualTopologies:
    """A solid with less and less of its edges: all but the `seams` of single faces, all but those that
    `split` a curved surface, and none of the `smooth` ones.

    `halving` marks the edges that halve a free-form wall, as a loft does at the seam of a round section.
    """

    seams: VirtualTopology
    split: VirtualTopology
    smooth: VirtualTopology
    halving: Array

    def distinct(self, *names: str) -> list[VirtualTopology]:
        """Those with these names, but each set of hidden edges only once."""
        topologies = [getattr(self, name) for name in names]
        return list({virtual.hidden.tobytes(): virtual for virtual in topologies}.values())

    @classmethod
    def of(cls, solid: Solid) -> VirtualTopologies:
        smooth = smooth_edges(solid)
        pairs = [(solid.faces[a], solid.faces[b]) for a, b in solid.beside.tolist()]
        seams = np.array([a is b for a, b in pairs])
        alike = np.array([a.kind == b.kind and a.normal is None and b.normal is None for a, b in pairs])
        halves = np.array(
            [a.kind == "spline surface" and abs(a.area / b.area - 1) < _HALVES for a, b in pairs]
        )
        split = smooth & alike
        hiding = partial(VirtualTopology, solid)
        return cls(hiding(smooth & seams), hiding(split), hiding(smooth), split & halves)
