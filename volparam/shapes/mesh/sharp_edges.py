"""A mesh's sharp edges."""

from dataclasses import dataclass

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array, lengths, matches, unit

# An edge is sharp if its triangles' normals are further apart than this.
_SHARP = np.radians(40)
# Chains of them shorter than this share of the diagonal are the roughness of a scan.
_SHORTEST = 0.1
# A smooth curve bends by at most this from one edge to the next.
_MOST_BEND = np.radians(32)
# Points on sharp edges lie this share of the diagonal apart, unless that would give more than this many.
_SPACING, _MOST_POINTS = 0.004, 6000


@dataclass(frozen=True)
class SharpPoints:
    """`points` (n, 3) with their edges' unit `tangents`, each standing for an edge of this `length`.

    Those on edges that continue each other have the same of the `chains` (n,).
    """

    points: Array
    tangents: Array
    length: float
    chains: Array

    def part(self, kept: Array) -> "SharpPoints":
        return SharpPoints(self.points[kept], self.tangents[kept], self.length, self.chains[kept])


NO_SHARP_POINTS = SharpPoints(np.zeros((0, 3)), np.zeros((0, 3)), 0.0, np.zeros(0, dtype=int))


def _smooth_chains(surface: Triangles, ends: Array) -> Array:
    """A label (n,) for each edge by its `ends` (n, 2), the same for those that continue each other."""
    leaving = unit(surface.points[ends[:, ::-1]] - surface.points[ends]).reshape(-1, 3)
    first, second = matches(ends.ravel(), ends.ravel())
    straight = (leaving[first] * leaving[second]).sum(axis=1) < -np.cos(_MOST_BEND)
    return components(len(ends), first[straight] // 2, second[straight] // 2)


def sharp_points(surface: Triangles, designed: bool = False) -> SharpPoints:
    """Points spread evenly along the sharp edges of a closed surface.

    `designed` edges run in long, smooth curves. The ridges of a coarse or bumpy scan zigzag instead.
    """
    edges, normals, areas = surface.edges, surface.doubled_areas, surface.areas
    first, second = edges.pairs // 3
    products = np.einsum("nc,nc->n", normals.take(first, axis=0), normals.take(second, axis=0))
    sharp = edges.pairs[0, products < 4 * np.cos(_SHARP) * areas[first] * areas[second]]
    ends = np.c_[edges.starts[sharp], edges.ends[sharp]]
    chain = (
        _smooth_chains(surface, ends) if designed else components(len(surface.points), *ends.T)[ends[:, 0]]
    )
    sizes = lengths(surface.points[edges.ends[sharp]] - surface.points[edges.starts[sharp]])
    is_long = np.bincount(chain, sizes)[chain] > _SHORTEST * surface.diagonal
    sharp, chain = sharp[is_long], chain[is_long]
    starts = surface.points[edges.starts[sharp]]
    spans = surface.points[edges.ends[sharp]] - starts
    reached, length = np.r_[0, lengths(spans).cumsum()], _SPACING * surface.diagonal
    count = min(int(reached[-1] / length), _MOST_POINTS)
    along = np.interp(
        (np.arange(count) + 0.5) / max(count, 1) * reached[-1], reached, np.arange(len(reached))
    )
    edge = along.astype(int)
    points = starts[edge] + (along - edge)[:, None] * spans[edge]
    return SharpPoints(points, unit(spans[edge]), length, chain[edge])
