"""A start from an earlier result, in place of the harmonic map.

In a design loop the boundary changes little from one solve to the next. The earlier inside is turned to match
the new patches, carried onto their knots, and moved by the harmonic extension of the boundary's change. If
that is near a minimum, a few steps of MIPS finish the job.
"""

import itertools

import numpy as np

from volparam.boundary.earlier import Earlier
from volparam.errors import InputError
from volparam.options import Options
from volparam.patches.model import Model
from volparam.patches.sheets import bases_from_sheets, sheet_bases
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import extent
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.knots import unify
from volparam.spline.tensor import Spline
from volparam.stages.bijective.lowest_det import raise_lowest_det
from volparam.stages.harmonic import harmonic_extension
from volparam.stages.mips.bounds import DetBounds
from volparam.stages.mips.search import MipsSearch
from volparam.stages.mips.stage import mend_worst_points
from volparam.validity.spline_map import SplineMap

# A start whose energy falls by more than this was not near a finished map.
_SMALL_GAIN = 0.1
# A control point that moves by less than this share of the diagonal owes that to rounding.
_UNMOVED = 1e-9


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


def require_same_layout(model: Model, earlier: Model) -> None:
    if (count := earlier.space.count) != model.space.count:
        raise InputError(
            f"the start has {count} patch{'es' if count > 1 else ''} and this model {model.space.count}; "
            "give --initial an earlier result of the same layout"
        )


def _with_earlier_knots(model: Model, earlier: list[Spline], most_control_points: int) -> Model:
    """The model with the knots that the earlier solve added, if it has no others and they fit."""
    merged = [
        [unify(pair, KNOT_PRECISION)[0] for pair in zip(bases, old.bases)]
        for bases, old in zip(model.space.bases, earlier)
    ]
    sizes = np.array([[basis.size for basis in bases] for bases in merged])
    of_sheet = np.zeros(sizes.size, dtype=int)
    of_sheet[model.topology.sheets.group] = sizes
    conforms = (of_sheet[model.topology.sheets.group] == sizes).all()
    nested = sizes.tolist() == [list(old.shape) for old in earlier]
    if conforms and nested and sizes.prod(axis=1).sum() <= most_control_points:
        firsts = np.unique(model.topology.sheets.group, return_index=True)[1].tolist()
        sheets = [merged[first // 3][first % 3] for first in firsts]
        if any(new.size != old.size for new, old in zip(sheets, sheet_bases(model))):
            return model.rebased(bases_from_sheets(model.topology, sheets))
    return model


def _carried_over(mapping: SplineMap, earlier: Model, most_control_points: int) -> SplineMap:
    """The earlier interior, moved by the harmonic extension of the boundary's change.

    Knots that the earlier solve added are kept while the net stays within `most_control_points`.
    """
    require_same_layout(mapping.model, earlier)
    turned = [_turned_like(old, new) for old, new in zip(earlier.patches, mapping.model.patches)]
    model = _with_earlier_knots(mapping.model, turned, most_control_points)
    mapping = mapping if model is mapping.model else SplineMap.surveyed(model)
    copies = [
        new.through(old.grid([b.greville for b in new.bases])) for old, new in zip(turned, model.patches)
    ]
    copy = model.space.mean([patch.points for patch in copies])
    return mapping.with_points(copy + harmonic_extension(model, model.points - copy, 1e-2)[0])


def _is_where_it_was(model: Model, earlier: Model) -> bool:
    reach = _UNMOVED * extent(model.points)
    return all(
        new.shape == old.shape and np.abs(new.points - old.points).max() <= reach
        for new, old in zip(model.patches, earlier.patches)
    )


def carried_stage(
    mapping: SplineMap, earlier: Earlier, options: Options, monitor: Monitor
) -> tuple[SplineMap, bool]:
    """For a layout that was carried with its inside: the map, and whether it needs no further stage.

    It is left as it is, so that it depends smoothly on the shape, unless it misses δ or the options are new.
    """
    if not (mapping.certificate.valid and earlier.followed(options)):
        return mapping, False
    has_moved = not np.array_equal(mapping.model.points, earlier.model.points)
    if (
        has_moved
        and mapping.model.space.free.any()
        and (mapping.certificate.lower_bound or 0) < options.delta
    ):
        mapping = raise_lowest_det(mapping, options, monitor, only_delta=True)
    return mapping, True


def initial_stage(
    mapping: SplineMap, earlier: Earlier, options: Options, monitor: Monitor
) -> tuple[SplineMap, bool]:
    """The earlier map fitted to the new boundary, and whether it is proved and needs no further stage.

    After a small change, the last steps of MIPS and one proof are all the work there is.
    """
    start = _carried_over(mapping, earlier.model, options.max_control_points if options.auto_refine else 0)
    if _is_where_it_was(start.model, earlier.model) and earlier.followed(options):
        return start, start.certificate.valid
    plain_mips = options.objective == "mips" and not options.volume_weight and options.warm_start
    if not plain_mips or not start.model.space.free.any():
        return start, False
    search = MipsSearch(start, options, monitor)
    before = search.integral()
    if not np.isfinite(before):
        return start, False
    bounds = DetBounds(search)
    bounds.cut_tails(lowest_too=True)
    bounds.hold()
    mend_worst_points(search, converged=False)
    near = search.mapping is not start and search.integral() > (1 - _SMALL_GAIN) * before
    finished = near and bounds.enforce().lowest >= options.delta
    return search.mapping, finished
