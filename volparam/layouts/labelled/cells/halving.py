"""Halving the sheets whose cells are too coarse to follow the solid."""

import itertools
from dataclasses import replace

import numpy as np

from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, NO_FACE, ON_SIDES, Cells, lagrange
from volparam.layouts.labelled.cells.skin import LEG_AXES, Skin
from volparam.layouts.labelled.cells.sliding import box_sizes
from volparam.patches.topology import plane_axes
from volparam.shapes.solid.brep import SAME, Solid
from volparam.spline.arrays import Array, equal_rows, groups_of, lengths

# A cell may span a quarter of a hole, and no more.
_WIDEST_ARC = np.radians(100)
# Where along a leg it is furthest from its nodes.
_BETWEEN = np.array([0.25, 0.75])
# The ranges of nodes along an axis of a cell that stays whole, and of one that is halved.
_RANGES = ([(0, 2)], [(0, 1), (1, 2)])


def bent_sheets(cells: Cells) -> Array:
    """Those along which a face or an edge turns too far within one cell."""
    skin = Skin(cells)
    sides, legs = np.nonzero(skin.turns > _WIDEST_ARC)
    return np.unique(cells.sheets[skin.owners[sides], LEG_AXES[skin.sides[sides], legs]])


def longest_sheets(cells: Cells, chosen: Array) -> Array:
    """For each `chosen` cell (a mask), that along which it is longest."""
    sizes = box_sizes(cells.points[cells.nodes[chosen]]).mean(axis=1)
    return np.unique(cells.sheets[chosen, sizes.argmax(axis=1)])


def straying_sheets(cells: Cells, chosen: Array) -> Array:
    """For each `chosen` cell (a mask) on a face, that along which it strays furthest from the solid."""
    # On flat faces nothing strays, and the longest axis is taken.
    skin, strays = Skin(cells), SAME * box_sizes(cells.points[cells.nodes]).mean(axis=1)
    own = chosen[skin.owners]
    nodes, labels = skin.nodes[own], cells.entities[skin.nodes[own][..., 1]]
    probes = (lagrange(_BETWEEN) @ cells.points[nodes]).reshape(-1, 3)
    misses = lengths(cells.geometry.project(labels.repeat(len(_BETWEEN)), probes)[0] - probes)
    places = skin.owners[own, None], LEG_AXES[skin.sides[own]]
    np.maximum.at(strays, places, misses.reshape(*labels.shape, len(_BETWEEN)).max(axis=-1))
    return np.unique(cells.sheets[chosen, strays[chosen].argmax(axis=1)])


def halved(cells: Cells, sheets: Array) -> Cells:
    """With each of these `sheets` as two."""
    is_halved, pieces = np.isin(cells.sheets, sheets), []
    for rows in groups_of(equal_rows(is_halved)):
        nodes = cells.nodes[rows].reshape(-1, 3, 3, 3)
        for ranges in itertools.product(*(_RANGES[int(each)] for each in is_halved[rows[0]])):
            nets = cells.grids(rows, [np.linspace(*each, 3) / 2 for each in ranges]).reshape(-1, 27, 3)
            faces = np.where(np.ravel(ranges) == 1, NO_FACE, cells.faces[rows])
            pieces.append(
                (nodes[np.ix_(range(len(rows)), *ranges)], nets, faces, cells.topology.materials[rows])
            )
    corners, nets, faces, materials = map(np.concatenate, zip(*pieces))
    return Cells.of(
        cells.geometry, corners, nets, faces, materials, np.flatnonzero(cells.at_vertices)
    ).on_the_solid()


def _apexes(solid: Solid) -> list[tuple[int, Array]]:
    """Each cone that comes to a point within it, as a drilled hole's floor does, and that point (3,)."""
    ends = np.array([edge.ends for edge in solid.edges]).reshape(-1, 2)
    lone = np.bincount(ends.ravel(), minlength=len(solid.vertices)) == 1
    return [
        (int(solid.beside[edge, 0]), solid.vertices[ends[edge, end]])
        for edge, end in np.argwhere(lone[ends]).tolist()
        if solid.faces[solid.beside[edge, 0]].kind == "cone"
    ]


def with_apexes(cells: Cells) -> Cells:
    """With a corner at each apex. If its face has none to spare, the nearest side is quartered."""
    for face, apex in _apexes(cells.geometry.solid):
        apex = cells.geometry.scaled(apex)
        if not (cells.entities[cells.nodes[:, AT_CORNERS]] == face).any():
            owners, sides = np.nonzero(cells.faces == face)
            nearest = lengths(cells.points[cells.nodes[owners, ON_SIDES[sides, 1, 1]]] - apex).argmin()
            cells = halved(cells, cells.sheets[owners[nearest], plane_axes(sides[nearest])])
        corners = np.intersect1d(cells.nodes[:, AT_CORNERS], np.flatnonzero(cells.entities == face))
        points, at_vertices = cells.points.copy(), cells.at_vertices.copy()
        corner = corners[lengths(points[corners] - apex).argmin()]
        points[corner], at_vertices[corner] = apex, True
        cells = replace(cells, points=points, at_vertices=at_vertices)
        # A spline follows the point of a cone only if its cells there are small.
        owners, sides = np.nonzero((cells.faces == face) & (cells.nodes == corner).any(axis=1, keepdims=True))
        cells = halved(cells, cells.sheets[owners][np.arange(3) != sides[:, None] // 2])
    return cells
