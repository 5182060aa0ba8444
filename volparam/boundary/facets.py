"""The boundary as quads, which nominate the places that the tests for overlap then confirm.

The quads are ordered so that neighbours stay together. Boxes around pairs, then pairs of pairs, thus form a
bounding volume hierarchy, which finds the quads that come near each other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.patches.bundles import side_bundles
from volparam.patches.model import Model
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths
from volparam.spline.measure import are_collapsed
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline

# Each direction gets a power of two of quads in this range, and two a span where that fits.
_LEAST_POWER, _MOST_POWER = 5, 8
# Among many faces each gets fewer, down to this power, so that together they get about this many.
_CROWDED_POWER, _ENOUGH_QUADS = 2, 25_000
# Only a boundary crumpled all over has more pairs of near quads than this, or than so many a quad.
_MOST_PAIRS, _MOST_PAIRS_EACH = 2_000_000, 10


@dataclass(frozen=True)
class Facets:
    """Quads in an order that keeps neighbours close.

    Each has `corners` (n, 4, 3), the `side` (n,) that it is on, counted through the patches, its `centre`
    (n, 4) in the model's parameters, and twice that centre on the `lattice` of quads (n, 4).
    """

    corners: Array
    side: Array
    centre: Array
    lattice: Array


def _quads(faces: Spline, patches: Array, side: int, lines: list[Array]) -> tuple[Array, Array, Array, Array]:
    """The fields of `Facets` for one `side` of a bundle, face after face."""
    axis, end = divmod(side, 2)
    params = [lines[other] for other in plane_axes(side)]
    counts, grid = [len(x) - 1 for x in params], faces.grid(params)
    extents = [lengths(np.diff(grid, axis=a)).mean() * counts[a] for a in (0, 1)]
    index, block = np.zeros((1, 2), dtype=int), list(counts)
    while max(block) > 1:
        longer = max((0, 1), key=lambda a: extents[a] * block[a] / counts[a] if block[a] > 1 else -1)
        block[longer] //= 2
        index = (index[:, None] + np.outer([0, block[longer]], np.eye(2, dtype=int)[longer])).reshape(-1, 2)
    i, j = index.T
    corners = np.stack([grid[i, j], grid[i + 1, j], grid[i + 1, j + 1], grid[i, j + 1]], axis=2)
    centres = np.c_[params[0][i] + params[0][i + 1], params[1][j] + params[1][j + 1]] / 2
    lattice = np.insert(2 * index + 1, axis, 2 * end * (len(lines[axis]) - 1), axis=1)
    places, owners = np.insert(centres, axis, end, axis=1), patches.repeat(len(i))
    # Patches lie well apart on the lattice.
    return (
        corners.swapaxes(0, 1).reshape(-1, 4, 3),
        6 * owners + side,
        np.c_[np.tile(places, (len(patches), 1)), owners],
        np.c_[np.tile(lattice, (len(patches), 1)), 4 * owners],
    )


def _lines(volume: Spline, least_power: int) -> list[Array]:
    lines = []
    for spans in even_spans(volume):
        count = 2 ** int(np.clip(np.ceil(np.log2(2 * spans.cells)), least_power, _MOST_POWER))
        lines.append(np.interp(np.linspace(0, spans.cells, count + 1), range(spans.cells + 1), spans.breaks))
    return lines


def _neighbours_together(centres: Array) -> Array:
    """An order of `centres` (n, 3) in which each half, and each half of that, lies together."""
    if len(centres) <= 6:
        return np.arange(len(centres))
    halves = np.array_split(np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable"), 2)
    return np.concatenate([half[_neighbours_together(centres[half])] for half in halves])


def _overlapping(low: Array, high: Array) -> tuple[Array, Array]:
    """The pairs i < j of boxes (3, n) that overlap, by descending a binary tree over their order."""
    most = max(_MOST_PAIRS, _MOST_PAIRS_EACH * low.shape[1])
    padding = ((0, 0), (0, 2 ** int(np.ceil(np.log2(low.shape[1]))) - low.shape[1]))
    levels = [(np.pad(low, padding, constant_values=np.inf), np.pad(high, padding, constant_values=-np.inf))]
    while levels[-1][0].shape[1] > 2:
        low, high = levels[-1]
        levels.append((np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])))
    first = second = np.zeros(0, dtype=np.intp)
    for low, high in reversed(levels):
        tick("looking for crossings")
        siblings = np.arange(0, low.shape[1], 2)
        first = np.concatenate([siblings, 2 * first, 2 * first, 2 * first + 1, 2 * first + 1])
        second = np.concatenate([siblings + 1, 2 * second, 2 * second + 1, 2 * second, 2 * second + 1])
        meet = np.ones(len(first), dtype=bool)
        for lows, highs in zip(low, high):
            meet &= (lows.take(first) <= highs.take(second)) & (lows.take(second) <= highs.take(first))
        stride = 1 + meet.sum() // most
        first, second = first[meet][::stride], second[meet][::stride]
    return first, second


class Shell:
    """A model's outer `faces` and their `facets`, moved to the origin and scaled to a diagonal of 1.

    Faces are keyed by their side, counted through the patches. They share their corners, so the quads close.
    """

    def __init__(self, model: Model, diagonal: float) -> None:
        self.model, self.diagonal = model, diagonal
        self._unit = model.with_points((model.points - model.points[0]) / diagonal)
        used, centres = model.topology.outer.copy(), np.zeros((model.space.count, 6, 3))
        for side, (patches, _), faces in side_bundles(self._unit, model.topology.outer):
            used[patches, side] = ~are_collapsed(faces, 1.0)
            centres[patches, side] = faces.points.mean(axis=(0, 1))
        power = int(np.clip(np.log2(_ENOUGH_QUADS / used.sum()) / 2, _CROWDED_POWER, _LEAST_POWER))
        quads = [
            _quads(faces, patches, side, _lines(volumes, power))
            for side, (patches, volumes), faces in side_bundles(self._unit, used)
        ]
        corners, sides, places, lattice = map(np.concatenate, zip(*quads))
        rank = np.zeros(used.size, dtype=int)
        rank[np.flatnonzero(used)[_neighbours_together(centres[used])]] = np.arange(used.sum())
        order = np.argsort(rank[sides], kind="stable")
        self.facets = Facets(corners[order], sides[order], places[order], lattice[order])

    @cached_property
    def faces(self) -> dict[int, Spline]:
        return {6 * patch + side: face for (patch, side), face in self._unit.outer_faces.items()}

    def in_space(self, point: Array) -> Array:
        return self.model.points[0] + self.diagonal * point

    def near_pairs(self, reach: float) -> tuple[Array, Array]:
        """The pairs of quads whose boxes come within `reach` of each other."""
        corners = self.facets.corners
        return _overlapping(corners.min(axis=1).T - reach, corners.max(axis=1).T + reach)
