"""Several patches as small hexahedra, so that a plane can cut through all of them at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.kernels.samplers import Fields
from volparam.patches.model import Model
from volparam.patches.topology import number_points, outward
from volparam.spline.arrays import Array, extent, lengths, unit
from volparam.spline.knots import KnotVector
from volparam.validity.quality import fields_by_patch

# What lies along the edge of a quad.
PLAIN, KNOT_LINE, ELEMENT_EDGE, PATCH_EDGE = range(4)
# What lies beyond a quad, if it is no cell of the same patch.
OUTSIDE, INTERFACE = -1, -2
_LEAST_STEPS = 2
# A quad that faces away by less than this cosine may be twisted, and show in part.
_GRAZING = 0.1
# Pictures are painted back to front, which needs triangles no longer than this share of the diagonal.
_LONGEST_EDGE = 0.03


@dataclass(frozen=True)
class Cells:
    """The `quads` (n, 4) of a lattice of `points` (m, 3), at which there are `fields` (m,).

    Each quad has a `patch` (n,) and `edges` (n, 4), and lies `between` (n, 2) two cells. The second may be
    OUTSIDE, or an INTERFACE, which has its quads once for each patch. If the boundary is `closed`, its quads
    are all anticlockwise from outside, or all the other way round.
    """

    points: Array
    fields: dict[str, Array]
    quads: Array
    edges: Array
    patch: Array
    between: Array
    closed: bool = True

    @property
    def outer(self) -> Array:
        """A mask of the quads on the boundary."""
        return self.between[:, 1] == OUTSIDE

    def facing(self, towards: Array) -> Array:
        """A mask of the quads on the boundary that a viewer in that direction may see."""
        corners = self.points[self.quads[self.outer]] - self.points[0]
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        handedness = np.sign(np.vdot(normals, corners.mean(axis=1))) * self.closed
        facing = self.outer
        facing[self.outer] = handedness * unit(normals) @ towards > -_GRAZING
        return facing


def corners_of(sheets: Array) -> Array:
    """The four corner values of each quad of a sheet (m, n, ...), as (quads, 4, ...)."""
    stacked = np.stack([sheets[:-1, :-1], sheets[1:, :-1], sheets[1:, 1:], sheets[:-1, 1:]], axis=2)
    return stacked.reshape(-1, *stacked.shape[2:])


def _steps(basis: KnotVector, wanted: int) -> tuple[Array, Array]:
    """Parameters that are the same from either end, and the kind of line at each."""
    params = np.linspace(0, 1, wanted + 1)
    if basis.cells <= 2 * wanted:
        params = basis.subdivisions(-(-wanted // basis.cells))
    kinds = np.where(np.isin(params, basis.breaks), KNOT_LINE, PLAIN)
    kinds[[0, -1]] = PATCH_EDGE
    return params, kinds


def _local_quads(kinds: Sequence[Array]) -> tuple[Array, Array, Array]:
    """The quads of one patch with these `kinds` of lines, their edges, and the cells that they lie between.

    Beyond its sides, the numbers run from -6 to -1.
    """
    shape, found = np.array([len(lines) for lines in kinds]), []
    nodes, cells = (np.arange(sizes.prod()).reshape(sizes) for sizes in (shape, shape - 1))
    for axis in range(3):
        rows, columns = (kinds[other] for other in range(3) if other != axis)
        lines = np.broadcast_arrays(columns[:-1], rows[1:, None], columns[1:], rows[:-1, None])
        along = np.moveaxis(cells, axis, 0)
        beyond = np.broadcast_to(np.arange(-6, 0).reshape(3, 2, 1, 1)[axis], (2, *along[0].shape))
        pairs = np.stack([np.r_[along[:1], along], np.r_[beyond[:1], along[1:], beyond[1:]]], -1)
        quads = np.concatenate([corners_of(sheet) for sheet in np.moveaxis(nodes, axis, 0)])
        edges = np.tile(np.stack(lines, axis=-1).reshape(-1, 4), (len(pairs), 1))
        inward = (pairs[..., 1].ravel() == 2 * axis - 6) == (outward(2 * axis) < 0)
        quads[inward], edges[inward] = quads[inward][:, [0, 3, 2, 1]], edges[inward, ::-1]
        found.append((quads, edges, pairs.reshape(-1, 2)))
    quads, edges, between = map(np.concatenate, zip(*found))
    return quads, edges, between


def cells_of(model: Model, scaled: Model, steps: int, turn: int) -> Cells:
    """About `steps` cells across the whole model, with its coordinates rolled by `turn`."""
    wanted = max(round(steps / np.cbrt(model.space.count)), _LEAST_STEPS)
    rule = cache(partial(_steps, wanted=wanted))
    local_quads = cache(lambda *kinds: _local_quads([np.array(lines) for lines in kinds]))
    kinds_of = cache(lambda basis: tuple(rule(basis)[1].tolist()))
    shapes = np.array([[len(kinds_of(basis)) for basis in bases] for bases in model.space.bases])
    nodes, cells = (number_points(sizes.tolist(), []) for sizes in (shapes, shapes - 1))
    beyond, parts = np.where(model.topology.outer, OUTSIDE, INTERFACE), []
    for bases, patch_nodes, patch_cells, sides in zip(model.space.bases, nodes, cells, beyond):
        quads, edges, between = local_quads(*map(kinds_of, bases))
        parts.append((patch_nodes.take(quads), edges, np.r_[patch_cells.ravel(), sides][between]))
    grids = [np.roll(grid, turn, axis=-1) for grid in model.grids(lambda basis: rule(basis)[0])]
    sampled = [values.reshape(4, -1) for values in fields_by_patch(scaled, lambda basis: rule(basis)[0])]
    fields = dict(zip(Fields._fields, np.concatenate(sampled, axis=1)))
    quads, edges, between = map(np.concatenate, zip(*parts))
    patch = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    return Cells(
        np.concatenate([grid.reshape(-1, 3) for grid in grids]), fields, quads, edges, patch, between
    )


def _small_triangles(triangles: Triangles, longest: float) -> tuple[Array, Array]:
    """Their corners (n, 3, 3), and a mask (n, 3) of the edges on the outline. Long edges are halved."""
    ends = np.sort(np.stack([triangles.faces, np.roll(triangles.faces, -1, axis=1)], axis=-1)).reshape(-1, 2)
    _, edge, uses = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    corners, rims = triangles.points[triangles.faces], (uses[edge] == 1).reshape(-1, 3)
    while (long := (sides := lengths(np.roll(corners, -1, axis=1) - corners)).max(axis=1) > longest).any():
        order = np.flatnonzero(long)[:, None], (sides[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        first, second = corners[order], corners[order]
        first[:, 1] = second[:, 0] = first[:, :2].mean(axis=1)
        corners = np.r_[corners[~long], first, second]
        rims = np.r_[rims[~long], rims[order] & [True, False, True], rims[order] & [True, True, False]]
    return corners, rims


def faces_of(faces: Sequence[Triangles], colours: Sequence[int], turn: int) -> Cells:
    """Outlined faces as the outside of one cell. Each belongs to the patch of its number in `colours`."""
    longest = _LONGEST_EDGE * extent(np.concatenate([face.points for face in faces]))
    parts = [_small_triangles(face, longest) for face in faces]
    corners, rims = map(np.concatenate, zip(*parts))
    points, count = np.roll(corners.reshape(-1, 3), turn, axis=-1), len(corners)
    quads = np.arange(3 * count).reshape(-1, 3)[:, [0, 1, 2, 0]]
    edges = np.where(np.c_[rims, np.zeros(count, dtype=bool)], PATCH_EDGE, PLAIN)
    patch = np.repeat(colours, [len(first) for first, _ in parts])
    return Cells(points, {}, quads, edges, patch, np.tile([0, OUTSIDE], (count, 1)), closed=False)
