"""The one model type. A single patch is a model of one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.patches.space import Space, patch_of
from volparam.patches.stack import Bases
from volparam.patches.topology import Topology
from volparam.spline.arrays import Array, frozen
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


@dataclass(frozen=True, eq=False)
class Model:
    """Control `points` (n, 3) in a `space`. Patches that meet share theirs, so they cannot part.

    With `scales` (patches, 3), each derivative is multiplied by that of its patch and axis. The
    optimisers and the figures use this to see every patch against a reference box of its own.
    """

    space: Space
    points: Array
    scales: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", frozen(self.points))

    @classmethod
    def of(
        cls, patches: Spline | Sequence[Spline], topology: Topology | None = None, held: Array | None = None
    ) -> Model:
        """From patches that conform. Unless `held` says otherwise, the fixed sides are the ones held."""
        patches = [patches] if isinstance(patches, Spline) else patches
        topology = (topology or Topology.unknown(len(patches))).labelled()
        bases, weights = [patch.bases for patch in patches], [patch.weights for patch in patches]
        space = Space(bases, weights, topology, topology.fixed if held is None else held)
        return cls(space, space.mean([patch.points for patch in patches]))

    @property
    def topology(self) -> Topology:
        return self.space.topology

    @property
    def lone(self) -> bool:
        """Whether this is one patch that does not meet itself, so that all six sides are the boundary."""
        return self.space.count == 1 and not self.topology.interfaces

    def patch(self, number: int) -> Spline:
        space = self.space
        return Spline(space.bases[number], self.points[space.numbers[number]], space.weights[number])

    @cached_property
    def patches(self) -> list[Spline]:
        return [self.patch(number) for number in range(self.space.count)]

    def faces(self, sides: Array) -> dict[tuple[int, int], Spline]:
        """The marked `sides` (patches, 6), by patch and side."""
        return {
            (patch, side): self.patches[patch].side(*divmod(side, 2))
            for patch, side in np.argwhere(sides).tolist()
        }

    @cached_property
    def outer_faces(self) -> dict[tuple[int, int], Spline]:
        return self.faces(self.topology.outer)

    @cached_property
    def fixed_faces(self) -> dict[tuple[int, int], Spline]:
        """The boundary, and both sides of each border between materials."""
        return self.outer_faces | self.faces(self.topology.borders)

    @cached_property
    def faces_with_ids(self) -> dict[tuple[int, int], Spline]:
        return self.faces(self.topology.fixed) if self.topology.ids_on_borders else self.outer_faces

    def with_points(self, points: Array) -> Model:
        return replace(self, points=points)

    def with_patches(self, patches: Sequence[Spline]) -> Model:
        """Other patches that meet in the same way."""
        return Model.of(patches, self.topology, self.space.held)

    def holding(self, sides: Array) -> Model:
        return Model.of(self.patches, self.topology, sides)

    def with_seams_joined(self) -> Model:
        """As a solver must see it. The sides of a seam conform already, so no point moves."""
        return Model.of(self.patches, self.topology.with_seams_joined()) if self.topology.seams else self

    def rebased(self, bases: Sequence[Bases | list[KnotVector]]) -> Model:
        """The same map in bases that hold it, and that agree across each interface."""
        patches = [patch.rebased(wanted) for patch, wanted in zip(self.patches, bases)]
        return (
            self if all(new is old for new, old in zip(patches, self.patches)) else self.with_patches(patches)
        )

    def design(self, params: Array) -> tuple[Array, Array, Array]:
        """As `Spline.design`, at `params` (n, 4). Rows of a lower degree are padded with zeros."""
        patches, space = patch_of(params), self.space
        if len(space.stacks) == 1:
            indices, values, derivatives = space.stacks[0].design(patches, params[:, :3])
        else:
            shape = len(params), self.most_live
            indices, values = np.zeros(shape, dtype=np.int64), np.zeros(shape)
            derivatives = np.zeros((shape[0], 3, shape[1]))
            for stack, rows in space.by_stack(patches):
                parts = stack.design(space.member_of[patches[rows]], params[rows, :3])
                indices[rows] = parts[0][:, :1]
                for whole, part in zip((indices, values, derivatives), parts):
                    whole[rows, ..., : part.shape[-1]] = part
        if self.scales is not None:
            derivatives = derivatives * self.scales[patches, :, None]
        return indices, values, derivatives

    @property
    def most_live(self) -> int:
        """The most control points that live on one cell."""
        return max(math.prod(degree + 1 for degree in stack.degrees) for stack in self.space.stacks)

    def at(self, params: Array) -> tuple[Array, Array]:
        """Points (n, 3) and partial derivatives (n, 3, 3) at `params` (n, 4)."""
        indices, values, derivatives = self.design(np.asarray(params, dtype=float))
        live = self.points[indices] - self.points[0]
        return (values[:, None] @ live)[:, 0] + self.points[0], derivatives @ live

    def grids(self, rule: Callable[[KnotVector], Array]) -> list[Array]:
        """Each patch's points (*counts, 3) at the parameters that `rule` gives for its bases."""
        grids: dict[int, Array] = {}
        for stack in self.space.stacks:
            grids |= zip(stack.patches.tolist(), stack.grids(self.points, rule))
        return [grids[patch] for patch in range(self.space.count)]


def side_centres(patches: Sequence[Spline], sides: Sequence[Sequence[int]]) -> Array:
    """The middles (n, 3) of these `sides`, each a patch and its side."""
    return np.array(
        [patches[patch].side(*divmod(side, 2)).grid([np.array([0.5])] * 2)[0, 0] for patch, side in sides]
    )
