"""Quadratic hexahedra: the Lagrange element of 27 nodes, and the serendipity element of 20.

Both are held as `nodes` (3, n, 27): each coordinate on a lattice of 3×3×3, with w running fastest. At the
seven places where a serendipity element has no node, the lattice holds the element's own value.
"""

import itertools
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from volparam.elements.mesh import CellType
from volparam.patches.topology import layer, outward
from volparam.spline.arrays import Array

NODE_SHARES = np.array([0.0, 0.5, 1.0])
LATTICE = np.arange(27).reshape(3, 3, 3)
# The lattice places (6, 9) on each side, as a grid.
ON_SIDES = np.array([layer(LATTICE, side).ravel() for side in range(6)])
# A side's corners, the middles of its edges and its centre, in that grid.
_ROUND_A_SIDE = (0, 2, 2, 0, 1, 2, 1, 0, 1), (0, 0, 2, 2, 0, 1, 2, 1, 1)
HEXAHEDRON = CellType(
    "hex",
    edges=np.concatenate([np.moveaxis(LATTICE, axis, -1)[::2, ::2].reshape(4, 3) for axis in range(3)]),
    sides=np.array([layer(LATTICE, side)[_ROUND_A_SIDE[:: outward(side)]] for side in range(6)]),
)
# A serendipity element has no node in the middle of a side, nor in its centre.
IN_SERENDIPITY = (np.indices(LATTICE.shape) == 1).sum(axis=0).ravel() <= 1

# A tangent this much shorter than an element's longest is rounding alone.
_VANISHING = 1e-13
# From the values of a parabola at its three nodes to its Bézier points, and to the values of its chord.
_TO_BEZIER = np.array([[1, 0, 0], [-0.5, 2, -0.5], [0, 0, 1]])
_TO_CHORD = np.array([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]])


def shape_values(shares: Array) -> Array:
    """The three Lagrange polynomials (3, ...) at `shares` of the way across an element."""
    return np.array([(1 - shares) * (1 - 2 * shares), 4 * shares * (1 - shares), shares * (2 * shares - 1)])


def shape_slopes(shares: Array) -> Array:
    return np.array([4 * shares - 3, 4 - 8 * shares, 4 * shares - 1])


@cache
def _to_serendipity(dimension: int) -> Array:
    """A parabola is its chord plus a bulge. A serendipity element keeps the products of at most one bulge."""
    parts = (_TO_CHORD, np.eye(3) - _TO_CHORD)
    choices = (bulges for bulges in itertools.product((0, 1), repeat=dimension) if sum(bulges) <= 1)
    return np.sum([reduce(np.kron, [parts[bulge] for bulge in bulges]) for bulges in choices], axis=0)


def _dimension(nodes: Array) -> int:
    return 3 if nodes.shape[-1] == LATTICE.size else 2


def as_serendipity(nodes: Array) -> Array:
    """The serendipity elements with the same corners and edges. The `nodes` may be a side's (3, n, 9) too."""
    return nodes @ _to_serendipity(_dimension(nodes)).T


def bezier_points(nodes: Array) -> Array:
    """The elements' control points (3, n, 27)."""
    return nodes @ reduce(np.kron, [_TO_BEZIER] * 3).T


def on_grid(nodes: Array, shares: Sequence[Array], derived: int | None = None) -> Array:
    """Points (3, n, samples) on the grid of each axis's `shares`, or derivatives along the axis `derived`."""
    tables = [(shape_slopes if axis == derived else shape_values)(x) for axis, x in enumerate(shares)]
    table = reduce(np.kron, tables)
    return (nodes.reshape(-1, len(table)) @ table).reshape(3, -1, table.shape[1])


def tangents(nodes: Array, shares: Sequence[Array]) -> list[Array]:
    """`on_grid`, derived along each axis."""
    offsets = nodes - nodes[..., :1]
    return [on_grid(offsets, shares, axis) for axis in range(len(shares))]


def dot(first: Array, second: Array) -> Array:
    """Of vectors (3, ...)."""
    return np.einsum("i...,i...->...", first, second)


def determinants(columns: Sequence[Array]) -> Array:
    """Of three `columns` (3, ...)."""
    a, b, c = columns
    x, y, z = (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2] for i in range(3))
    return a[0] * x + a[1] * y + a[2] * z


def lowest_scaled_jacobian(nodes: Array, samples: int) -> float:
    """The least det J with unit tangents, at so many `samples` a direction. Where one vanishes it is 0."""
    columns = tangents(nodes, [np.linspace(0, 1, samples)] * 3)
    speeds = np.sqrt([dot(column, column) for column in columns])
    moving = speeds.min(axis=0) > _VANISHING * speeds.max(axis=(0, 2))[:, None]
    return float(
        np.divide(determinants(columns), speeds.prod(axis=0), np.zeros(moving.shape), where=moving).min()
    )
