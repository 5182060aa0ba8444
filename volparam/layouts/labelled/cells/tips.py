"""Tiny cells at the tips of faces, within a sheet that wraps just them."""

from dataclasses import replace

import numpy as np

from volparam.layouts.labelled.cells.halving import halved
from volparam.layouts.labelled.cells.pillowing import pillowed
from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, ON_EDGES, ON_SIDES, Cells
from volparam.layouts.labelled.cells.sliding import box_sizes
from volparam.shapes.solid.tips import Tip
from volparam.spline.arrays import Array, lengths

# The sheet is as oblique as the cells in it are slender. So those are halved first, up to so many times.
_SLENDER, _MOST_HALVINGS = 10.0, 2


def _node_at(cells: Cells, point: Array) -> int:
    pinned = np.flatnonzero(cells.at_vertices)
    return int(pinned[lengths(cells.points[pinned] - point).argmin()])


def _with_tip(cells: Cells, tip: Tip) -> Cells:
    geometry, count = cells.geometry, len(cells)
    vertex, *kinks = geometry.scaled(geometry.solid.vertices[[tip.vertex, *tip.kinks]])
    at_vertex = cells.nodes == _node_at(cells, vertex)
    in_star = at_vertex.any(axis=1)
    cells = pillowed(cells, in_star, in_star[:, None] & ~at_vertex[:, ON_SIDES].any(axis=(2, 3)))
    star, points, at_vertices = cells.nodes[:count][in_star], cells.points.copy(), cells.at_vertices.copy()
    legs = star[:, ON_EDGES].reshape(-1, 3)
    legs = np.r_[legs, legs[:, ::-1]]
    legs = legs[legs[:, 0] == _node_at(cells, vertex)]
    size = lengths(points[star[:, AT_CORNERS]] - vertex).mean()
    points[star] = vertex + (points[star] - vertex) * min(lengths(kinks[0] - vertex) / size, 1)
    for edge, kink in zip(tip.edges, kinks):
        for _, middle, end in legs[cells.entities[legs[:, 1]] == geometry.face_count + edge][:1]:
            points[middle], points[end], at_vertices[end] = (vertex + kink) / 2, kink, True
    # The sheet's cells run along w from the star to where its sides were.
    lines = cells.nodes[count:].reshape(-1, 3)
    points[lines[:, 1]] = points[lines[:, ::2]].mean(axis=1)
    return replace(cells, points=points, at_vertices=at_vertices).on_the_solid()


def _slender_sheets(cells: Cells) -> Array:
    """Those along which a cell at a tip is far longer than the shortest edge there."""
    geometry, found = cells.geometry, []
    for vertex in geometry.scaled(geometry.solid.vertices[[tip.vertex for tip in geometry.tips]]):
        star, nodes = np.nonzero(cells.nodes == _node_at(cells, vertex))
        sizes = box_sizes(cells.points[cells.nodes[star]])[np.arange(len(star)), nodes]
        found.append(cells.sheets[star][sizes > _SLENDER * sizes.min()])
    return np.unique(np.concatenate(found))


def with_tiny_tips(cells: Cells) -> Cells:
    """The cells round each of the geometry's tips shrink until they end at its kinks."""
    for _ in range(_MOST_HALVINGS):
        if len(slender := _slender_sheets(cells)):
            cells = halved(cells, slender)
    for tip in cells.geometry.tips:
        cells = _with_tip(cells, tip)
    return cells
