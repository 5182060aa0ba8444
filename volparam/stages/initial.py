"""A start from an earlier result, in place of the harmonic map."""

import itertools

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.optimize.band import Band
from volparam.optimize.mips_search import MipsSearch
from volparam.optimize.separable import INSIDE
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.knots import unify
from volparam.spline.tensor import Spline
from volparam.stages.harmonic import harmonic_extension

# A start whose energy falls by more than this was not near a finished map.
_SMALL_GAIN = 0.1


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


def _carried_over(mapping: SplineMap, earlier: Spline, most_control_points: int) -> SplineMap:
    """The earlier interior, moved by the harmonic extension of the boundary's change.

    Knots that the earlier solve added are kept while the net stays within `most_control_points`.
    """
    earlier = _turned_like(earlier, mapping.volume)
    merged = [unify(pair, KNOT_PRECISION)[0] for pair in zip(mapping.volume.bases, earlier.bases)]
    finer = tuple(basis.size for basis in merged) == earlier.shape != mapping.volume.shape
    if finer and earlier.weights.size <= most_control_points:
        mapping = SplineMap.surveyed(mapping.volume.rebased(merged))
    volume = mapping.volume
    copy = volume.through(earlier.grid([basis.greville for basis in volume.bases]))
    return mapping.with_interior(
        copy.points[INSIDE] + harmonic_extension(volume.bases, volume.points - copy.points, 1e-2)[0]
    )


def initial_stage(
    mapping: SplineMap, earlier: Spline, options: Options, monitor: Monitor
) -> tuple[SplineMap, bool]:
    """The earlier map fitted to the new boundary, and whether it is proved and needs no further stage.

    After a small change, the last steps of MIPS and one proof are all the work there is.
    """
    start = _carried_over(mapping, earlier, options.max_control_points if options.auto_refine else 0)
    if (
        min(start.volume.shape) < 3
        or options.volume_weight
        or options.objective != "mips"
        or not options.warm_start
    ):
        return start, False
    search = MipsSearch(start, options, monitor)
    before = search.integral()
    if not np.isfinite(before):
        return start, False
    band = Band(search)
    band.cut_tails(lowest_too=True)
    band.hold()
    search.lower_peaks(converged=False)
    near = search.mapping is not start and search.integral() > (1 - _SMALL_GAIN) * before
    finished = near and band.enforce().lowest >= options.delta
    return search.mapping, finished
