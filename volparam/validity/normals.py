"""Where the normal of a face vanishes or flips, which forces det J to zero or below.

Normals are sampled on a grid. A sharp dip in their length is followed in case it hides a zero, and two
neighbours that point opposite ways are bisected to tell a flip from a tight bend.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, mesh, runs_of, unit
from volparam.spline.sampling import slabs
from volparam.spline.tensor import Spline
from volparam.validity.precision import Precision

# A minimum under this share of its highest neighbour may hide a zero.
_SHARP = 0.4
# One that does falls below this share of it.
_DEEP = 1e-4
_MOST_DIPS = 50
_MOST_FLIPS = 2000
# The sine between two tangents below which a flip counts as passing through zero.
_PARALLEL = 1e-4
_STEPS = ((1, 0), (0, 1))


@dataclass(frozen=True)
class Normals:
    """A face's `normals` (m, n, 3) on the grid `params`, their lengths, and which of them are zero.

    `stretch` (m, n) is the sum of the tangents' squared lengths.
    """

    params: list[Array]
    normals: Array
    areas: Array
    vanishes: Array
    stretch: Array

    @classmethod
    def on(cls, face: Spline, params: list[Array], precision: Precision) -> "Normals":
        parts = []
        for slab in slabs(params):
            tick("surveying the faces")
            grid = [params[0][slab], params[1]]
            tangents = face.grid_tangents(grid)
            normals, speeds = np.cross(tangents[..., 0, :], tangents[..., 1, :]), lengths(tangents)
            areas = lengths(normals)
            vanishes = areas <= precision.of_normals(face, grid, speeds)
            parts.append((normals, areas, vanishes, speeds[..., 0] ** 2 + speeds[..., 1] ** 2))
        return cls(params, *map(np.concatenate, zip(*parts)))


def _dips(found: Normals) -> tuple[Array, Array]:
    """A mask of the inner samples at which the normal's length dips sharply, and the highest around each."""
    rows, columns = found.areas.shape[:2]
    around = [found.areas[i : rows - 2 + i, j : columns - 2 + j] for i in range(3) for j in range(3)]
    middle, highest = around[4], reduce(np.maximum, around)
    lowest = middle == reduce(np.minimum, around)
    return lowest & (middle < _SHARP * highest) & ~found.vanishes[1:-1, 1:-1], highest


def _flips(normals: Array, step: tuple[int, int]) -> Array:
    """A mask of the samples whose normal points against that of the one a `step` on."""
    ahead = normals[step[0] :, step[1] :]
    return np.einsum("...k,...k", ahead, normals[: len(ahead), : ahead.shape[1]]) < 0


def doubtful_faces(found: Normals) -> Array:
    """A mask of the faces of a bundle whose normals may vanish or flip."""
    signs = found.vanishes, _dips(found)[0], *(_flips(found.normals, step) for step in _STEPS)
    return np.any([sign.any(axis=(0, 1)) for sign in signs], axis=0)


def vanishing_boxes(found: Normals, covered: Array) -> Iterator[tuple[Array, Array]]:
    """The start and end of boxes that cover the zero normals and no others.

    Those on the face's four edges are left out where these are `covered` (4,) by a profile of their own.
    """
    rows, columns = found.params
    top_row, bottom_row, left_column, right_column = covered.astype(int)
    if not found.vanishes[top_row : len(rows) - bottom_row, left_column : len(columns) - right_column].any():
        return
    growing: dict[tuple[int, int], int] = {}
    for row, flags in enumerate([*found.vanishes, np.zeros(len(columns), dtype=bool)]):
        runs = {(start, stop - 1) for start, stop in runs_of(flags).tolist()}
        for left, right in sorted(growing.keys() - runs):
            top, bottom = growing.pop((left, right)), row - 1
            on_edges = [bottom == 0, top == len(rows) - 1, right == 0, left == len(columns) - 1]
            if not (covered & on_edges).any():
                yield np.array([rows[top], columns[left]]), np.array([rows[bottom], columns[right]])
        growing = dict.fromkeys(runs, row) | growing


def _normals(face: Spline, params: Array) -> Array:
    tangents = face.at(params)[1]
    return np.cross(tangents[:, 0], tangents[:, 1])


def hidden_minima(face: Spline, found: Normals) -> Array:
    """Parameters (n, 2) between the samples at which the normal may vanish.

    Each sharp dip in its length is followed until it levels out, and kept if it fell a long way first.
    """
    params, middle, (dips, highest) = found.params, found.areas[1:-1, 1:-1], _dips(found)
    index = np.argwhere(dips)[np.argsort(middle[dips] / highest[dips])[:_MOST_DIPS]]
    centres = np.stack([x[i + 1] for x, i in zip(params, index.T)], axis=1)
    reach = np.stack([x[i + 2] - x[i] for x, i in zip(params, index.T)], axis=1)
    window, least = mesh([np.linspace(-1, 1, 7)] * 2), middle[tuple(index.T)]
    falling = np.arange(len(index))
    for _ in range(30):
        if not len(falling):
            break
        tick("surveying the faces")
        trials = np.clip(centres[falling, None] + reach[falling, None] * window, 0, 1)
        sizes = lengths(_normals(face, trials.reshape(-1, 2))).reshape(len(trials), -1)
        centres[falling] = trials[np.arange(len(trials)), sizes.argmin(axis=1)]
        least[falling] = sizes.min(axis=1)
        falling = falling[least[falling] < _SHARP * sizes.max(axis=1)]
        reach /= 2.5
    return centres[least < _DEEP * highest[tuple(index.T)]]


def find_crease(face: Spline, found: Normals) -> Array | None:
    """A parameter at which the face doubles back on itself, so that its normal flips."""
    params, normals, pairs = found.params, found.normals * ~found.vanishes[..., None], []
    for step in _STEPS:
        index = np.argwhere(_flips(normals, step))
        pairs.append([np.c_[params[0][at[:, 0]], params[1][at[:, 1]]] for at in (index, index + step)])
    near, far = np.concatenate(pairs, axis=1)
    if not len(near):
        return None
    stride = 1 + len(near) // _MOST_FLIPS
    near, far = near[::stride], far[::stride]
    start = unit(_normals(face, near))
    opposite = (start * unit(_normals(face, far))).sum(axis=1) < -0.99
    # A sharp but regular bend stops looking like a flip once the pair is close enough.
    for _ in range(14):
        tick("surveying the faces")
        middle = (near + far) / 2
        agrees = ((unit(_normals(face, middle)) * start).sum(axis=1) > 0)[:, None]
        near, far = np.where(agrees, middle, near), np.where(agrees, far, middle)
    sudden = (unit(_normals(face, near)) * unit(_normals(face, far))).sum(axis=1) < -0.99999
    # Printing noise can bend a flat face just enough for its normal to swing round instead of vanishing.
    parallel = lengths(_normals(face, near)) < _PARALLEL * lengths(face.at(near)[1]).prod(axis=1)
    flipped = np.flatnonzero(sudden | opposite & parallel)
    return near[flipped[len(flipped) // 2]] if len(flipped) else None
