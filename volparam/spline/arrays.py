"""Array helpers shared by everything that works axis by axis."""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
# From this many rows and columns on, a matrix is worth taking apart into the blocks that are not zero.
_LARGE = 48


def _along_in_bands(matrix: Array, array: Array, axis: int) -> Array:
    moved = np.moveaxis(array, axis, 0)
    columns = moved.reshape(len(moved), -1)
    product, step = np.empty((len(matrix), columns.shape[1])), len(matrix) * 16 // len(moved) + 1
    for start in range(0, len(matrix), step):
        used = np.flatnonzero(matrix[start : start + step].any(axis=0))
        band = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        np.matmul(matrix[start : start + step, band], columns[band], out=product[start : start + step])
    return np.moveaxis(product.reshape(len(matrix), *moved.shape[1:]), 0, axis)


def along(matrix: Array, array: Array, axis: int) -> Array:
    """Apply `matrix` (m, n) to the axis of length n."""
    if min(matrix.shape) > _LARGE:
        return _along_in_bands(matrix, array, axis)
    if axis == array.ndim - 1:
        return (array.reshape(-1, array.shape[-1]) @ matrix.T).reshape(*array.shape[:-1], len(matrix))
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    stacked = array.reshape(math.prod(before), array.shape[axis], math.prod(after))
    return (matrix @ stacked).reshape(*before, len(matrix), *after)


def along_each(matrices: Sequence[Array], array: Array, first_axis: int = 0) -> Array:
    """Apply one matrix to each of consecutive axes: a Kronecker product."""
    for axis, matrix in enumerate(matrices, first_axis):
        array = along(matrix, array, axis)
    return array


def along_batch(matrices: Sequence[Array], batch: Array) -> Array:
    """As `along_each`, for a `batch` (n, *sizes, ...) whose members have their own matrices (n, m, size)."""
    for axis, matrix in enumerate(matrices, 1):
        moved = np.moveaxis(batch, axis, 1)
        columns = moved.reshape(*moved.shape[:2], math.prod(moved.shape[2:]))
        batch = np.moveaxis((matrix @ columns).reshape(*matrix.shape[:2], *moved.shape[2:]), 1, axis)
    return batch


def outer(vectors: Sequence[Array]) -> Array:
    """The tensor product of 1-D arrays."""
    return reduce(np.multiply.outer, vectors)


def mesh(axes: Sequence[Array]) -> Array:
    """Every point of a tensor grid, (n, len(axes)), the last axis fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def lengths(vectors: Array) -> Array:
    """Euclidean norms over the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def triple(columns: Array) -> Array:
    """Determinants of (..., 3, 3)."""
    return np.einsum("...i,...i", columns[..., 0, :], np.cross(columns[..., 1, :], columns[..., 2, :]))


def cofactors_of(tangents: Array) -> Array:
    """The derivatives (..., 3, 3) of det J by each of the three `tangents`."""
    return np.cross(np.roll(tangents, -1, axis=-2), np.roll(tangents, -2, axis=-2))


def condition_numbers(tangents: Array) -> Array:
    """The paper's κ = ‖J‖ ‖J⁻¹‖ in Frobenius norms, from `tangents` (..., 3, 3) with det J > 0."""
    cofactors = np.cross(tangents, np.roll(tangents, 1, axis=-2))
    return np.sqrt((tangents**2).sum(axis=(-2, -1)) * (cofactors**2).sum(axis=(-2, -1))) / triple(tangents)


def runs_of(flags: Array) -> Array:
    """The start and stop (n, 2) of each run of true `flags`."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def equal_rows(rows: Array) -> Array:
    """A label (n,) for each of the `rows` (n, m) of whole numbers, from 0 on, which equal ones share."""
    order = np.lexsort(rows.T)
    labels, ordered = np.zeros(len(rows), dtype=np.intp), rows[order]
    labels[order[1:]] = (ordered[1:] != ordered[:-1]).any(axis=1).cumsum()
    return labels


def matches(keys: Array, among: Array) -> tuple[Array, Array]:
    """The indices i and j of every pair with keys[i] == among[j]."""
    order = np.argsort(among, kind="stable")
    first, end = (np.searchsorted(among[order], keys, side) for side in ("left", "right"))
    rows = np.repeat(np.arange(len(keys)), end - first)
    return rows, order[first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)]


def groups_of(labels: Array) -> list[Array]:
    """For each label from 0 on, the ascending indices that have it."""
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum())[:-1]


def positions_in_runs(counts: Array) -> Array:
    """For runs of these lengths, end to end, the position of each entry in its run."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


def batches(count: int, size: int) -> list[slice]:
    """So many items, at most `size` at a time."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def off_box(points: Array, others: Array) -> Array:
    """How far (n,) the `points` (n, 3) are from the box around the `others` (..., 3)."""
    corners = others.reshape(-1, 3)
    return lengths(points - np.clip(points, corners.min(axis=0), corners.max(axis=0)))


def box_of(points: Array) -> Array:
    """The lowest and highest coordinates (2, 3) of `points` (..., 3)."""
    # Column by column, because numpy is slow along a short last axis.
    return np.array([(x.min(), x.max()) for x in points.reshape(-1, 3).T]).T


def extent(points: Array) -> float:
    """The diagonal of the box around `points` (..., 3)."""
    return float(np.linalg.norm(np.ptp(points.reshape(-1, 3), axis=0)))


def side_index(axis: int, end: int) -> tuple[Any, ...]:
    """Index of the first (`end` 0) or last (`end` 1) layer along an axis."""
    return (slice(None),) * axis + (-end,)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def frozen(values: Any) -> Array:
    """A read-only, contiguous copy in double precision."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


@cache
def binomials(degree: int) -> Array:
    return np.array([math.comb(degree, k) for k in range(degree + 1)], dtype=float)
