"""The finite elements of an export, as a scene."""

import numpy as np

from volparam.elements.hexahedra.quadratic import as_serendipity
from volparam.elements.mesh import ElementMesh
from volparam.errors import InputError
from volparam.spline.arrays import Array, equal_rows
from volparam.views.cells import ELEMENT_EDGE, INTERFACE, OUTSIDE, PLAIN, Cells
from volparam.views.scene import ELEMENT_COLOURS, Histogram, Scene

# More elements than the first are too small to show their curves, and more than the second to show at all.
_MOST_CURVED, _MOST_DRAWN = 10_000, 200_000
# By the nodes of a side, the quads that draw it curved or straight, and which of their edges are the side's.
_CURVED = {
    9: ([(0, 4, 8, 7), (1, 5, 8, 4), (2, 6, 8, 5), (3, 7, 8, 6)], [(1, 0, 0, 1)] * 4),
    6: ([(0, 3, 5, 0), (1, 4, 3, 1), (2, 5, 4, 2), (3, 4, 5, 3)], [(1, 0, 1, 0)] * 3 + [(0, 0, 0, 0)]),
}
_STRAIGHT = {9: ([(0, 1, 2, 3)], [(1, 1, 1, 1)]), 6: ([(0, 1, 2, 0)], [(1, 1, 1, 0)])}
_BINS = 40


def _histogram(ratios: Array) -> Histogram:
    counts, edges = np.histogram(np.log2(ratios), _BINS, (0, max(np.log2(ratios.max()), 1)))
    shares = 100 * counts / len(ratios)
    return Histogram(
        (edges[1:] + edges[:-1]) / 2, shares, "aspect ratios", "log₂ (aspect ratio)", "% of elements"
    )


def _nodes(mesh: ElementMesh) -> Array:
    """(n, 27 or 10, 3). Where a hexahedron has no node, this has the element's own point."""
    nodes = mesh.points[mesh.numbers]
    return as_serendipity(nodes.transpose(2, 0, 1)).transpose(1, 2, 0) if mesh.numbers.min() < 0 else nodes


def element_scene(title: str, mesh: ElementMesh, up: str) -> Scene:
    """Each element is a cell with points of its own, so that it has one colour."""
    count, sides = len(mesh.numbers), mesh.type.sides
    if count > _MOST_DRAWN:
        raise InputError(f"{count} elements are too many to draw, over {_MOST_DRAWN}; give a larger --size")
    of_side, outlined = (_CURVED if count <= _MOST_CURVED else _STRAIGHT)[sides.shape[1]]
    places, of_element = np.unique(sides[:, of_side].ravel(), return_inverse=True)
    points = np.roll(_nodes(mesh)[:, places], 2 - "xyz".index(up), axis=-1).reshape(-1, 3)
    quads = (len(places) * np.arange(count)[:, None] + of_element).reshape(-1, 4)
    owners = np.arange(count).repeat(len(sides) * len(of_side))
    beyond = np.where(mesh.boundary_ids > 0, OUTSIDE, INTERFACE).repeat(len(of_side))
    edges = np.tile(np.where(outlined, ELEMENT_EDGE, PLAIN), (count * len(sides), 1))
    fields = {"aspect": mesh.aspect_ratios.repeat(len(places))}
    cells = Cells(
        points, fields, quads, edges, equal_rows(mesh.materials[:, None])[owners], np.c_[owners, beyond]
    )
    return Scene(title, [], [], points, fields, {}, _histogram(mesh.aspect_ratios), cells, ELEMENT_COLOURS)
