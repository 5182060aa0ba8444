"""From one padding of a rough polycube to cells that are ready for the fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from volparam.fitting.curved.angles import doubted_patches, lowest_angles
from volparam.fitting.curved.fit import fitted
from volparam.layouts.labelled.cells.halving import halved, longest_sheets, straying_sheets
from volparam.layouts.labelled.cells.quadratic import NO_FACE, Cells
from volparam.layouts.labelled.cells.skin import Skin
from volparam.layouts.labelled.cells.smoothing import smoothed
from volparam.layouts.labelled.cells.tips import with_tiny_tips
from volparam.layouts.obstacle import ObstacleError
from volparam.options import Options
from volparam.runtime.monitor import tell
from volparam.shapes.solid.brep import LEAST_TOLERANCE
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class UnfoldingSettings:
    # Where the fit makes a fold deeper than this, the cells are too coarse. They are halved so many times.
    deep_fold: float = -0.3
    halvings: int = 2
    # While another try is left, cells with a scaled Jacobian below this are given up.
    nearly_folded: float = 0.01
    # Up to so many folds that smoothing leaves may yield to finer cells.
    few_folds: int = 8
    # Knots open a cusp further, but in more sheets than this they take half a minute.
    most_cusp_sheets: int = 8


UNFOLDING = UnfoldingSettings()


@dataclass(frozen=True)
class Unfolding:
    """One try, with `frame` and `toward_cube` as in `smoothed`. Only cells that it `allows` are made.

    If it `is_last`, it does not give up at a few folds.
    """

    frame: Array
    toward_cube: float
    allows: Callable[[Cells], bool]
    is_last: bool
    options: Options

    @property
    def _tolerance(self) -> float:
        return max(self.options.tolerance, LEAST_TOLERANCE)

    def _coarse_sheets(self, cells: Cells, lowest: Array) -> Array:
        """Those to halve, for the last few folds or else for those that the fit makes between the nodes."""
        if (is_folded := lowest <= 0).any():
            return longest_sheets(cells, is_folded & self.is_last & (is_folded.sum() <= UNFOLDING.few_folds))
        model = fitted(cells.geometry, cells, self._tolerance, self.options.max_control_points)
        is_folded = lowest_angles(model, np.arange(len(cells)), doubted_patches(model)) < UNFOLDING.deep_fold
        return straying_sheets(cells, is_folded & (cells.faces != NO_FACE).any(axis=1))

    def _fine_enough(self, cells: Cells, lowest: Array) -> tuple[Cells, Array]:
        for _ in range(UNFOLDING.halvings):
            coarse = self._coarse_sheets(cells, lowest)
            if not len(coarse) or not self.allows(finer := halved(cells, coarse)):
                break
            cells, lowest = smoothed(finer, self.frame, self.toward_cube, again=True)
        return cells, lowest

    def _with_tips(self, cells: Cells, lowest: Array) -> Iterator[tuple[Cells, Array]]:
        geometry = cells.geometry.with_tips(self._tolerance * cells.geometry.solid.diagonal)
        is_hopeful = geometry.tips and (lowest <= 0).sum() <= UNFOLDING.few_folds
        if is_hopeful and self.allows(tipped := with_tiny_tips(replace(cells, geometry=geometry))):
            yield smoothed(tipped, self.frame, self.toward_cube, again=True)
        yield cells, lowest

    def of(self, padding: Cells) -> Iterator[Cells]:
        """With tiny cells at its cusps, and then without. Raises ObstacleError if the last folds."""
        if not self.allows(padding):
            raise ObstacleError(f"the polycube takes {len(padding)} blocks, which is too many")
        least = 0.0 if self.is_last else UNFOLDING.nearly_folded
        tell("detail", f"smoothing a polycube of {len(padding)} blocks")
        for cells, lowest in self._with_tips(*smoothed(padding, self.frame, self.toward_cube)):
            if self.is_last or lowest.min() > least:
                cells, lowest = self._fine_enough(cells, lowest)
            if lowest.min() > least:
                at_cusps = np.unique(cells.sheets[Skin(cells).cusp_axes])
                is_few = len(at_cusps) <= UNFOLDING.most_cusp_sheets
                yield replace(cells, sheets_at_cusps=at_cusps) if is_few else cells
        if lowest.min() <= least:
            faces = cells.faces[np.isin(cells.nodes, cells.nodes[lowest <= least]).any(axis=1)]
            raise ObstacleError("the blocks of the polycube stay folded", faces[faces != NO_FACE])
