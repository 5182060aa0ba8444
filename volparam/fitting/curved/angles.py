"""The scaled Jacobian of polynomial patches: where it is low, and its derivative by the control points."""

from collections.abc import Iterator
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import sparse

from volparam.patches.model import Model
from volparam.patches.stack import Bases
from volparam.spline.arrays import Array, cofactors_of, lengths, mesh, triple, unit

_SAMPLES_A_CELL = 4
# So many samples are taken at a time, which fit the cache.
_AT_ONCE = 30_000
# Up to so many control points a patch, a dense matrix samples it faster than a sparse one.
_DENSE_POINTS = 125


@cache
def _sampling(bases: Bases) -> tuple[Array, Any]:
    """Parameters (n, 3), and the matrix (3 n, points) to the tangents there, axis after axis."""
    params = [basis.subdivisions(_SAMPLES_A_CELL) for basis in bases]
    by_axis = [
        [sparse.csr_array(basis.matrix(x, int(k == axis))) for k, (basis, x) in enumerate(zip(bases, params))]
        for axis in range(3)
    ]
    matrix = sparse.vstack([reduce(sparse.kron, factors) for factors in by_axis], "csr")
    return mesh(params), matrix.toarray() if matrix.shape[1] <= _DENSE_POINTS else matrix


def _sampled(model: Model, patches: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Some of the `patches` at a time, their parameters (n, 3), and the scaled Jacobians (n, patches).

    The patches of a stack must have the same knots.
    """
    space = model.space
    for stack, rows in space.by_stack(patches):
        params, matrix = _sampling(stack.bases[0])
        for part in np.array_split(patches[rows], min(1 + len(rows) * len(params) // _AT_ONCE, len(rows))):
            nets = model.points[stack.numbers[space.member_of[part]].reshape(len(part), -1)]
            u, v, w = (matrix @ nets.transpose(1, 2, 0).reshape(nets.shape[1], -1)).reshape(
                3, len(params), 3, -1
            )
            det = sum(u[:, k] * (v[:, k - 2] * w[:, k - 1] - v[:, k - 1] * w[:, k - 2]) for k in range(3))
            uu, vv, ww = (np.einsum("nkp,nkp->np", tangent, tangent) for tangent in (u, v, w))
            yield part, params, det / np.sqrt(uu * vv * ww + 1e-300)


def lowest_angles(model: Model, patches: Array) -> Array:
    """The lowest scaled Jacobian of each of these `patches`, and 1 for the others."""
    lowest = np.ones(model.space.count)
    for part, _, values in _sampled(model, patches):
        lowest[part] = values.min(axis=0)
    return lowest


def low_samples(model: Model, patches: Array, level: float, most_a_cell: int) -> Array:
    """Places (n, 4) in these `patches` with a scaled Jacobian below `level`: the lowest few of each."""
    places = [np.zeros((0, 4))]
    for part, params, values in _sampled(model, patches):
        most = min(most_a_cell * (len(params) // _SAMPLES_A_CELL**3), len(params) - 1)
        samples, members = np.nonzero(
            values < np.minimum(level, np.partition(values, most, axis=0)[most] + 1e-9)
        )
        places.append(np.c_[params[samples], part[members]])
    return np.concatenate(places)


def values_and_slopes(model: Model, places: Array) -> tuple[Array, Any]:
    """The scaled Jacobian (n,) at `places` (n, 4), and its sparse derivative (n, 3 points)."""
    indices, _, derivatives = model.design(places)
    tangents = derivatives @ model.points[indices]
    speeds, units = np.maximum(lengths(tangents)[..., None], 1e-12), unit(tangents)
    values = triple(units)
    entries = derivatives.swapaxes(1, 2) @ ((cofactors_of(units) - values[:, None, None] * units) / speeds)
    live = derivatives.any(axis=1)
    columns = 3 * indices[live][:, None] + np.arange(3)
    starts = np.r_[0, 3 * live.sum(axis=1).cumsum()]
    shape = len(places), model.points.size
    return values, sparse.csr_array((entries[live].ravel(), columns.ravel(), starts), shape)
