"""The thin walls of a mesh, as pairs of points that face each other through them.

A wall is flat for a few times its thickness all round. That leaves out limbs, rims and the tips of wedges,
whose thickness no fit within a tolerance can keep.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.triangles import Triangles, search_tree
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class WallSettings:
    # A wall is at most this share of the diagonal thick. The distance and the volume hold thicker ones.
    thickest: float = 0.04
    # Its two sides are parallel within the angle of this cosine.
    parallel: float = 0.96
    # It goes on all round for so many times its thickness, and for at least this share of the diagonal.
    wide: float = 2.0
    least_radius: float = 0.006
    # At that radius it has bent by at most this share of it, and by the angle of that cosine.
    bend: float = 0.18
    turn: float = 0.85
    # It has so many points within so many radii. Fewer are a scanner's tangle.
    least_points: int = 7
    together: float = 4.0
    # So many points are spread over the mesh, and at most so many of them are kept.
    points: int = 40_000
    most_kept: int = 4000


WALLS = WallSettings()
_ROUND = np.exp(2j * np.pi * np.arange(6) / 6)


class Walls(NamedTuple):
    """`points` (2, n, 3) on the two sides, and the outward `normals` (n, 3) of the first."""

    points: Array
    normals: Array

    @property
    def thicknesses(self) -> Array:
        return lengths(self.points[0] - self.points[1])


def _are_flat(surface: Triangles, points: Array, normals: Array, radii: Array) -> Array:
    """A mask of the `points` (n, 3) round which the surface stays near its tangent plane to these `radii`."""
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    flat = np.arange(len(points))
    for way in _ROUND:
        spokes = way.real * first[flat] + way.imag * np.cross(normals[flat], first[flat])
        offsets = surface.offsets(points[flat] + radii[flat, None] * spokes, candidates=8)
        # Beyond a rim the offset runs along the wall.
        across = np.abs((offsets * normals[flat]).sum(axis=1)) + 1e-3 * radii[flat]
        flat = flat[(lengths(offsets) < WALLS.bend * radii[flat]) & (across > WALLS.turn * lengths(offsets))]
    return np.isin(np.arange(len(points)), flat)


def thin_walls(surface: Triangles, thickest: float = WALLS.thickest) -> Walls:
    """Those under a share `thickest` of the diagonal, of a closed surface that faces outward."""
    tick("looking for thin walls")
    reach = min(thickest, WALLS.thickest) * surface.diagonal
    points, triangles = surface.spread(WALLS.points)
    normals, spacing = unit(surface.doubled_areas[triangles]), np.sqrt(surface.areas.sum() / WALLS.points)
    # Each point looks behind itself for one that faces the other way.
    weight = 2 * (reach + spacing)
    sought = np.c_[points - reach / 4 * normals, -weight * normals]
    tree = search_tree(np.c_[points, weight * normals])
    other = tree.query(sought, eps=0.2, distance_upper_bound=reach + 2 * spacing)[1]
    own = np.flatnonzero(other < len(points))
    other = other[own]
    mean_normals = unit(normals[own] - normals[other])
    depths = ((points[own] - points[other]) * mean_normals).sum(axis=1)
    facing = (normals[own] * normals[other]).sum(axis=1) < -WALLS.parallel
    kept = facing & (depths > 0) & (depths < reach)
    own, depths = own[kept], depths[kept]
    behind = points[own] - depths[:, None] * normals[own]
    pairs = np.array([points[own], behind - surface.offsets(behind, candidates=8)])
    guesses, depths = depths, ((pairs[0] - pairs[1]) * normals[own]).sum(axis=1)
    radii = np.maximum(WALLS.wide * depths, WALLS.least_radius * surface.diagonal)
    rows = np.flatnonzero((depths > WALLS.parallel * lengths(pairs[0] - pairs[1])) & (depths > guesses / 2))
    # A small wall keeps its points, however many a large one has.
    if len(rows) > WALLS.most_kept:
        octaves = np.unique(np.round(np.log2(depths[rows])), return_inverse=True)[1]
        strides = 1 + np.bincount(octaves)[octaves] * (octaves.max() + 1) // WALLS.most_kept
        rows = rows[np.arange(len(rows)) % strides == 0]
    for side in pairs:
        rows = rows[_are_flat(surface, side[rows], normals[own[rows]], radii[rows])]
    if len(rows):
        around = search_tree(pairs[0, rows]).query(pairs[0, rows], [WALLS.least_points])[0][:, 0]
        rows = rows[around < WALLS.together * (radii[rows] + spacing)]
    return Walls(pairs[:, rows], normals[own[rows]])
