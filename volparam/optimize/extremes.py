"""Finding where det J is lowest and highest, among the places that free control points can change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from volparam.analysis.quality import EDGE_ZONE, samples_per_cell
from volparam.analysis.survey import CLOSED_SAMPLES
from volparam.kernels.samplers import Fields, Grid
from volparam.optimize.model import UnitModel, off_edges
from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline

# The share of the parameter cube, at each end of the range of det J, that counts as an outlier.
TAIL = 0.002
_TAIL_SAMPLES = 32
# Where det J is nearly constant, every sample is near a level. Only about this many of each kind are kept.
_MOST_SPOTS, _LEAST_QUOTA = 400_000, 300
# Aiming this much above δ leaves room for dips between the points that are held.
DELTA_MARGIN = 1.04


@dataclass(frozen=True)
class Spots:
    """det J (n,) at `params` (n, 3), and the `share` (n,) of a lower bound that is asked of it there.

    The share is 0 near an edge, and fades toward a face whose normal vanishes.
    """

    params: Array
    det: Array
    share: Array

    def __len__(self) -> int:
        return len(self.det)

    def __getitem__(self, chosen: Array | slice) -> Spots:
        return Spots(self.params[chosen], self.det[chosen], self.share[chosen])

    def union(self, other: Spots) -> Spots:
        both = Spots(
            np.r_[self.params, other.params], np.r_[self.det, other.det], np.r_[self.share, other.share]
        )
        return both[np.unique(both.params, axis=0, return_index=True)[1]]

    def below(self, level: float) -> Spots:
        """Those that fall short of their share of `level`, worst first."""
        short = self[(self.share > 0) & (self.det < level * self.share)]
        return short[np.argsort(short.det / short.share)]

    def above(self, level: float) -> Spots:
        over = self[self.det > level]
        return over[np.argsort(-over.det)]


@dataclass(frozen=True)
class Range:
    """The `lowest` det J over its share, the `highest` off the edges, and the `spots` beyond given levels."""

    lowest: float
    highest: float
    spots: Spots


def spread_out(volume: Spline, params: Array, most: int) -> Array:
    """Indices of up to `most` of `params` (n, 3): the first in each cell, then in ever finer bins."""
    if len(params) <= most:
        return np.arange(len(params))
    in_cells = [np.interp(x, b.breaks, np.arange(b.cells + 1)) for b, x in zip(volume.bases, params.T)]
    chosen = np.zeros(0, dtype=np.intp)
    for bins in (1, 2, 4, 8, 32):
        index = [(x * bins * (1 - 1e-12)).astype(int) for x in in_cells]
        flat = np.ravel_multi_index(index, [bins * cells for cells in volume.cells])
        firsts = np.sort(np.unique(flat, return_index=True)[1])
        chosen = np.r_[chosen, firsts[~np.isin(firsts, chosen)]]
        if len(chosen) >= most:
            break
    return chosen[:most]


def _worst(det: Array, marked: Array, sign: int, most: int) -> Array:
    """Indices (3, n) of up to `most` of the `marked` samples: the lowest, or with `sign` -1 the highest."""
    index = np.array(np.nonzero(marked))
    return index if index.shape[1] <= most else index[:, np.argpartition(sign * det[marked], most)[:most]]


class Extremes:
    """Samples a model as the report does, and on the borders of the edges' zones too."""

    def __init__(self, model: UnitModel) -> None:
        self._model, count = model, samples_per_cell(model.spline, CLOSED_SAMPLES)
        borders = [EDGE_ZONE + 1e-9, 1 - EDGE_ZONE - 1e-9]
        self._params = [np.union1d(basis.closed_samples(count), borders) for basis in model.spline.bases]
        self._grid = Grid(model.spline, self._params)

    def tails(self, points: Array) -> tuple[float, float]:
        """The levels of det J that only the lowest and the highest TAIL of the cube lie beyond."""
        params = [(np.arange(_TAIL_SAMPLES) + 0.5) / _TAIL_SAMPLES] * 3
        det = Grid(self._model.spline, params).fields(points).det
        share = self._model.inner_share(np.ix_(*params))
        return float(np.quantile(det[share > 0] / share[share > 0], TAIL)), float(np.quantile(det, 1 - TAIL))

    def find(self, points: Array, low: float, high: float = np.inf, near_edges: bool = False) -> Range:
        """The range, with the spots below `low` and above `high`. Low ones `near_edges` only if asked for."""

        def reduce(slab: tuple[slice, ...], fields: Fields) -> tuple[float, float, Array, Array, Array]:
            axes = [x[part] for x, part in zip(self._params, slab)]
            grid, det = np.ix_(*axes), fields.det
            share, reachable = self._model.inner_share(grid), off_edges(grid)
            inner = share > 0
            quota = max(_MOST_SPOTS * det.size // self._grid.size, _LEAST_QUOTA)
            kinds = [((det < low) & inner, 1), ((det > high) & reachable, -1)]
            if near_edges:
                kinds.append(((det < low) & reachable & ~inner, 1))
            index = tuple(np.concatenate([_worst(det, *kind, quota) for kind in kinds], axis=1))
            lowest = (det / share if share.dtype != bool else det).min(initial=np.inf, where=inner)
            params = np.stack([x[i] for x, i in zip(axes, index)], axis=1)
            return lowest, det.max(initial=0, where=reachable), params, det[index], share[index]

        lowest, highest, *spots = zip(*self._grid.map_fields(points, reduce))
        params, det, share = map(np.concatenate, spots)
        return Range(float(min(lowest)), float(max(highest)), Spots(params, det, share.astype(float)))
