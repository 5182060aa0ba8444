"""From a grid to the fewest blocks that have all of its segments as edges, and from those onto the solid.

A wall is a connected piece of one of the grid's planes, within the material. Only the walls that start at a
segment or a node are kept, which gives the base complex. Its segments go onto their true curves, and harmonic
interpolation takes the regions and then the inside along.
"""

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import splu

from volparam.fitting.curved.geometry import Geometry
from volparam.geometry.links import Links
from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, NO_FACE, ON_SIDES, Cells, numbered
from volparam.layouts.labelled.drawing import Drawing, along_path
from volparam.layouts.labelled.grid import EMPTY, Grid
from volparam.layouts.obstacle import ObstacleError
from volparam.spline.arrays import Array, groups_of, lengths, mesh

# Levels are at least this far apart, over the diagonal.
_LEAST_GAP = 1e-3
# Gaps are evened out by this power, and are then at least that share of their median.
_EVENING, _LEAST_SHARE = 0.7, 0.6
# For each node of a cell, how far it is along each axis, in halves.
_HALVES = mesh([np.arange(3)] * 3)


def _open_faces(grid: Grid, filled: Array, axis: int) -> Array:
    """A mask of the inner faces across an `axis` that are in no wall worth keeping. That axis comes first."""
    drawing, filled = grid.drawing, np.moveaxis(filled, axis, 0)
    contents = np.moveaxis(grid.contents, axis, 0)[2:-1:2]
    is_inner = filled[:-1] & filled[1:] & (contents[:, 1::2, 1::2] == EMPTY)
    in_plane = [segment.axis != axis for segment in drawing.segments]
    starts_a_wall = np.r_[
        np.zeros(len(drawing.labels), bool), in_plane, np.ones(len(drawing.pinned), bool), False
    ]
    touches = ndimage.maximum_filter(starts_a_wall[contents], (1, 3, 3))[:, 1::2, 1::2]
    walls = ndimage.label(is_inner, ndimage.generate_binary_structure(3, 1) * [[[0]], [[1]], [[0]]])[0]
    return is_inner & ~np.isin(walls, walls[touches & is_inner])


def boxes_of(grid: Grid, materials: Array) -> Array:
    """The lowest and the highest levels (n, 2, 3) of each block."""
    joined = np.zeros(2 * np.array(materials.shape) - 1, dtype=bool)
    joined[::2, ::2, ::2] = materials > 0
    for axis in range(3):
        np.moveaxis(joined, axis, 0)[1::2, ::2, ::2] = _open_faces(grid, materials > 0, axis)
    boxes = ndimage.find_objects(ndimage.label(joined)[0][::2, ::2, ::2])
    return np.array([[(span.start, span.stop) for span in box] for box in boxes]).swapaxes(1, 2)


