"""The proof that det J is positive (section 3.2 of the paper).

On each cell det J is a polynomial, which lies between its lowest and highest Bernstein coefficient. Positive
coefficients prove the cell, and a negative one at a corner is a true value and so a fold. Otherwise the cell
is halved by de Casteljau's algorithm and tried again. Every coefficient carries a bound on its rounding
error, and a cell that this bound blurs is worked out again more carefully. Where J hardly changes across a
cell, a quicker bound by intervals comes first.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from volparam.errors import OutOfTimeError
from volparam.patches.model import Model
from volparam.patches.space import Space, in_patch, patch_of
from volparam.patches.stack import Stack
from volparam.runtime.monitor import counting, tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, lengths, mesh, triple
from volparam.spline.bernstein import Boxes
from volparam.spline.knots import INSET
from volparam.spline.tensor import Spline
from volparam.validity.cell_nets import CellNets
from volparam.validity.determinant import determinant_boxes, determinant_orders, enclose_determinant
from volparam.validity.intervals import interval_bounds
from volparam.validity.places import Place
from volparam.validity.precision import DIGITS, Precision
from volparam.validity.skin import Parts, cells_at, peel
from volparam.validity.survey import Survey

Verdict = Literal["proved", "singular", "folded", "undecided"]

_BLOCK_COEFFICIENTS = 100_000
_BLOCKS_PER_BATCH = 32
# Intervals are tried on at least so many cells, in blocks of so many control points, which fit the cache.
_LEAST_INTERVAL_CELLS, _INTERVAL_POINTS = 256, 30_000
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
    """Sub-cells from `start` to `end` (n, 3) in their `cell` (n,), and their lowest `params` (n, 4)."""

    start: Array
    end: Array
    cell: Array
    params: Array

    @classmethod
    def of(cls, boxes: Boxes, space: Space) -> Suspects:
        lowest = boxes.lowest_samples(7)[0]
        # Keep to the box's own side of a knot, where J may jump.
        margin = INSET * (boxes.end - boxes.start)
        last = np.where(boxes.end < 1, np.minimum(boxes.end - margin, np.nextafter(boxes.end, 0)), boxes.end)
        params = np.clip(lowest, boxes.start + margin * (boxes.start > 0), last)
        return cls(boxes.start, boxes.end, boxes.cell, in_patch(space.patch_of_cell(boxes.cell), params))

    @classmethod
    def joined(cls, parts: list[Suspects]) -> Suspects:
        parts = [cls(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0, int), np.zeros((0, 4))), *parts]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Array) -> Suspects:
        return Suspects(self.start[chosen], self.end[chosen], self.cell[chosen], self.params[chosen])


@dataclass(frozen=True)
class Certificate:
    """The verdict on a map.

    - proved: det J over its patch's volume is at least `lower_bound` > 0 everywhere.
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

    def by_patch(self, space: Space) -> list[tuple[Verdict, float | None]]:
        """Each patch's own verdict and lower bound."""
        return [_verdict_of(bound) for bound in np.minimum.reduceat(self.cell_bounds, space.first_cells[:-1])]


def _verdict_of(lowest: float) -> tuple[Verdict, float | None]:
    if lowest >= 0:
        return "proved" if lowest > 0 else "singular", float(lowest)
    return "undecided" if lowest > _FOLDED else "folded", None


