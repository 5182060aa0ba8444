"""Patches with the same knots, sampled as one.

A bundle is a `Spline` whose points and weights have one more axis, over its members, so each matrix of basis
functions serves them all. Knots count as the same if only rounding tells them apart. So bundles are for
sampling, and no proof uses them.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from volparam.patches.model import Model
from volparam.spline.arrays import Array, equal_rows, groups_of
from volparam.spline.knots import KnotVector
from volparam.spline.sampling import EVEN_RATIO
from volparam.spline.tensor import Spline

# Cells are the same if their widths agree to this many digits.
_DIGITS = 12
# A bundle has up to so many members of one cell a direction, and fewer of more, to bound its samples.
_MOST_MEMBERS = 256


class Bundle(NamedTuple):
    """Some `patches` (members,), and a `spline` with their points (*shape, members, 3)."""

    patches: Array
    spline: Spline


def patch_bundles(model: Model, patches: Array) -> Iterator[Bundle]:
    """The `patches` (n,) in bundles. One with uneven weights needs samples of its own, and stays alone."""
    space, seen = model.space, dict[bytes, int]()

    @cache
    def label(basis: KnotVector) -> int:
        return seen.setdefault((np.log(basis.widths).round(_DIGITS) + 0.0).tobytes(), len(seen))

    for stack, rows in space.by_stack(patches):
        members = space.member_of[patches[rows]]
        labels = [np.array([label(basis) for basis in bases])[kinds[members]] for bases, kinds in stack.kinds]
        weights = stack.weights[members].reshape(len(members), -1)
        uneven = weights.max(axis=1) > EVEN_RATIO * weights.min(axis=1)
        most = max(_MOST_MEMBERS // max(stack.cells), 1)
        for alike in groups_of(equal_rows(np.stack([*labels, uneven * (members + 1)], axis=1))):
            for chosen in np.split(members[alike], range(most, len(alike), most)):
                numbers, weights = (np.moveaxis(net[chosen], 0, -1) for net in (stack.numbers, stack.weights))
                spline = Spline(stack.bases[chosen[0]], model.points[numbers], weights)
                yield Bundle(stack.patches[chosen], spline)


def side_bundles(model: Model, sides: Array) -> Iterator[tuple[int, Bundle, Spline]]:
    """The marked `sides` (patches, 6) in bundles: which side they are, their patches, and their faces."""
    for bundle in patch_bundles(model, np.flatnonzero(sides.any(axis=1))):
        for side in np.flatnonzero(sides[bundle.patches].any(axis=0)).tolist():
            part = part_of(bundle, sides[bundle.patches, side])
            yield side, part, part.spline.side(*divmod(side, 2))


def part_of(bundle: Bundle, kept: Array) -> Bundle:
    """The members in the mask `kept`."""
    if kept.all():
        return bundle
    patches, spline = bundle
    return Bundle(patches[kept], Spline(spline.bases, spline.points[..., kept, :], spline.weights[..., kept]))
