"""How much detail a polycube may lose, place by place."""

import numpy as np

from volparam.geometry.triangles import Triangles, search_tree
from volparam.shapes.mesh.thickness import Thickness
from volparam.spline.arrays import Array

# No part of the shape counts as smaller than this share of the diagonal. The fit finds lesser details.
_LEAST_SIZE = 0.025
# At a sharp edge, a step that is higher than this share of the diagonal is part of the design.
_SHARP_STEP = 0.012


class Sizes:
    """Those of a bent `mesh`, of whose vertices some are `sharp` (n,)."""

    def __init__(self, mesh: Triangles, sharp: Array) -> None:
        self._tree = search_tree(mesh.points)
        self._sizes = Thickness(mesh).sizes.min(axis=1).clip(_LEAST_SIZE * mesh.diagonal)
        self._steps = np.where(sharp, _SHARP_STEP * mesh.diagonal, np.inf)

    def near(self, points: Array) -> Array:
        """The local size (n,) near `points` (n, 3): the lesser of the shape's thickness and the gap there."""
        return self._sizes[self._tree.query(points)[1]]

    def highest_steps(self, points: Array) -> Array:
        """The height (n,) up to which a step near the `points` (n, 3) may go."""
        return self._steps[self._tree.query(points)[1]]