class _Proof:
    """The work on one map: each cell's bound so far, and the sub-cells that are left unproved."""

    def __init__(self, model: Model, units: Array, unproved: list[Suspects]) -> None:
        self.model, self.units, self.unproved = model, units, unproved
        self.bounds, self.smallest = np.full(model.space.cell_count, np.inf), np.inf

    def _in_patch(self, patch: int, parts: Parts) -> Parts:
        """The parts of one patch, with its cells numbered from 0."""
        return replace(parts, cell=parts.cell - self.model.space.first_cells[patch])

    def _in_model(self, patch: int, parts: Parts) -> Parts:
        return replace(parts, cell=parts.cell + self.model.space.first_cells[patch])

    def _enclosed(
        self, patch: int, parts: Parts, noise: Precision | None = None
    ) -> tuple[Boxes, Array, Array]:
        cells, volume = self._in_patch(patch, parts).cell, self.model.patch(patch)
        boxes, error, ratios = enclose_determinant(
            volume, cells, parts.start, parts.end, self.units[patch], noise
        )
        return replace(boxes, cell=parts.cell), error, ratios

    def _record(self, boxes: Boxes, done: Array, outcome: Array) -> Array:
        """Enter the `outcome` (n,) of the boxes that are `done`. Returns a mask of those to cut further."""
        np.minimum.at(self.bounds, boxes.cell[done], outcome[done])
        failed = done & np.isin(outcome, (_UNDECIDED, _FOLDED))
        if failed.any():
            self.unproved.append(Suspects.of(boxes[failed], self.model.space))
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

    def _decide_carefully(self, patch: int, parts: Parts) -> None:
        """As `_decide`, with each box's coefficients worked out afresh from the control points."""
        for cuts in range(_MOST_CAREFUL_CUTS + 1):
            if not len(parts):
                break
            boxes, error, ratios = self._enclosed(patch, parts)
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

    def _redo_blurred(self, patch: int, parts: Parts) -> None:
        parts = parts[self.bounds[parts.cell] == _BLURRED]
        self.bounds[parts.cell] = np.inf
        for start in range(0, len(parts), block := _block_size(self.model.patch(patch))):
            self._decide_carefully(patch, parts[start : start + block])

    def evident_cells(self, stack: Stack, cells: Array) -> Array:
        """Prove those of the numbered `cells` (n,) for which intervals suffice. Returns a mask of them."""
        if stack.rational or len(cells) < _LEAST_INTERVAL_CELLS or not np.isfinite(self.model.points).all():
            return np.zeros(len(cells), dtype=bool)

        def look(block_cells: Array) -> tuple[Array, Array]:
            tick("proving")
            return interval_bounds(CellNets.of(self.model, block_cells, self.units))

        block = max(_INTERVAL_POINTS // math.prod(degree + 1 for degree in stack.degrees), 4)
        lower, mean = np.hstack(parallel_map(look, np.split(cells, range(block, len(cells), block))))
        # The lowest mean is no less than the lowest det J, so these bounds are as tight as any need be.
        evident = lower > max(0, _TIGHTNESS * mean.min())
        self.bounds[cells[evident]] = lower[evident]
        return evident

    def regular_cells(self, stack: Stack, cells: Array) -> None:
        """Prove numbered `cells` (n,) of one stack that touch no singular place."""

        def first_look(block_cells: Array) -> tuple[Boxes, float]:
            boxes = determinant_boxes(self.model, block_cells, self.units)
            lower, smallest = boxes.lower_bounds(), boxes.lowest_corners().min()
            settled = lower > max(0, _TIGHTNESS * smallest)
            self.bounds[block_cells[settled]] = lower[settled]
            return boxes[~settled], smallest

        block = _block_size(stack)
        left, corners = zip(*parallel_map(first_look, np.split(cells, range(block, len(cells), block))))
        self.smallest = min(self.smallest, *corners)
        self._decide(boxes := Boxes.joined(left))
        blurred = Parts(boxes.cell, boxes.start, boxes.end)[self.bounds[boxes.cell] == _BLURRED]
        patches = self.model.space.patch_of_cell(blurred.cell)
        for patch in np.unique(patches).tolist():
            self._redo_blurred(patch, blurred[patches == patch])

    def singular_cells(self, patch: int, cells: Array, survey: Survey) -> None:
        """Prove det J > 0 outside the skin, and within it that det J is no lower than noise explains."""
        volume, places = self.model.patch(patch), [p for p in survey.singular() if p.patch == patch]
        local_skin, local_rest = peel(
            volume, cells - self.model.space.first_cells[patch], places, survey.diagonal
        )
        skin, rest = self._in_model(patch, local_skin), self._in_model(patch, local_rest)
        block = _block_size(volume)
        blocks = np.split(cells, range(block, len(cells), block))
        plain = Boxes.joined(
            parallel_map(lambda part: determinant_boxes(self.model, part, self.units), blocks)
        )
        self._decide(_on_parts(plain, rest))
        self._redo_blurred(patch, rest)
        self.bounds[skin.cell] = np.minimum(self.bounds[skin.cell], 0)
        lowest = _on_parts(plain, skin).coefficients.min(axis=(1, 2, 3))
        skin = skin[~(lowest >= -_least_noise(volume, local_skin) / self.units[patch])]
        for start in range(0, len(skin), block):
            boxes, noise, _ = self._enclosed(patch, skin[start : start + block], Precision.of(volume))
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


def _block_size(volume: Spline | Stack) -> int:
    """How many cells to work on at once. Multiples of 16 suit vector instructions."""
    return max(_BLOCK_COEFFICIENTS // math.prod(determinant_orders(volume)) // 16 * 16, 4)


def _batches(cells: Array, volume: Spline | Stack) -> list[Array]:
    step = _block_size(volume) * _BLOCKS_PER_BATCH
    return [cells[start : start + step] for start in range(0, len(cells), step)]


def certify(
    model: Model, units: Array, changed: tuple[Certificate, Array] | None = None, survey: Survey | None = None
) -> Certificate:
    """Decide the sign of det J, reporting it in multiples of each patch's entry in `units`.

    `changed` is the certificate of an earlier map and a mask of the cells that differ from it.
    det J may vanish only at the singular places of `survey`.
    """
    space = model.space
    bounds, unproved = np.full(space.cell_count, _UNSEEN), []
    if changed:
        earlier, mask = changed
        bounds = np.where(mask, _UNSEEN, earlier.cell_bounds)
        unproved.append(earlier.unproved[~mask[earlier.unproved.cell]])
    singular = np.zeros(len(bounds), dtype=bool)
    for place in survey.singular() if survey else ():
        singular[space.first_cells[place.patch] + cells_at(model.patches[place.patch], place)] = True
    regular, at_places = (np.flatnonzero((bounds == _UNSEEN) & marked) for marked in (~singular, singular))
    # A cell gets its entry only when all its boxes are done, so running out of time proves nothing falsely.
    proof = _Proof(model, units, unproved)
    with suppress(OutOfTimeError):
        for stack, rows in space.by_stack(space.patch_of_cell(regular)):
            evident = proof.evident_cells(stack, cells := regular[rows])
            bounds[cells[evident]] = proof.bounds[cells[evident]]
            for batch in counting("batch {} of {}", _batches(cells[~evident], stack)):
                proof.regular_cells(stack, batch)
                bounds[batch] = proof.bounds[batch]
        patches = space.patch_of_cell(at_places)
        for patch in np.unique(patches).tolist():
            for batch in _batches(at_places[patches == patch], model.patches[patch]):
                assert survey
                proof.singular_cells(patch, batch, survey)
                bounds[batch] = proof.bounds[batch]
    return _concluded(model, units, bounds, Suspects.joined(unproved))


def _concluded(model: Model, units: Array, bounds: Array, unproved: Suspects) -> Certificate:
    (verdict, lower_bound), fold = _verdict_of(bounds.min()), None
    if verdict == "folded":
        params = unproved.params[bounds[unproved.cell] == _FOLDED]
        det = determinants_at(model, params) / units[patch_of(params)]
        fold = Place.on(model, params[det.argmin()], det.min())
    return Certificate(verdict, lower_bound, fold, unproved, bounds)


def determinants_at(model: Model, params: Array) -> Array:
    """det J (n,) at `params` (n, 4), in batches that bound the memory."""
    batches = 1 + len(params) * model.most_live // 250_000
    return np.concatenate([triple(model.at(batch)[1]) for batch in np.array_split(params, batches)])
