"""The proof that det J is positive: Bernstein coefficients, subdivided until they decide."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from volparam.analysis.determinant import determinant_boxes, determinant_orders, enclose_determinant
from volparam.analysis.places import Place
from volparam.analysis.precision import DIGITS
from volparam.analysis.skin import Parts, cells_at, peel
from volparam.analysis.survey import Survey
from volparam.errors import OutOfTimeError
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, lengths, mesh, triple
from volparam.spline.bernstein import Boxes
from volparam.spline.knots import INSET
from volparam.spline.tensor import Spline

Verdict = Literal["proved", "singular", "folded", "undecided"]

_BLOCK_COEFFICIENTS = 100_000
_BLOCKS_PER_BATCH = 32
_MOST_CUTS = 60
_MOST_COEFFICIENTS = 8_000_000
# Careful boxes are costly, but may have to close in on a corner through 40 halvings of each axis.
_MOST_CAREFUL_CUTS, _MOST_CAREFUL_COEFFICIENTS = 150, 2_000_000
# With weights this even, a smaller box would be no more accurate.
_EVEN_WEIGHTS = 4.0
# Proved boxes are cut further, this often, while their bound is under this share of a value seen.
_TIGHTENING_CUTS, _TIGHTNESS = 9, 0.7
# Entries of `cell_bounds` for cells that have no bound. A blurred one is lost in the fast error bound.
_UNSEEN, _UNDECIDED, _BLURRED, _FOLDED = -1.0, -2.0, -3.0, -4.0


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
        last = np.where(boxes.end < 1, np.minimum(boxes.end - margin, np.nextafter(boxes.end, 0)), boxes.end)
        params = np.clip(lowest, boxes.start + margin * (boxes.start > 0), last)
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
    - singular: det J > 0 outside the thin skin of the places where the boundary forces it to vanish.
    - folded: det J < 0 at `fold`.
    - undecided: det J comes too close to zero to tell, or the proof is not `finished` for lack of time.
    """

    verdict: Verdict
    lower_bound: float | None
    fold: Place | None
    unproved: Suspects = field(repr=False)
    cell_bounds: Array = field(repr=False)

    @property
    def valid(self) -> bool:
        return self.verdict in ("proved", "singular")

    @property
    def finished(self) -> bool:
        return not (self.cell_bounds == _UNSEEN).any()

    @property
    def unproved_cells(self) -> int:
        return int((self.cell_bounds < 0).sum())


