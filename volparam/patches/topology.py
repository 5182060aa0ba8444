"""How the patches of a model meet, apart from any geometry.

Patches count from 0. A patch's sides count from 0 too, in the order u=0, u=1, v=0, v=1, w=0, w=1.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import Groups, components, oriented_components
from volparam.spline.arrays import Array, side_index

AXES = "uvw"
SIDES = tuple(f"{axis}={end}" for axis in AXES for end in (0, 1))
# The eight ways in which two sides can lie on each other: `swap` and `flips` of an Interface.
TURNS = [(swap, (first, second)) for swap, first, second in itertools.product((False, True), repeat=3)]


def side_name(patch: int, side: int) -> str:
    return f"patch {patch}, side {SIDES[side]}"


def plane_axes(side: int) -> list[int]:
    """The two axes along which a side runs."""
    return [axis for axis in range(3) if axis != side // 2]


def outward(side: int) -> int:
    """1 if the cross product of a side's two tangents points out of a right-handed patch, else -1."""
    axis, end = divmod(side, 2)
    return 1 if (axis + end) % 2 else -1


def layer(net: Array, side: int) -> Array:
    """A view of the part of a patch's `net` (*shape, ...) that lies on a side."""
    return net[side_index(*divmod(side, 2))]


class Interface(NamedTuple):
    """Two sides that are one surface.

    The other side's net equals this one's once its axes are swapped if `swap`, and then reversed by `flips`.
    """

    patch: int
    side: int
    other_patch: int
    other_side: int
    swap: bool = False
    flips: tuple[bool, bool] = (False, False)

    def __str__(self) -> str:
        return f"{side_name(self.patch, self.side)} and {side_name(self.other_patch, self.other_side)}"

    @property
    def ends(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return (self.patch, self.side), (self.other_patch, self.other_side)

    @property
    def axis_pairs(self) -> list[tuple[int, int, bool]]:
        """Each axis along the interface, the other patch's axis there, and whether that runs against it."""
        others = plane_axes(self.other_side)[:: -1 if self.swap else 1]
        return list(zip(plane_axes(self.side), others, self.flips))

    @property
    def keeps_handedness(self) -> bool:
        """Whether the patches are equally handed, given that they lie on either side of the interface."""
        return outward(self.side) * outward(self.other_side) * (-1) ** (self.swap + sum(self.flips)) < 0

    def aligned(self, other: Array) -> Array:
        """A view of values (m, n, ...) on the other side, laid out like this one's."""
        swapped = other.swapaxes(0, 1) if self.swap else other
        return swapped[:: -1 if self.flips[0] else 1, :: -1 if self.flips[1] else 1]

    def facing(self, nets: Sequence[Array]) -> tuple[Array, Array]:
        """Views of the two sides in the patches' `nets`, laid out alike."""
        other = layer(nets[self.other_patch], self.other_side)
        return layer(nets[self.patch], self.side), self.aligned(other)

    def after_reversing_u(self, turned: Array) -> Interface:
        """The same interface once u runs backward in the patches of the mask `turned`."""
        here, there = bool(turned[self.patch]), bool(turned[self.other_patch])
        first, second = (
            flip ^ (here and axis == 0) ^ (there and other == 0) for axis, other, flip in self.axis_pairs
        )
        side, other_side = (
            self.side ^ (here and self.side < 2),
            self.other_side ^ (there and self.other_side < 2),
        )
        return self._replace(side=side, other_side=other_side, flips=(first, second))


def interface_at_corners(
    first: tuple[int, int], second: tuple[int, int], corners: Sequence[Array]
) -> Interface | None:
    """The interface of two sides, each (patch, side), whose `corners` (2, 2, 2) have the same numbers."""
    turned = (Interface(*first, *second, *turn) for turn in TURNS)
    return next((each for each in turned if np.array_equal(*each.facing(corners))), None)


@dataclass(frozen=True, eq=False)
class Topology:
    """The `interfaces`, each side's `boundary_ids` (patches, 6) and each patch's `materials`.

    Ids count from 1, and a side has 0 if it has none. The sides with one id are the boundary group of that
    number, unless `groups_by_id` lists the groups that they are in. Some groups have `boundary_names`.

    `seams` are the interfaces of a single patch with itself that the stages hold like its boundary.
    """

    interfaces: Sequence[Interface]
    boundary_ids: Array
    materials: Array
    boundary_names: dict[int, str] = field(default_factory=dict)
    groups_by_id: dict[int, tuple[int, ...]] = field(default_factory=dict)
    seams: Sequence[Interface] = ()

    @classmethod
    def unknown(cls, count: int) -> Topology:
        """That of patches of which a file says nothing."""
        return cls([], np.zeros((count, 6), dtype=int), np.ones(count, dtype=int))

    @classmethod
    def joined(cls, parts: Sequence[Topology]) -> Topology:
        """That of the patches of several files, one after another, without their boundary groups."""
        firsts = itertools.accumulate((part.count for part in parts), initial=0)
        interfaces = [
            each._replace(patch=each.patch + first, other_patch=each.other_patch + first)
            for part, first in zip(parts, firsts)
            for each in part.interfaces
        ]
        materials = np.concatenate([part.materials for part in parts])
        return replace(cls.unknown(len(materials)), interfaces=interfaces, materials=materials)

    @property
    def count(self) -> int:
        return len(self.materials)

    @cached_property
    def outer(self) -> Array:
        """A mask (patches, 6) of the sides that are on no interface."""
        outer = np.ones((self.count, 6), dtype=bool)
        for interface in self.interfaces:
            for end in interface.ends:
                outer[end] = False
        return outer

    @property
    def plain(self) -> bool:
        """Whether this is one patch with nothing to record."""
        usual_ids = not self.boundary_ids.any() or self.boundary_ids.tolist() == [[1, 2, 3, 4, 5, 6]]
        extras = self.interfaces or self.seams or self.boundary_names or self.groups_by_id
        return self.materials.tolist() == [1] and usual_ids and not extras

    @cached_property
    def sheets(self) -> Groups:
        """The axes (patches, 3) that must have the same knots, since interfaces link them."""
        links = [
            (3 * interface.patch + axis, 3 * interface.other_patch + other, against)
            for interface in (*self.interfaces, *self.seams)
            for axis, other, against in interface.axis_pairs
        ]
        found = oriented_components(3 * self.count, links)
        return Groups(found.group.reshape(-1, 3), found.opposed.reshape(-1, 3), found.twisted)

    @cached_property
    def bodies(self) -> Groups:
        """The connected patches, opposed where their handedness differs."""
        links = [(each.patch, each.other_patch, not each.keeps_handedness) for each in self.interfaces]
        return oriented_components(self.count, links)

    def labelled(self) -> Topology:
        """With an id on each outer side and on no other.

        If none has one, each gets its own, in order. Otherwise those without share the next free id.
        """
        ids = self.boundary_ids * self.outer
        missing = self.outer & (ids == 0)
        taken = max(
            [self.boundary_ids.max(), *self.boundary_names, *itertools.chain(*self.groups_by_id.values())]
        )
        ids[missing] = taken + 1 if ids.any() else taken + np.arange(1, missing.sum() + 1)
        return replace(self, boundary_ids=ids)

    def with_seams_joined(self) -> Topology:
        """As a solver must see it: the seams are interfaces, and have no ids."""
        if not self.seams:
            return self
        return replace(self, interfaces=list(self.seams), seams=()).labelled()

    def after_reversing_u(self, turned: Array) -> Topology:
        ids = np.where(turned[:, None], self.boundary_ids[:, [1, 0, 2, 3, 4, 5]], self.boundary_ids)
        interfaces = [interface.after_reversing_u(turned) for interface in self.interfaces]
        seams = [seam.after_reversing_u(turned) for seam in self.seams]
        return replace(self, interfaces=interfaces, boundary_ids=ids, seams=seams)

    def sides_by_id(self) -> dict[int, list[tuple[int, int]]]:
        """The sides that have an id, as (patch, side), under their ascending ids."""
        sides: dict[int, list[tuple[int, int]]] = {}
        for patch, side in np.argwhere(self.boundary_ids).tolist():
            sides.setdefault(int(self.boundary_ids[patch, side]), []).append((patch, side))
        return dict(sorted(sides.items()))


def number_points(shapes: Sequence[Sequence[int]], interfaces: Sequence[Interface]) -> list[Array]:
    """Per patch, a number for each point of a lattice of its shape. Points that meet share theirs.

    Numbers run from 0 in the order of first appearance.
    """
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])

    def by_patch(numbers: Array) -> list[Array]:
        return [part.reshape(shape) for part, shape in zip(np.split(numbers, ends[:-1]), shapes)]

    apart = by_patch(np.arange(ends[-1]))
    if not interfaces:
        return apart
    pairs = [[side.ravel() for side in interface.facing(apart)] for interface in interfaces]
    return by_patch(components(ends[-1], *np.concatenate(pairs, axis=1)))
