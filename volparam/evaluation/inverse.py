"""The inverse of a model's map: Newton's method, in the pieces that a bounding volume hierarchy picks.

A piece is a box of parameters within one knot cell, and lies in the convex hull of its Bézier points. So a
point that is in no hull is outside. Where Newton's method fails for a point in a hull, that piece is halved
and searched again. Hulls close in on the map quadratically, so no point inside is missed.
"""

from functools import cached_property

import numpy as np

from volparam.evaluation.evaluator import Evaluator
from volparam.evaluation.kernels import IN_DOUBT, OUTSIDE, Tree, WorkSpace, find_places
from volparam.patches.subdivision import Subdivision
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, along_each, batches, cofactors_of, gauss, lengths, mesh, unit
from volparam.spline.knots import KnotVector

# Cells are cut into at least about so many pieces in all, which leaves few points in doubt.
_LEAST_PIECES = 3000
# A piece is halved at most so often, and not once it is under so many times the reach long.
_MOST_HALVINGS, _SHORTEST = 40, 4.0
# It is halved along each axis that has this share of its longest. A collapsed axis would only multiply it.
_LONG = 0.3
_POINTS_AT_ONCE, _SAMPLES_AT_ONCE = 10_000, 200_000


def _bezier_points(evaluator: Evaluator, patches: Array, ranges: Array) -> Array:
    """Those (n, m, 3) of pieces, all of the highest degree, by interpolating their homogeneous points."""
    shares = gauss(evaluator.degree + 1)[0]
    grid = mesh([shares] * 3)
    params = ranges[:, None, :, 0] * (1 - grid) + ranges[:, None, :, 1] * grid
    samples = evaluator.points_and_weights(patches.repeat(len(grid)), params.reshape(-1, 3))
    samples[:, :3] *= samples[:, 3:]
    inverse = np.linalg.inv(KnotVector.clamped(evaluator.degree).matrix(shares))
    nets = along_each([inverse] * 3, samples.reshape(-1, *[len(shares)] * 3, 4), 1).reshape(
        len(patches), -1, 4
    )
    return nets[..., :3] / nets[..., 3:]


def _by_median_splits(centres: Array) -> Array:
    """The indices of the `centres` (n, 3) as the leaves of a k-d tree, repeated up to a power of two."""
    order = np.resize(np.arange(len(centres)), (1, 1 << (len(centres) - 1).bit_length()))
    while order.shape[1] > 1:
        widest = np.ptp(centres[order], axis=1).argmax(axis=1)
        ranks = np.argsort(centres[order, widest[:, None]], axis=1, kind="stable")
        order = np.take_along_axis(order, ranks, axis=1).reshape(2 * len(order), -1)
    return order.ravel()


def _tree_of(evaluator: Evaluator, patches: Array, ranges: Array) -> Tree:
    frames = unit(cofactors_of(evaluator.tangents(patches, ranges.mean(axis=2))))
    boxes, slabs = np.empty((len(patches), 2, 3)), np.empty((len(patches), 3, 2))
    for part in batches(len(patches), 1 + _SAMPLES_AT_ONCE // (evaluator.degree + 1) ** 3):
        hulls = _bezier_points(evaluator, patches[part], ranges[part]).swapaxes(1, 2).copy()
        heights = frames[part] @ hulls
        boxes[part] = np.stack([hulls.min(axis=2), hulls.max(axis=2)], axis=1)
        slabs[part] = np.stack([heights.min(axis=2), heights.max(axis=2)], axis=2)
    order = _by_median_splits(boxes.mean(axis=1))
    levels = [boxes[order]]
    is_repeat = np.ones(len(order), dtype=bool)
    is_repeat[np.unique(order, return_index=True)[1]] = False
    levels[0][is_repeat] = [[np.inf], [-np.inf]]
    while len(levels[0]) > 1:
        first, second = levels[0][::2], levels[0][1::2]
        levels.insert(0, np.stack([np.minimum(first, second)[:, 0], np.maximum(first, second)[:, 1]], axis=1))
    # Nodes count from 1.
    return Tree(
        np.concatenate([levels[0], *levels]), patches[order], ranges[order], frames[order], slabs[order]
    )


def _halved(evaluator: Evaluator, patches: Array, ranges: Array, reach: float) -> tuple[Array, Array]:
    sizes = lengths(evaluator.tangents(patches, ranges.mean(axis=2))) * np.diff(ranges)[..., 0]
    patches, ranges, sizes = (
        each[sizes.max(axis=1) > _SHORTEST * reach] for each in (patches, ranges, sizes)
    )
    is_long = sizes >= _LONG * sizes.max(axis=1, keepdims=True)
    for axis in range(3):
        cut = np.flatnonzero(is_long[:, axis])
        lower, upper = ranges.copy(), ranges[cut]
        lower[cut, axis, 1] = upper[:, axis, 0] = ranges[cut, axis].mean(axis=1)
        patches, ranges, is_long = (
            np.r_[patches, patches[cut]],
            np.r_[lower, upper],
            np.r_[is_long, is_long[cut]],
        )
    return patches, ranges


class Inverse:
    """That of the map which an `evaluator` has."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    @cached_property
    def _tree(self) -> Tree:
        cells = Subdivision.at_knots(self._evaluator.model)
        pieces = cells.split(int(np.ceil(np.cbrt(_LEAST_PIECES / cells.size)))).elements
        return _tree_of(self._evaluator, pieces.patches.astype(np.int64), pieces.ranges)

    def _search(self, tree: Tree, points: Array, reach: float) -> tuple[Array, Array, Array]:
        evaluator, doubted = self._evaluator, np.zeros(len(tree.patches), dtype=bool)
        patches, params = np.empty(len(points), dtype=np.int64), np.empty((len(points), 3))

        def fill(part: slice) -> None:
            space = WorkSpace(evaluator.tables(), np.empty((4, 4)), np.empty_like(tree.patches))
            find_places(
                evaluator.nets, tree, points[part], reach, space, patches[part], params[part], doubted
            )

        parallel_map(fill, batches(len(points), _POINTS_AT_ONCE))
        return patches, params, doubted

    def locate(self, points: Array, reach: float, searches: int = _MOST_HALVINGS) -> tuple[Array, Array]:
        """A patch (n,) and parameters (n, 3) that come within `reach` of each point, or else -1 and NaN.

        With fewer `searches` it is quicker, and may miss some.
        """
        points = np.ascontiguousarray(points - self._evaluator.origin)
        patches, params = np.full(len(points), IN_DOUBT), np.empty((len(points), 3))
        tree, rows = self._tree, np.arange(len(points))
        for searches_left in reversed(range(searches)):
            patches[rows], params[rows], doubted = self._search(tree, points[rows], reach)
            rows = rows[patches[rows] == IN_DOUBT]
            halves = _halved(self._evaluator, tree.patches[doubted], tree.ranges[doubted], reach)
            if not (searches_left and len(halves[0])):
                break
            tree = _tree_of(self._evaluator, *halves)
        params[patches < 0] = np.nan
        return np.maximum(patches, OUTSIDE), params
