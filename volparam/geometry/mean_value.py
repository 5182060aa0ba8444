"""Mean value coordinates (Floater, "Mean Value Coordinates"), for a plane region that may have holes.

They write a point as a weighted sum of the outline's corners. The same weights on a moved outline say where
the point goes, smoothly, and exactly if the move is affine. A corner's weight is the sum of the tangents of
the half angles on either side of it, over its distance.
"""

import numpy as np

from volparam.spline.arrays import Array


def mean_value_weights(polygons: list[Array], points: Array) -> Array:
    """The weights (points, corners) with which the outline's corners give each of the `points` (n,).

    `polygons` are the region's loops, each (m,) and with the region on its left.
    """
    weights = []
    for polygon in polygons:
        # The nudge keeps points off the outline, where the formula is 0 / 0.
        spokes = polygon - points[:, None] + 1e-9 * np.abs(polygon - polygon[0]).max() * np.exp(1j)
        halves = np.tan(np.angle(np.roll(spokes, -1, axis=1) / spokes) / 2)
        weights.append((halves + np.roll(halves, 1, axis=1)) / np.abs(spokes))
    joined = np.concatenate(weights, axis=1)
    return joined / joined.sum(axis=1, keepdims=True)
