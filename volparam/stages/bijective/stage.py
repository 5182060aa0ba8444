"""Stage 2: remove every fold, adding knots where the net is too coarse for that."""

from contextlib import suppress

import numpy as np

from volparam.errors import OutOfTimeError
from volparam.optimize.unit_model import UnitModel
from volparam.options import Options
from volparam.patches.refine import net_in_words, refined_at, room_to_refine
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array
from volparam.stages.bijective.collocation import collocation_points, weak_subcells
from volparam.stages.bijective.lowest_det import raise_lowest_det
from volparam.stages.bijective.subdomains import subdomains
from volparam.stages.bijective.unfold import raise_everywhere, raise_minimum
from volparam.stages.bijective.warm_start import untangled
from volparam.validity.certificate import determinants_at
from volparam.validity.quality import folded_share
from volparam.validity.spline_map import SplineMap

_PASSES_PER_LEVEL = 3
_REFINEMENTS = 7
# Factors on λ for the whole interior's problems, which stop once the sub-domains can finish the job.
_POOLED_FAIRNESS, _FEW_CELLS = (10, 1, 0.3, 0.1, 0.03, 0.01), 10
# A fold that descent leaves this deep, or over this many cells, calls for knots rather than for IPOPT.
_DEEP_FOLD, _MANY_CELLS = -0.02, 100


def _rank(mapping: SplineMap) -> tuple[bool, float]:
    """Orders attempts: valid before invalid, then by the lowest det J."""
    certificate = mapping.certificate
    if not certificate.finished:
        return False, -np.inf
    return certificate.valid, certificate.fold.det if certificate.fold else certificate.lower_bound or 0.0


def _max_min(model: UnitModel, points: Array, options: Options, patience: int, monitor: Monitor) -> SplineMap:
    """Coarse-to-fine collocation, one sub-domain after another. Returns the best map met."""
    mapping = best = model.restore(points)
    earlier, idle = np.zeros((0, 4)), 0
    for level in np.repeat(range(options.max_level + 1), _PASSES_PER_LEVEL).tolist():
        subcells = weak_subcells(model, mapping, level, options.delta)
        if mapping.certificate.valid or not len(subcells) or idle >= patience or monitor.out_of_time():
            break
        monitor.tell(
            "detail",
            f"level {level}: {len(subcells)} sub-cells fall short, lowest det J {_rank(mapping)[1]:.3g}",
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
        valid, lowest = _rank(best)
        idle = 0 if _rank(mapping) > (valid, lowest + 0.1 * abs(lowest)) else idle + 1
        best = max(best, mapping, key=_rank)
    return best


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
    if not mapping.model.space.free.any() or monitor.out_of_time():
        return mapping
    model = UnitModel(mapping, even=True)
    points = model.scaled.points
    # A sample that folds saves a proof.
    if options.warm_start and (folded_share(mapping) > 0 or not mapping.certificate.valid):
        points = untangled(model, monitor)
        started = model.restore(points)
        valid, lowest = _rank(started)
        stuck = lowest < _DEEP_FOLD or len(np.unique(started.certificate.unproved.cell)) > _MANY_CELLS
        if may_refine and stuck and not valid or monitor.out_of_time():
            return started
    if not options.warm_start:
        points = _pooled(model, options, monitor)
    return _max_min(model, points, options, 2 if options.warm_start else 4, monitor)


def _worst_first(mapping: SplineMap) -> Array:
    params = mapping.certificate.unproved.params
    return params[np.argsort(determinants_at(mapping.scaled(), params))]


def bijective_stage(mapping: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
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
    best = max(attempts, key=_rank)
    if best.certificate.valid and best.model.space.free.any() and not monitor.out_of_time():
        with suppress(OutOfTimeError):
            return raise_lowest_det(best, options, monitor)
    return best
