"""Sizes beyond which input is refused, before memory is allocated for it."""

import math
from collections.abc import Sequence

from volparam.errors import InputError
from volparam.runtime.wording import net_size

FILE_BYTES = 128 * 2**20
NESTING = 64
DEGREE = 12
POINTS_PER_DIRECTION = 500
CONTROL_POINTS = 1_000_000
SHAPES = 10_000
COORDINATE = 1e60
WEIGHT_RATIO = 1e12


def check_net(degrees: Sequence[int], sizes: Sequence[int], what: str = "the net") -> None:
    """Refuse degrees or net sizes that are impossible or beyond the limits."""
    for degree, size in zip(degrees, sizes):
        if not 1 <= degree <= DEGREE:
            raise InputError(f"{what} has degree {degree}; use a degree from 1 to {DEGREE}")
        if size <= degree:
            raise InputError(
                f"{what} has {size} control points in a direction of degree {degree}; "
                f"it needs at least {degree + 1}"
            )
    if max(sizes) > POINTS_PER_DIRECTION or math.prod(sizes) > CONTROL_POINTS:
        raise InputError(
            f"{what} has {net_size(sizes)} control points, over the limit of "
            f"{POINTS_PER_DIRECTION} a direction or {CONTROL_POINTS} in all; use fewer knots"
        )
