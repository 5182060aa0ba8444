"""Making patches that meet share their knots, weights and control points.

Knots are merged along each sheet, which is exact. A patch's weights may be scaled by any factor without
changing it, so factors spread from patch to patch until neighbours agree. Control points that meet are then
averaged.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.patches.connected import EQUAL_WEIGHTS, weights_scaled_alike
from volparam.patches.model import Model
from volparam.patches.space import Space
from volparam.patches.topology import Topology, layer
from volparam.runtime.monitor import tick
from volparam.spline.arrays import EPS, Array
from volparam.spline.knots import KnotVector, unify
from volparam.spline.tensor import Spline

# Weights that differ by no more than this share are equal but for printing.
_PRINTED = 1e-3


def _alike(first: KnotVector, second: KnotVector) -> bool:
    """Equal, but for the rounding that reversing a basis brings."""
    same_size = first.degree == second.degree and first.size == second.size
    return same_size and np.abs(first.knots - second.knots).max() <= 4 * EPS


def _with_common_knots(patches: Sequence[Spline], topology: Topology, snap: float) -> list[Spline]:
    """Each sheet gets the smallest basis that holds all of its patches'. Knots within `snap` become one."""
    sheets = topology.sheets
    given_bases, common = ([list(patch.bases) for patch in patches] for _ in range(2))
    members: list[list[tuple[int, int, bool]]] = [[] for _ in sheets.twisted]
    for number, (sheet, against) in enumerate(
        zip(sheets.group.ravel().tolist(), sheets.opposed.ravel().tolist())
    ):
        members[sheet].append((*divmod(number, 3), against))
    for users, twisted in zip(members, sheets.twisted):
        along = [
            given_bases[patch][axis].reversed() if against else given_bases[patch][axis]
            for patch, axis, against in users
        ]
        along += [basis.reversed() for basis in along] if twisted else []
        if all(_alike(basis, along[0]) for basis in set(along)):
            continue
        merged, snapped = unify(along, snap)
        for (patch, axis, against), basis in zip(users, snapped):
            given_bases[patch][axis], common[patch][axis] = (
                b.reversed() if against else b for b in (basis, merged)
            )
    changed = [number for number, patch in enumerate(patches) if tuple(common[number]) != patch.bases]
    for number in changed:
        bases = common[number]
        with about(f"patch {number}"):
            limits.check_net(
                [b.degree for b in bases], [b.size for b in bases], "with its neighbours' knots, it"
            )
    if (total := sum(math.prod(basis.size for basis in bases) for bases in common)) > limits.MODEL_POINTS:
        raise InputError(
            f"with their neighbours' knots the patches have {total} control points, "
            f"over the limit of {limits.MODEL_POINTS}; use fewer knots"
        )
    merged_patches = list(patches)
    for number in changed:
        tick("merging knots")
        merged_patches[number] = replace(patches[number], bases=tuple(given_bases[number])).rebased(
            common[number]
        )
    return merged_patches


def _common_weights(patches: Sequence[Spline], topology: Topology) -> list[Array]:
    """Weights equal across each interface, or proportional where a ring of patches rules that out."""
    if not any(patch.rational for patch in patches):
        return [np.ones(patch.shape) for patch in patches]
    weights = weights_scaled_alike([patch.weights for patch in patches], topology)
    misfits = [np.abs(np.divide(*interface.facing(weights)) - 1).max() for interface in topology.interfaces]
    if max(misfits, default=0) <= EQUAL_WEIGHTS:
        return weights
    near = [interface for interface, misfit in zip(topology.interfaces, misfits) if misfit <= _PRINTED]
    joined = Topology(near, topology.boundary_ids, topology.materials)
    space = Space([patch.bases for patch in patches], weights, joined, joined.outer)
    shared = space.mean([net[..., None] for net in weights])[:, 0]
    weights = [shared[numbers] for numbers in space.numbers]
    for interface in sorted(set(topology.interfaces) - set(near)):
        first, other = interface.facing(weights)
        if np.ptp(ratios := other / first) > EQUAL_WEIGHTS * ratios.max():
            other[...] = first * np.median(ratios)
    return weights


def weld(patches: Sequence[Spline], topology: Topology, snap: float) -> Model:
    """The conforming model, in which knots within `snap` are one.

    A gap closes in its middle, but no free side moves a border between materials, and neither moves the
    boundary.
    """
    patches = _with_common_knots(patches, topology, snap)
    topology = topology.labelled()
    space = Space(
        [patch.bases for patch in patches], _common_weights(patches, topology), topology, topology.fixed
    )
    votes = [np.full(patch.shape, EPS**2) for patch in patches]
    for sides, vote in ((topology.borders, EPS), (topology.outer, 1.0)):
        for patch, side in np.argwhere(sides).tolist():
            layer(votes[patch], side)[...] = vote
    return Model(space, space.mean([patch.points for patch in patches], votes))
