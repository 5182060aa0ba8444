"""A start from an earlier result, in place of the harmonic map."""

import itertools

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.optimize.separable import INSIDE
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.knots import unify
from volparam.spline.tensor import Spline
from volparam.stages.harmonic import harmonic_extension


def _turned_like(earlier: Spline, volume: Spline) -> Spline:
    """The earlier volume with its axes swapped and reversed to match the new one's best."""
    old, new = (spline.grid([np.linspace(0, 1, 5)] * 3) for spline in (earlier, volume))
    old, new = old - old.mean(axis=(0, 1, 2)), new - new.mean(axis=(0, 1, 2))
    reversals = [axes for count in range(4) for axes in itertools.combinations(range(3), count)]
    order, axes = max(
        itertools.product(itertools.permutations(range(3)), reversals),
        key=lambda turn: np.vdot(np.flip(old.transpose(*turn[0], 3), turn[1]), new),
    )
    return earlier.transposed(order).reversed(*axes)


def carried_over(mapping: SplineMap, earlier: Spline, most_control_points: int) -> SplineMap:
    """The earlier interior, moved by the harmonic extension of the boundary's change.

    Knots that the earlier solve added are kept while the net stays within `most_control_points`.
    """
    earlier = _turned_like(earlier, mapping.volume)
    merged = [unify(pair, KNOT_PRECISION)[0] for pair in zip(mapping.volume.bases, earlier.bases)]
    finer = tuple(basis.size for basis in merged) == earlier.shape != mapping.volume.shape
    if finer and earlier.weights.size <= most_control_points:
        mapping = SplineMap(mapping.volume.rebased(merged))
    volume = mapping.volume
    copy = volume.through(earlier.grid([basis.greville for basis in volume.bases]))
    return mapping.with_interior(
        copy.points[INSIDE] + harmonic_extension(volume.bases, volume.points - copy.points)[0]
    )
