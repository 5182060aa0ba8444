"""The sizes that a user asks for, as lengths on the boundary ids of one model."""

import numpy as np

from volparam.boundary.earlier import Origin
from volparam.boundary.fit_record import FitRecord
from volparam.errors import InputError
from volparam.export_options import ExportOptions
from volparam.formats.set_names import boundary_set, named_sets
from volparam.formats.text import quoted
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.topology import Topology
from volparam.runtime.wording import in_a_row
from volparam.sizing.brief import Brief
from volparam.sizing.field import Limits
from volparam.units import Length, length_of
from volparam.validity.spline_map import SplineMap

# A user needs the whole list, within reason.
_MOST_NAMED = 60
# No export within the limits has sizes outside these shares of the diagonal. Others could overflow.
_SIZE_RANGE = 1e-12, 1e12


def _groups_called(topology: Topology, wanted: str) -> list[int]:
    """By an id, a name as the input has it, or a set's name in an export. Case counts only in a tie."""
    groups = list(ids_by_group(topology))
    by_id = [(str(group), group) for group in groups]
    by_name = [
        (topology.boundary_names[group], group) for group in groups if group in topology.boundary_names
    ]
    by_set = [(boundary_set(group), group) for group in groups]
    by_set += [(each.name, group) for each in named_sets(topology) for group in each.groups]
    for spelled in (str, str.casefold):
        for known in (by_id, by_name, by_set):
            if found := [group for name, group in known if spelled(name) == spelled(wanted.strip())]:
                return found
    names = topology.boundary_names
    choices = [f"{group} ({quoted(names[group])})" for group in groups if group in names]
    choices += _as_ranges([group for group in groups if group not in names])
    raise InputError(
        f"--size-at names {quoted(wanted)}, which is no boundary group; "
        f"choose from {in_a_row(choices, most=_MOST_NAMED)}"
    )


def _as_ranges(numbers: list[int]) -> list[str]:
    """Ascending `numbers`, with each long run as its ends."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [text for run in runs for text in ([f"{run[0]} to {run[-1]}"] if len(run) > 8 else map(str, run))]


def brief_of(
    mapping: SplineMap, options: ExportOptions, fit: FitRecord | None, origin: Origin | None = None
) -> Brief:
    """Of several sizes on one side, the smallest counts."""
    diagonal, topology = mapping.survey.diagonal, mapping.model.topology.with_seams_joined()

    def length(size: Length) -> float:
        return float(np.clip(length_of(size, diagonal), *np.multiply(_SIZE_RANGE, diagonal)))

    by_id: dict[int, float] = {}
    for wanted, size in options.sizes_by_group():
        ids = ids_by_group(topology)
        for boundary_id in (each for group in _groups_called(topology, wanted) for each in ids[group]):
            by_id[boundary_id] = min(by_id.get(boundary_id, np.inf), length(size))
    limits = Limits(length(options.size) if options.size else np.inf, by_id)
    if not (origin and origin.fits(mapping.model)):
        return Brief(mapping, limits, fit)
    first = SplineMap(origin.model_like(mapping.model))
    return Brief(mapping, limits, fit, brief_of(first, options, origin.fit))
