"""How the patches of a model meet, apart from any geometry.

Patches count from 0. A patch's sides count from 0 too, in the order u=0, u=1, v=0, v=1, w=0, w=1.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import Groups, components, oriented_components
from volparam.spline.arrays import Array, equal_rows, groups_of, side_index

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
        side = self.side ^ (here and self.side < 2)
        other_side = self.other_side ^ (there and self.other_side < 2)
        return self._replace(side=side, other_side=other_side, flips=(first, second))


def as_table(interfaces: Sequence[Interface] | Array) -> Array:
    """A row (n, 7) for each interface: its patch, side, other patch, other side, swap and two flips."""
    if isinstance(interfaces, np.ndarray):
        return interfaces
    return np.array([(*each[:5], *each.flips) for each in interfaces], dtype=np.intp).reshape(-1, 7)


def axis_links(table: Array) -> Array:
    """The `axis_pairs` (n, 2, 3) of interfaces, with axes counted through the patches, three each."""
    planes = np.array([plane_axes(side) for side in range(6)])
    patch, side, other_patch, other_side, swap = table[:, :5].T
    others = np.where(swap[:, None], planes[other_side, ::-1], planes[other_side])
    return np.stack(
        [3 * patch[:, None] + planes[side], 3 * other_patch[:, None] + others, table[:, 5:]], axis=2
    )


def facing_points(shapes: Array, table: Array) -> Iterator[tuple[Array, Array, Array]]:
    """`Interface.facing` for the rows of a `table` (n, 7), in nets of these `shapes` (patches, 3).

    Yields rows (m,) that are alike, and the points (m, a, b) on their two sides, counted through the nets.
    """
    starts = np.r_[0, shapes.prod(axis=1).cumsum()]
    kinds = np.c_[shapes[table[:, 0]], shapes[table[:, 2]], table[:, [1, 3, 4, 5, 6]]]
    for rows in groups_of(equal_rows(kinds)):
        patch, side, other_patch, other_side, swap, first_flip, second_flip = table[rows[0]].tolist()
        nets = [np.arange(shape.prod()).reshape(shape) for shape in shapes[[patch, other_patch]]]
        here, there = Interface(0, side, 1, other_side, swap, (first_flip, second_flip)).facing(nets)
        yield rows, starts[table[rows, 0], None, None] + here, starts[table[rows, 2], None, None] + there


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
    Some materials have `material_names`. While patches are fitted to bonded bodies, there are
    `ids_on_borders` too, which say what faces those belong on.
    """

    interfaces: Sequence[Interface]
    boundary_ids: Array
    materials: Array
    boundary_names: dict[int, str] = field(default_factory=dict)
    groups_by_id: dict[int, tuple[int, ...]] = field(default_factory=dict)
    seams: Sequence[Interface] = ()
    material_names: dict[int, str] = field(default_factory=dict)
    ids_on_borders: bool = False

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
        names = {material: name for part in parts[::-1] for material, name in part.material_names.items()}
        return replace(
            cls.unknown(len(materials)), interfaces=interfaces, materials=materials, material_names=names
        )

    @property
    def count(self) -> int:
        return len(self.materials)

    @cached_property
    def table(self) -> Array:
        return as_table(self.interfaces)

    @cached_property
    def outer(self) -> Array:
        """A mask (patches, 6) of the sides that are on no interface."""
        outer = np.ones((self.count, 6), dtype=bool)
        outer[self.table[:, [0, 2]], self.table[:, [1, 3]]] = False
        return outer

    @cached_property
    def borders(self) -> Array:
        """A mask (patches, 6) of the sides on which two materials meet."""
        between = self.table[self.materials[self.table[:, 0]] != self.materials[self.table[:, 2]]]
        borders = np.zeros((self.count, 6), dtype=bool)
        borders[between[:, [0, 2]], between[:, [1, 3]]] = True
        return borders

    @cached_property
    def fixed(self) -> Array:
        """A mask (patches, 6) of the sides that are geometry, and never move: outer ones and borders."""
        return self.outer | self.borders

    @property
    def with_ids(self) -> Array:
        """A mask (patches, 6) of the sides that have an id once it is `labelled`."""
        return self.fixed if self.ids_on_borders else self.outer

    @cached_property
    def materials_beyond(self) -> Array:
        """That (patches, 6) of the patch across each side, and 0 on the outside."""
        beyond = np.zeros((self.count, 6), dtype=int)
        beyond[self.table[:, [0, 2]], self.table[:, [1, 3]]] = self.materials[self.table[:, [2, 0]]]
        return beyond

    @cached_property
    def plain(self) -> bool:
        """Whether this is one patch with nothing to record."""
        usual_ids = not self.boundary_ids.any() or self.boundary_ids.tolist() == [[1, 2, 3, 4, 5, 6]]
        extras = self.interfaces or self.seams or self.boundary_names or self.groups_by_id
        return self.materials.tolist() == [1] and usual_ids and not extras and not self.material_names

    @cached_property
    def sheets(self) -> Groups:
        """The axes (patches, 3) that must have the same knots, since interfaces link them."""
        links = axis_links(np.r_[self.table, as_table(self.seams)]).reshape(-1, 3)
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
        ids = self.boundary_ids * self.with_ids
        missing = self.outer & (ids == 0)
        if not missing.any() and np.array_equal(ids, self.boundary_ids):
            return self
        taken = max(
            [self.boundary_ids.max(), *self.boundary_names, *itertools.chain(*self.groups_by_id.values())]
        )
        ids[missing] = taken + 1 if ids.any() else taken + np.arange(1, missing.sum() + 1)
        return replace(self, boundary_ids=ids)

    def of_bodies(self, materials: Array) -> Topology:
        """With these `materials` (patches,), and room for ids on the borders between them."""
        return replace(self, materials=materials, ids_on_borders=bool(np.ptp(materials)))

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


