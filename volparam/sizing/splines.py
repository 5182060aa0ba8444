"""Refining a spline for export, by degree elevation and then knot insertion. The map stays the same."""

import numpy as np

from volparam import limits
from volparam.errors import NotProvedError
from volparam.patches.sheets import bases_from_sheets, sheet_bases
from volparam.patches.subdivision import Subdivision
from volparam.sizing.brief import Brief, outer_surface
from volparam.sizing.cutting import Cut, check_count, demand_of, is_over, within_limits
from volparam.sizing.features import asked_field
from volparam.sizing.field import Limits
from volparam.sizing.sheets import HEXAHEDRA, analysis_cut
from volparam.spline.arrays import Array, groups_of
from volparam.spline.knots import KnotVector
from volparam.validity.spline_map import SplineMap

# A knot span may turn and wind far more than an element, so its length is measured in more steps.
_STEPS_A_SPAN = 8
# The least degrees for analysis. Linear patches lock in bending, and so do quadratic ones if they are skewed.
_OF_BLOCKS, _OF_SPLIT_TETRAHEDRA = 2, 3


def _asked_cut(brief: Brief) -> Cut:
    first = brief.first_cut(across_smooth_knots=False)
    return demand_of(first, asked_field(outer_surface(first), brief.limits, HEXAHEDRA.growth))


def _check_size(subdivision: Subdivision, pieces: Array, bases: list[KnotVector]) -> None:
    """Refuse a model that could not be read again, if each interval were in so many `pieces`."""
    sizes = np.bincount(subdivision.sheet, pieces) + [basis.size - basis.cells for basis in bases]
    by_patch = sizes[subdivision.model.topology.sheets.group].prod(axis=1)
    remedy = "give a larger --size or --size-at, or a lower --degree"
    check_count(np.rint(by_patch.sum()), limits.MODEL_POINTS, "control points", remedy)
    check_count(np.rint(by_patch.max()), limits.CONTROL_POINTS, "control points in one patch", remedy)
    check_count(np.rint(sizes.max()), limits.POINTS_PER_DIRECTION, "control points in one direction", remedy)


def _with_knots(bases: list[KnotVector], subdivision: Subdivision) -> list[KnotVector]:
    """Each sheet's basis with a single knot at each cut. A span's first interval starts at an old one."""
    is_new = np.diff(subdivision.span, prepend=-1) == 0
    by_sheet = groups_of(subdivision.sheet)
    return [basis.inserted(subdivision.ranges[rows[is_new[rows]], 0]) for basis, rows in zip(bases, by_sheet)]


def has_longer_spans(mapping: SplineMap, limits: Limits) -> bool:
    return is_over(Subdivision.at_knots(mapping.model.with_seams_joined()), limits, _STEPS_A_SPAN)


def _bases_for(brief: Brief, degree: int | None, for_analysis: bool, one_degree: bool) -> list[KnotVector]:
    """That of each sheet."""
    model = brief.mapping.model
    by_default = for_analysis and not brief.limits
    if by_default and not degree:
        degree = _OF_SPLIT_TETRAHEDRA if brief.is_split_tetrahedra else _OF_BLOCKS
    if one_degree:
        degree = max(degree or 1, *(basis.degree for basis in sheet_bases(model)))
    bases = [basis.elevated(degree or 1) for basis in sheet_bases(model)]
    subdivision = Subdivision.at_knots(model)
    if by_default or brief.limits:
        cut = analysis_cut(brief, across_smooth_knots=False) if by_default else _asked_cut(brief)
        _check_size(cut.subdivision, cut.subdivision.whole_pieces(cut.demand), bases)
        subdivision = within_limits(cut.met(), brief.limits, _STEPS_A_SPAN).subdivision
    _check_size(subdivision, np.ones(len(subdivision)), bases)
    return _with_knots(bases, subdivision)


def refined(
    brief: Brief, degree: int | None, for_analysis: bool = False, one_degree: bool = False
) -> SplineMap:
    """The map with at least this `degree`, and knot spans within the brief's limits. It is proved again.

    Without limits, one `for_analysis` gets the sizes of finite elements. With `one_degree`, all axes get the
    highest.
    """
    mapping, model = brief.mapping, brief.mapping.model
    bases = _bases_for(brief.origin or brief, degree, for_analysis, one_degree)
    finer = SplineMap(model.rebased(bases_from_sheets(model.topology, bases)))
    if finer.model is model:
        return mapping
    if mapping.certificate.valid and not finer.certificate.valid:
        raise NotProvedError(
            "the refined spline cannot be proved, as rounding decides the sign of its det J somewhere; "
            "give a larger --size or a lower --degree, or solve it with a higher --delta"
        )
    return finer
