"""The mesh as a fit sees it: points on it, each with a weight that grows while it is not reached.

That is Lawson's iteratively reweighted least squares, which turns a least-squares fit toward the least
largest distance.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from volparam.fitting.icp.borders import Borders
from volparam.fitting.icp.probes import Cloud
from volparam.geometry.triangles import Triangles, search_tree
from volparam.shapes.mesh.sharp_edges import NO_SHARP_POINTS, sharp_points
from volparam.shapes.mesh.walls import thin_walls
from volparam.spline.arrays import Array, unit


@dataclass(frozen=True)
class Sampling:
    # Points lie about this share of the tolerance apart, within these limits on their number.
    spacing: float = 0.5
    least_points: int = 20_000
    most_points: int = 200_000
    # They are picked from this many times as many, which leaves no wide gap between them.
    surplus: int = 4
    # A point's weight changes by at most the first two factors in a round, and never exceeds the last.
    easing: float = 0.85
    tightening: float = 1.5
    most_weight: float = 10.0
    # A shape is stout if twice its volume over its area is this share of the diagonal.
    stout: float = 0.06
    # The first goal of a stout shape, as a share of the diagonal.
    coarsest_goal: float = 0.05
    # In goals: a wall's setback, a crevice's width, and a setback's reach in a crevice and elsewhere.
    setback: float = 0.3
    crevice: float = 2.0
    along_crevice: float = 30.0
    around: float = 6.0
    # A point this much further than the nearest tells inside from outside as well, and is found sooner.
    slack: float = 0.3


SAMPLING = Sampling()


def _even_cloud(surface: Triangles, count: int) -> Cloud:
    """In an order that keeps neighbours together, so that every k-th point is an even cloud too."""
    from scipy.spatial import KDTree

    points, triangles = surface.spread(SAMPLING.surplus * count)
    kept = KDTree(points, leafsize=SAMPLING.surplus).indices[:: SAMPLING.surplus]
    areas = np.full(count, surface.areas.sum() / count)
    return Cloud(points[kept], unit(surface.doubled_areas[triangles[kept]]), areas, np.sqrt(areas))


class Target:
    """A `cloud` on a closed `surface` of volume 1, and the `point_weights` (n,) of its points' matches.

    The first `even` points are spread evenly, and the rest were missed once. They and the `sharp` points
    lie on the surface with its walls `apart`, and distances are measured to the surface itself.
    """

    def __init__(self, surface: Triangles, tolerance: float, apart: Triangles | None = None) -> None:
        self.surface, self.size, self.area = surface, surface.diagonal, float(surface.areas.sum())
        count = int(
            np.clip(
                self.area / (SAMPLING.spacing * tolerance * self.size) ** 2,
                SAMPLING.least_points,
                SAMPLING.most_points,
            )
        )
        self._apart = apart or surface
        self.cloud, self.even = _even_cloud(self._apart, count), count
        # 1 for a stout shape. Lengths that are shares of the diagonal shrink by it to suit a thin one.
        self.stoutness = min(2 / self.area / self.size / SAMPLING.stout, 1.0)
        self.coarsest_goal = SAMPLING.coarsest_goal * self.stoutness
        self.sharp, self.walls = NO_SHARP_POINTS, cache(partial(thin_walls, self._apart))
        self.borders: Borders | None = None
        self.point_weights, self._setbacks = np.ones(count), np.zeros(count)
        self._trees: dict[float, Any] = {}

    def fresh(self) -> Target:
        """For another fit, which learns on its own."""
        other = copy.copy(self)
        other.point_weights = np.ones(len(self.point_weights))
        other._setbacks = np.zeros(len(self.point_weights))
        return other

    def with_sharp_edges(self) -> Target:
        other = self.fresh()
        other.sharp = sharp_points(self._apart)
        return other

    def with_borders(self, ids: Array) -> Target:
        """For a model whose sides are to end where the `ids` (m,) of the triangles change."""
        other = self.fresh()
        borders = Borders(self._apart.with_labels(ids))
        other.borders = borders if len(borders.given.points) else None
        return other

    def tree(self, reach: float) -> Any:
        """A k-d tree of `Cloud.keys`. Only the last is kept, beside `reach` 0."""
        if reach not in self._trees:
            for known in set(self._trees) - {0.0}:
                del self._trees[known]
            self._trees[reach] = search_tree(self.cloud[: self.even].keys(reach))
        return self._trees[reach]

    def sources(self, count: int) -> tuple[Array, Array]:
        """About `count` points that are to seek the spline, and for each point which of them is near it."""
        stride, added = max(self.even // count, 1), np.arange(self.even, len(self.point_weights))
        chosen = np.arange(0, self.even, stride)
        return np.r_[chosen, added], np.r_[np.arange(self.even) // stride, added - self.even + len(chosen)]

    def heights(self, points: Array) -> Array:
        """About how far outside the mesh the `points` (n, 3) are. Inside it is negative."""
        near = self.cloud[self.tree(0.0).query(points, eps=SAMPLING.slack)[1]]
        return ((points - near.points) * near.normals).sum(axis=1)

    def insist_on(self, points: Array) -> None:
        """Add `points` (n, 3) of the mesh that the fit has missed, such as the tips of spikes."""
        like = np.r_[np.arange(len(self.point_weights)), self.tree(0.0).query(points)[1]]
        self.cloud = replace(self.cloud[like], points=np.r_[self.cloud.points, points])
        self.point_weights, self._setbacks = self.point_weights[like], self._setbacks[like]

    @property
    def goals(self) -> Array:
        return self.cloud.points - self._setbacks[:, None] * self.cloud.normals

    def tighten(self, stretch: Array) -> None:
        """Lawson's rule, from least squares to the least maximum. `stretch` (n,) is distance over goal."""
        self.point_weights = np.clip(
            self.point_weights * np.clip(stretch, SAMPLING.easing, SAMPLING.tightening),
            1,
            SAMPLING.most_weight,
        )

    def set_back(self, points: Array, goal: float) -> None:
        """Aim further inside near these `points` (n, 3), and along any crevice that they lie in."""
        cloud, goal = self.cloud, goal * self.size
        near = search_tree(points).query(cloud.points)[0] / goal
        reach = SAMPLING.crevice * goal
        opposite = self.tree(reach).query(
            np.c_[cloud.points, -reach * cloud.normals], distance_upper_bound=reach
        )[0]
        radii = np.where(np.isfinite(opposite), SAMPLING.along_crevice, SAMPLING.around)
        self._setbacks += SAMPLING.setback * goal * np.exp(-((near / radii) ** 2))
        # A sharp edge would hold the wall where it is.
        kept = self._setbacks[self.tree(0.0).query(self.sharp.points)[1]] < SAMPLING.setback * goal / 2
        self.sharp = self.sharp.part(kept)
