"""Places on the outer sides and along the CAD edges at which a model is held against the solid."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from volparam.patches.space import Space
from volparam.patches.topology import plane_axes
from volparam.spline.arrays import Array, side_index
from volparam.spline.knots import KnotVector

# Probes from one Greville site to the next.
STEPS = 3
# A block's twelve edges, as indices into its net. Edge e runs along axis e % 3, and the first three start at
# the first corner.
BLOCK_EDGES: list[tuple[Any, ...]] = [
    (*ends[:axis], slice(None), *ends[axis:])
    for ends in itertools.product((0, -1), repeat=2)
    for axis in range(3)
]
# The two sides (12, 2) that meet at each.
SIDES_AT_EDGES = np.array(
    [
        [2 * axis - end for axis, end in enumerate(index) if axis != edge % 3]
        for edge, index in enumerate(BLOCK_EDGES)
    ]
)


@dataclass(frozen=True)
class Pieces:
    """Outer sides, or edges on CAD edges, of some `patches` (n,) that are alike.

    They run along these `axes` with these `bases`, have the control points `numbers` (n, *shape), and belong
    on the entities `labels` (n,).
    """

    patches: Array
    axes: list[int]
    bases: list[KnotVector]
    numbers: Array
    labels: Array

    @property
    def probe_counts(self) -> list[int]:
        return [STEPS * (basis.size - 1) + 1 for basis in self.bases]

    @cached_property
    def matrix(self) -> Array:
        """From a piece's control points to its probes, both flattened."""
        factors = [
            basis.matrix(np.interp(np.arange(count) / STEPS, np.arange(basis.size), basis.greville))
            for basis, count in zip(self.bases, self.probe_counts)
        ]
        return reduce(np.kron, factors)

    @property
    def flat_numbers(self) -> Array:
        return self.numbers.reshape(len(self.patches), -1)


def boundary_pieces(on_edges: Array, space: Space) -> Iterator[Pieces]:
    """All sides with an id, and those `on_edges` (n, 3): a patch, one of its `BLOCK_EDGES`, and a label."""
    for stack in space.stacks:
        ids, own = (
            space.topology.boundary_ids[stack.patches],
            on_edges[np.isin(on_edges[:, 0], stack.patches)],
        )
        parts = []
        for side in np.flatnonzero(ids.any(axis=0)).tolist():
            outer = ids[:, side] > 0
            parts.append(
                (stack.patches[outer], plane_axes(side), side_index(*divmod(side, 2)), ids[outer, side] - 1)
            )
        for edge in np.unique(own[:, 1]).tolist():
            patches, _, labels = own[own[:, 1] == edge].T
            parts.append((patches, [edge % 3], BLOCK_EDGES[edge], labels))
        for patches, axes, index, labels in parts:
            numbers = stack.numbers[space.member_of[patches]][:, *index]
            yield Pieces(patches, axes, [stack.bases[0][each] for each in axes], numbers, labels)


def probes_moved_by(all_pieces: Sequence[Pieces], free: Array) -> tuple[Any, Array]:
    """The probes that a `free` control point (a mask) moves: a sparse matrix (n, points), and labels."""
    values, columns, counts, labels = [np.zeros(0)], *([np.zeros(0, dtype=int)] for _ in range(3))
    for pieces in all_pieces:
        if (is_free := free[pieces.flat_numbers]).any():
            live = pieces.matrix != 0
            members, probes = np.nonzero(is_free @ live.T)
            values.append(pieces.matrix[probes][live[probes]])
            columns.append(pieces.flat_numbers[members][live[probes]])
            counts.append(live.sum(axis=1)[probes])
            labels.append(pieces.labels[members])
    starts = np.r_[0, np.concatenate(counts).cumsum()]
    matrix = sparse.csr_array(
        (np.concatenate(values), np.concatenate(columns), starts), (len(starts) - 1, len(free))
    )
    return matrix, np.concatenate(labels)
