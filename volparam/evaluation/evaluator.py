"""Points and Jacobians at scattered parameters."""

import numpy as np

from volparam.evaluation.kernels import Nets, evaluate_each
from volparam.patches.model import Model
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, batches, box_of

# The results for so many points fit the cache.
_POINTS_AT_ONCE = 10_000


def _nets_of(model: Model, origin: Array) -> Nets:
    space = model.space
    bases = dict.fromkeys(basis for axes in space.bases for basis in axes)
    starts = dict(zip(bases, np.cumsum([0, *(len(basis.knots) for basis in bases)]).tolist()))
    weights = np.concatenate(space.weights, axis=None)[:, None]
    points = (model.points - origin)[np.concatenate(space.numbers, axis=None)]
    return Nets(
        axes=np.array(
            [[(basis.degree, basis.size, starts[basis]) for basis in axes] for axes in space.bases]
        ),
        knots=np.concatenate([basis.knots for basis in bases]),
        starts=np.cumsum([0, *(net.size for net in space.numbers)]),
        points=np.ascontiguousarray(np.c_[points * weights, weights]),
    )


class Evaluator:
    """A `model` as the kernels take it: in `nets` about an `origin`, so that far places lose no digits.

    Its methods take `patches` (n,) and `params` (n, 3), and do not check them.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.origin = model, box_of(model.points).mean(axis=0)
        self.nets = _nets_of(model, self.origin)
        self.degree = int(self.nets.axes[..., 0].max())

    def tables(self) -> Array:
        return np.empty((3, 2, self.degree + 1))

    def _entries(self, patches: Array, params: Array, rows: int | slice, columns: slice) -> Array:
        """Those of the table (4, 4) that the kernel makes for each place."""
        patches, params = np.require(patches, np.int64, ("C", "W")), np.require(params, float, ("C", "W"))
        entries = np.empty((len(patches), *np.empty((4, 4))[rows, columns].shape))

        def fill(part: slice) -> None:
            found = np.empty((len(patches[part]), 4, 4))
            evaluate_each(self.nets, patches[part], params[part], self.tables(), found)
            entries[part] = found[:, rows, columns]

        parallel_map(fill, batches(len(patches), _POINTS_AT_ONCE))
        return entries

    def points(self, patches: Array, params: Array) -> Array:
        return self._entries(patches, params, 0, slice(3)) + self.origin

    def points_and_weights(self, patches: Array, params: Array) -> Array:
        """Rows (n, 4) of a point about the `origin` and its weight."""
        return self._entries(patches, params, 0, slice(4))

    def tangents(self, patches: Array, params: Array) -> Array:
        """The derivatives (n, 3, 3) by u, v and w, as rows."""
        return self._entries(patches, params, slice(1, 4), slice(3))
