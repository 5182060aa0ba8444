"""The boundary as quads, which nominate the places that the tests for overlap then confirm.

The quads are ordered so that neighbours stay together. Boxes around pairs, then pairs of pairs, thus form a
bounding volume hierarchy, which finds the quads that come near each other.
"""

from dataclasses import dataclass

import numpy as np

from volparam.patches.model import Model
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths
from volparam.spline.measure import is_collapsed
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline

# Each direction gets a power of two of quads in this range, and two a span where that fits.
_LEAST_POWER, _MOST_POWER = 5, 8
# Among many faces each gets fewer, down to this power, so that together they get about this many.
_CROWDED_POWER, _ENOUGH_QUADS = 2, 25_000
_MOST_PAIRS = 2_000_000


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


def _quads(face: Spline, patch: int, side: int, lines: list[Array]) -> tuple[Array, Array, Array, Array]:
    axis, end = divmod(side, 2)
    params = [lines[other] for other in plane_axes(side)]
    counts, grid = [len(x) - 1 for x in params], face.grid(params)
    extents = [lengths(np.diff(grid, axis=a)).mean() * counts[a] for a in (0, 1)]
    index, block = np.zeros((1, 2), dtype=int), list(counts)
    while max(block) > 1:
        longer = max((0, 1), key=lambda a: extents[a] * block[a] / counts[a] if block[a] > 1 else -1)
        block[longer] //= 2
        index = (index[:, None] + np.outer([0, block[longer]], np.eye(2, dtype=int)[longer])).reshape(-1, 2)
    i, j = index.T
    corners = np.stack([grid[i, j], grid[i + 1, j], grid[i + 1, j + 1], grid[i, j + 1]], axis=1)
    centres = np.c_[params[0][i] + params[0][i + 1], params[1][j] + params[1][j + 1]] / 2
    # Patches lie well apart on the lattice.
    lattice = np.insert(2 * index + 1, [axis, 2], [2 * end * (len(lines[axis]) - 1), 4 * patch], axis=1)
    places = np.insert(centres, [axis, 2], [end, patch], axis=1)
    return corners, np.full(len(i), 6 * patch + side), places, lattice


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
        stride = 1 + meet.sum() // _MOST_PAIRS  # only a boundary crumpled all over has this many
        first, second = first[meet][::stride], second[meet][::stride]
    return first, second


class Shell:
    """A model's outer `faces` and their `facets`, moved to the origin and scaled to a diagonal of 1.

    Faces are keyed by their side, counted through the patches. They share their corners, so the quads close.
    """

    def __init__(self, model: Model, diagonal: float) -> None:
        self.model, self.diagonal = model, diagonal
        unit = model.with_points((model.points - model.points[0]) / diagonal)
        self.faces = {6 * patch + side: face for (patch, side), face in unit.outer_faces.items()}
        used = [side for side, face in self.faces.items() if not is_collapsed(face, 1.0)]
        power = int(np.clip(np.log2(_ENOUGH_QUADS / len(used)) / 2, _CROWDED_POWER, _LEAST_POWER))
        lines = {patch: _lines(unit.patches[patch], power) for patch in {side // 6 for side in used}}
        centres = np.array([self.faces[side].points.mean(axis=(0, 1)) for side in used])
        quads = [
            _quads(self.faces[side], side // 6, side % 6, lines[side // 6])
            for side in np.take(used, _neighbours_together(centres)).tolist()
        ]
        self.facets = Facets(*map(np.concatenate, zip(*quads)))

    def in_space(self, point: Array) -> Array:
        return self.model.points[0] + self.diagonal * point

    def near_pairs(self, reach: float) -> tuple[Array, Array]:
        """The pairs of quads whose boxes come within `reach` of each other."""
        corners = self.facets.corners
        return _overlapping(corners.min(axis=1).T - reach, corners.max(axis=1).T + reach)
