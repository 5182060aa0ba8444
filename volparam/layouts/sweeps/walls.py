"""The walls, or linking faces, of a swept solid, found from its topology alone.

From each loop of a cap, the faces across its edges must form a ring of four-sided faces, a tier. Tier follows
tier until all end on one other cap. The tiers of one loop are a sleeve, and an edge from one cap toward the
other is a rail.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.paths import Curve, chained, joints
from volparam.shapes.solid.brep import Solid, Use
from volparam.shapes.solid.virtual_topology import VirtualTopology, path_of
from volparam.spline.arrays import Array
from volparam.spline.blend import coons_grid

# Rails of different tiers that are this close, as a share of the way round, are in line.
_SAME_SHARE = 1e-4
_TRACE_STEPS = 64


def _length(solid: Solid, uses: Sequence[Use]) -> float:
    return sum(solid.edges[use.edge].length for use in uses)


@dataclass(frozen=True)
class Wall:
    """A face whose loop is four `runs`: along the bottom, up a rail, back along the top, and down a rail."""

    solid: Solid
    face: int
    runs: list[list[Use]]

    @cached_property
    def _traces(self) -> list[Curve]:
        """The runs in the surface's parameters. An error in them only slides points along the surface."""
        from scipy.interpolate import CubicSpline

        shares = np.linspace(0, 1, _TRACE_STEPS + 1)
        traces = []
        for run in self.runs:
            pieces = [CubicSpline(shares, self.solid.params_along(self.face, use, shares)) for use in run]
            traces.append(chained(pieces, joints([_length(self.solid, [use]) for use in run])))
        return traces

    def grid(self, across: Array, up: Array) -> Array:
        """Points (len(across), len(up), 3), by a Coons patch in the surface's parameters."""
        solid, (u, v) = self.solid, (np.r_[0, shares, 1] for shares in (across, up))
        shares = (u, v, 1 - u, 1 - v)
        rims = [path_of(solid, run)(along) for run, along in zip(self.runs, shares)]
        params = [trace(along) for trace, along in zip(self._traces, shares)]
        surface = solid.faces[self.face].surface
        places = np.clip(coons_grid(params, u, v), 0, 1)
        points = surface.at(places.reshape(-1, 2))[0].reshape(len(u), len(v), 3)
        # Edges stray a little from their faces, and neighbours must agree on them.
        on_surface = (points[:, 0], points[-1], points[:, -1], points[0])
        return (points + coons_grid([rim - edge for rim, edge in zip(rims, on_surface)], u, v))[1:-1, 1:-1]


@dataclass(frozen=True)
class Tier:
    """A closed ring of walls. Shares run round it by length, from the start of the first wall."""

    walls: list[Wall]

    def _joints(self, run: int) -> Array:
        return joints([_length(wall.solid, wall.runs[run]) for wall in self.walls])

    @cached_property
    def below(self) -> Array:
        return self._joints(0)

    @cached_property
    def above(self) -> Array:
        return self._joints(2)

    @property
    def height(self) -> float:
        return float(np.mean([_length(wall.solid, wall.runs[1]) for wall in self.walls]))

    @property
    def top(self) -> list[Use]:
        """The uses of its top edges by the faces above, in order."""
        return [wall.solid.across(use)[1] for wall in self.walls for use in wall.runs[2][::-1]]

    def faces_above(self) -> set[int]:
        return {wall.solid.across(use)[0] for wall in self.walls for use in wall.runs[2]}

    def wall_at(self, shares: Array) -> Array:
        return np.clip(np.searchsorted(self.below, shares, side="right") - 1, 0, len(self.walls) - 1)

    def grid(self, shares: Array, up: Array) -> Array:
        wall_of, points = self.wall_at(shares), np.zeros((len(shares), len(up), 3))
        across = (shares - self.below[wall_of]) / np.diff(self.below)[wall_of]
        for number in np.unique(wall_of).tolist():
            points[wall_of == number] = self.walls[number].grid(across[wall_of == number], up)
        return points


