"""Divide and conquer (section 4.2.4): groups of cells small enough for one NLP.

Only the control points that live on a group's cells are free in its problem. The paper cuts the cube into
fixed parts. Here the cuts follow the folds: first between cells that share no control point, which costs
nothing, then through any group that is still too large.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volparam.patches.space import Space
from volparam.spline.arrays import Array

# IPOPT's factorisations grow much faster than the number of variables.
_MOST_FREE_POINTS = 220


def _positions(space: Space, cells: Array) -> Iterator[tuple[int, Array, tuple[Array, ...]]]:
    """Each patch that holds any of the `cells`, those cells, and their indices along its axes."""
    patches = space.patch_of_cell(cells)
    for patch in np.unique(patches).tolist():
        inside, counts = cells[patches == patch], [basis.cells for basis in space.bases[patch]]
        yield patch, inside, np.unravel_index(inside - space.first_cells[patch], counts)


@dataclass(frozen=True)
class Subdomain:
    """Some `cells` of one patch, and masks of the control points that are `free` and the cells they reach.

    Control points on an interface reach into the patches beyond it.
    """

    cells: Array
    free: Array
    reached: Array

    @classmethod
    def around(cls, space: Space, cells: Array) -> "Subdomain":
        free = space.points_living_on(cells) & space.free
        return cls(cells, free, space.cells_reached(free))

    def samples(self, space: Space) -> dict[int, list[Array]]:
        """By patch and axis, closed samples in each cell of the reached cells' bounding box."""
        samples = {}
        for patch, _, index in _positions(space, np.flatnonzero(self.reached)):
            count = 2 * max(basis.degree for basis in space.bases[patch]) + 2
            samples[patch] = [
                basis.closed_samples(count)[count * along.min() : count * (along.max() + 1)]
                for basis, along in zip(space.bases[patch], index)
            ]
        return samples


def _lower_part(space: Space, patch: int, index: tuple[Array, ...], too_large: bool) -> Array | None:
    """A mask of the cells to cut off: at a gap that no control point spans, or else if need be half."""
    for position, basis in zip(index, space.bases[patch]):
        levels = np.unique(position)
        gaps = np.flatnonzero(np.diff(levels) > basis.degree)
        if len(gaps):
            return position <= levels[gaps[0]]
    position = max(index, key=np.ptp)
    return position <= (position.min() + position.max()) / 2 if too_large and len(position) > 1 else None


def subdomains(space: Space, cells: Array) -> Iterator[Subdomain]:
    """Cover the `cells`: cut where groups share no control point, then wherever one is too large."""
    for patch, inside, index in _positions(space, cells):
        whole = Subdomain.around(space, inside)
        lower = _lower_part(space, patch, index, whole.free.sum() > _MOST_FREE_POINTS)
        if lower is None:
            yield whole
        else:
            yield from subdomains(space, inside[lower])
            yield from subdomains(space, inside[~lower])
