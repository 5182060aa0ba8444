"""The finished mesh, as the writers take it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.elements import quadratic
from volparam.elements.lattice import Lattice
from volparam.patches.topology import Topology
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array, groups_of
from volparam.units import MILLIMETRES

# The scaled Jacobian is sampled so often a direction, and in a large mesh only at the lattice.
_SAMPLES, _FEWER_SAMPLES, _MANY_ELEMENTS = 7, 3, 50_000


class Figures(NamedTuple):
    """What an export says of itself. `distance` from the spline is over the diagonal."""

    elements: int
    nodes: int
    unproved_elements: int
    scaled_jacobian_min: float
    distance: float

    def __str__(self) -> str:
        proof = f"{self.unproved_elements} not proved" if self.unproved_elements else "all proved"
        return (
            f"{counted(self.elements, 'element')}, {proof}; {self.nodes} nodes; "
            f"lowest scaled Jacobian {self.scaled_jacobian_min:.3g}; "
            f"distance from the spline {self.distance:.2g} of the diagonal"
        )


@dataclass(frozen=True)
class HexahedralMesh:
    """The nodes' `points` (m, 3), and each element's `numbers` (n, 27) of them, as in `quadratic`.

    Nodes and elements count from 0, and a place without a node has -1. Each element has its entry in
    `materials` (n,), and its sides have `boundary_ids` (n, 6), whose groups the `topology` knows.
    `unproved` lists the elements that are not proved.
    """

    points: Array
    numbers: Array
    materials: Array
    boundary_ids: Array
    topology: Topology
    unproved: Array
    figures: Figures

    @classmethod
    def of(cls, lattice: Lattice, topology: Topology, distance: float) -> HexahedralMesh:
        patches = lattice.elements.patches
        places = quadratic.IN_SERENDIPITY if lattice.serendipity else slice(None)
        used = np.zeros(len(lattice.points), dtype=bool)
        for part in lattice.parts():
            used[lattice.kept[lattice.numbers[part, places]]] = True
        numbers = np.where(used, used.cumsum(dtype=np.int32) - 1, -1)[lattice.kept][lattice.numbers]
        # Dividing by an exact power of ten gives the double that has the fewest digits.
        points = lattice.points[used] * 10.0 ** max(lattice.exponent, 0) / 10.0 ** max(-lattice.exponent, 0)
        figures = Figures(
            len(numbers), len(points), len(lattice.unproved), _lowest_scaled_jacobian(lattice), distance
        )
        ids = topology.boundary_ids[patches] * lattice.elements.outer
        return cls(
            points + 0.0, numbers, topology.materials[patches], ids, topology, lattice.unproved, figures
        )

    def description(self, units: str | None) -> list[str]:
        """Lines for the head of a file. A unit that is no known one is the user's text, and is left out."""
        lengths = f", with lengths in {units}" if units in MILLIMETRES else ""
        return [f"Written by volparam{lengths}", *str(self.figures).split("; ")]

    def sides_by_id(self) -> dict[int, Array]:
        """Under each boundary id, rows (k, 2) of an element and its side."""
        sides = np.argwhere(self.boundary_ids)
        return _by_value(sides, self.boundary_ids[tuple(sides.T)])

    def elements_by_material(self) -> dict[int, Array]:
        return _by_value(np.arange(len(self.materials)), self.materials)


def _by_value(items: Array, values: Array) -> dict[int, Array]:
    distinct, labels = np.unique(values, return_inverse=True)
    return {value: items[rows] for value, rows in zip(distinct.tolist(), groups_of(labels))}


def _lowest_scaled_jacobian(lattice: Lattice) -> float:
    samples = _SAMPLES if len(lattice.numbers) <= _MANY_ELEMENTS else _FEWER_SAMPLES

    def lowest(part: slice) -> float:
        tick("measuring the elements")
        return quadratic.lowest_scaled_jacobian(lattice.nodes(part), samples)

    return min(parallel_map(lowest, lattice.parts())) + 0.0
