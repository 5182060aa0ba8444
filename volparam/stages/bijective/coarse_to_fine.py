"""The coarse-to-fine method (section 4.2.3).

At each level, the cells are subdivided once more to find where det J is not yet proved to reach δ. Those
sub-cells get collocation points, and the max-min problem is solved on one sub-domain after another. Points of
earlier levels stay, so that an old fold cannot come back.
"""

import numpy as np

from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array
from volparam.stages.bijective.collocation import collocation_points, weak_subcells
from volparam.stages.bijective.subdomains import subdomains
from volparam.stages.bijective.unfold import raise_minimum
from volparam.validity.spline_map import SplineMap

_PASSES_PER_LEVEL = 3


def rank_of(mapping: SplineMap) -> tuple[bool, float]:
    """Orders attempts: valid before invalid, then by the lowest det J."""
    certificate = mapping.certificate
    if not certificate.finished:
        return False, -np.inf
    return certificate.valid, certificate.fold.det if certificate.fold else certificate.lower_bound or 0.0


def coarse_to_fine(
    model: UnitModel, points: Array, options: Options, patience: int, monitor: Monitor
) -> SplineMap:
    """The best map met, from the `points` (n, 3). It gives up after `patience` passes without progress."""
    mapping = best = model.restore(points)
    earlier, idle = np.zeros((0, 4)), 0
    for level in np.repeat(range(options.max_level + 1), _PASSES_PER_LEVEL).tolist():
        subcells = weak_subcells(model, mapping, level, options.delta)
        if mapping.certificate.valid or not len(subcells) or idle >= patience or monitor.out_of_time():
            break
        monitor.tell(
            "detail",
            f"level {level}: {len(subcells)} sub-cells fall short, lowest det J {rank_of(mapping)[1]:.3g}",
        )
        earlier_cells = model.space.cell_of(earlier)
        for domain in subdomains(model.space, np.unique(subcells.cell)):
            if monitor.out_of_time():
                break
            fresh = collocation_points(model.at(points), subcells[np.isin(subcells.cell, domain.cells)])
            collocation = np.r_[fresh, earlier[domain.reached[earlier_cells]]]
            points = raise_minimum(model, points, domain, collocation, options, monitor)
        earlier = np.r_[earlier, subcells.params]
        mapping = model.restore(points)
        valid, lowest = rank_of(best)
        idle = 0 if rank_of(mapping) > (valid, lowest + 0.1 * abs(lowest)) else idle + 1
        best = max(best, mapping, key=rank_of)
    return best
