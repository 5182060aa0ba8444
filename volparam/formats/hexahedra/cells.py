"""What a reader of a layout returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volparam.errors import InputError
from volparam.spline.arrays import Array


class Cells(NamedTuple):
    """The `corners` (n, 8, 3) of some hexahedra each, in VTK's order, and the kinds of any `other` solids."""

    corners: list[Array]
    others: Sequence[str] = ()


def corners_by_number(numbers: Array, points: Array, hexahedra: Array) -> Array:
    """(n, 8, 3), from the `points` (m, 3) with these `numbers` (m,), which the `hexahedra` (n, 8) name."""
    missing = np.argwhere(~np.isin(hexahedra, numbers))
    if len(missing):
        block, corner = missing[0]
        raise InputError(
            f"hexahedron {block + 1} names node {hexahedra[block, corner]:g}, which is not there; "
            "export it again"
        )
    order = np.argsort(numbers, kind="stable")
    # A node that is given again replaces the earlier one.
    return points[order[np.searchsorted(numbers[order], hexahedra, side="right") - 1]]
