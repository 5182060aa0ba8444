"""What is joined to what: connected components, orientation, genus, and the sides that subdivision halves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volparam.spline.arrays import Array


def components(count: int, first: Array, second: Array) -> Array:
    """A label (count,) for each item, the same for those that a link from `first` to `second` (n,) joins.

    Labels run from 0 in the order of first appearance.
    """
    if not len(first):  # one patch has no links, and need not wait for SciPy to load
        return np.arange(count)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.intp)


def joined_by(count: int, pairs: Sequence[Sequence[int]] | Array) -> Array:
    """As `components`, for links as `pairs` (n, 2)."""
    return components(count, *np.array(pairs, dtype=np.intp).reshape(-1, 2).T)


class Groups(NamedTuple):
    """Per item, its `group` and whether it is `opposed` to that group's first item.

    A group is `twisted` if its links oppose an item to itself.
    """

    group: Array
    opposed: Array
    twisted: Array


def oriented_components(count: int, links: Sequence[tuple[int, int, bool]] | Array) -> Groups:
    """The components of `count` items whose `links` (n, 3) join two and say whether they are opposed.

    This is the orientation double cover: each item has two copies, and a link joins the copies that agree.
    """
    first, second, against = np.array(links, dtype=np.intp).reshape(-1, 3).T
    agreeing = np.r_[second + count * against, second + count * (1 - against)]
    upright, flipped = components(2 * count, np.r_[first, first + count], agreeing).reshape(2, count)
    _, firsts, group = np.unique(np.minimum(upright, flipped), return_index=True, return_inverse=True)
    return Groups(group, upright > flipped, (upright == flipped)[firsts])


def genus_of(vertices: int, edges: int, faces: int) -> int:
    """The handles of a closed surface with so many of each, by Euler's formula. Each void counts as -1."""
    return (2 - vertices + edges - faces) // 2


def halved_sides(count: int, loops: Sequence[Sequence[int]], seeds: Sequence[int]) -> Array:
    """A mask of the `count` sides of polygons that midpoint subdivision must halve, given those in `seeds`.

    Each of the `loops` lists a polygon's sides. Any but a quadrilateral needs all of its sides halved, and a
    quadrilateral passes a split on to the opposite side.
    """
    group = joined_by(count, [(loop[k], loop[k + 2]) for loop in loops if len(loop) == 4 for k in range(2)])
    return np.isin(group, group[[*seeds, *(side for loop in loops if len(loop) != 4 for side in loop)]])
