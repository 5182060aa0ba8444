"""The boundary as quads, which nominate the places that the tests for overlap then confirm."""

from dataclasses import dataclass

import numpy as np

from volparam.boundary.face import is_collapsed
from volparam.spline.arrays import Array, lengths
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline

# Each direction gets a power of two of quads in this range, and two a span where that fits.
_LEAST_POWER, _MOST_POWER = 5, 8


@dataclass(frozen=True)
class Facets:
    """Quads in an order that keeps neighbours close.

    Each has `corners` (n, 4, 3), the `side` (n,) that it is on, its `centre` (n, 3) in the cube's
    parameters, and twice that centre on the `lattice` of quads (n, 3).
    """

    corners: Array
    side: Array
    centre: Array
    lattice: Array


def outward(side: int) -> int:
    """1 if the cross product of a side's two tangents points out of a right-handed volume, else -1."""
    axis, end = divmod(side, 2)
    return 1 if (axis + end) % 2 else -1


def _quads(volume: Spline, side: int, lines: list[Array]) -> tuple[Array, Array, Array, Array]:
    axis, end = divmod(side, 2)
    params = lines[:axis] + lines[axis + 1 :]
    counts, grid = [len(x) - 1 for x in params], volume.side(axis, end).grid(params)
    extents = [lengths(np.diff(grid, axis=a)).mean() * counts[a] for a in (0, 1)]
    index, block = np.zeros((1, 2), dtype=int), list(counts)
    while max(block) > 1:
        longer = max((0, 1), key=lambda a: extents[a] * block[a] / counts[a] if block[a] > 1 else -1)
        block[longer] //= 2
        index = (index[:, None] + np.outer([0, block[longer]], np.eye(2, dtype=int)[longer])).reshape(-1, 2)
    i, j = index.T
    corners = np.stack([grid[i, j], grid[i + 1, j], grid[i + 1, j + 1], grid[i, j + 1]], axis=1)
    centres = np.c_[params[0][i] + params[0][i + 1], params[1][j] + params[1][j + 1]] / 2
    lattice = np.insert(2 * index + 1, axis, 2 * end * (len(lines[axis]) - 1), axis=1)
    return corners, np.full(len(i), side), np.insert(centres, axis, end, axis=1), lattice


def facets_of(volume: Spline) -> Facets:
    """The quads of a volume whose diagonal is 1. Faces share their corners, so the surface is closed."""
    lines = []
    for spans in even_spans(volume):
        count = 2 ** int(np.clip(np.ceil(np.log2(2 * spans.cells)), _LEAST_POWER, _MOST_POWER))
        lines.append(np.interp(np.linspace(0, spans.cells, count + 1), range(spans.cells + 1), spans.breaks))
    used = [side for side, face in enumerate(volume.sides()) if not is_collapsed(face, 1.0)]
    return Facets(*map(np.concatenate, zip(*(_quads(volume, side, lines) for side in used))))
