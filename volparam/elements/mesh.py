"""The finished mesh, as the writers take it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.patches.topology import Topology
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.runtime.wording import counted
from volparam.sizing.field import EXCESS, Limits
from volparam.spline.arrays import Array, batches, groups_of, lengths
from volparam.units import MILLIMETRES

# Nodes are rounded to so many digits of the largest coordinate, which fit the 20 characters that CalculiX
# reads. As whole numbers of that size they give their Bézier points exactly, so the proof is of the file.
DIGITS = 13
# From so many elements on, each step is announced.
LARGE_MESH = 100_000
_ELEMENTS_AT_ONCE = 5000


class Rounding(NamedTuple):
    """Coordinates as whole multiples of ten to the power `exponent`."""

    exponent: int

    @classmethod
    def for_points(cls, points: Array) -> "Rounding":
        return cls(math.ceil(math.log10(np.abs(points).max())) - DIGITS)

    def whole(self, points: Array) -> Array:
        return np.rint(points / 10.0**self.exponent)

    def restored(self, whole: Array) -> Array:
        """Dividing by an exact power of ten gives the double that has the fewest digits."""
        return whole * 10.0 ** max(self.exponent, 0) / 10.0 ** max(-self.exponent, 0) + 0.0


class CellType(NamedTuple):
    """A shape of element, by its `name` in `--cells`, and how its nodes are laid out.

    They are listed for the `edges` (e, 3) from end to end, and for the `sides` (s, 6 or 9) with the corners
    first, anticlockwise from outside, and then the middles of their edges and any centre.
    """

    name: str
    edges: Array
    sides: Array


class Figures(NamedTuple):
    """What an export says of itself. `distance` from the spline is over the diagonal."""

    cells: str
    elements: int
    nodes: int
    unknowns: int
    unproved_elements: int
    aspect_ratio_median: float
    aspect_ratio_max: float
    scaled_jacobian_min: float
    distance: float

    def __str__(self) -> str:
        proof = f"{self.unproved_elements} not proved" if self.unproved_elements else "all proved"
        return (
            f"{counted(self.elements, 'element')}, {proof}; {self.nodes} nodes; "
            f"{self.unknowns} unknowns in {'tetrahedra' if self.cells == 'tet' else 'hexahedra'}; "
            f"aspect ratio {self.aspect_ratio_median:.3g} in the median "
            f"and {self.aspect_ratio_max:.3g} at most; "
            f"lowest scaled Jacobian {self.scaled_jacobian_min:.3g}; "
            f"distance from the spline {self.distance:.2g} of the diagonal"
        )


@dataclass(frozen=True, eq=False)
class ElementMesh:
    """The nodes' `points` (m, 3), and each element's `numbers` (n, 27 or 10) of them, as its `type` has them.

    Nodes and elements count from 0, and a place without a node has -1. Each element has its entry in
    `materials` (n,), and its sides have `boundary_ids` (n, s), whose groups the `topology` knows.
    `unproved` lists the elements that are not proved.
    """

    type: CellType
    points: Array
    numbers: Array
    materials: Array
    boundary_ids: Array
    topology: Topology
    unproved: Array
    scaled_jacobian_min: float
    distance: float

    def _edge_lengths(self, edges: Array) -> Array:
        """Of `edges` (..., 3), as two chords through their middle nodes."""
        start, middle, end = (self.points.take(edges[..., k], axis=0) for k in range(3))
        return lengths(middle - start) + lengths(end - middle)

    @cached_property
    def _extremes(self) -> Array:
        """Each element's shortest and longest edge (n, 2), leaving out any that are collapsed."""

        def of_part(part: slice) -> Array:
            tick("measuring the elements")
            edges = self._edge_lengths(self.numbers[part, self.type.edges])
            return np.c_[np.where(edges > 0, edges, np.inf).min(axis=1), edges.max(axis=1)]

        return np.concatenate(parallel_map(of_part, batches(len(self.numbers), _ELEMENTS_AT_ONCE)))

    @property
    def aspect_ratios(self) -> Array:
        """Each element's longest edge over its shortest (n,)."""
        return self._extremes[:, 1] / self._extremes[:, 0]

    def over_limits(self, limits: Limits) -> Array:
        """The elements that have an edge which is longer than the user allows."""
        sides, corners = np.argwhere(self.boundary_ids), self.type.sides.shape[1] // 2
        ring = np.arange(corners)
        edges = self.nodes_on(sides)[:, np.c_[ring, corners + ring, np.roll(ring, -1)]]
        shares = self._extremes[:, 1] / limits.largest
        allowed = limits.on(self.boundary_ids[tuple(sides.T)])
        np.maximum.at(shares, sides[:, 0], self._edge_lengths(edges).max(axis=1) / allowed)
        return np.flatnonzero(shares > EXCESS)

    @cached_property
    def figures(self) -> Figures:
        """The unknowns are the three displacements of each node."""
        return Figures(
            cells=self.type.name,
            elements=len(self.numbers),
            nodes=len(self.points),
            unknowns=3 * len(self.points),
            unproved_elements=len(self.unproved),
            aspect_ratio_median=float(np.median(self.aspect_ratios)),
            aspect_ratio_max=float(self.aspect_ratios.max()),
            scaled_jacobian_min=self.scaled_jacobian_min + 0.0,
            distance=self.distance,
        )

    def description(self, units: str | None) -> list[str]:
        """Lines for the head of a file. A unit that is no known one is the user's text, and is left out."""
        unit = f", with lengths in {units}" if units in MILLIMETRES else ""
        return [f"Written by volparam{unit}", *str(self.figures).split("; ")]

    def nodes_on(self, sides: Array) -> Array:
        """The numbers (k, 6 or 9) on `sides` (k, 2), each an element and one of its sides."""
        return self.numbers[sides[:, :1], self.type.sides[sides[:, 1]]]

    def sides_by_id(self) -> dict[int, Array]:
        """Under each boundary id, rows (k, 2) of an element and its side."""
        sides = np.argwhere(self.boundary_ids)
        return _by_value(sides, self.boundary_ids[tuple(sides.T)])

    def elements_by_material(self) -> dict[int, Array]:
        return _by_value(np.arange(len(self.materials)), self.materials)


def _by_value(items: Array, values: Array) -> dict[int, Array]:
    distinct, labels = np.unique(values, return_inverse=True)
    return {value: items[rows] for value, rows in zip(distinct.tolist(), groups_of(labels))}
