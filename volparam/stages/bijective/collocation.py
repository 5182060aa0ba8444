"""Collocation points, at which the max-min problem holds det J (eq. 9 and section 4.2.3).

Points go only into sub-cells whose Bernstein coefficients fall short of δ. As in the paper, more go where the
gradient of det J is steep. There are far fewer than the paper's 2³ˡ⁺⁹ a cell: each sub-cell gets its lowest
point and about eight more, since the certificate finds whatever they miss.
"""

import math

import numpy as np

from volparam.optimize.unit_model import UnitModel
from volparam.patches.model import Model
from volparam.patches.space import in_patch, patch_of
from volparam.spline.arrays import Array, lengths, mesh
from volparam.validity.certificate import Suspects, determinants_at
from volparam.validity.determinant import determinant_boxes, determinant_orders
from volparam.validity.spline_map import SplineMap

_POINTS_PER_SUBCELL = 8
_MOST_SUBCELLS, _MOST_COEFFICIENTS = 2000, 1_500_000
# Steps of a low-discrepancy sequence in the cube: powers of the inverse root of x⁴ = x + 1.
_STRIDES = 1.2207440846057596 ** -np.arange(1, 4)


def weak_subcells(model: UnitModel, mapping: SplineMap, level: int, delta: float) -> Suspects:
    """The sub-cells, `level` halvings deep, in which det J falls short of δ or is unproved."""
    certificate, space, units, parts = mapping.certificate, model.space, mapping.survey.units, []
    cells = np.flatnonzero(certificate.cell_bounds < delta)
    for stack, rows in space.by_stack(space.patch_of_cell(cells)):
        most = max(_MOST_COEFFICIENTS // math.prod(determinant_orders(stack)) // 8, 4)
        for start in range(0, len(rows), step := most // 4):
            boxes = determinant_boxes(mapping.model, cells[rows[start : start + step]], units)
            for _ in range(level):
                boxes = boxes.halved_along(0).halved_along(1).halved_along(2)
                lower = boxes.lower_bounds()
                boxes = boxes[np.argsort(lower)[: min(most, (lower < delta).sum())]]
            parts.append(Suspects.of(boxes, space))
    weak = Suspects.joined(parts)
    demand = delta * model.demand(weak.params, delta)
    det = determinants_at(mapping.model, weak.params) / units[patch_of(weak.params)]
    shortfall = np.where(demand > 0, demand - det, 0)
    worst_first = np.argsort(-shortfall)[: min(_MOST_SUBCELLS, (shortfall > 0).sum())]
    return Suspects.joined([weak[worst_first], certificate.unproved])


def collocation_points(scaled: Model, subcells: Suspects) -> Array:
    """Points (n, 4): each sub-cell's lowest, and more in its octants the steeper det J is there."""
    size = (subcells.end - subcells.start)[:, None] / 2
    octants = subcells.start[:, None] + size * mesh([np.arange(2)] * 3)
    probes = octants[:, :, None] + size[:, :, None] * (0.5 + 0.25 * np.r_[np.eye(3), -np.eye(3)])
    patches = patch_of(subcells.params)
    det = determinants_at(scaled, in_patch(patches.repeat(8 * 6), probes.reshape(-1, 3))).reshape(-1, 8, 2, 3)
    slope = lengths((det[:, :, 0] - det[:, :, 1]) / size)
    steepest = slope.max(axis=1, keepdims=True)
    density = np.exp(-4 * (slope / np.maximum(steepest, 1e-300) - 1) ** 2)
    counts = np.ceil(_POINTS_PER_SUBCELL * density / density.sum(axis=1, keepdims=True)).astype(int)
    subcell, octant, rank = np.nonzero(np.arange(_POINTS_PER_SUBCELL) < counts[..., None])
    spread = octants[subcell, octant] + size[subcell, 0] * ((0.5 + rank[:, None] * _STRIDES) % 1)
    return np.r_[subcells.params, in_patch(patches[subcell], spread)]
