"""x"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array


def components(count: int, first: Array, second: Array) -> Array:
    """A label for each of `count` items, the same for those that links join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tick("cleaning the mesh")
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


class Groups(NamedTuple):
    """Per item, its `group` and whether it is `opposed` to that group's first item.

    A group is `twisted` if its links oppose an item to itself.
    """

    group: Array
    opposed: Array
    twisted: Array


def linked_groups(count: int, links: Iterable[tuple[int, int, bool]]) -> Groups:
    """The connected groups of `count` items. A link joins two, and says whether they are opposed."""
    neighbours: list[list[tuple[int, bool]]] = [[] for _ in range(count)]
    for a, b, against in links:
        neighbours[a].append((b, against))
        neighbours[b].append((a, against))
    group, opposed, twisted = [-1] * count, [False] * count, list[bool]()
    for root in (item for item in range(count) if group[item] < 0):
        group[root], reached = len(twisted), [root]
        twisted.append(False)
        for item in reached:
            for other, against in neighbours[item]:
                if group[other] < 0:
                    group[other], opposed[other] = group[root], opposed[item] ^ against
                    reached.append(other)
                twisted[-1] |= opposed[other] != opposed[item] ^ against
    return Groups(np.array(group), np.array(opposed), np.array(twisted))
