"""Selective padding: sheets of new cells just where a cell would have a flat edge or a flat corner.

A sheet wraps some cells. It passes under their sides on a closed face, and comes out through an open one,
where it adds a ring of sides. The first splits flat edges, and the second flat corners. A minimum cut gives
the smallest such sheet. Compare Cherchi and others, "Selective padding for polycube-based hexahedral
meshing" (2019), who use an integer program.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from volparam.geometry.connectivity import components
from volparam.layouts.labelled.cells.halving import halved
from volparam.layouts.labelled.cells.pillowing import pillowed
from volparam.layouts.labelled.cells.quadratic import NO_FACE, Cells
from volparam.layouts.labelled.cells.skin import LEG_AXES, Skin
from volparam.layouts.obstacle import ObstacleError
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, groups_of


@dataclass(frozen=True)
class PaddingSettings:
    # An angle above this counts as flat.
    flat: float = np.radians(152)
    # A corner below this is too sharp to be split.
    tip: float = np.radians(25)
    # What a new cell costs under a face, and between two cells, where it bends the blocks more.
    under_a_face: int = 9
    between_cells: int = 10
    # Faces that touch get their rings in turn, so the head of a screw takes ten sheets.
    most_sheets: int = 14


PADDING = PaddingSettings()
_NEVER = 10**6


class _Demands(NamedTuple):
    """The skin's `closed` sides (k,), and what it costs (n,) to wrap each cell or to leave it."""

    closed: Array
    to_wrap: Array
    to_leave: Array


def _wrapped(skin: Skin, demands: _Demands) -> Array:
    """A mask of the cells on the source's side of the minimum cut."""
    cells, count = skin.cells, len(skin.cells)
    to_wrap = demands.to_wrap + PADDING.under_a_face * np.bincount(skin.owners, demands.closed, count)
    first, side, second = cells.topology.table[:, :3].T
    across_sides = np.full((count, 6), PADDING.between_cells)
    # A sheet that comes out through a border must go on in the other body.
    across_sides[skin.owners, skin.sides] = np.where(demands.closed, 0, _NEVER)
    source, sink, every = np.full(count, count), np.full(count, count + 1), np.arange(count)
    capacities = np.r_[across_sides[first, side], across_sides[first, side], demands.to_leave, to_wrap]
    ends = np.r_[first, second, source, every], np.r_[second, first, every, sink]
    graph = sparse.csr_array(
        (capacities.astype(np.int32), np.array(ends, dtype=np.int32)), (count + 2, count + 2)
    )
    spare = graph - maximum_flow(graph, count, count + 1).flow
    return np.isin(every, breadth_first_order(spare > 0, count, return_predecessors=False))


def _flat_cells(skin: Skin) -> tuple[Array, Array]:
    """Masks of the cells (n,) that are flat at an edge or inside, and of their sides at fault."""
    cells = skin.cells
    at_edges = (skin.in_one_cell & (skin.dihedrals.max(axis=2) > PADDING.flat)).any(axis=1)
    has_flat_edge = np.isin(np.arange(len(cells)), skin.owners[at_edges])
    in_one_plane = skin.in_one_plane(PADDING.flat).any(axis=1) & ~has_flat_edge
    in_one_line = (skin.in_one_line(PADDING.flat) & (cells.faces == NO_FACE)).any(axis=1)
    # A flat corner of a side is flat in the plane too, but it is mended otherwise.
    at_corners = in_one_plane[skin.owners] & (skin.corner_angles.max(axis=1) <= PADDING.flat)
    in_one_plane[skin.owners[in_one_plane[skin.owners] & ~at_corners]] = False
    return has_flat_edge | in_one_plane | in_one_line, at_edges | at_corners


