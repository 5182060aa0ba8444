"""A model's boundary as a triangle mesh."""

from functools import cached_property

import numpy as np

from volparam.geometry.triangles import Triangles, grid_triangles
from volparam.patches.model import Model
from volparam.patches.space import patch_of
from volparam.patches.topology import plane_axes
from volparam.spline.arrays import Array, mesh


class Grids:
    """A grid on each outer side, and the `triangles` (m, 3) between their points.

    There are about `wanted` points, within a range of steps across a cell. Each lies on one of its patch's
    `sides`.
    """

    def __init__(self, model: Model, wanted: int, least_steps: int, most_steps: int = 24) -> None:
        self._ends = np.argwhere(model.topology.with_ids).tolist()
        bases = [[model.space.bases[patch][axis] for axis in plane_axes(side)] for patch, side in self._ends]
        cells = sum(first.cells * second.cells for first, second in bases)
        steps = int(np.clip(np.sqrt(wanted / cells), least_steps, most_steps))
        self._lines = [[basis.subdivisions(steps) for basis in side_bases] for side_bases in bases]
        counts = [len(first) * len(second) for first, second in self._lines]
        self.sides = np.repeat([side for _, side in self._ends], counts)
        firsts = np.cumsum([0, *counts])
        self.triangles = np.concatenate(
            [first + grid_triangles(*map(len, lines)) for first, lines in zip(firsts, self._lines)]
        )

    @cached_property
    def params(self) -> Array:
        """The places (n, 4) of the points in the model."""
        grids = zip(self._ends, map(mesh, self._lines))
        places = [np.insert(grid, [side // 2, 2], [side % 2, patch], axis=1) for (patch, side), grid in grids]
        return np.concatenate(places)

    @cached_property
    def axes(self) -> Array:
        """The parameters (n, 2) that run along the side at each point."""
        return np.array([plane_axes(side) for side in range(6)])[self.sides]

    def boundary_ids(self, model: Model) -> Array:
        """That (n,) of each point's side."""
        return model.topology.boundary_ids[patch_of(self.params), self.sides]

    def skin_of(self, model: Model) -> Triangles:
        grids = [
            model.faces_with_ids[patch, side].grid(lines)
            for (patch, side), lines in zip(self._ends, self._lines)
        ]
        return Triangles(np.concatenate([grid.reshape(-1, 3) for grid in grids]), self.triangles)
