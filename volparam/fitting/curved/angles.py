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
# A patch that is poor or tapers may fold between those, mostly near its ends. It is sampled here too.
_CLOSELY = np.union1d(_NEAR_AN_END := np.array([1, 3, 8, 15, 24]) / 64, 1 - _NEAR_AN_END)
# The first is a scaled Jacobian, and the second the ratio of its lowest speed along an axis to its highest.
_POOR, _TAPERED = 0.15, 0.1
# So many samples are taken at a time, which fit the cache.
_AT_ONCE = 30_000
# Up to so many control points a patch, a dense matrix samples it faster than a sparse one.
_DENSE_POINTS = 125


@cache
def _sampling(bases: Bases, closely: bool) -> tuple[Array, Any]:
    """Parameters (n, 3), and the matrix (3 n, points) to the tangents there, axis after axis."""
    params = [basis.subdivisions(_SAMPLES_A_CELL) for basis in bases]
    params = [np.union1d(each, _CLOSELY) for each in params] if closely else params
    by_axis = [
        [sparse.csr_array(basis.matrix(x, int(k == axis))) for k, (basis, x) in enumerate(zip(bases, params))]
        for axis in range(3)
    ]
    matrix = sparse.vstack([reduce(sparse.kron, factors) for factors in by_axis], "csr")
    return mesh(params), matrix.toarray() if matrix.shape[1] <= _DENSE_POINTS else matrix


def _tangents(bases: Bases, nets: Array, closely: bool) -> Array:
    """Those (3, samples, 3, patches) of `nets` (patches, points, 3)."""
    params, matrix = _sampling(bases, closely)
    return (matrix @ nets.transpose(1, 2, 0).reshape(nets.shape[1], -1)).reshape(3, len(params), 3, len(nets))


def _sampled(model: Model, patches: Array, doubted: Array | None) -> Iterator[tuple[Array, Array, Array]]:
    """Some of the `patches` at a time, their parameters (n, 3), and the tangents (3, n, 3, patches).

    Those that a mask marks as `doubted` are sampled closely. The patches of a stack must have the same knots.
    """
    space = model.space
    is_doubted = np.zeros(len(patches), dtype=bool) if doubted is None else doubted[patches]
    for closely in np.unique(is_doubted).tolist():
        for stack, rows in space.by_stack(own := patches[is_doubted == closely]):
            params = _sampling(stack.bases[0], closely)[0]
            for part in np.array_split(own[rows], min(1 + len(rows) * len(params) // _AT_ONCE, len(rows))):
                nets = model.points[stack.numbers[space.member_of[part]].reshape(len(part), -1)]
                yield part, params, _tangents(stack.bases[0], nets, closely)


def _squared_speeds(tangents: Array) -> Array:
    return np.einsum("ankp,ankp->anp", tangents, tangents)


def _scaled_jacobians(tangents: Array) -> Array:
    u, v, w = tangents
    det = sum(u[:, k] * (v[:, k - 2] * w[:, k - 1] - v[:, k - 1] * w[:, k - 2]) for k in range(3))
    return det / np.sqrt(_squared_speeds(tangents).prod(axis=0) + 1e-300)


def _is_doubted(tangents: Array) -> Array:
    squares = _squared_speeds(tangents)
    is_tapered = (squares.min(axis=1) < _TAPERED**2 * squares.max(axis=1)).any(axis=0)
    return is_tapered | (_scaled_jacobians(tangents).min(axis=0) < _POOR)


def worst_places(bases: Bases, nets: Array) -> tuple[Array, Array]:
    """Which (k,) of the `nets` (n, points, 3) are poor or taper, and where (k, 3) each is lowest."""
    doubted = np.flatnonzero(_is_doubted(_tangents(bases, nets, False)))
    params = _sampling(bases, True)[0]
    parts = np.array_split(doubted, 1 + len(doubted) * len(params) // _AT_ONCE)
    samples = [_scaled_jacobians(_tangents(bases, nets[part], True)).argmin(axis=0) for part in parts]
    return doubted, params[np.concatenate(samples)]


def lowest_angles(model: Model, patches: Array, doubted: Array | None = None) -> Array:
    """The lowest scaled Jacobian of each of these `patches`, and 1 for the others."""
    lowest = np.ones(model.space.count)
    for part, _, tangents in _sampled(model, patches, doubted):
        lowest[part] = _scaled_jacobians(tangents).min(axis=0)
    return lowest


def doubted_patches(model: Model) -> Array:
    """A mask of those that should be sampled closely."""
    doubted = np.zeros(model.space.count, dtype=bool)
    for part, _, tangents in _sampled(model, np.arange(len(doubted)), None):
        doubted[part] = _is_doubted(tangents)
    return doubted


def low_samples(model: Model, patches: Array, doubted: Array, level: float, most_a_cell: int) -> Array:
    """Places (n, 4) in these `patches` with a scaled Jacobian below `level`: the lowest few of each."""
    places = [np.zeros((0, 4))]
    for part, params, tangents in _sampled(model, patches, doubted):
        values = _scaled_jacobians(tangents)
        usual = _sampling(model.space.bases[part[0]], False)[0]
        most = min(most_a_cell * (len(usual) // _SAMPLES_A_CELL**3), len(params) - 1)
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