def topology_of(corners: Array) -> Topology:
    """The interfaces of blocks with these numbered `corners` (n, 2, 2, 2): sides that share all four."""
    sides = np.stack([corners[:, *side_index(*divmod(side, 2))] for side in range(6)], axis=1).reshape(
        -1, 2, 2
    )
    waiting, pairs = dict[frozenset[int], int](), []
    for number, key in enumerate(map(frozenset, sides.reshape(-1, 4).tolist())):
        if key in waiting:
            pairs.append((waiting.pop(key), number))
        else:
            waiting[key] = number
    here, there = sides[np.array(pairs, dtype=int).reshape(-1, 2).T].transpose(0, 2, 3, 1)
    fits = np.array(
        [(here == Interface(0, 0, 0, 0, *turn).aligned(there)).all(axis=(0, 1)) for turn in TURNS]
    )
    interfaces = [
        Interface(*divmod(first, 6), *divmod(second, 6), *TURNS[turn])
        for (first, second), turn, row in zip(pairs, fits.argmax(axis=0).tolist(), fits.T.tolist())
        if row[turn]
    ]
    return replace(Topology.unknown(len(corners)), interfaces=interfaces)


def number_points(shapes: Sequence[Sequence[int]], interfaces: Sequence[Interface] | Array) -> list[Array]:
    """Per patch, a number for each point of a lattice of its shape. Points that meet share theirs.

    Numbers run from 0 in the order of first appearance.
    """
    sizes = np.array(shapes, dtype=np.intp)
    ends = sizes.prod(axis=1).cumsum().tolist()
    pairs = [(here.ravel(), there.ravel()) for _, here, there in facing_points(sizes, as_table(interfaces))]
    numbers = components(ends[-1], *(np.concatenate(pairs, axis=1) if pairs else np.zeros((2, 0))))
    return [numbers[start:end].reshape(shape) for start, end, shape in zip([0, *ends], ends, shapes)]
