"""Keeping the promise that a model which came in valid is never made worse."""

from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.unit_model import reference_box
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.stages.mips.search import accurate_energy
from volparam.stages.mips.stage import mips_stage
from volparam.validity.quality import Quality, folded_share, measure_quality
from volparam.validity.spline_map import SplineMap

# The shares of the way from the given map to its result that are tried, until no figure is worse.
_SHARES_OF_THE_WAY = (0.7, 0.4, 0.15)
_ROUNDING = 1e-9


def _of_one_patch(given: SplineMap, result: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
    """One patch is solved from its faces alone, so its given inside is only a second start."""
    if given.model.space.size != result.model.space.size:
        return result
    density = Density(pointwise.MIPS, reference_box(given.survey, options.reference))
    before, after = (accurate_energy(mapping.scaled(), density) for mapping in (given, result))
    if after <= before * (1 + _ROUNDING) or not given.certificate.valid:
        return result
    monitor.tell("note", "starting again from the given inside, which is better")
    return mips_stage(given, options, monitor)


def _of_several(given: SplineMap, result: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
    # Samples show a fold at a small part of the cost of the certificate.
    if folded_share(given) > 0 or not given.certificate.valid:
        return result
    if given.model.space.size != result.model.space.size:
        given = SplineMap.surveyed(given.model.rebased(result.model.space.bases))
    before = measure_quality(given)

    def no_worse(found: Quality) -> bool:
        # The figure is against the patches' own boxes, which --reference cube gives up.
        as_even = options.reference == "cube" or found.mips <= before.mips * (1 + _ROUNDING)
        return as_even and found.scaled_jacobian_min >= before.scaled_jacobian_min - _ROUNDING

    lacks_delta = before.dvol_inner_min < options.delta and not given.survey.singular()
    if lacks_delta or no_worse(measure_quality(result)):
        return result
    monitor.gains.clear()
    for share in _SHARES_OF_THE_WAY:
        trial = given.with_points(given.model.points + share * (result.model.points - given.model.points))
        if no_worse(measure_quality(trial)) and trial.certificate.valid:
            return trial
    monitor.tell("note", "keeping the given map, as no change was better by every figure")
    return given


def no_worse_than(given: SplineMap, result: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
    """The `result`, or as much of it as leaves the distortion and the lowest scaled Jacobian no worse.

    A δ that the given map lacks comes first, and so does another objective: the user asked for those.
    """
    if options.objective != "mips" or options.volume_weight or result is given:
        return result
    return (_of_one_patch if given.model.lone else _of_several)(given, result, options, monitor)
