"""The proof that det J is positive: Bernstein coefficients, subdivided until they decide."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from volparam.analysis.determinant import determinant_boxes, determinant_orders
from volparam.analysis.places import Place
from volparam.analysis.survey import ZERO
from volparam.analysis.vanishing import vanish_only_where_forced
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, triple
from volparam.spline.bernstein import Boxes
from volparam.spline.knots import INSET
from volparam.spline.tensor import Spline

Verdict = Literal["proved", "singular", "folded", "undecided"]

_BLOCK_COEFFICIENTS = 100_000
_BLOCKS_PER_BATCH = 32
_MOST_CUTS = 60
_MOST_COEFFICIENTS = 8_000_000
# Proved boxes are cut further, this often, while their bound is under this share of a value seen.
_TIGHTENING_CUTS, _TIGHTNESS = 9, 0.7


@dataclass(frozen=True)
class Suspects:
    """Sub-cells from `start` to `end` (n, 3) in flat `cell` (n,), with their lowest sampled `params`."""

    start: Array
    end: Array
    cell: Array
    params: Array

    @classmethod
    def of(cls, boxes: Boxes) -> Suspects:
        lowest = boxes.lowest_samples(7)[0]
        # Keep to the box's own side of a knot, where J may jump.
        margin = INSET * (boxes.end - boxes.start)
        params = np.clip(
            lowest, boxes.start + margin * (boxes.start > 0), boxes.end - margin * (boxes.end < 1)
        )
        return cls(boxes.start, boxes.end, boxes.cell, params)

    @classmethod
    def joined(cls, parts: list[Suspects]) -> Suspects:
        parts = [cls(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0, int), np.zeros((0, 3))), *parts]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Array) -> Suspects:
        return Suspects(self.start[chosen], self.end[chosen], self.cell[chosen], self.params[chosen])


@dataclass(frozen=True)
class Certificate:
    """The verdict on a map.

    - proved: det J / volume ≥ `lower_bound` > 0 everywhere.
    - singular: det J > 0 except where the boundary forces it to vanish.
    - folded: det J < 0 at `fold`.
    - undecided: det J comes too close to zero to tell.
    """

    verdict: Verdict
    lower_bound: float | None
    fold: Place | None
    unproved: Suspects = field(repr=False)
    cell_bounds: Array = field(repr=False)

    @property
    def valid(self) -> bool:
        return self.verdict in ("proved", "singular")


# Entries of `cell_bounds` for cells that have no bound.
_UNDECIDED, _FOLDED = -1.0, -2.0


def _decide(volume: Spline, boxes: Boxes, unit: float, bounds: Array, smallest: float) -> list[Suspects]:
    """Subdivide `boxes`, lowering each cell's entry in `bounds`. Returns the sub-cells left unproved."""
    unproved = []
    for cuts in range(_MOST_CUTS + 1):
        lower, corners = boxes.lower_bounds(), boxes.lowest_corners()
        smallest = min(smallest, corners.min())
        last = cuts == _MOST_CUTS or boxes.coefficients.size > _MOST_COEFFICIENTS
        tight = last or cuts >= _TIGHTENING_CUTS or lower >= _TIGHTNESS * smallest
        proved = (lower > 0) & tight
        vanishing = (np.abs(corners) <= ZERO) & (lower + boxes.error >= -ZERO)
        if vanishing.any():
            vanishing[vanishing] = vanish_only_where_forced(volume, boxes[vanishing], unit)
        folded = corners + boxes.error < -ZERO
        settled = proved | vanishing
        given_up = ~settled & (folded | last | ~np.isfinite(lower))
        outcome = np.select([vanishing, proved, folded], [0.0, lower, _FOLDED], _UNDECIDED)
        done = settled | given_up
        np.minimum.at(bounds, boxes.cell[done], outcome[done])
        if given_up.any():
            unproved.append(Suspects.of(boxes[given_up]))
        # One fold condemns its cell, so the rest of that cell needs no more work.
        boxes = boxes[~done & (bounds[boxes.cell] > _FOLDED)]
        if not len(boxes):
            break
        boxes = boxes.halved()
    return unproved


def certify(volume: Spline, unit: float, changed: tuple[Certificate, Array] | None = None) -> Certificate:
    """Decide the sign of det J, reporting it in multiples of `unit`.

    `changed` is the certificate of an earlier map and a mask of the cells that differ from it.
    """
    bounds, parts = np.full(math.prod(volume.cells), np.inf), []
    cells = np.arange(len(bounds))
    if changed:
        earlier, mask = changed[0], changed[1].ravel()
        bounds, cells = np.where(mask, np.inf, earlier.cell_bounds), cells[mask]
        parts.append(earlier.unproved[~mask[earlier.unproved.cell]])
    block = max(_BLOCK_COEFFICIENTS // math.prod(determinant_orders(volume)) // 16 * 16, 4)

    def first_look(block_cells: Array) -> tuple[Boxes, float]:
        boxes = determinant_boxes(volume, block_cells, unit)
        lower, smallest = boxes.lower_bounds(), boxes.lowest_corners().min()
        settled = lower > max(ZERO, _TIGHTNESS * smallest)
        bounds[block_cells[settled]] = lower[settled]
        return boxes[~settled], smallest

    smallest = np.inf
    for start in range(0, len(cells), block * _BLOCKS_PER_BATCH):
        batch = cells[start : start + block * _BLOCKS_PER_BATCH]
        left, corners = zip(*parallel_map(first_look, np.split(batch, range(block, len(batch), block))))
        smallest = min(smallest, *corners)
        if any(left):
            parts += _decide(volume, Boxes.joined(left), unit, bounds, smallest)
    unproved, lowest = Suspects.joined(parts), float(bounds.min())
    if lowest >= 0:
        return Certificate("proved" if lowest > 0 else "singular", lowest, None, unproved, bounds)
    if lowest == _UNDECIDED:
        return Certificate("undecided", None, None, unproved, bounds)
    det = determinants_at(volume, unproved.params) / unit
    fold = Place.on(volume, unproved.params[det.argmin()], det.min())
    return Certificate("folded", None, fold, unproved, bounds)


def determinants_at(volume: Spline, params: Array) -> Array:
    """det J (n,) at `params` (n, 3), in batches that bound the memory."""
    return np.concatenate(
        [triple(volume.at(batch)[1]) for batch in np.array_split(params, 1 + len(params) // 4096)]
    )
