"""Spline patches for curved hexahedra, with their outer sides on the CAD faces.

Each patch interpolates its hexahedron at its Greville sites, once those on the boundary have been
projected onto their face or edge. A sheet starts quadratic. Where a side then misses its face, the sheet
along which it misses becomes cubic, and after that gets knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.probes import STEPS, boundary_pieces
from volparam.geometry.links import Links
from volparam.patches.blending import parts_of_a_block
from volparam.patches.model import Model
from volparam.patches.space import Space
from volparam.patches.topology import Topology
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, along_each, lengths
from volparam.spline.knots import KnotVector

# A sheet's basis at each level. All are symmetric, so it does not matter which way a sheet runs.
_BASES = (KnotVector.clamped(2), *(KnotVector.uniform(3, 3 + cells) for cells in (1, 2, 4, 8, 16)))
# The last level is costly, and only for sheets that would otherwise miss the tolerance.
_FINE = len(_BASES) - 2


@dataclass(frozen=True)
class FitSettings:
    # Sides are brought within this share of the tolerance. That leaves room to open cusps.
    aim: float = 0.7
    # Beyond this share at the probes, a side may miss the tolerance between them.
    missed: float = 0.88
    # Across a gap of more tolerances than this, no site is near enough to both the edge and the face.
    widest_gap: int = 2
    # An axis is at fault if it misses by this share of what the worse one does.
    at_fault: float = 0.6
    # Each round raises a sheet by one level, and may call for its neighbours to follow.
    rounds: int = 8
    # Moves spread across thin patches in so many sweeps, each of this share of a full one.
    sweeps: int = 40
    relaxation: float = 0.9


FIT = FitSettings()


class CurvedCells(Protocol):
    """Hexahedra near a solid. The boundary ids of their `topology` are the numbers of its faces."""

    # Whether some under a curved face may be thinner than they are far from it.
    has_thin_layers: ClassVar[bool]

    @property
    def topology(self) -> Topology: ...

    @property
    def sheets(self) -> Array:
        """A number (n, 3) for each cell's axes, the same for those that must have the same knots."""

    @property
    def on_edges(self) -> Array:
        """Rows (k, 3) of a cell, one of its `BLOCK_EDGES` that follows a CAD edge, and the label of that."""

    @property
    def sheets_at_cusps(self) -> Array:
        """Those that need all their knots, so that a cusp can be opened within the tolerance."""

    def grids(self, patches: Array, params: Sequence[Array]) -> Array:
        """Points (patches, *counts, 3) at a grid of parameters."""

    def pinned(self, space: Space) -> Array:
        """A mask of the control points at the solid's vertices."""


def _sites_on_boundary(hexahedra: CurvedCells, space: Space) -> tuple[Array, Array]:
    """Pairs (n, 2) of a control point and an entity that its site belongs on, in order.

    A corner is on several. The second array pairs the points on edges with the faces beside them.
    """
    pairs: dict[int, list[Array]] = {1: [], 2: []}
    for pieces in boundary_pieces(hexahedra.on_edges, space):
        labels = pieces.labels.repeat(pieces.numbers[0].size)
        pairs[len(pieces.axes)].append(np.c_[pieces.numbers.ravel(), labels])
    on_faces = np.concatenate(pairs[2])
    on_edges = np.concatenate([on_faces[:0], *pairs[1]])
    at_edge = np.isin(on_faces[:, 0], on_edges[:, 0])
    return np.unique(np.r_[on_faces[~at_edge], on_edges], axis=0), np.unique(on_faces[at_edge], axis=0)


def _put_on_entities(geometry: Geometry, sites: Array, pairs: Array) -> None:
    """Where edges or vertices within the tolerance became one, the site goes midway between them."""
    numbers, labels = pairs.T
    feet, firsts = geometry.project(labels, sites[numbers])[0], np.unique(numbers, return_index=True)[1]
    sites[numbers[firsts]] = (np.minimum.reduceat(feet, firsts) + np.maximum.reduceat(feet, firsts)) / 2


def _bridge_gaps(geometry: Geometry, sites: Array, pairs: Array, tolerance: float) -> None:
    """Where an edge lies well off one of its faces, its sites move toward that face, to be near both."""
    numbers, faces = pairs.T
    offsets = geometry.project(faces, sites[numbers])[0] - sites[numbers]
    gaps = lengths(offsets) / tolerance
    wide = np.flatnonzero((gaps > FIT.aim) & (gaps < FIT.widest_gap))
    # A site beside several faces takes the last of its moves, which is across the widest gap.
    wide = wide[np.argsort(gaps[wide], kind="stable")]
    sites[numbers[wide]] += offsets[wide] * np.minimum(1 - FIT.aim / gaps[wide], 0.5)[:, None]


def carry_inward(space: Space, moves: Array, known: Array) -> None:
    """Fill in the `moves` (n, 3) of the sites that are not `known`, so that they fade away from the boundary.

    Otherwise a fine net folds wherever the boundary moves further than its first layer is thick. This is
    transfinite interpolation along the edges, then the sides and then the insides.
    """
    for axes, index in (part for dimension in (1, 2, 3) for part in parts_of_a_block(dimension)):
        for stack in space.stacks:
            numbers = stack.numbers[:, *index]
            if not (unknown := ~known[numbers]).any() or not (residual := moves[numbers]).any():
                continue
            for place, axis in enumerate(axes, 1):
                shares = stack.bases[0][axis].greville.reshape(-1, *[1] * (len(axes) + 1 - place))
                residual = (
                    residual - (1 - shares) * residual.take([0], place) - shares * residual.take([-1], place)
                )
            moves[numbers[unknown]], known[numbers] = -residual[unknown], True


