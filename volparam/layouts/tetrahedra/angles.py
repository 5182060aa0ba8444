"""The scaled Jacobian of polynomial patches: where it is low, and its derivative by the control points."""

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


@cache
def _sampling(bases: Bases) -> tuple[Array, Any]:
    """Parameters (n, 3), and the sparse matrix (3 n, points) to the tangents there, axis after axis."""
    params = [basis.subdivisions(_SAMPLES_A_CELL) for basis in bases]
    by_axis = [
        [sparse.csr_array(basis.matrix(x, int(k == axis))) for k, (basis, x) in enumerate(zip(bases, params))]
        for axis in range(3)
    ]
    return mesh(params), sparse.vstack([reduce(sparse.kron, factors) for factors in by_axis], "csr")


def low_samples(model: Model, patches: Array, level: float) -> tuple[Array, Array]:
    """Places (n, 4) in these `patches` with a scaled Jacobian below `level`, and each patch's lowest.

    That is 1 for the other patches. The patches of a stack must have the same knots.
    """
    space, places, lowest = model.space, [np.zeros((0, 4))], np.ones(model.space.count)
    for stack, rows in space.by_stack(patches):
        params, matrix = _sampling(stack.bases[0])
        for part in np.array_split(patches[rows], min(1 + len(rows) * len(params) // _AT_ONCE, len(rows))):
            nets = model.points[stack.numbers[space.member_of[part]].reshape(len(part), -1).T]
            tangents = matrix @ nets.swapaxes(1, 2).reshape(len(nets), -1)
            u, v, w = tangents.reshape(3, len(params), 3, len(part)).swapaxes(1, 2)
            det = sum(u[k] * (v[k - 2] * w[k - 1] - v[k - 1] * w[k - 2]) for k in range(3))
            squares = (u * u).sum(axis=0) * (v * v).sum(axis=0) * (w * w).sum(axis=0)
            values = det / np.sqrt(squares + 1e-300)
            lowest[part] = values.min(axis=0)
            samples, members = np.nonzero(values < level)
            places.append(np.c_[params[samples], part[members]])
    return np.concatenate(places), lowest


def values_and_slopes(model: Model, places: Array) -> tuple[Array, Any]:
    """The scaled Jacobian (n,) at `places` (n, 4), and its sparse derivative (n, 3 points)."""
    indices, _, derivatives = model.design(places)
    tangents = derivatives @ model.points[indices]
    speeds, units = np.maximum(lengths(tangents)[..., None], 1e-12), unit(tangents)
    values = triple(units)
    entries = derivatives.swapaxes(1, 2) @ ((cofactors_of(units) - values[:, None, None] * units) / speeds)
    rows, live = np.nonzero(derivatives.any(axis=1))
    columns = 3 * indices[rows, live, None] + np.arange(3)
    shape = len(places), model.points.size
    return values, sparse.csc_array((entries[rows, live].ravel(), (rows.repeat(3), columns.ravel())), shape)