class _Proof:
    """The work on one map: each cell's bound so far, and the sub-cells that are left unproved."""

    def __init__(self, volume: Spline, unit: float, bounds: Array, unproved: list[Suspects]) -> None:
        self.volume, self.unit, self.bounds, self.unproved = volume, unit, bounds, unproved
        self.smallest = np.inf

    def _record(self, boxes: Boxes, done: Array, outcome: Array) -> Array:
        """Enter the `outcome` (n,) of the boxes that are `done`. Returns a mask of those to cut further."""
        np.minimum.at(self.bounds, boxes.cell[done], outcome[done])
        failed = done & np.isin(outcome, (_UNDECIDED, _FOLDED))
        if failed.any():
            self.unproved.append(Suspects.of(boxes[failed]))
        # One fold condemns its cell, so the rest of that cell needs no more work.
        return ~done & (self.bounds[boxes.cell] > _BLURRED)

    def _decide(self, boxes: Boxes, in_skin: bool = False) -> None:
        """Halve the boxes until their coefficients decide. One in the skin has the bound 0."""
        for cuts in range(_MOST_CUTS + 1):
            if not len(boxes):
                break
            tick("proving")
            lower, corners = boxes.lower_bounds(), boxes.lowest_corners()
            self.smallest = min(self.smallest, corners.min())
            last = cuts == _MOST_CUTS or boxes.coefficients.size > _MOST_COEFFICIENTS
            tight = last or in_skin or cuts >= _TIGHTENING_CUTS or lower >= _TIGHTNESS * self.smallest
            proved, folded = (lower >= 0 if in_skin else lower > 0) & tight, corners < -boxes.error
            blurred = (lower <= 0) & (corners <= 2 * boxes.error) & (not in_skin)
            bound = 0.0 if in_skin else lower
            outcome = np.select([proved, folded, blurred], [bound, _FOLDED, _BLURRED], _UNDECIDED)
            done = proved | folded | blurred | last | ~np.isfinite(lower)
            boxes = boxes[self._record(boxes, done, outcome)].halved()

    def _decide_carefully(self, parts: Parts) -> None:
        """As `_decide`, with each box's coefficients worked out afresh from the control points."""
        for cuts in range(_MOST_CAREFUL_CUTS + 1):
            if not len(parts):
                break
            boxes, error, ratios = enclose_determinant(
                self.volume, parts.cell, parts.start, parts.end, self.unit
            )
            below, above = (replace(boxes, coefficients=boxes.coefficients + s * error) for s in (-1, 1))
            lower, folded = below.lower_bounds(), above.lowest_samples(7)[1] < 0
            blurred = below.lowest_corners() <= 0
            hopeless = blurred & (ratios.max(axis=1) <= _EVEN_WEIGHTS) | ~np.isfinite(lower)
            last = cuts == _MOST_CAREFUL_CUTS or error.size > _MOST_CAREFUL_COEFFICIENTS
            outcome = np.select([lower > 0, folded], [lower, _FOLDED], _UNDECIDED)
            going_on = self._record(above, (lower > 0) | folded | hopeless | last, outcome)
            axes = np.where(blurred, ratios.argmax(axis=1), below.most_doubtful_axes())[going_on]
            parts = parts[going_on]
            middles = ((parts.start + parts.end) / 2)[np.arange(len(parts)), axes]
            parts = Parts.joined(list(parts.split(axes, middles))).not_empty()

    def _redo_blurred(self, parts: Parts) -> None:
        parts = parts[self.bounds[parts.cell] == _BLURRED]
        self.bounds[parts.cell] = np.inf
        for start in range(0, len(parts), block := _block_size(self.volume)):
            self._decide_carefully(parts[start : start + block])

    def regular_cells(self, cells: Array) -> None:
        def first_look(block_cells: Array) -> tuple[Boxes, float]:
            boxes = determinant_boxes(self.volume, block_cells, self.unit)
            lower, smallest = boxes.lower_bounds(), boxes.lowest_corners().min()
            settled = lower > max(0, _TIGHTNESS * smallest)
            self.bounds[block_cells[settled]] = lower[settled]
            return boxes[~settled], smallest

        block = _block_size(self.volume)
        left, corners = zip(*parallel_map(first_look, np.split(cells, range(block, len(cells), block))))
        self.smallest = min(self.smallest, *corners)
        self._decide(Boxes.joined(left))
        self._redo_blurred(Parts(cells, *self.volume.cell_boxes(cells)))

    def singular_cells(self, cells: Array, survey: Survey) -> None:
        """Prove det J > 0 outside the skin, and within it that det J is no lower than noise explains."""
        skin, rest = peel(self.volume, cells, survey.singular(), survey.diagonal)
        block = _block_size(self.volume)
        blocks = np.split(cells, range(block, len(cells), block))
        plain = Boxes.joined(
            parallel_map(lambda part: determinant_boxes(self.volume, part, self.unit), blocks)
        )
        self._decide(_on_parts(plain, rest))
        self._redo_blurred(rest)
        self.bounds[skin.cell] = np.minimum(self.bounds[skin.cell], 0)
        lowest = _on_parts(plain, skin).coefficients.min(axis=(1, 2, 3))
        skin = skin[~(lowest >= -_least_noise(self.volume, skin) / self.unit)]
        for start in range(0, len(skin), block):
            deep = skin[start : start + block]
            boxes, noise, _ = enclose_determinant(
                self.volume, deep.cell, deep.start, deep.end, self.unit, survey.precision
            )
            self._decide(replace(boxes, coefficients=boxes.coefficients + noise), in_skin=True)


