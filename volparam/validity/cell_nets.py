"""The Bézier nets of knot cells, from which every bound on det J is worked out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from volparam.kernels.hulls import gather_cells
from volparam.kernels.products import transform_cells
from volparam.patches.model import Model
from volparam.spline.arrays import EPS, Array, mesh

Orders = tuple[int, ...]


@cache
def offsets(orders: Orders, within: Orders) -> Array:
    """The flat indices, in a net of the shape `within`, of a block of these `orders` in its first corner."""
    return np.ravel_multi_index(tuple(mesh([np.arange(order) for order in orders]).T), within)


def net_rounding(degrees: Orders) -> float:
    """The relative error of a Bézier point, a convex combination with rounded shares."""
    return 8 * (sum(degrees) + 1) * EPS


@dataclass(frozen=True)
class CellNets:
    """Bézier nets (3 or 4, *orders, n) scaled into [-1, 1], on the cells from `start` to `end` (n, 3).

    `factor` (n,) turns a net's own det J into the map's over its patch's unit. A rational net is homogeneous.
    """

    nets: Array
    degrees: Orders
    factor: Array
    start: Array
    end: Array

    @classmethod
    def of(cls, model: Model, cells: Array, units: Array) -> CellNets:
        """For some numbered `cells` (n,) of the patches of one stack."""
        space, patches = model.space, model.space.patch_of_cell(cells)
        ((stack, _),) = space.by_stack(patches)
        members, orders = space.member_of[patches], tuple(degree + 1 for degree in stack.degrees)
        index = np.unravel_index(cells - space.first_cells[patches], stack.cells)
        firsts = [first[along] for first, along in zip(stack.first_functions, index)]
        corners = np.ravel_multi_index((members, *firsts), stack.numbers.shape)
        live = offsets(orders, stack.shape)
        net, reach = np.empty((3, len(live), len(cells))), np.empty(len(cells))
        gather_cells(model.points, stack.numbers.ravel(), corners, live, net, reach)
        if stack.rational:
            weights = stack.weights.take(live[:, None] + corners)
            weights /= weights.max(axis=0)
            net = np.concatenate([net * weights, weights[None]])
        before = len(net)
        for extraction, along, order in zip(stack.extraction, index, orders):
            source = net.reshape(before, order, -1, len(cells))
            net = np.zeros(source.shape)
            transform_cells(np.ascontiguousarray(extraction[members, along].transpose(1, 2, 0)), source, net)
            before *= order
        start, end = (
            np.stack([breaks[members, along + step] for breaks, along in zip(stack.breaks, index)], axis=1)
            for step in (0, 1)
        )
        factor = reach**3 / units[patches] / (end - start).prod(axis=1)
        return cls(net.reshape(-1, *orders, len(cells)), stack.degrees, factor, start, end)
