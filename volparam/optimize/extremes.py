"""Finding where det J is lowest and highest, among the places that free control points can change.

Near an edge of the boundary, det J is the boundary's and no inside can change it. So each sample has a share,
from 0 to 1, of a lower bound that may be asked of it, and the lowest det J is measured over that share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.optimize.unit_model import UnitModel
from volparam.patches.space import Space
from volparam.spline.arrays import Array
from volparam.validity.quality import EDGE_ZONE, samples_per_cell
from volparam.validity.survey import CLOSED_SAMPLES

# The share of the parameter cube, at each end of the range of det J, that counts as an outlier.
TAIL = 0.002
# Samples along an axis of the whole model to find those by, and the least in each patch.
_TAIL_SAMPLES, _LEAST_TAIL_SAMPLES = 32, 5
# Where det J is nearly constant, every sample is near a level. Only about this many of each kind are kept.
_MOST_SPOTS, _LEAST_QUOTA = 400_000, 300
# Aiming this much above δ leaves room for dips between the points that are held.
DELTA_MARGIN = 1.04
# det J within this factor of its mean, either way, harms no analysis and is not worth an NLP and a proof.
NO_DIP = 0.5


@dataclass(frozen=True)
class Spots:
    """det J (n,) at `params` (n, 4), and the `share` (n,) of a lower bound that is asked of it there.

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


def spread_out(space: Space, params: Array, most: int) -> Array:
    """Indices of up to `most` of `params` (n, 4): the first in each cell, then in ever finer bins."""
    if len(params) <= most:
        return np.arange(len(params))
    cells, across = space.locate(params)
    chosen = np.zeros(0, dtype=np.intp)
    for bins in (1, 2, 4, 8, 32):
        index = (across * bins * (1 - 1e-12)).astype(int)
        flat = np.ravel_multi_index((cells, *index.T), (space.cell_count, bins, bins, bins))
        firsts = np.sort(np.unique(flat, return_index=True)[1])
        chosen = np.r_[chosen, firsts[~np.isin(firsts, chosen)]]
        if len(chosen) >= most:
            break
    return chosen[:most]


def _worst(det: Array, marked: Array, sign: int, most: int) -> Array:
    """Indices of up to `most` of the `marked` samples (n,): the lowest, or with `sign` -1 the highest."""
    index = np.flatnonzero(marked)
    return index if len(index) <= most else index[np.argpartition(sign * det[index], most)[:most]]


def _where(marked: Array) -> tuple[Array, ...]:
    """`np.nonzero`, several times quicker: in the order of memory, and through flat indices."""
    order = np.argsort(marked.strides, kind="stable")[::-1]
    stored = marked.transpose(order)
    index = np.unravel_index(np.flatnonzero(stored), stored.shape)
    return tuple(index[axis] for axis in np.argsort(order))


class Extremes:
    """Samples a model as the report does, and on the borders of the edges' zones too."""

    def __init__(self, model: UnitModel) -> None:
        self._model, count = model, samples_per_cell(model.space, CLOSED_SAMPLES)
        borders = [EDGE_ZONE + 1e-9, 1 - EDGE_ZONE - 1e-9]
        rule = unweighted(lambda basis: np.sort(np.r_[basis.closed_samples(count), borders]))
        self._lattice = Lattice(model.scaled, rule)

    def tails(self, points: Array) -> tuple[float, float]:
        """The levels of det J that only the lowest and the highest TAIL of the parameters lie beyond."""
        model = self._model
        count = max(round(_TAIL_SAMPLES / np.cbrt(model.space.count)), _LEAST_TAIL_SAMPLES)

        def reduce(slab: Slab, det: Array) -> tuple[Array, Array]:
            return det.ravel(), model.inner_share(slab.where).ravel()

        lattice = Lattice(model.scaled, unweighted(lambda _: (np.arange(count) + 0.5) / count))
        det, share = map(np.concatenate, zip(*lattice.map_det(points, reduce)))
        return float(np.quantile(det[share > 0] / share[share > 0], TAIL)), float(np.quantile(det, 1 - TAIL))

    def find(self, points: Array, low: float, high: float = np.inf, near_edges: bool = False) -> Range:
        """The range, with the spots below `low` and above `high`. Low ones `near_edges` only if asked for."""

        def reduce(slab: Slab, all_det: Array) -> tuple[float, float, Array, Array, Array]:
            all_shares, all_reachable = self._model.inner_share(slab.where), self._model.off_edges(slab.where)
            index = _where((all_det < low) | (all_det > high))
            det, share, reachable = all_det[index], all_shares[index], all_reachable[index]
            inner = share > 0
            quota = max(_MOST_SPOTS * all_det.size // self._lattice.size, _LEAST_QUOTA)
            kinds = [((det < low) & inner, 1), ((det > high) & reachable, -1)]
            if near_edges:
                kinds.append(((det < low) & reachable & ~inner, 1))
            kept = np.concatenate([_worst(det, *kind, quota) for kind in kinds])
            ratios = all_det if all_shares.dtype == bool else all_det / all_shares
            lowest = ratios.min(initial=np.inf, where=all_shares > 0)
            params = slab.places(tuple(along[kept] for along in index))
            return lowest, all_det.max(initial=0, where=all_reachable), params, det[kept], share[kept]

        lowest, highest, *spots = zip(*self._lattice.map_det(points, reduce))
        params, det, share = map(np.concatenate, spots)
        return Range(float(min(lowest)), float(max(highest)), Spots(params, det, share.astype(float)))
