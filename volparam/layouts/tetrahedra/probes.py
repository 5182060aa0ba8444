"""Places on the outer sides and along the CAD edges at which a model is held against the solid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from volparam.patches.space import Space
from volparam.patches.topology import plane_axes
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector

# Probes from one Greville site to the next.
STEPS = 3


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
    """All outer sides, and the edges `on_edges` as `Hexahedra` has them. Each starts at a first corner."""
    edge_patches, edge_axes, edge_labels = on_edges.T
    for stack in space.stacks:
        ids, in_stack = space.topology.boundary_ids[stack.patches], np.isin(edge_patches, stack.patches)
        for axis in range(3):
            outer, along = ids[:, 2 * axis] > 0, in_stack & (edge_axes == axis)
            for patches, axes, labels in (
                (stack.patches[outer], plane_axes(2 * axis), ids[outer, 2 * axis] - 1),
                (edge_patches[along], [axis], edge_labels[along]),
            ):
                if len(patches):
                    index = [slice(None) if each in axes else 0 for each in range(3)]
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
