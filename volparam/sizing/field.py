"""The size that is wanted at each point: small at its sources, and growing with the distance from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from volparam.geometry.triangles import cell_keys, search_tree
from volparam.spline.arrays import Array, groups_of

# An edge is over its limit from this ratio on. Less is rounding.
EXCESS = 1 + 1e-6
# Sources within this ratio in size share a search tree, in which the nearest stands for all.
_BAND = 1.3
# A source keeps its size within this share of it, so one is enough in a cell of that width.
_REACH = 0.5
# Along its axis, a source wants at most so many times its size.
_MOST_STRETCH = 1e3


class Sources(NamedTuple):
    """`points` (n, 3) that want these `sizes` (n,), except along their unit `axes` (n, 3), which may be 0."""

    points: Array
    sizes: Array
    axes: Array

    @classmethod
    def round(cls, points: Array, sizes: Array) -> Sources:
        """Such as want the same in all directions."""
        return cls(points, sizes, np.zeros_like(points))

    def part(self, chosen: Array) -> Sources:
        return Sources(*(values[chosen] for values in self))


@dataclass(frozen=True)
class Limits:
    """What the user asked for: the `largest` edge anywhere, and that on the sides with each boundary id."""

    largest: float = np.inf
    by_id: Mapping[int, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.largest < np.inf or bool(self.by_id)

    def on(self, boundary_ids: Array) -> Array:
        """The largest edge on sides with these ids."""
        distinct, labels = np.unique(boundary_ids, return_inverse=True)
        sizes = np.array([self.by_id.get(number, np.inf) for number in distinct.tolist()])
        return np.minimum(sizes[labels].reshape(boundary_ids.shape), self.largest)


def _in_bands(sources: Sources) -> Iterator[Sources]:
    """Those of about one size together, and of any that are close the smallest alone."""
    # Sizes that differ by rounding keep their order, so that a model's unit and place change nothing.
    levels = np.round(np.log(sources.sizes / sources.sizes.min(initial=np.inf)) / np.log(_BAND), 2)
    order = np.argsort(levels, kind="stable")
    sources, bands = sources.part(order), levels[order].astype(int)
    for band in (sources.part(rows) for rows in groups_of(bands) if len(rows)):
        cells = cell_keys(band.points, band.points[0], _REACH * band.sizes[0])
        yield band.part(np.unique(cells, return_index=True)[1])


@dataclass(frozen=True, eq=False)
class SizeField:
    """Away from each kind of `sources`, the size rises by `growth` times the distance, up to the `largest`.

    It is a wish, whereas the `limits` are kept exactly.
    """

    largest: float
    growth: float
    sources: Sequence[Sources] = ()
    limits: Limits = Limits()

    @cached_property
    def _trees(self) -> list[tuple[Any, Sources]]:
        kinds = [kind.part(kind.sizes < self.largest) for kind in self.sources]
        return [(search_tree(band.points), band) for kind in kinds for band in _in_bands(kind)]

    def at(self, points: Array, directions: Array | None = None) -> Array:
        """The sizes (n,) at `points` (n, 3), along unit `directions` (n, 3) or else the least in any."""
        found = np.full(len(points), self.largest)
        for tree, band in self._trees:
            least = band.sizes.min()
            rows = np.flatnonzero(found > least)
            reach = (self.largest - least) / self.growth + _BAND * _REACH * least
            distances, nearest = tree.query(points[rows], distance_upper_bound=reach)
            within = np.isfinite(distances)
            rows, near = rows[within], band.part(nearest[within])
            sizes = near.sizes + self.growth * np.maximum(distances[within] - _REACH * near.sizes, 0)
            if directions is not None:
                cosines = np.einsum("nc,nc->n", directions[rows], near.axes)
                sizes /= np.sqrt(np.maximum(1 - cosines**2, _MOST_STRETCH**-2))
            found[rows] = np.minimum(found[rows], sizes)
        return found
