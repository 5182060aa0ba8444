"""The cuts through a model's sheets that make it fit for analysis."""

import numpy as np

from volparam.patches.subdivision import Subdivision
from volparam.sizing.brief import Brief
from volparam.sizing.cutting import Cut, demand_of
from volparam.sizing.features import Resolution

HEXAHEDRA = Resolution(
    overall=0.1, wall=0.6, shell=1.5, concave=0.35, corner=0.3, smallest=0.002, growth=0.6, turn=0.8
)
# Without a size from the user, features are given up until there are at most so many elements.
MOST_BY_DEFAULT = 100_000
_COARSER, _COARSENING_ROUNDS = 0.85, 20
LAYERS = 2


def _two_layers(probe: Subdivision) -> np.ndarray:
    """The demand that keeps an element from reaching through a whole wall, from one outer side to another."""
    topology = probe.model.topology
    through = topology.sheets.group[topology.outer.reshape(-1, 3, 2).all(axis=2)]
    return LAYERS * np.isin(probe.sheet, through)


def analysis_cut(brief: Brief, across_smooth_knots: bool) -> Cut:
    """The demand of quadratic hexahedra, which serves for knot cells too. It is yet to be met."""
    first = brief.first_cut(across_smooth_knots)
    cut = demand_of(first, brief.field(first, HEXAHEDRA), brief.resolved(HEXAHEDRA).turn)
    probe = cut.subdivision
    totals = np.bincount(probe.sheet, cut.demand)[probe.sheet]
    cut = cut.at_least(_two_layers(probe) * cut.demand / totals)
    for _ in range(_COARSENING_ROUNDS):
        if brief.limits or cut.size <= MOST_BY_DEFAULT:
            break
        cut = Cut(probe, _COARSER * cut.demand)
    return cut
