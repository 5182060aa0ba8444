"""Stage 3: the least distorted map that can be proved."""

from dataclasses import replace

from volparam.analysis.spline_map import SplineMap
from volparam.errors import OutOfTimeError
from volparam.optimize.energy import accurate_energy
from volparam.optimize.mips_search import MipsSearch
from volparam.optimize.model import ENERGY_REACH
from volparam.options import Options
from volparam.runtime.monitor import Monitor


def _improved(search: MipsSearch) -> SplineMap:
    """The search's best map, or the one it started from if that has the lower energy."""
    start, first_integral = search.mapping, search.integral()
    converged = search.run_all_steps()
    if not search.model.weak_places() and search.integral() < 0.5 * first_integral:
        return search.mapping
    # A small gain could be an artefact of the working quadrature, so the reported one decides.
    objective = replace(search.density, peak_weight=0.0)
    limit = accurate_energy(start, objective)
    return next(
        (found for found in (search.mapping, converged) if accurate_energy(found, objective) <= limit), start
    )


def mips_stage(mapping: SplineMap, options: Options, monitor: Monitor) -> SplineMap:
    """A proved map whose energy is no higher than that of `mapping`, which must be valid."""
    # Easing the energy near singular places can cost more there than it gains; then ease it less.
    for reach in (ENERGY_REACH, ENERGY_REACH / 5):
        if min(mapping.volume.shape) < 3 or monitor.out_of_time():
            break
        search = MipsSearch(mapping, options, monitor, reach)
        try:
            found = _improved(search)
        except OutOfTimeError:
            return search.mapping
        if found is not mapping or not search.model.weak_places():
            return found
    return mapping
