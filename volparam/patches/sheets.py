"""Knots along sheets: the patches that an axis passes through must all have the same ones."""

from collections.abc import Sequence

import numpy as np

from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector


def sheet_bases(model: Model) -> list[KnotVector]:
    """Each sheet's basis, as its first patch has it."""
    firsts = np.unique(model.topology.sheets.group, return_index=True)[1]
    return [model.space.bases[first // 3][first % 3] for first in firsts.tolist()]


def bases_from_sheets(topology: Topology, bases: Sequence[KnotVector]) -> list[list[KnotVector]]:
    """Each patch's bases, given one for each sheet. A patch that runs against its sheet gets it reversed."""
    both_ways = [(basis, basis.reversed()) for basis in bases]
    return [
        [both_ways[sheet][against] for sheet, against in zip(*patch)]
        for patch in zip(topology.sheets.group.tolist(), topology.sheets.opposed.tolist())
    ]


def sheet_means(topology: Topology, values: Array) -> Array:
    """Each sheet's mean of the `values` (patches, 3) of its patches' axes."""
    sheets = topology.sheets.group.ravel()
    return np.bincount(sheets, values.ravel()) / np.bincount(sheets)
