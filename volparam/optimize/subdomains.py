"""Divide and conquer: groups of cells small enough for one NLP, and the control points they free."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volparam.analysis.spline_map import cell_supports
from volparam.optimize.separable import INSIDE
from volparam.spline.arrays import Array, along_each
from volparam.spline.tensor import Spline

# IPOPT's factorisations grow much faster than the number of variables.
_MOST_FREE_POINTS = 220


def cells_reached(volume: Spline, free: Array) -> Array:
    """A mask of the cells on which any of the `free` control points (a mask) lives."""
    return along_each(cell_supports(volume), free.astype(float)) > 0


@dataclass(frozen=True)
class Subdomain:
    """Flat `cells`, and masks of the interior control points that are `free` and the cells they reach."""

    cells: Array
    free: Array
    reached: Array

    @classmethod
    def around(cls, volume: Spline, cells: Array) -> "Subdomain":
        supports = cell_supports(volume)
        chosen = np.zeros(volume.cells)
        chosen.flat[cells] = 1
        free = np.zeros(volume.shape, dtype=bool)
        free[INSIDE] = along_each([support.T for support in supports], chosen)[INSIDE] > 0
        return cls(cells, free, cells_reached(volume, free))

    def samples(self, volume: Spline, count: int) -> list[Array]:
        """Per axis, `count` closed samples in each cell of the reached cells' bounding box."""
        return [
            basis.closed_samples(count)[count * index.min() : count * (index.max() + 1)]
            for basis, index in zip(volume.bases, np.nonzero(self.reached))
        ]


def subdomains(volume: Spline, cells: Array) -> Iterator[Subdomain]:
    """Cover the flat `cells`: cut where groups share no control point, then wherever one is too large."""
    index = np.unravel_index(cells, volume.cells)
    for position, degree in zip(index, volume.degrees):
        levels = np.unique(position)
        gaps = np.flatnonzero(np.diff(levels) > degree)
        if len(gaps):
            lower = position <= levels[gaps[0]]
            break
    else:
        whole = Subdomain.around(volume, cells)
        if len(cells) == 1 or whole.free.sum() <= _MOST_FREE_POINTS:
            yield whole
            return
        position = max(index, key=np.ptp)
        lower = position <= (position.min() + position.max()) / 2
    yield from subdomains(volume, cells[lower])
    yield from subdomains(volume, cells[~lower])
