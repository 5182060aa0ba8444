"""Bringing sides nearer to their faces on the same knots, by moving control points and changing weights.

An arc that now spans another angle needs other weights to be an arc. Gauss-Newton steps lower the distances
of samples from their faces and edges, and Lawson's reweighting turns that toward the least largest distance.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.fitting.icp.grids import Grids
from volparam.fitting.icp.probes import sparse_rows
from volparam.geometry.paths import nearest_shares, table, velocities
from volparam.layouts.carrying.matching import Match
from volparam.layouts.carrying.skin import ModelSkin
from volparam.optimize.morphing import least_strained
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.runtime.monitor import tick
from volparam.shapes.solid.brep import LEAST_TOLERANCE
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import Array, groups_of, lengths, unit


@dataclass(frozen=True)
class Refitting:
    rounds: int = 8
    # The rounds end once all samples are within this share of what their faces allow.
    exact: float = 0.002
    # A sample gains weight while it is over this share. Below it, a round must leave less than that share.
    aim: float = 0.6
    progress: float = 0.7
    # Samples lie so many steps apart in a cell of a side, and so many between two sites of an edge.
    side_steps: int = 6
    edge_steps: int = 3
    # Levenberg's damping, which keeps control points from sliding where nothing holds them.
    damping: float = 1e-4
    # No step changes the logarithm of a weight by more.
    most_reweighting: float = 0.2


REFITTING = Refitting()


class _Rows(NamedTuple):
    """Some `samples` (m,) are held in these `directions` (m, 3), in which they are off by `misses` (m,)."""

    samples: Array
    directions: Array
    misses: Array


class _Samples:
    """The `places` (n, 4) on the sides and then along the edges, and the distance `allowed` (n,) at each."""

    def __init__(self, model: Model, skin: ModelSkin, match: Match, features: Features) -> None:
        self._solid, grids = features.solid, Grids(model, 0, REFITTING.side_steps)
        self._faces = grids.boundary_ids(model) - 1
        places, allowed, self._tracks = [grids.params], [features.allowed[self._faces]], []
        shares, first = np.linspace(0, 1, REFITTING.edge_steps + 1)[:, None, None], len(self._faces)
        allowed_at_edges = features.at_edges(features.allowed)
        for path, track in match.pairs:
            start, end = skin.segments.params[path.rows].swapaxes(0, 1)
            patches = np.tile(skin.sides[skin.segments.sides[path.rows], 0], len(shares))
            places.append(in_patch(patches, (start + shares * (end - start)).reshape(-1, 3)))
            allowed.append(np.full(len(patches), allowed_at_edges[track.chain.segments].min()))
            self._tracks.append((first + np.arange(len(patches)), track.curve, table(track.curve)))
            first += len(patches)
        self.places = np.concatenate(places)
        self.allowed = np.maximum(np.concatenate(allowed), LEAST_TOLERANCE * self._solid.diagonal)

    def rows(self, points: Array) -> _Rows:
        """For the samples at these `points` (n, 3). A face holds one in one direction, and an edge in two."""
        parts = []
        for face, samples in zip(self._solid.faces, groups_of(self._faces)):
            if len(samples):
                heights, normals = face.heights(points[samples])
                parts.append((samples, normals, heights))
        for samples, curve, polyline in self._tracks:
            shares = nearest_shares(curve, polyline, points[samples])[0]
            tangents, offsets = unit(velocities(curve, shares)), points[samples] - curve(shares)
            across = unit(np.cross(tangents, np.eye(3)[abs(tangents).argmin(axis=1)]))
            parts += [
                (samples, way, (way * offsets).sum(axis=1)) for way in (across, np.cross(tangents, across))
            ]
        return _Rows(*map(np.concatenate, zip(*parts)))


def _may_be_reweighted(model: Model) -> Array:
    """A mask of the control points that no polynomial patch has, as that should stay one."""
    allowed = np.ones(model.space.size, dtype=bool)
    for stack in model.space.stacks:
        allowed[stack.numbers] &= stack.rational
    return allowed


def _step(model: Model, functions: Any, points: Array, rows: _Rows, scales: Array, pinned: Array) -> Array:
    """For each control point (n, 4), its move and the change in the logarithm of its weight.

    `functions` is the sparse matrix from control points to the samples' `points`. Rows have these `scales`.
    """
    entries = functions[rows.samples].tocoo()
    row, column, values = entries.row, entries.col, entries.data * scales[entries.row]
    arms = (model.points[column] - points[rows.samples[row]]) * _may_be_reweighted(model)[column, None]
    slopes = values[:, None] * np.c_[rows.directions[row], (rows.directions[row] * arms).sum(axis=1)]
    indices = row.repeat(4), (4 * column[:, None] + np.arange(4)).ravel()
    matrix = sparse.csc_array((slopes.ravel(), indices), (len(scales), 4 * model.space.size))
    sizes = [np.bincount(column, (values * each) ** 2, model.space.size) for each in (1, 1, 1, lengths(arms))]
    damping = REFITTING.damping * (np.transpose(sizes) * ~pinned[:, None]).ravel()
    step = np.zeros(matrix.shape[1])
    matrix = matrix[:, damping > 0]
    normal = sparse.csc_array(matrix.T @ matrix + sparse.diags_array(damping[damping > 0]))
    factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    step[damping > 0] = -factors.solve(matrix.T @ (scales * rows.misses))
    return step.reshape(-1, 4)


def _after(model: Model, step: Array) -> Model:
    step = step * min(1, REFITTING.most_reweighting / (np.abs(step[:, 3]).max() + 1e-300))
    moved, factors = model.with_points(model.points + step[:, :3]), np.exp(step[:, 3])
    if not step[:, 3].any():
        return moved
    pairs = zip(moved.patches, model.space.numbers)
    return moved.with_patches(
        [replace(patch, weights=patch.weights * factors[numbers]) for patch, numbers in pairs]
    )


def refitted(model: Model, skin: ModelSkin, match: Match, pinned: Array, features: Features) -> Model:
    """The `model` has the numbers of the solid's faces as ids, and was moved from that of the `skin`.

    The `pinned` control points (a mask) stay.
    """
    samples, start, best, least = _Samples(model, skin, match, features), model, model, np.inf
    importance = np.ones(1)
    for rounds_left in reversed(range(REFITTING.rounds + 1)):
        tick("fitting the sides to the faces")
        indices, values, _ = model.design(samples.places)
        functions = sparse_rows(indices, values, model.space.size)
        functions.sum_duplicates()  # the damping squares the entries
        rows = samples.rows(points := functions @ model.points)
        excess = np.abs(rows.misses) / samples.allowed[rows.samples]
        has_stalled = excess.max() > REFITTING.progress * least
        if excess.max() < least:
            best, least = model, excess.max()
        if least < REFITTING.exact or has_stalled and least < REFITTING.aim or not rounds_left:
            break
        importance = importance * np.clip(excess / REFITTING.aim, 1, 2) ** (model is not start)
        model = _after(
            model, _step(model, functions, points, rows, importance / samples.allowed[rows.samples], pinned)
        )
    freedom = np.eye(3) * start.space.free[:, None, None]
    return best.with_points(start.points + least_strained(start, best.points - start.points, freedom))