def _tier_on(solid: Solid, ring: Sequence[Use]) -> Tier | None:
    """The tier whose faces have these uses, which follow one another, as their bottoms."""
    faces = {face: None for use in ring for face, user in solid.users[use.edge] if user is use}
    bottoms, walls = {id(use) for use in ring}, []
    for face in faces:
        if len(solid.faces[face].loops) > 1:
            return None
        loop = solid.faces[face].loops[0]
        roles = "".join(
            "b" if id(use) in bottoms else "r" if solid.across(use)[0] in faces else "t" for use in loop
        )
        first = (roles[-1] + roles).find("rb")
        if first < 0 or not (runs := re.fullmatch("(b+)(r+)(t+)(r+)", roles[first:] + roles[:first])):
            return None
        loop = loop[first:] + loop[:first]
        walls.append(Wall(solid, face, [loop[slice(*runs.span(k + 1))] for k in range(4)]))
    return Tier(walls)


@dataclass(frozen=True)
class Sleeve:
    """The tiers that rise from one loop of a cap. A place round it is a share of the lowest tier."""

    tiers: list[Tier]

    @cached_property
    def _offsets(self) -> list[float]:
        """Where each tier after the first starts, on the top of the one before."""
        found = []
        for lower, upper in itertools.pairwise(self.tiers):
            top, first = lower.top, upper.walls[0]
            rank = [use is first.runs[0][0] for use in top].index(True)
            found.append(_length(first.solid, top[:rank]) / _length(first.solid, top))
        return found

    def carried(self, shares: Array, tier: int) -> Array:
        """Shares of the lowest tier as shares of this one."""
        shares = shares % 1
        for lower, offset in zip(self.tiers[:tier], self._offsets):
            shares = (np.interp(shares, lower.below, lower.above) - offset) % 1
        return shares

    def corners(self, hidden: Array) -> Array:
        """The ascending shares at which a rail that is not hidden rises, in any tier."""
        found = []
        for number, tier in enumerate(self.tiers):
            shares = tier.below[:-1][
                [not all(hidden[use.edge] for use in wall.runs[3]) for wall in tier.walls]
            ]
            for lower, offset in reversed(list(zip(self.tiers[:number], self._offsets))):
                shares = np.interp((shares + offset) % 1, lower.above, lower.below)
            found.append(shares)
        shares = np.sort(np.concatenate(found))
        return shares[np.diff(np.r_[shares[-1:] - 1, shares]) > _SAME_SHARE]


@dataclass(frozen=True)
class Sweep:
    """Two groups of faces, the `caps`, and the `sleeves` between them, which are all other faces."""

    caps: tuple[int, int]
    sleeves: list[Sleeve]


def sweeps(virtual: VirtualTopology) -> list[Sweep]:
    """Every way in which the solid is swept, in both directions."""
    solid, found = virtual.solid, []
    for cap, members in enumerate(virtual.members):
        rising: list[list[Tier]] = []
        for loop in virtual.outline(cap):
            tiers, ring = list[Tier](), [solid.across(use)[1] for use in loop[::-1]]
            while len(tiers) < len(solid.faces) and (tier := _tier_on(solid, ring)):
                tiers.append(tier)
                ring = tier.top
            rising.append(tiers)
        tops = [[set(virtual.group[list(tier.faces_above())].tolist()) for tier in tiers] for tiers in rising]
        for other, other_members in enumerate(virtual.members):
            if other != cap and tops and all({other} in above for above in tops):
                sleeves = [Sleeve(tiers[: above.index({other}) + 1]) for tiers, above in zip(rising, tops)]
                walls = [wall.face for sleeve in sleeves for tier in sleeve.tiers for wall in tier.walls]
                if sorted([*walls, *members, *other_members]) == list(range(len(solid.faces))):
                    found.append(Sweep((cap, other), sleeves))
    return found
