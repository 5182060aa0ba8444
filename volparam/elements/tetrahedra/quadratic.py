"""The tetrahedron of 10 nodes: its corners, and then the middles of its `EDGES`, in Abaqus' order."""

import itertools

import numpy as np

from volparam.elements.mesh import CellType
from volparam.spline.arrays import Array, lengths, triple

EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
# The edge between two corners. So a triangle has the first three, and a segment the first.
EDGE_OF = np.zeros((4, 4), dtype=np.int64)
EDGE_OF[EDGES, EDGES[:, ::-1]] = np.arange(6)[:, None]
# Anticlockwise from outside, as Abaqus numbers them.
FACES = np.array([(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)])
TETRAHEDRON = CellType(
    "tet",
    edges=np.c_[EDGES[:, 0], 4 + np.arange(6), EDGES[:, 1]],
    sides=np.c_[FACES, 4 + EDGE_OF[FACES, np.roll(FACES, -1, axis=1)]],
)
# det J of a regular tetrahedron whose edges are 1 long.
REGULAR = 0.5**0.5
# The barycentric coordinates of the nodes.
_NODES = np.r_[np.eye(4), np.eye(4)[EDGES].mean(axis=1)]
# A rule that integrates cubics exactly, from the corners and the centres of the faces.
_CUBIC_PLACES, _CUBIC_WEIGHTS = np.r_[np.eye(4), (1 - np.eye(4)) / 3], np.repeat([1, 9], 4) / 240


def slopes_at(places: Array) -> Array:
    """The shape functions' derivatives (k, 3, 10) along the edges from corner 0, at `places` (k, 4)."""
    partials = np.zeros((len(places), 4, 10))
    partials[:, range(4), range(4)] = 4 * places - 1
    for node, (i, j) in enumerate(EDGES.tolist(), 4):
        partials[:, i, node], partials[:, j, node] = 4 * places[:, j], 4 * places[:, i]
    return partials[:, 1:] - partials[:, :1]


def _tangents(nodes: Array, places: Array) -> Array:
    """(n, k, 3, 3), for `nodes` (n, 10, 3)."""
    return (slopes_at(places).reshape(-1, 10) @ (nodes - nodes[:, :1])).reshape(-1, len(places), 3, 3)


def volumes(nodes: Array) -> Array:
    """Of elements with these `nodes` (n, 10, 3)."""
    return triple(_tangents(nodes, _CUBIC_PLACES)) @ _CUBIC_WEIGHTS


def lowest_scaled_jacobian(nodes: Array) -> float:
    """For `nodes` (n, 10, 3), the least det J with unit tangents along the three edges of any corner.

    It is sampled at the nodes, and scaled so that a regular tetrahedron has 1.
    """
    tangents = _tangents(nodes, _NODES).reshape(-1, 3, 3)
    a, b, c = np.moveaxis(tangents, 1, 0)
    edges = np.array([lengths(edge) for edge in (a, b - a, b, c, c - a, c - b)])
    products = [edges[np.delete(EDGE_OF[corner], corner)].prod(axis=0) for corner in range(4)]
    return float((triple(tangents) / np.max(products, axis=0)).min() / REGULAR)


def _bernstein_terms() -> Array:
    """For each of the 4³ choices of a corner for the three columns of J, its cubic's coefficient."""
    choices = [tuple(sorted(choice)) for choice in itertools.product(range(4), repeat=3)]
    return np.unique(choices, axis=0, return_inverse=True)[1].reshape(4, 4, 4)


BERNSTEIN_TERMS = _bernstein_terms()
TERM_COUNTS = np.bincount(BERNSTEIN_TERMS.ravel())