def _links(nodes: Array, places: Array) -> Links:
    """The edges of a lattice (n, 3, ...) of boxes, with the weights of a finite volume Laplacian."""
    axes = range(1, nodes.ndim)
    edges = [places[nodes.take(-1, axis)] - places[nodes.take(0, axis)] for axis in axes]
    sizes = [lengths(each).reshape(len(nodes), -1)[:, 0] for each in edges]
    pairs, weights = [], []
    for axis, size in zip(axes, sizes):
        lines = np.moveaxis(nodes, axis, -1)
        pairs.append(np.stack([lines[..., :-1], lines[..., 1:]], axis=-1).reshape(-1, 2))
        weights.append((np.prod(sizes, axis=0) / size**2).repeat(len(pairs[-1]) // len(nodes)))
    return Links(np.concatenate(pairs), np.concatenate(weights))


def _interpolate(links: Links, moves: Array, unknown: Array) -> None:
    rows = links.laplacian(len(moves)).tocsr()[unknown]
    moves[unknown] = 0
    factors = splu(rows[:, unknown].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    moves[unknown] = factors.solve(-(rows @ moves))


def _faces_of_sides(grid: Grid, boxes: Array) -> Array:
    faces = np.empty((len(boxes), 6), dtype=int)
    for side in range(6):
        axis, index = side // 2, 2 * boxes[:, 0] + 1
        index[:, axis] = 2 * boxes[:, side % 2, axis]
        faces[:, side] = np.r_[grid.drawing.faces, NO_FACE][grid.contents[tuple(index.T)]]
    return faces


def _spread_out(positions: Array) -> Array:
    """Levels (n,) with more even gaps. A thin sheet then widens away from the features that make it thin."""
    gaps = np.maximum(np.diff(positions), _LEAST_GAP)
    evener = gaps**_EVENING
    evener = np.maximum(evener, _LEAST_SHARE * np.median(evener))
    return positions[0] + np.r_[0, evener.cumsum()] * gaps.sum() / evener.sum()


def _places(grid: Grid, boxes: Array) -> Array:
    """Where (n, 27, 3) the nodes of each box are in the polycube."""
    positions = [_spread_out(each) for each in grid.positions]
    corners = np.stack([each[boxes[..., axis]] for axis, each in enumerate(positions)], axis=-1)
    return corners[:, :1] + _HALVES / 2 * np.diff(corners, axis=1)


def _moves_of_segments(drawing: Drawing, places: Array, contents: Array) -> Array:
    """From the `places` (m, 3) with these `contents` (m,) to the true curves, for those on segments."""
    moves, members = np.zeros(places.shape), groups_of(contents + 1)[1 + len(drawing.labels) :]
    on_segments, at_nodes = members[: len(drawing.segments)], members[len(drawing.segments) :]
    for segment, inner in zip(drawing.segments, on_segments):
        own = np.concatenate([inner, *(at_nodes[node] for node in segment.nodes)])
        shares = np.interp(places[own, segment.axis], places[own[-2:], segment.axis], [0, 1])
        moves[own] = along_path(segment.true, shares) - places[own]
    return moves


def materials_in(grid: Grid, geometry: Geometry) -> Array:
    """That of each of the grid's cells. Raises ObstacleError."""
    if (materials := grid.materials(geometry.solid.materials_beside)) is None:
        raise ObstacleError("the polycube overlaps itself")
    return materials


def base_complex(grid: Grid, geometry: Geometry, frame: Array) -> Cells:
    """The grid's axes are those of the `frame` (3, 3). Raises ObstacleError."""
    drawing, materials = grid.drawing, materials_in(grid, geometry)
    boxes = boxes_of(grid, materials)
    indices = 2 * boxes[:, :1] + _HALVES * np.diff(boxes, axis=1)
    entities = np.ravel_multi_index(tuple(indices.T), grid.contents.shape).T
    corners, faces = entities[:, AT_CORNERS], _faces_of_sides(grid, boxes)
    nodes = numbered(corners)[1]
    places, contents = np.empty((nodes.max() + 1, 3)), np.empty(nodes.max() + 1, dtype=int)
    places[nodes], contents[nodes] = _places(grid, boxes), grid.contents.flat[entities]
    moves = _moves_of_segments(drawing, places, contents)
    in_regions = np.flatnonzero((contents != EMPTY) & (contents < len(drawing.labels)))
    _interpolate(_links(nodes[:, ON_SIDES][faces != NO_FACE], places), moves, in_regions)
    feet = geometry.project(drawing.faces[contents[in_regions]], (places + moves)[in_regions] @ frame)[0]
    moves[in_regions] = feet @ frame.T - places[in_regions]
    _interpolate(_links(nodes.reshape(-1, 3, 3, 3), places), moves, np.flatnonzero(contents == EMPTY))
    vertices = np.ravel_multi_index(tuple(2 * grid.places[drawing.pinned].T), grid.contents.shape)
    nets, own_materials = ((places + moves) @ frame)[nodes], materials[tuple(boxes[:, 0].T)]
    return Cells.of(geometry, corners, nets, faces, own_materials, vertices).on_the_solid()
