"""Where the normal of a face vanishes or flips, which forces det J to zero or below."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.tensor import Spline

# A minimum under this share of its highest neighbour may hide a zero.
_SHARP = 0.4
_MOST_DIPS = 50


def vanishing_regions(params: list[Array], vanishes: Array) -> Iterator[tuple[Array, Array, Array]]:
    """A member, the start and the end of each connected set of marked samples inside a face."""
    if not vanishes[1:-1, 1:-1].any():
        return
    from scipy import ndimage

    labels, _ = ndimage.label(vanishes[1:-1, 1:-1])
    inner = [x[1:-1] for x in params]
    for number, region in enumerate(ndimage.find_objects(labels), 1):
        members = np.argwhere(labels == number)
        member = [x[i] for x, i in zip(inner, members[len(members) // 2])]
        start = [x[span.start] if span.start else 0.0 for x, span in zip(inner, region)]
        end = [x[span.stop - 1] if span.stop < len(x) else 1.0 for x, span in zip(inner, region)]
        yield np.array(member), np.array(start), np.array(end)


def _normals(face: Spline, params: Array) -> Array:
    tangents = face.at(params)[1]
    return np.cross(tangents[:, 0], tangents[:, 1])


def isolated_zeros(face: Spline, params: list[Array], areas: Array, zero: float) -> Array:
    """Parameters (n, 2) between the samples at which the normal is no longer than `zero`.

    `areas` are its lengths at the samples. Each sharp dip in them is followed until it levels out.
    """
    rows, columns = areas.shape
    around = [areas[i : rows - 2 + i, j : columns - 2 + j] for i in range(3) for j in range(3)]
    middle = around[4]
    dips = (
        (middle == reduce(np.minimum, around))
        & (middle < _SHARP * reduce(np.maximum, around))
        & (middle > zero)
    )
    index = np.argwhere(dips)[np.argsort(middle[dips])[:_MOST_DIPS]]
    centres = np.stack([x[i + 1] for x, i in zip(params, index.T)], axis=1)
    reach = np.stack([x[i + 2] - x[i] for x, i in zip(params, index.T)], axis=1)
    window, found = mesh([np.linspace(-1, 1, 7)] * 2), [np.zeros((0, 2))]
    for _ in range(30):
        if not len(centres):
            break
        trials = np.clip(centres[:, None] + reach[:, None] * window, 0, 1)
        sizes = lengths(_normals(face, trials.reshape(-1, 2))).reshape(len(trials), -1)
        centres, least = trials[np.arange(len(trials)), sizes.argmin(axis=1)], sizes.min(axis=1)
        found.append(centres[least <= zero])
        falling = (least > zero) & (least < _SHARP * sizes.max(axis=1))
        centres, reach = centres[falling], reach[falling] / 2.5
    zeros = np.concatenate(found)
    return zeros[np.minimum(zeros, 1 - zeros).min(axis=1) > 1e-4]  # those on edges are the edges' own


def _unit_normals(face: Spline, params: Array) -> Array:
    normals = _normals(face, params)
    return normals / np.maximum(lengths(normals), 1e-300)[:, None]


def find_crease(face: Spline, params: list[Array], normals: Array) -> Array | None:
    """A parameter at which the face doubles back on itself, so that its normal flips."""
    pairs = []
    for step in ((1, 0), (0, 1)):
        ahead = normals[step[0] :, step[1] :]
        index = np.argwhere(np.einsum("ijk,ijk->ij", ahead, normals[: len(ahead), : ahead.shape[1]]) < 0)
        pairs.append([np.c_[params[0][at[:, 0]], params[1][at[:, 1]]] for at in (index, index + step)])
    near, far = np.concatenate(pairs, axis=1)
    if not len(near):
        return None
    # A sharp but regular bend stops looking like a flip once the pair is close enough.
    for _ in range(14):
        middle = (near + far) / 2
        agrees = ((_unit_normals(face, middle) * _unit_normals(face, near)).sum(axis=1) > 0)[:, None]
        near, far = np.where(agrees, middle, near), np.where(agrees, far, middle)
    flipped = np.flatnonzero((_unit_normals(face, near) * _unit_normals(face, far)).sum(axis=1) < -0.99999)
    return near[flipped[len(flipped) // 2]] if len(flipped) else None
