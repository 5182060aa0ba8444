"""Stage 2: remove every fold, adding knots where the net is too coarse for that.

On each net, the warm start and then the paper's coarse-to-fine method work until the certificate proves the
map. If they fail, the knot spans under the folds are halved and they start again; this stands in for the
paper's local offset functions (section 4.2.4). Last, the lowest det J of the proved map is raised.
"""

from contextlib import suppress

import numpy as np

from volparam.errors import OutOfTimeError
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.patches.refine import net_in_words, refined_at, room_to_refine
from volparam.patches.split_tetrahedra import is_unstructured
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array
from volparam.stages.bijective.coarse_to_fine import coarse_to_fine, rank_of
from volparam.stages.bijective.lowest_det import raise_lowest_det
from volparam.stages.bijective.unfold import raise_everywhere
from volparam.stages.bijective.warm_start import untangled
from volparam.validity.certificate import determinants_at
from volparam.validity.quality import folded_share
from volparam.validity.spline_map import SplineMap

_REFINEMENTS = 7
# Factors on λ for the whole interior's problems, which stop once the sub-domains can finish the job.
_POOLED_FAIRNESS, _FEW_CELLS = (10, 1, 0.3, 0.1, 0.03, 0.01), 10
# A fold that descent leaves this deep, or over this many cells, calls for knots rather than for IPOPT.
_DEEP_FOLD, _MANY_CELLS = -0.02, 100


def _pooled(model: UnitModel, options: Options, monitor: Monitor) -> Array:
    """Control points from the max-min problem on the whole interior, with less and less fairness."""
    points, unproved = model.scaled.points, model.restore(model.scaled.points).certificate.unproved_cells
    for fairness in _POOLED_FAIRNESS:
        if unproved <= _FEW_CELLS or monitor.out_of_time():
            break
        trial = raise_everywhere(model, points, fairness, options, monitor)
        left = model.restore(trial).certificate.unproved_cells
        monitor.tell("detail", f"unproved cells: {unproved} to {left}")
        if left < unproved:
            points, unproved = trial, left
        elif unproved <= _MANY_CELLS:
            break
    return points


def _on_present_knots(mapping: SplineMap, options: Options, may_refine: bool, monitor: Monitor) -> SplineMap:
    """The best map on this net. If it `may_refine`, a deep fold is left for more knots and not for IPOPT."""
    if not mapping.model.space.free.any() or monitor.out_of_time():
        return mapping
    model = UnitModel(mapping, even=True)
    points = model.scaled.points
    # A sample that folds saves a proof.
    if options.warm_start and (folded_share(mapping) > 0 or not mapping.certificate.valid):
        points = untangled(model, monitor)
        started = model.restore(points)
        valid, lowest = rank_of(started)
        stuck = lowest < _DEEP_FOLD or len(np.unique(started.certificate.unproved.cell)) > _MANY_CELLS
        if may_refine and stuck and not valid or monitor.out_of_time():
            return started
    if not options.warm_start:
        points = _pooled(model, options, monitor)
    return coarse_to_fine(model, points, options, 2 if options.warm_start else 4, monitor)


def _worst_first(mapping: SplineMap) -> Array:
    params = mapping.certificate.unproved.params
    return params[np.argsort(determinants_at(mapping.scaled(), params))]


def without_folds(mapping: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
    """A valid map with the same boundary, or the best attempt if none was found."""
    attempts = []
    for refinements in range(_REFINEMENTS + 1):
        room = room_to_refine(mapping.model, options.max_control_points)
        may_refine = options.auto_refine and room and refinements < _REFINEMENTS
        attempts.append(mapping := _on_present_knots(mapping, options, may_refine, monitor))
        if mapping.certificate.valid or monitor.out_of_time() or not may_refine:
            break
        finer = refined_at(mapping.model, _worst_first(mapping), options.max_control_points)
        if finer is None:
            break
        before, after = net_in_words(mapping.model), net_in_words(finer)
        monitor.tell("note", f"the {before} net is too coarse; inserted knots to make it {after}")
        mapping = SplineMap.surveyed(finer)
    return max(attempts, key=rank_of)


def bijective_stage(mapping: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
    """As `without_folds`, and then with the lowest det J raised."""
    best = without_folds(mapping, options, monitor)
    if best.certificate.valid and best.model.space.free.any() and not monitor.out_of_time():
        with suppress(OutOfTimeError):
            # In split tetrahedra, a higher det J than δ would be bought with worse angles.
            return raise_lowest_det(best, options, monitor, only_delta=is_unstructured(best.model))
    return best
