"""A model's control points and weights as a solver needs them, so that its material cannot part."""

from collections.abc import Sequence

import numpy as np

from volparam.geometry.connectivity import components
from volparam.patches.boundary_groups import sides_by_group
from volparam.patches.model import Model
from volparam.patches.topology import Topology, layer
from volparam.spline.arrays import Array, extent, lengths

# Neighbouring points within this share of the diagonal are one: a side or an edge is collapsed there.
COLLAPSED = 1e-9
# Weights that differ by no more than this share are equal.
EQUAL_WEIGHTS = 1e-13


def solver_numbers(model: Model) -> tuple[Array, Array]:
    """A number (n,) for each control point, and the points (m, 3). A collapsed row of a net has just one."""
    links, reach = [np.zeros((2, 0), dtype=np.intp)], COLLAPSED * extent(model.points)
    for stack in model.space.stacks:
        for side in range(6):
            nets = layer(np.moveaxis(stack.numbers[model.topology.outer[stack.patches, side]], 0, -1), side)
            for rows in (nets, nets.swapaxes(0, 1)):
                collapsed = rows[:, lengths(np.ptp(model.points[rows], axis=0)) <= reach]
                links.append(np.array([collapsed[:-1].ravel(), collapsed[1:].ravel()]))
    numbers = components(len(model.points), *np.concatenate(links, axis=1))
    return numbers, model.points[np.unique(numbers, return_index=True)[1]]


def numbers_by_group(model: Model, numbers: Array) -> dict[int, Array]:
    """The distinct ones of the control points' `numbers` (n,) that lie on each boundary group."""
    found, nets = {}, model.space.numbers
    for group, sides in sides_by_group(model.topology).items():
        on_sides = np.concatenate([layer(nets[patch], side) for patch, side in sides], axis=None)
        found[group] = np.unique(numbers[on_sides])
    return found


def weights_scaled_alike(weights: Sequence[Array], topology: Topology) -> list[Array]:
    """Each patch's weights times a factor that makes them those of the neighbour it is first reached from."""
    if not np.ptp(np.concatenate(weights, axis=None)):
        return list(weights)
    neighbours: list[list[tuple[int, float]]] = [[] for _ in weights]
    for interface in topology.interfaces:
        ratio = float(np.median(np.divide(*interface.facing(weights))))
        neighbours[interface.patch].append((interface.other_patch, ratio))
        neighbours[interface.other_patch].append((interface.patch, 1 / ratio))
    factors = [0.0] * len(weights)
    for root in (patch for patch in range(len(weights)) if not factors[patch]):
        factors[root], reached = 1.0, [root]
        for patch in reached:
            for other, ratio in neighbours[patch]:
                if not factors[other]:
                    factor = factors[patch] * ratio
                    factors[other] = factor if abs(factor - 1) > EQUAL_WEIGHTS else 1.0
                    reached.append(other)
    return [net * factor for net, factor in zip(weights, factors)]
