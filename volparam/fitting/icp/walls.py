"""Whether a model keeps the thickness of a mesh's thin walls, which the distance alone would let swell."""

from typing import NamedTuple

import numpy as np

from volparam.fitting.icp.probes import Probes
from volparam.geometry.triangles import Triangles, search_tree
from volparam.patches.model import Model
from volparam.runtime.wording import format_point
from volparam.shapes.mesh.walls import Walls, thin_walls
from volparam.spline.arrays import Array, extent, lengths, unit

# A wall keeps its thickness to within this share.
WALL_TOLERANCE = 0.2
# It is held to this share of that, since it is only sampled.
SAFE = 0.9
# The error at a point is the median over so many, since a scan's thickness is as noisy as its surface.
_NEIGHBOURS = 5
# A model within this share of the diagonal has every wall that a mesh's digits can hold.
_EXACT = 2e-6
_PROBES, _LEAST_STEPS = 40_000, 4
# In matching, a unit of difference in the normals counts as this share of the diagonal.
_REACH = 0.03


class WallErrors(NamedTuple):
    """At `points` (n, 3) within the walls: their `thicknesses`, and by what `shares` the model's are off."""

    points: Array
    thicknesses: Array
    shares: Array

    def beyond(self, share: float) -> "WallErrors":
        return WallErrors(*(each[np.abs(self.shares) > share] for each in self))

    def worst(self) -> str:
        """A sentence on it."""
        index = np.abs(self.shares).argmax()
        thickness, share = self.thicknesses[index], self.shares[index]
        found = (
            f"{thickness * (1 + share):.3g} thick in the model" if share > -1 else "missing from the model"
        )
        return (
            f"The wall at {format_point(self.points[index])} is {thickness:.3g} thick in the mesh "
            f"and {found}, and may differ by only {WALL_TOLERANCE:.0%}"
        )


def wall_errors(model: Model, walls: Walls) -> WallErrors:
    middles, thicknesses = walls.points.mean(axis=0), walls.thicknesses
    if not len(middles):
        return WallErrors(middles, thicknesses, thicknesses)
    skin, reach = Probes(model, _PROBES, _LEAST_STEPS).cloud(model.points), _REACH * extent(model.points)
    tree, gains, is_there = search_tree(skin.keys(reach)), np.zeros(len(middles)), np.ones(len(middles), bool)
    for points, normals in zip(walls.points, (walls.normals, -walls.normals)):
        near = skin[tree.query(np.c_[points, reach * normals])[1]]
        # Along the mean of two normals, the points of one circle are level.
        offsets, ways = near.points - points, unit(near.normals + normals)
        gains += (offsets * ways).sum(axis=1)
        is_there &= lengths(np.cross(offsets, ways)) < 2 * near.radii + thicknesses
    shares = np.where(is_there, gains / thicknesses, -1.0)
    around = search_tree(middles).query(middles, np.arange(min(_NEIGHBOURS, len(middles))) + 1)[1]
    return WallErrors(middles, thicknesses, np.median(shares[around], axis=1))


def wrong_wall(model: Model, mesh: Triangles, distance: float) -> str | None:
    """A sentence on the worst wall, if any is too far off. `distance` is the model's, over the diagonal."""
    if distance < _EXACT:
        return None
    walls = thin_walls(mesh, thickest=2 * distance / WALL_TOLERANCE)
    misses = wall_errors(model, walls).beyond(SAFE * WALL_TOLERANCE)
    return misses.worst() if len(misses.points) else None
