"""Stage 3: the least distorted map that can be proved, or the one that serves an analysis best.

The paper minimises ∫ D_con² (eq. 14) and stops. An integral hardly notices small regions, so two steps
follow: a penalty on the worst samples, and bounds on det J. Each may give back a little of the gain. If the
result has no lower energy than the start, the start is kept.
"""

from dataclasses import replace

import numpy as np

from volparam.errors import OutOfTimeError
from volparam.optimize.unit_model import ENERGY_REACH
from volparam.options import Options
from volparam.patches.split_tetrahedra import is_unstructured
from volparam.runtime.monitor import Monitor
from volparam.stages.bijective.lowest_det import raise_lowest_det
from volparam.stages.mips.angles import keep_angles, raise_angles
from volparam.stages.mips.bounds import DetBounds
from volparam.stages.mips.patchwise import minimise_patchwise
from volparam.stages.mips.search import MipsSearch, accurate_energy
from volparam.validity.spline_map import SplineMap

# The error estimate weighs the sizes of elements for itself, so only this share of the lowest det J is held.
_KEPT_FOR_ACCURACY = 0.4


def mend_worst_points(search: MipsSearch, most_energy: float = np.inf, converged: bool = True) -> None:
    """One patch has a floor on κ to aim at. Several have none, but their angles are free.

    The integral is not raised above `most_energy`, and is lowered first unless it has `converged`.
    """
    if search.mapping.model.lone:
        search.lower_worst_samples(converged, most_energy)
        return
    if not converged:
        search.minimise()
    raise_angles(search, most_energy)


def _minimise_and_bound(search: MipsSearch, bounds: DetBounds) -> None:
    options, monitor, start_points = search.options, search.monitor, search.points
    search.minimise()
    if options.volume_weight and not monitor.out_of_time():
        search.weigh_volume()
        search.minimise()
    if options.objective == "accuracy":
        search.lower_error()
    elif not monitor.out_of_time():
        mend_worst_points(search, search.integral(start_points))
        bounds.cut_tails()
    if not monitor.out_of_time():
        unbounded = search.points
        bounds.enforce(most_energy=search.integral(start_points))
        # Where det J must be 0, so must the scaled Jacobian.
        has_free_angles = not search.mapping.model.lone and not search.model.weak_places()
        if has_free_angles and options.objective == "mips" and keep_angles(search, unbounded):
            bounds.keep_delta()
            monitor.gains.pop("mips", None)


def _improved(search: MipsSearch, is_smooth: bool) -> SplineMap:
    """The search's best map, or the one it started from if that has the lower energy."""
    start, start_points, options, monitor = search.mapping, search.points, search.options, search.monitor
    bounds = DetBounds(search, _KEPT_FOR_ACCURACY if options.objective == "accuracy" else 1.0)
    if (
        options.objective == "mips"
        and not options.volume_weight
        and (is_smooth or is_unstructured(start.model))
    ):
        minimise_patchwise(search, bounds.low)
        bounds.keep_delta()
    else:
        _minimise_and_bound(search, bounds)
    if not search.model.weak_places() and search.integral() < 0.5 * search.integral(start_points):
        return search.mapping
    # A small gain could be an artefact of the working quadrature, so the reported one decides.
    objective = replace(search.density, cap_weight=0.0, range_weight=0.0, angle_weight=0.0)
    now, before = (accurate_energy(search.model.at(net), objective) for net in (search.points, start_points))
    if now <= before:
        return search.mapping
    monitor.gains.pop("mips", None)
    return start


def mips_stage(mapping: SplineMap, options: Options, monitor: Monitor, is_smooth: bool = False) -> SplineMap:
    """A proved map whose energy is no higher than that of the valid `mapping`, unless δ demands it.

    One that `is_smooth` already, from its layout, gets only the short descents that split tetrahedra get.
    """
    if not mapping.model.space.free.any() or monitor.out_of_time():
        return mapping
    if (mapping.certificate.lower_bound or 0) < options.delta:
        mapping = raise_lowest_det(mapping, options, monitor, only_delta=True)
    # Easing the energy near singular places can cost more there than it gains; then ease it less.
    for reach in (ENERGY_REACH, ENERGY_REACH / 5):
        if monitor.out_of_time():
            break
        search = MipsSearch(mapping, options, monitor, reach)
        try:
            found = _improved(search, is_smooth)
        except OutOfTimeError:
            return search.mapping
        if found is not mapping or not search.model.weak_places() or search.must_stop():
            return found
    return mapping
