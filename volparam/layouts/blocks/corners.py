"""Putting back corners of the user's blocks that were drawn through their own block.

A fit would mend such a corner by a wrinkle of its finer net, and then fail to smooth that out.
"""

import itertools

import numpy as np

from volparam.patches.model import Model
from volparam.spline.arrays import Array, triple, unit

# A corner counts against a layout by as much as its scaled Jacobian is under this.
_FAIR_ANGLE = 0.1


def _angles(blocks: Array) -> Array:
    """The scaled Jacobian (n, 2, 2, 2) at each corner of the `blocks` (n, 2, 2, 2, 3)."""
    edges = np.broadcast_arrays(*(np.diff(blocks, axis=axis) for axis in (1, 2, 3)))
    return triple(unit(np.stack(edges, axis=-2)))


def _skew(blocks: Array) -> float:
    return float(np.maximum(_FAIR_ANGLE - _angles(blocks), 0).sum())


def _completions(blocks: Array) -> Array:
    """For each corner, the mean of the places that would make its three sides parallelograms."""
    places = [
        np.flip(blocks, first) + np.flip(blocks, second) - np.flip(blocks, (first, second))
        for first, second in itertools.combinations((1, 2, 3), 2)
    ]
    return np.mean(places, axis=0)


def with_corners_put_back(model: Model) -> Model:
    """Of trilinear blocks that fold, the corner whose completion helps most is moved there, and so on."""
    numbers, points = np.array(model.space.numbers), model.points.copy()
    for block in numbers[(_angles(points[numbers]) < 0).any(axis=(1, 2, 3))]:
        unmoved = block.ravel().tolist()
        while unmoved and _angles(points[block[None]]).min() < 0:
            moves = []
            for corner in unmoved:
                around = numbers[(numbers == corner).any(axis=(1, 2, 3))]
                before, is_corner = points[around], around == corner
                place = _completions(before)[is_corner].mean(axis=0)
                after = np.where(is_corner[..., None], place, before)
                moves.append((_skew(before) - _skew(after), corner, place))
            gain, corner, place = max(moves, key=lambda move: move[0])
            if gain <= 0:
                break
            points[corner] = place
            unmoved.remove(corner)
    return model.with_points(points)