def _spread_across_layers(space: Space, sites: Array, moves: Array, held: Array) -> None:
    """Smooth the `moves` (n, 3) that are not `held`, so that a thin patch moves whole and does not fold.

    These are Jacobi sweeps, in which a leg of the lattice is the stiffer the shorter it is.
    """
    lines = (np.moveaxis(stack.numbers, axis, 0) for stack in space.stacks for axis in (1, 2, 3))
    legs = np.concatenate([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in lines])
    stiffness = 1 / (lengths(sites[legs[:, 0]] - sites[legs[:, 1]]) + 1e-9) ** 2
    free = np.flatnonzero(~held)
    laplacian = Links(legs, stiffness).laplacian(len(sites)).tocsr()
    rows, shares = laplacian[free], FIT.relaxation / laplacian.diagonal()[free, None]
    for _ in range(FIT.sweeps):
        moves[free] -= shares * (rows @ moves)


def _interpolated(geometry: Geometry, hexahedra: CurvedCells, levels: Array, tolerance: float) -> Model:
    bases = [tuple(_BASES[level] for level in row) for row in levels[hexahedra.sheets].tolist()]
    ones = {axes: np.ones([basis.size for basis in axes]) for axes in set(bases)}
    space = Space(bases, [ones[axes] for axes in bases], hexahedra.topology, hexahedra.topology.fixed)
    sites, points = np.zeros((2, space.size, 3))
    for stack in space.stacks:
        sites[stack.numbers] = hexahedra.grids(stack.patches, [basis.greville for basis in stack.bases[0]])
    on_entities, beside_edges = _sites_on_boundary(hexahedra, space)
    # The edges go first and take the faces along, or a narrow side would fold beside its edge.
    for pairs in (on_entities[on_entities[:, 1] >= geometry.face_count], on_entities):
        moved, known = sites.copy(), np.zeros(space.size, dtype=bool)
        _put_on_entities(geometry, moved, pairs)
        _bridge_gaps(geometry, moved, beside_edges, tolerance)
        moves, known[pairs[:, 0]] = moved - sites, True
        held = known.copy()
        carry_inward(space, moves, known)
        if hexahedra.has_thin_layers:
            _spread_across_layers(space, sites, moves, held)
        sites += moves
    for stack in space.stacks:
        inverses = [np.linalg.inv(basis.matrix(basis.greville)) for basis in stack.bases[0]]
        points[stack.numbers] = along_each(inverses, sites[stack.numbers], 1)
    return Model(space, points)


def _coarse_sheets(geometry: Geometry, hexahedra: CurvedCells, model: Model, aim: float) -> Array:
    """A mask of the sheets that are too coarse for the boundary to come within its `aim`."""
    coarse = np.zeros(hexahedra.sheets.max() + 1, dtype=bool)
    for pieces in boundary_pieces(hexahedra.on_edges, model.space):
        tick("fitting the patches to the faces")
        probes = (pieces.matrix @ model.points[pieces.flat_numbers]).reshape(-1, 3)
        feet = geometry.project(pieces.labels.repeat(len(pieces.matrix)), probes)[0]
        misses = lengths(probes - feet).reshape(len(pieces.patches), pieces.probe_counts[0], -1)
        # On the lines through the sites of one axis, only the other axis can be at fault.
        by_axis = np.c_[misses[:, :, ::STEPS].max(axis=(1, 2)), misses[:, ::STEPS].max(axis=(1, 2))]
        by_axis = by_axis[:, : len(pieces.axes)]
        at_fault = by_axis >= FIT.at_fault * by_axis.max(axis=1, keepdims=True)
        toward = hexahedra.sheets[pieces.patches][:, pieces.axes]
        coarse[
            toward[at_fault & (misses.max(axis=(1, 2)) > aim * geometry.shares[pieces.labels])[:, None]]
        ] = True
    return coarse


def fitted(geometry: Geometry, hexahedra: CurvedCells, tolerance: float, most: int) -> Model:
    """In the geometry's frame. It gets knots only while it has at most `most` control points."""
    levels = np.zeros(hexahedra.sheets.max() + 1, dtype=int)
    levels[hexahedra.sheets_at_cusps] = _FINE
    model = _interpolated(geometry, hexahedra, levels, tolerance)
    for _ in range(FIT.rounds):
        highest = _FINE if model.space.size < most else 1
        coarse = _coarse_sheets(geometry, hexahedra, model, FIT.aim * tolerance) & (levels < highest)
        if not coarse.any():
            break
        levels += coarse
        model = _interpolated(geometry, hexahedra, levels, tolerance)
    if hexahedra.has_thin_layers and levels.max() == _FINE and model.space.size < most:
        coarse = _coarse_sheets(geometry, hexahedra, model, FIT.missed * tolerance) & (levels == _FINE)
        return _interpolated(geometry, hexahedra, levels + coarse, tolerance) if coarse.any() else model
    return model
