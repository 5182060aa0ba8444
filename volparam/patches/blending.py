"""Transfinite interpolation in a model: from its edges to its sides, and from those to the insides."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from volparam.spline.arrays import Array
from volparam.spline.blend import blend_values
from volparam.spline.knots import KnotVector


def parts_of_a_block(dimension: int) -> Iterator[tuple[list[int], tuple[Any, ...]]]:
    """A block's edges, sides or inside: the axes along which each runs, and its index into a net."""
    for axes in itertools.combinations(range(3), dimension):
        choices = [[slice(None)] if axis in axes else [0, -1] for axis in range(3)]
        yield from ((list(axes), index) for index in itertools.product(*choices))


def blend_inward(
    numbers: Sequence[Array], bases: Sequence[Sequence[KnotVector]], values: Array, known: Array
) -> None:
    """Fill in the `values` (n, k) at the control points that are not `known`: sides first, then insides.

    `numbers` and `bases` are by patch, as in a `Space`.
    """
    known = known.copy()
    for axes, index in (*parts_of_a_block(2), *parts_of_a_block(3)):
        inner = (slice(1, -1),) * len(axes)
        for net, net_bases in zip(numbers, bases):
            if not known[(part := net[index])[inner]].all():
                values[part] = blend_values(values[part], [net_bases[axis].greville for axis in axes])
                known[part] = True
