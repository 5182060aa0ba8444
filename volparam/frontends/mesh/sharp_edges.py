"""A mesh's sharp edges."""

from dataclasses import dataclass

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array, lengths, unit

# An edge is sharp if its triangles' normals are further apart than this.
_SHARP = np.radians(40)
# Chains of them shorter than this share of the diagonal are the roughness of a scan.
_SHORTEST = 0.1
# Points on sharp edges lie this share of the diagonal apart, unless that would give more than this many.
_SPACING, _MOST_POINTS = 0.004, 6000


@dataclass(frozen=True)
class SharpPoints:
    """`points` (n, 3) with their edges' unit `tangents`, each standing for an edge of this `length`."""

    points: Array
    tangents: Array
    length: float


NO_SHARP_POINTS = SharpPoints(np.zeros((0, 3)), np.zeros((0, 3)), 0.0)


def sharp_points(surface: Triangles) -> SharpPoints:
    """Points spread evenly along the sharp edges of a closed surface."""
    edges, normals, areas = surface.edges, surface.doubled_areas, surface.areas
    first, second = edges.pairs // 3
    products = np.einsum("nc,nc->n", normals.take(first, axis=0), normals.take(second, axis=0))
    sharp = edges.pairs[0, products < 4 * np.cos(_SHARP) * areas[first] * areas[second]]
    chain = components(len(surface.points), edges.starts[sharp], edges.ends[sharp])[edges.starts[sharp]]
    sizes = lengths(surface.points[edges.ends[sharp]] - surface.points[edges.starts[sharp]])
    sharp = sharp[np.bincount(chain, sizes)[chain] > _SHORTEST * surface.diagonal]
    starts = surface.points[edges.starts[sharp]]
    spans = surface.points[edges.ends[sharp]] - starts
    reached, length = np.r_[0, lengths(spans).cumsum()], _SPACING * surface.diagonal
    count = min(int(reached[-1] / length), _MOST_POINTS)
    along = np.interp(
        (np.arange(count) + 0.5) / max(count, 1) * reached[-1], reached, np.arange(len(reached))
    )
    edge = along.astype(int)
    return SharpPoints(starts[edge] + (along - edge)[:, None] * spans[edge], unit(spans[edge]), length)
