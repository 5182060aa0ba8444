"""How far a model is from a mesh: the Hausdorff distance of their surfaces, and their volumes.

The model's boundary becomes a fine mesh too. Each mesh is sampled and measured against the other, and a
pattern search from the furthest samples then finds the local maxima between them.
"""

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.fitting.icp.grids import Grids
from volparam.geometry.triangles import Triangles, cell_keys, search_tree
from volparam.patches.model import Model
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array
from volparam.spline.measure import cone_volume

# A fit has the mesh's volume to within this share. The distance alone would let a thin wall swell.
VOLUME_TOLERANCE = 0.02

# The boundary is cut into about this many quads, with this range of steps across a cell.
_QUADS, _LEAST_STEPS, _MOST_STEPS = 80_000, 3, 60
# So many points spread by area are measured each way, and a corner in each cell of this share of the size.
_SPREAD, _CELL = 25_000, 0.004
# From this many of the furthest, a search fits in steps of these shares of the diagonal.
_CLOSER_LOOK, _SEARCH_STEPS = 200, (2e-3, 1e-3, 4e-4, 2e-4)


def volume_error(model: Model, mesh: Triangles) -> float:
    """By what share the model's volume is larger than the closed mesh's."""
    apex = model.points[0]
    volume = sum(float(cone_volume(face, side, apex)) for (_, side), face in model.outer_faces.items())
    return volume / mesh.volume - 1


def wrong_volume(model: Model, mesh: Triangles) -> str | None:
    """A sentence on the model's volume, if that is too far from the mesh's."""
    error = volume_error(model, mesh)
    if abs(error) <= VOLUME_TOLERANCE:
        return None
    return f"Its volume is {error:+.1%} off the mesh's, and may be only {VOLUME_TOLERANCE:.0%}"


def boundary_triangles(model: Model) -> Triangles:
    return Grids(model, _QUADS, _LEAST_STEPS, _MOST_STEPS).skin_of(model)


def _local_maxima(points: Array, source: Triangles, target: Triangles) -> tuple[Array, Array]:
    """Points of the `source` near the given ones (n, 3) that are further from the `target`, and how far.

    The distance peaks on ridges, which samples straddle.
    """
    ways, rows = np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)], np.arange(len(points))
    for step in _SEARCH_STEPS:
        trials = (points[:, None] + step * source.diagonal * ways).reshape(-1, 3)
        trials -= source.offsets(trials)
        found = target.distances(trials).reshape(len(points), -1)
        points = trials.reshape(len(points), -1, 3)[rows, found.argmax(axis=1)]
    return points, target.distances(points)


def _one_way(source: Triangles, target: Triangles) -> tuple[Array, Array]:
    """Points (n, 3), the first spread by area, and their distances. Sharp features lie at corners."""
    corners = np.unique(
        cell_keys(source.points, source.points[0], _CELL * source.diagonal), return_index=True
    )[1]
    probes = np.r_[source.spread(_SPREAD)[0], source.points[corners]]
    found = target.distances(probes)
    peaks, heights = _local_maxima(probes[np.argsort(-found)[:_CLOSER_LOOK]], source, target)
    return np.r_[probes, peaks], np.r_[found, heights]


class Distances:
    """Samples of the distance between a `model`'s boundary and a mesh, on the "mesh" and on the "spline"."""

    def __init__(self, model: Model, mesh: Triangles) -> None:
        self.model, skin = model, boundary_triangles(model)
        ways = parallel_map(lambda way: _one_way(*way), [(mesh, skin), (skin, mesh)])
        self._ways = {
            on: (points, found / mesh.diagonal) for on, (points, found) in zip(("mesh", "spline"), ways)
        }

    def farthest(self) -> dict[str, tuple[Array, Array]]:
        """On each, the points (n, 3) that are farthest from the other, and their distances."""
        worst = {on: np.argsort(-found)[:_CLOSER_LOOK] for on, (_, found) in self._ways.items()}
        return {on: (points[worst[on]], found[worst[on]]) for on, (points, found) in self._ways.items()}

    def summary(self) -> Distance:
        on = max(self._ways, key=lambda name: self._ways[name][1].max())
        rms = max(np.sqrt(np.mean(found[:_SPREAD] ** 2)) for _, found in self._ways.values())
        points, found = self._ways[on]
        return Distance(float(found.max()), float(rms), tuple(points[found.argmax()].tolist()), on)


def distances_both_ways(points: Array, skin: Triangles, mesh: Triangles) -> Array:
    """At `points` (n, 3) of a `skin`: the distance to the mesh or from it, over its diagonal."""
    found, sought = mesh.distances(points), mesh.spread(_SPREAD)[0]
    np.maximum.at(found, search_tree(points).query(sought)[1], skin.distances(sought))
    return found / mesh.diagonal
