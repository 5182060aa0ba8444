"""The thin skin around the places where the boundary forces det J = 0.

Rounded coordinates leave det J a little to either side of zero there, so no proof can reach all
the way in. The cells at such a place are cut into a skin, every point of which is provably within
SKIN times the diagonal of the place, and the rest, which is proved like any other cell.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, along_batch, lengths, mesh
from volparam.spline.tensor import Spline
from volparam.validity.places import Place

SKIN = 1e-4
_MOST_SHRINKINGS = 60


@dataclass(frozen=True)
class Parts:
    """Boxes of parameters from `start` to `end` (n, 3), each within its flat `cell` (n,)."""

    cell: Array
    start: Array
    end: Array

    @classmethod
    def joined(cls, batches: list[Parts]) -> Parts:
        return cls(*(np.concatenate(arrays) for arrays in zip(*((b.cell, b.start, b.end) for b in batches))))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Array | slice) -> Parts:
        return Parts(self.cell[chosen], self.start[chosen], self.end[chosen])

    def split(self, axes: Array | int, at: Array) -> tuple[Parts, Parts]:
        """What lies below and above `at` (n,) along each box's axis, which may be nothing."""
        across = np.arange(3) == np.reshape(axes, (-1, 1))
        cut = np.clip(at[:, None], self.start, self.end)
        below = Parts(self.cell, self.start, np.where(across, cut, self.end))
        return below, Parts(self.cell, np.where(across, cut, self.start), self.end)

    def not_empty(self) -> Parts:
        return self[np.flatnonzero((self.end > self.start).all(axis=1))]


def cells_at(volume: Spline, place: Place) -> Array:
    """The flat indices of the cells that touch the place."""
    touching = [
        np.flatnonzero((basis.breaks[:-1] <= end) & (basis.breaks[1:] >= start))
        for basis, start, end in zip(volume.bases, place.start, place.end)
    ]
    return np.ravel_multi_index(tuple(mesh(touching).T), volume.cells)


def _thickness(volume: Spline, slabs: Parts, axis: int) -> Array:
    """A bound (n,) on how far a point moves in space while it crosses its slab along `axis`.

    Hold the Bézier net against its own first layer. The points differ by at most the longest leg,
    and the shares with which they are mixed differ by at most the spread of the weights' ratios.
    """
    matrices, points, weights = volume.pieces(slabs.cell, slabs.start, slabs.end)
    weight = along_batch(matrices, weights)
    net = along_batch(matrices, (points - points[:, :1, :1, :1]) * weights[..., None]) / weight[..., None]
    legs = lengths(np.ptp(net, axis=axis + 1)).max(axis=(1, 2))
    ratios = weight / weight.take([0], axis + 1)
    spread = ratios.max(axis=(1, 2, 3)) / ratios.min(axis=(1, 2, 3)) - 1
    return legs + spread * lengths(np.ptp(net, axis=(1, 2, 3)))


def _margin(volume: Spline, cells: Parts, axis: int, border: Array, far: Array, allowed: float) -> Array:
    """How far (n,) the skin may reach from `border` toward `far`, as a parameter along `axis`."""
    step = far - border
    unsure = np.flatnonzero(step)
    for _ in range(_MOST_SHRINKINGS):
        if not len(unsure):
            return border + step
        tick("proving")
        low, high = np.sort([border, border + step], axis=0)
        slabs = cells.split(axis, low)[1].split(axis, high)[0]
        excess = _thickness(volume, slabs[unsure], axis) / allowed
        unsure, excess = unsure[~(excess <= 1)], excess[~(excess <= 1)]
        # The thickness falls at least in proportion, and much faster at repeated control points.
        step[unsure] /= 1.25 * excess ** (2 / 3)
    step[unsure] = 0
    return border + step


def _skin_boxes(volume: Spline, cells: Parts, place: Place, allowed: float) -> tuple[Array, Array]:
    """The place's skin in each of the `cells` that touch it: its first and last parameters (n, 3)."""
    start, end = (np.clip(corner, cells.start, cells.end) for corner in (place.start, place.end))
    # A point of the skin reaches the place by one move along each axis on which it lies outside.
    moves = ((start > cells.start) | (end < cells.end)).sum(axis=1).max(initial=1)
    low, high = (
        [_margin(volume, cells, axis, border[:, axis], far[:, axis], allowed / moves) for axis in range(3)]
        for border, far in ((start, cells.start), (end, cells.end))
    )
    return np.stack(low, axis=1), np.stack(high, axis=1)


def peel(volume: Spline, flat_cells: Array, places: list[Place], diagonal: float) -> tuple[Parts, Parts]:
    """Cut the cells, which must ascend, into the skin of the `places` and the rest."""
    whole = Parts(flat_cells, *volume.cell_boxes(flat_cells))
    rest, skin = whole, [whole[:0]]
    for place in places:
        touching = whole[np.isin(flat_cells, cells_at(volume, place))]
        if not len(touching):
            continue
        low, high = _skin_boxes(volume, touching, place, SKIN * diagonal)
        concerned = np.isin(rest.cell, touching.cell)
        core, peeled = rest[concerned], [rest[~concerned]]
        index = np.searchsorted(touching.cell, core.cell)
        meets = np.asarray(((core.start < high[index]) & (core.end > low[index])).all(axis=1))
        peeled.append(core[~meets])
        core, index = core[meets], index[meets]
        for axis in range(3):
            below, core = core.split(axis, low[index, axis])
            core, above = core.split(axis, high[index, axis])
            peeled += [below, above]
        rest = Parts.joined(peeled).not_empty()
        skin.append(core.not_empty())
    return Parts.joined(skin), rest
