"""The cuts through a model's sheets that make it fit for analysis."""

import numpy as np

from volparam.sizing.brief import Brief, outer_surface
from volparam.sizing.cutting import Cut, demand_of
from volparam.sizing.features import Resolution

HEXAHEDRA = Resolution(
    overall=0.21,
    wall=0.27,
    wall_power=0.25,
    shell=1.3,
    neck=0.5,
    concave=0.53,
    corner=0.16,
    smallest=0.002,
    growth=0.9,
    turn=0.8,
)
# Each sheet of a polycube passes some feature, and carries its size right through the part. So the sizes at
# features are those of tetrahedra, from so many patches on. The overall size stays, or a shank is too stiff.
_POLYCUBE = HEXAHEDRA.coarser(2.0)._replace(overall=HEXAHEDRA.overall, corner=0.48, growth=1.5, turn=1.2)
_MANY_PATCHES = 150
# With reduced integration, a single layer of elements has hourglass modes.
_LAYERS = 2
# Without a size from the user, all are made larger by steps until there are at most so many elements.
_MOST_BY_DEFAULT, _COARSER, _COARSENING_ROUNDS = 100_000, 1.15, 25


def _with_layers(cut: Cut) -> Cut:
    """So that no element reaches through a whole wall, from one outer side to the opposite one."""
    topology, sheet = cut.subdivision.model.topology, cut.subdivision.sheet
    through = topology.sheets.group[topology.outer.reshape(-1, 3, 2).all(axis=2)]
    shares = cut.demand / np.bincount(sheet, cut.demand)[sheet]
    return cut.at_least(_LAYERS * np.isin(sheet, through) * shares)


def analysis_cut(brief: Brief, across_smooth_knots: bool) -> Cut:
    """The demand of quadratic hexahedra, which serves for knot cells too. It is yet to be met."""
    first = brief.first_cut(across_smooth_knots)
    is_polycube = brief.fit and brief.fit.is_labelled_polycube and brief.fit.layout == "polycube"
    sizes = _POLYCUBE if is_polycube and brief.mapping.model.space.count >= _MANY_PATCHES else HEXAHEDRA
    wanted = demand_of(first, brief.field(outer_surface(first), sizes), brief.resolved(sizes).turn)
    for rounds in range(_COARSENING_ROUNDS):
        cut = _with_layers(Cut(wanted.subdivision, wanted.demand / _COARSER**rounds))
        if brief.limits or cut.size <= _MOST_BY_DEFAULT:
            break
    return cut
