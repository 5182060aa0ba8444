"""Splitting each tetrahedron into four hexahedra, one at each corner: midpoint subdivision.

A hexahedron has its corner of the tetrahedron at u = v = w = 0, and its axes run toward the three others.
It is given by these four `vertices`, its own first.
"""

from collections.abc import Sequence

import numpy as np

from volparam.geometry.half_edges import edge_keys
from volparam.patches.topology import Interface, layer
from volparam.spline.arrays import Array, equal_rows

# The corners of a tetrahedron as each hexahedron sees them. Even permutations keep it right-handed.
ORDERS = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
# The corners of the tetrahedron (2, 2, 2, 4) whose mean each corner of a hexahedron is.
_MEMBERS = np.insert(np.moveaxis(np.indices((2, 2, 2)), 0, -1), 0, 1, axis=-1)


def barycentric(params: Sequence[Array]) -> Array:
    """The places (*counts, 4) in the tetrahedron of a grid of a hexahedron's parameters."""
    blends = [np.c_[1 - x, x] for x in params]
    return np.einsum("ia,jb,kc,abcd->ijkd", *blends, _MEMBERS / _MEMBERS.sum(axis=-1, keepdims=True))


def interfaces_of(vertices: Array) -> list[Interface]:
    """Two sides that meet start at the same corner, so at most their axes are swapped."""
    members = np.sort(np.where(_MEMBERS, vertices[:, None, None, None], -1), axis=-1)
    corners = np.moveaxis(equal_rows(members.reshape(-1, 4)).reshape(-1, 2, 2, 2), 0, -1)
    sides = np.stack([layer(corners, side) for side in range(6)], axis=-1).reshape(4, -1)
    keys = edge_keys(sides[[0, 3]].T)
    order = np.argsort(keys, kind="stable")
    paired = np.flatnonzero(np.diff(keys[order]) == 0)
    first, second = order[paired], order[paired + 1]
    columns = *np.divmod(first, 6), *np.divmod(second, 6), sides[1, first] != sides[1, second]
    return [Interface(*row) for row in sorted(zip(*(column.tolist() for column in columns)))]
