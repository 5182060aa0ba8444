"""Pillowing: a sheet of new cells round some old ones, which shrink to make room for it."""

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import edge_keys
from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, NO_FACE, ON_SIDES, Cells, lagrange
from volparam.patches.topology import facing_points, outward
from volparam.spline.arrays import Array, along_batch, matches

# A sheet starts as thick as this share of the cells that it wraps.
_THICKNESS = 0.3


def _inner_nodes(cells: Cells, is_wrapped: Array, is_covered: Array) -> Array:
    """The numbers (n, 27) that the cells' nodes have once those under the sheet have left their places.

    Cells that touch only along an edge or at a corner go their own ways.
    """
    table = cells.topology.table
    joined = table[is_wrapped[table[:, 0]] & ~is_covered[table[:, 0], table[:, 1]]]
    pairs = [
        (here.ravel(), there.ravel()) for _, here, there in facing_points(np.full((len(cells), 3), 3), joined)
    ]
    copies = components(cells.nodes.size, *np.concatenate([np.zeros((2, 0), dtype=int), *pairs], axis=1))
    copies = copies.reshape(cells.nodes.shape)
    owners, sides = np.nonzero(is_covered)
    moved = copies[owners[:, None, None], ON_SIDES[sides]]
    return np.where(np.isin(copies, moved), len(cells.points) + copies, cells.nodes)


def pillowed(cells: Cells, is_wrapped: Array, is_covered: Array) -> Cells:
    """With a new cell on each side that `is_covered` (n, 6), of the cells that a mask marks as wrapped."""
    inner = _inner_nodes(cells, is_wrapped, is_covered)
    margins = _THICKNESS * is_covered.reshape(-1, 3, 2)
    params = np.linspace(margins[..., 0], 1 - margins[..., 1], 3, axis=-1)
    nets = cells.points[cells.nodes]
    shrunk = along_batch(list(lagrange(params).swapaxes(0, 1)), nets.reshape(-1, 3, 3, 3, 3)).reshape(
        -1, 27, 3
    )
    # Each new cell runs along w from the side that has moved to where that side was.
    owners, sides = np.nonzero(is_covered)
    facing_out = np.array([net if outward(side) > 0 else net.T for side, net in enumerate(ON_SIDES)])
    under = owners[:, None, None], facing_out[sides]
    new_corners = np.stack([inner[under], cells.nodes[under]], axis=-1)[:, ::2, ::2]
    new_nets = np.linspace(shrunk[under], nets[under], 3, axis=3).reshape(-1, 27, 3)
    kept_faces, new_faces = np.where(is_covered, NO_FACE, cells.faces), np.full((len(owners), 6), NO_FACE)
    new_faces[:, 5] = cells.faces[owners, sides]
    # Where the sheet comes out, it takes the face of the open side beside it.
    open_owners, open_sides = np.nonzero((kept_faces != NO_FACE) & is_wrapped[:, None])
    middles, materials = ([0, 2, 1, 1], [1, 1, 0, 2]), cells.topology.materials
    rims = inner[open_owners[:, None, None], ON_SIDES[open_sides]][:, *middles]
    lateral, rim = matches(
        edge_keys(
            np.stack(np.broadcast_arrays(inner[under][:, *middles], -materials[owners, None]), -1)
        ).ravel(),
        edge_keys(np.stack(np.broadcast_arrays(rims, -materials[open_owners, None]), -1)).ravel(),
    )
    new_faces[lateral // 4, lateral % 4] = kept_faces[open_owners, open_sides][rim // 4]
    padded = Cells.of(
        cells.geometry,
        np.r_[inner[:, AT_CORNERS], new_corners],
        np.r_[shrunk, new_nets],
        np.r_[kept_faces, new_faces],
        np.r_[materials, materials[owners]],
        np.flatnonzero(cells.at_vertices),
    )
    return padded.on_the_solid()