def _least_noise(volume: Spline, parts: Parts) -> Array:
    """A cheap, low estimate (n,) of the noise in the coefficients of det J. It suffices for most parts."""
    shares = mesh([np.array([INSET, 1 - INSET])] * 3)
    corners = parts.start[:, None] + shares * (parts.end - parts.start)[:, None]
    speeds = lengths(volume.at(corners.reshape(-1, 3))[1]).prod(axis=1).reshape(-1, len(shares))
    weights = volume.pieces(parts.cell, parts.start, parts.end)[2]
    evenness = weights.min(axis=(1, 2, 3)) / weights.max(axis=(1, 2, 3))
    return DIGITS * speeds.min(axis=1) * evenness**4


def _on_parts(cells: Boxes, parts: Parts) -> Boxes:
    """The polynomials of whole, ascending `cells` on parts of them."""
    return cells[np.searchsorted(cells.cell, parts.cell)].restricted(parts.start, parts.end)


def _block_size(volume: Spline) -> int:
    """How many cells to work on at once. Multiples of 16 suit vector instructions."""
    return max(_BLOCK_COEFFICIENTS // math.prod(determinant_orders(volume)) // 16 * 16, 4)


def certify(
    volume: Spline,
    unit: float,
    changed: tuple[Certificate, Array] | None = None,
    survey: Survey | None = None,
) -> Certificate:
    """Decide the sign of det J, reporting it in multiples of `unit`.

    `changed` is the certificate of an earlier map and a mask of the cells that differ from it.
    det J may vanish only at the singular places of `survey`.
    """
    bounds, unproved = np.full(math.prod(volume.cells), _UNSEEN), []
    if changed:
        earlier, mask = changed[0], changed[1].ravel()
        bounds = np.where(mask, _UNSEEN, earlier.cell_bounds)
        unproved.append(earlier.unproved[~mask[earlier.unproved.cell]])
    singular = np.zeros(len(bounds), dtype=bool)
    for place in survey.singular() if survey else ():
        singular[cells_at(volume, place)] = True
    # A cell gets its entry only when all its boxes are done, so running out of time proves nothing falsely.
    proof, step = (
        _Proof(volume, unit, np.full(len(bounds), np.inf), unproved),
        _block_size(volume) * _BLOCKS_PER_BATCH,
    )
    with suppress(OutOfTimeError):
        for at_places in (False, True):
            cells = np.flatnonzero((bounds == _UNSEEN) & (singular == at_places))
            for batch in (cells[start : start + step] for start in range(0, len(cells), step)):
                if survey and at_places:
                    proof.singular_cells(batch, survey)
                else:
                    proof.regular_cells(batch)
                bounds[batch] = proof.bounds[batch]
    return _concluded(volume, unit, bounds, Suspects.joined(unproved))


def _concluded(volume: Spline, unit: float, bounds: Array, unproved: Suspects) -> Certificate:
    lowest = float(bounds.min())
    if lowest >= 0:
        return Certificate("proved" if lowest > 0 else "singular", lowest, None, unproved, bounds)
    if lowest > _FOLDED:
        return Certificate("undecided", None, None, unproved, bounds)
    params = unproved.params[bounds[unproved.cell] == _FOLDED]
    det = determinants_at(volume, params) / unit
    fold = Place.on(volume, params[det.argmin()], det.min())
    return Certificate("folded", None, fold, unproved, bounds)


def determinants_at(volume: Spline, params: Array) -> Array:
    """det J (n,) at `params` (n, 3), in batches that bound the memory."""
    batches = 1 + len(params) * math.prod(degree + 1 for degree in volume.degrees) // 250_000
    return np.concatenate([triple(volume.at(batch)[1]) for batch in np.array_split(params, batches)])
