"""The residuals of a fit: where a model is far from the mesh, and which knot spans are to blame."""

import numpy as np

from volparam.fitting.icp.grids import Grids
from volparam.fitting.icp.target import Target
from volparam.geometry.triangles import search_tree
from volparam.patches.model import Model
from volparam.patches.sheets import sheet_bases
from volparam.patches.space import patch_of
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, lengths

# Points to measure each way, for a tolerance of 1%. Their number grows as it shrinks, up to the second.
_POINTS, _MOST_POINTS, _LEAST_STEPS = 8000, 40_000, 4
# A span is worth halving if it holds this share of the blame of the worst one.
_WORTH_HALVING = 0.02


class Residuals:
    """The `distances` (n,) over the diagonal at points of the boundary, or from the mesh to near them.

    The smaller the `goal`, the more points are measured.
    """

    def __init__(self, model: Model, target: Target, goal: float) -> None:
        count = int(np.clip(_POINTS * 0.005 / goal, _POINTS / 4, _MOST_POINTS))
        self._model, self._grids = model, Grids(model, count, _LEAST_STEPS)
        skin = self._grids.skin_of(model)
        sought = target.cloud.points[target.sources(count)[0]]
        ways = [(target.surface, skin.points), (skin, sought)]
        there, back = parallel_map(lambda way: way[0].distances(way[1]) / target.size, ways)
        self._tree, self.distances = search_tree(skin.points), there
        self.enter(sought, back)

    @property
    def largest(self) -> float:
        return float(self.distances.max())

    def enter(self, points: Array, distances: Array) -> None:
        """Add `distances` (n,) that were measured at `points` (n, 3)."""
        np.maximum.at(self.distances, self._tree.query(points)[1], distances)

    def params_nearest(self, points: Array) -> Array:
        return self._grids.params[self._tree.query(points)[1]]

    def coarse_spans(self, allowed: float) -> list[tuple[int, int]]:
        """The sheets and their cells that hold distances beyond `allowed`, the worst first.

        Of the two spans at a point, the longer in space takes more of the blame.
        """
        model, bad = self._model, np.flatnonzero(self.distances > allowed)
        sheets, bases = model.topology.sheets, sheet_bases(model)
        params, axes = self._grids.params[bad], self._grids.axes[bad]
        patches, along = patch_of(params)[:, None], np.take_along_axis(params, axes, axis=1)
        sheet_of = sheets.group[patches, axes]
        along = np.where(sheets.opposed[patches, axes], 1 - along, along)
        cells = np.zeros(sheet_of.shape, dtype=int)
        sizes = np.take_along_axis(lengths(model.at(params)[1]), axes, axis=1)
        for sheet in np.unique(sheet_of).tolist():
            cells[sheet_of == sheet] = bases[sheet].cell_of(along[sheet_of == sheet])
            sizes[sheet_of == sheet] *= bases[sheet].widths[cells[sheet_of == sheet]]
        blame = self.distances[bad, None] ** 2 * sizes**2 / sizes.max(axis=1, keepdims=True)
        spans, index = np.unique(np.c_[sheet_of.ravel(), cells.ravel()], axis=0, return_inverse=True)
        scores = np.zeros(len(spans))
        np.maximum.at(scores, index.ravel(), blame.ravel())
        order = np.argsort(-scores, kind="stable")[: (scores >= _WORTH_HALVING * scores.max(initial=0)).sum()]
        return [(sheet, cell) for sheet, cell in spans[order].tolist()]
