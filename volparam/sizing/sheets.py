"""The cuts through a model's sheets that make it fit for analysis."""

import numpy as np

from volparam.sizing.brief import Brief, outer_surface
from volparam.sizing.cutting import Cut, demand_of
from volparam.sizing.features import Resolution

HEXAHEDRA = Resolution(
    overall=0.14, wall=0.8, shell=1.3, concave=0.53, corner=0.22, smallest=0.002, growth=0.9, turn=0.8
)
# With reduced integration, a single layer of elements has hourglass modes.
_LAYERS = 2
# All sizes are scaled by steps until the count of elements is within these, unless the user's size says no.
# Fewer would save no time that anyone notices, and more would be too many for a first look.
_FEWEST, _MOST = 150, 100_000
_STEP, _MOST_STEPS = 1.15, 25


def _with_layers(cut: Cut) -> Cut:
    """So that no element reaches through a whole wall, from one outer side to the opposite one."""
    topology, sheet = cut.subdivision.model.topology, cut.subdivision.sheet
    through = topology.sheets.group[topology.outer.reshape(-1, 3, 2).all(axis=2)]
    shares = cut.demand / np.bincount(sheet, cut.demand)[sheet]
    return cut.at_least(_LAYERS * np.isin(sheet, through) * shares)


def analysis_cut(brief: Brief, across_smooth_knots: bool) -> Cut:
    """The demand of quadratic hexahedra, which serves for knot cells too. It is yet to be met."""
    first = brief.first_cut(across_smooth_knots)
    wanted = demand_of(first, brief.field(outer_surface(first), HEXAHEDRA), brief.resolved(HEXAHEDRA).turn)
    fewest = _FEWEST if brief.coarsening(HEXAHEDRA) == 1 else 0
    most = np.inf if brief.limits else _MOST
    cut = _with_layers(wanted)
    scale = _STEP if cut.size < fewest else 1 / _STEP
    for _ in range(_MOST_STEPS):
        if cut.size >= fewest if scale > 1 else cut.size <= most:
            break
        wanted = Cut(wanted.subdivision, scale * wanted.demand)
        cut = _with_layers(wanted)
    return cut