def _is_torn(skin: Skin, legs: Array, is_open: Array) -> bool:
    """Whether a sheet would join faces that meet only at the CAD vertex where these `legs` start.

    The vertex stays outside the sheet, so the open sides round it must be one fan, with one CAD edge at most.
    """
    own = is_open[legs // 4]
    within = own & is_open[skin.twins.flat[legs] // 4]
    return not own.all() and (own.sum() - within.sum() > 1 or skin.on_cad_edges.flat[legs[within]].sum() > 1)


def _for_flat_cells(skin: Skin, must: Array, seeds: Array) -> tuple[Array, Array]:
    """Masks of the cells (n,) to wrap, and of the closed sides (k,). They include the `must` and the `seeds`.

    A sheet that ends along an edge has one cell there, so it closes all faces up to the next sharp edges.
    """
    count, across = len(skin.cells), skin.twins // 4
    sides, legs = np.nonzero(skin.dihedrals.max(axis=2) > PADDING.flat)
    groups = components(skin.cells.geometry.face_count, skin.faces[sides], skin.faces[across[sides, legs]])
    groups = groups[skin.faces]
    closed = np.isin(groups, groups[seeds])
    starts = skin.nodes[:, :, 0].ravel()
    at_vertices = groups_of(np.where(skin.cells.at_vertices[starts], starts + 1, 0))[1:]
    at_vertices = [legs for legs in at_vertices if len(legs)]
    while True:
        wrapped = _wrapped(skin, _Demands(closed, np.zeros(count), _NEVER * must))
        is_open = wrapped[skin.owners] & ~closed
        if not (torn := [legs for legs in at_vertices if _is_torn(skin, legs, is_open)]):
            return wrapped, closed
        closed |= np.isin(groups, [groups[legs[is_open[legs // 4]][0] // 4] for legs in torn])


def _for_flat_corners(skin: Skin, is_flat: Array) -> tuple[Array, Array]:
    """As above, for the legs that start at flat corners. Only faces that do not touch are open at once."""
    count, across = len(skin.cells), skin.twins // 4
    is_open, is_touched = np.zeros(len(skin.owners), dtype=bool), np.zeros(len(skin.cells.points), dtype=bool)
    must, barred = np.zeros((2, count), dtype=bool)
    has_flat_corner, is_blunt = is_flat.any(axis=1), skin.dihedrals.max(axis=2) > PADDING.flat
    for face in np.unique(skin.faces[has_flat_corner]):
        own = skin.faces == face
        needs, bars = (
            skin.owners[own & has_flat_corner],
            skin.owners[across[own[:, None] & ~own[across] & is_blunt]],
        )
        if not (is_touched[skin.nodes[own]].any() or barred[needs].any() or must[bars].any()):
            is_touched[skin.nodes[own]] = is_open[own] = must[needs] = barred[bars] = True
    return _wrapped(skin, _Demands(~is_open, _NEVER * (barred & ~must), _NEVER * must)), ~is_open


def _sheets_from_tips(skin: Skin, is_flat: Array) -> Array:
    """Those that part a flat corner from a sharp tip of the same side, which a ring would split too."""
    sides, tips, flats = np.nonzero((skin.corner_angles < PADDING.tip)[:, :, None] & is_flat[:, None])
    legs = np.where((flats - tips) % 4 < 3, tips, flats)
    return skin.cells.sheets[skin.owners[sides], LEG_AXES[skin.sides[sides], legs]]


def _with_sheet(skin: Skin, wrapped: Array, closed: Array) -> Cells:
    cells = skin.cells
    pairs, sides = cells.topology.table[:, [0, 2]], cells.topology.table[:, [1, 3]]
    is_covered = np.zeros((len(cells), 6), dtype=bool)
    is_covered[pairs, sides] = wrapped[pairs] & ~wrapped[pairs[:, ::-1]]
    is_covered[skin.owners, skin.sides] = wrapped[skin.owners] & closed
    return pillowed(cells, wrapped, is_covered)


def padded_all_over(cells: Cells) -> Cells:
    """With a cell under every side on a face. That takes more of them, and leaves each more freedom."""
    skin = Skin(cells)
    return without_flat_angles(
        _with_sheet(skin, np.ones(len(cells), dtype=bool), np.ones(len(skin.owners), dtype=bool))
    )


def _mended_once(skin: Skin) -> Cells | None:
    """With one more sheet, for the flat cells first. None if nothing is flat."""
    flat_cells, flat_sides = _flat_cells(skin)
    if flat_cells.any():
        return _with_sheet(skin, *_for_flat_cells(skin, flat_cells, flat_sides))
    if not (is_flat := skin.corner_angles > PADDING.flat).any():
        return None
    if len(parting := _sheets_from_tips(skin, is_flat)):
        return halved(skin.cells, parting)
    return _with_sheet(skin, *_for_flat_corners(skin, is_flat))


def without_flat_angles(cells: Cells) -> Cells:
    """Raises ObstacleError."""
    for _ in range(PADDING.most_sheets):
        tick("padding the polycube")
        if (mended := _mended_once(skin := Skin(cells))) is None:
            return cells
        cells = mended
    at_fault = (skin.corner_angles > PADDING.flat).any(axis=1) | _flat_cells(skin)[1]
    raise ObstacleError("no padding splits some flat angles", skin.faces[at_fault])
