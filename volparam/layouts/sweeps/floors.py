"""The floors of a solid along an axis: the faces that can be seen from above or from below.

All other faces are walls. A floor need not be level, so a chamfer or a round is part of the floor beside it.
A cylinder across the axis counts as the square inside it: two quarters are floors and two are walls.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.geometry.paths import MIDDLE, Curve, part, straight, table
from volparam.layouts.blocks.wireframe import Declined
from volparam.shapes.solid.brep import CadFace, Solid
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, runs_of, unit

# A normal is square to the axis within this angle.
_ANGLE = 2e-4
_NORMALS_A_FACE, _STEPS_AN_EDGE, _BISECTIONS = 60, 128, 30
# On a cylinder across the axis, floor turns into wall where the normal has this component along the axis.
QUARTER = 0.5**0.5
# A floor that is nowhere flatter than this is a drafted wall, whose blocks would be too skewed.
_STEEPEST = 0.08


@dataclass(frozen=True, eq=False)
class Floor:
    """All or part of a `face`, which looks up if its `sign` is 1.

    Its `outline` is paths with the edge that each follows. A ruling, where floor turns to wall, has None.
    """

    face: int
    sign: int
    outline: list[tuple[Curve, int | None]]

    @cached_property
    def polylines(self) -> list[Array]:
        return [table(path) for path, _ in self.outline]

    @property
    def edges(self) -> set[int]:
        return {edge for _, edge in self.outline if edge is not None}


@dataclass(frozen=True)
class Facing:
    """For each face, whether it looks `up` or `down` in some place, and which are `cylinders_across`."""

    axis: Array
    up: Array
    down: Array
    cylinders_across: list[int]
    in_the_way: list[int]
    slanted: int

    @property
    def walls(self) -> list[int]:
        return np.flatnonzero(~self.up & ~self.down).tolist()


def _lies_across(face: CadFace, normals: Array, axis: Array) -> bool:
    return face.kind == "cylinder" and abs(np.linalg.svd(normals)[2][2] @ axis) < _ANGLE


def _facing(solid: Solid, normals: list[Array], axis: Array) -> Facing:
    low, high = np.array([[(at_face @ axis).min(), (at_face @ axis).max()] for at_face in normals]).T
    up, down = high > _ANGLE, low < -_ANGLE
    # Where a floor meets one that looks the other way, the layer between them would have no thickness.
    pinched = up & down
    for (first, _), (second, _) in solid.users:
        if up[first] != down[first] and up[first] == down[second] and down[first] == up[second]:
            pinched[[first, second]] = True
    across = [k for k in np.flatnonzero(pinched).tolist() if _lies_across(solid.faces[k], normals[k], axis)]
    unfit = pinched | (up | down) & (np.maximum(high, -low) < _STEEPEST)
    slanted = (up | down) & (np.minimum(abs(low), abs(high)) < 1 - _ANGLE**2)
    in_the_way = sorted(set(np.flatnonzero(unfit).tolist()) - set(across))
    return Facing(axis, up, down, across, in_the_way, slanted.sum())


def facings(solid: Solid) -> list[Facing]:
    """One for the direction of each flat face, first those with the fewest faces in the way or slanted."""
    normals = [face.frames(face.spread(_NORMALS_A_FACE))[1] for face in solid.faces]
    axes: list[Array] = []
    for normal in (face.normal for face in solid.faces if face.normal is not None):
        axes += [normal] if all(abs(normal @ axis) < 1 - _ANGLE**2 for axis in axes) else []
    found = [_facing(solid, normals, axis) for axis in axes]
    return sorted(found, key=lambda each: (len(each.in_the_way), each.slanted + len(each.cylinders_across)))


def _stretches(face: CadFace, path: Curve, upward: Array) -> list[tuple[float, float]]:
    """The shares between which a path runs over the quarter of a cylinder that looks `upward`."""

    def is_on_floor(shares: Array) -> Array:
        return face.heights(path(shares))[1] @ upward > QUARTER

    shares = np.linspace(0, 1, _STEPS_AN_EDGE + 1)
    runs = runs_of(is_on_floor(shares))
    if not len(runs):
        return []
    inside = shares[(runs - [0, 1]).ravel()]
    outside = shares[np.clip(runs - [1, 0], 0, _STEPS_AN_EDGE).ravel()]
    for _ in range(_BISECTIONS):
        on_floor = is_on_floor(middle := (inside + outside) / 2)
        inside, outside = np.where(on_floor, middle, inside), np.where(on_floor, outside, middle)
    return [(start, end) for start, end in inside.reshape(-1, 2).tolist()]


def _quarter(solid: Solid, number: int, axis: Array, sign: int) -> Floor | None:
    """The floor of a cylinder across the axis. Rulings join the places at which its edges leave the floor."""
    face, outline, exits = solid.faces[number], list[tuple[Curve, int | None]](), []
    for use in (use for loop in face.loops for use in loop):
        for start, end in _stretches(face, path := solid.path(use), sign * axis):
            outline.append((part(path, start, end), use.edge))
            exits += [path(np.array([share]))[0] for share in (start, end) if 0 < share < 1]
    if exits:
        points = np.array(exits)
        normals = face.heights(points)[1]
        sideways = unit(normals[0] - (normals[0] @ axis) * axis)
        points = points[np.lexsort([points @ np.cross(axis, sideways), normals @ sideways > 0])]
        outline += [(straight(start, end), None) for start, end in zip(points[::2], points[1::2])]
    return Floor(number, sign, outline) if outline else None


def floors_of(solid: Solid, facing: Facing) -> list[Floor]:
    floors: list[Floor | None] = []
    for number in np.flatnonzero(facing.up | facing.down).tolist():
        if number in facing.cylinders_across:
            floors += [_quarter(solid, number, facing.axis, sign) for sign in (1, -1)]
        else:
            uses = [use for loop in solid.faces[number].loops for use in loop]
            outline = [(solid.path(use), use.edge) for use in uses]
            floors.append(Floor(number, 1 if facing.up[number] else -1, list(outline)))
    return list(filter(None, floors))


def nominal_heights(solid: Solid, floors: list[Floor], axis: Array) -> Array:
    """A height for each floor, the same for those that join. It is that of the largest level one, if any."""
    owners: dict[tuple[int, int], int] = {}
    pairs = [
        (k, owners.setdefault((edge, floor.sign), k))
        for k, floor in enumerate(floors)
        for edge in floor.edges
    ]
    groups, heights = joined_by(len(floors), pairs), np.zeros(len(floors))

    def weight(number: int) -> tuple[bool, float]:
        face = solid.faces[floors[number].face]
        is_level = face.normal is not None and abs(face.normal @ axis) > 1 - _ANGLE**2
        return bool(is_level), face.area

    for group in range(groups.max() + 1):
        main = floors[max(np.flatnonzero(groups == group).tolist(), key=weight)]
        rulings = [path(MIDDLE) for path, edge in main.outline if edge is None]
        heights[groups == group] = (np.concatenate(rulings or main.polylines) @ axis).mean()
    return heights


def level_edges_in_walls(virtual: VirtualTopology, facing: Facing) -> list[int] | Declined:
    """The other edges between walls must be upright."""
    solid, walls, level = virtual.solid, set(facing.walls), []
    for number, (edge, users) in enumerate(zip(solid.edges, solid.users)):
        faces = {face for face, _ in users}
        if faces <= walls and not virtual.hidden[number]:
            rise = np.ptp(edge.samples @ facing.axis)
            if solid.near < rise < edge.length - solid.near:
                return Declined("an edge between walls runs at a slant to the axis", faces)
            level += [number] if rise <= solid.near else []
    return level
