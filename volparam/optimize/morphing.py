"""Spreading a move of the boundary over a whole net, with as little strain as can be.

This is mesh morphing by a Laplace problem with Jacobian-based stiffening (Stein, Tezduyar and Benney): each
cell of the control net counts alike, so small and flat ones move almost rigidly. The result is linear in the
boundary's move, and so as smooth in a design parameter as that is.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volparam.optimize.conjugate_gradients import conjugate_gradients
from volparam.patches.model import Model
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, batches, cofactors_of, extent, lengths, triple

# A cell resists as if it were at least this share of its length thick, and that share of the model long.
_THINNEST, _SHORTEST = 1e-3, 1e-5
_CELLS_AT_ONCE, _ROWS_AT_ONCE = 50_000, 8000
# The inside is free, so an error in it costs only a little quality. Many control points get few digits.
_TOLERANCE, _ROUGH_TOLERANCE, _MANY_POINTS = 1e-6, 1e-3, 5000
_MOST_ITERATIONS = 3000
# A point of the boundary has about this stiffness over the squared size of its cells.
_USUAL_STIFFNESS = 20.0
# Easing is local, and so needs few iterations.
_EASING_TOLERANCE, _EASING_ITERATIONS = 1e-2, 100


def _legs() -> Array:
    """From the 8 corners of a cell to the three legs at each corner (8, 3, 8)."""
    legs = np.zeros((8, 3, 8))
    for corner, axis in np.ndindex(8, 3):
        step = 4 >> axis
        legs[corner, axis, [corner | step, corner & ~step]] = 1, -1
    return legs


def stiffness_of(model: Model) -> Any:
    """The sparse matrix (n, n) of Σ ‖∇d‖² over the corners of the control net's cells, for a move d."""
    from scipy.sparse import csr_array

    windows = (sliding_window_view(stack.numbers, (2, 2, 2), axis=(1, 2, 3)) for stack in model.space.stacks)
    cells, legs = np.concatenate([each.reshape(-1, 8) for each in windows], dtype=np.int32), _legs()
    products = np.einsum("cia,cjb->cijab", legs, legs).reshape(72, 64)
    points, matrix = model.points / extent(model.points), csr_array((model.space.size,) * 2)
    for part in batches(len(cells), _CELLS_AT_ONCE):
        vectors = (legs.reshape(24, 8) @ points[cells[part]]).reshape(-1, 3, 3)
        metrics = vectors @ vectors.swapaxes(1, 2)
        diagonals = np.einsum("nii->ni", metrics)
        diagonals += _THINNEST**2 * diagonals.max(axis=1, keepdims=True) + _SHORTEST**2
        inverses = cofactors_of(metrics) / triple(metrics)[:, None, None]
        rows, columns = cells[part].repeat(8, axis=1).ravel(), np.tile(cells[part], 8).ravel()
        matrix += csr_array(((inverses.reshape(-1, 72) @ products).ravel(), (rows, columns)), matrix.shape)
    matrix.eliminate_zeros()
    return matrix


def least_strained(model: Model, moves: Array, freedom: Array) -> Array:
    """The `moves` (n, 3), each changed only in the range of its projector in `freedom` (n, 3, 3)."""
    stiffness, held = stiffness_of(model), np.flatnonzero(np.trace(freedom, axis1=1, axis2=2) < 2.5)
    projectors, diagonal = freedom[held], stiffness.diagonal()[:, None]
    bands = [stiffness[rows] for rows in batches(len(moves), _ROWS_AT_ONCE)]

    def allowed(forces: Array) -> Array:
        forces[held] = np.einsum("nij,nj->ni", projectors, forces[held])
        return forces

    # A shift strains nothing, and iterations would be slow to spread it.
    shift = moves[held].mean(axis=0)
    start = moves - allowed(moves - shift)
    change, _ = conjugate_gradients(
        lambda direction: allowed(np.concatenate(parallel_map(lambda band: band @ direction, bands))),
        -allowed(stiffness @ (start - shift)),
        lambda residual: residual / diagonal,
        _TOLERANCE if len(moves) < _MANY_POINTS else _ROUGH_TOLERANCE,
        "moving the inside",
        _MOST_ITERATIONS,
    )
    return start + change


def eased(model: Model, moves: Array, size: float, most: float) -> Array:
    """The `moves` (n, 3) with the boundary on springs, which give only in cells below about this `size`.

    No held control point gives way by more than `most`. Both are shares of the diagonal.
    """
    stiffness, is_held = stiffness_of(model), ~model.space.free[:, None]
    springs = is_held * _USUAL_STIFFNESS / size**2
    diagonal = stiffness.diagonal()[:, None] + springs
    change, _ = conjugate_gradients(
        lambda direction: stiffness @ direction + springs * direction,
        -(stiffness @ (moves - moves.mean(axis=0))),
        lambda residual: residual / diagonal,
        _EASING_TOLERANCE,
        "moving the inside",
        _EASING_ITERATIONS,
    )
    shares = np.minimum(most * extent(model.points) / (lengths(change)[:, None] + 1e-300), 1)
    return moves + change * np.where(is_held, shares, 1)
