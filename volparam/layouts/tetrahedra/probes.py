"""Places on the outer sides and along the CAD edges at which a model is held against the solid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from volparam.layouts.tetrahedra.hexahedra import Hexahedra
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

    @property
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


def boundary_pieces(hexahedra: Hexahedra, space: Space) -> Iterator[Pieces]:
    """All outer sides and all edges along CAD edges. Each starts at its patch's first corner."""
    edge_patches, edge_axes, edge_labels = hexahedra.on_edges.T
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


def probes_moved_by(hexahedra: Hexahedra, space: Space, free: Array) -> tuple[Any, Array]:
    """The probes of the pieces with a `free` control point: a sparse matrix (n, points), and their labels."""
    matrices, labels = [sparse.csr_array((0, space.size))], [np.zeros(0, dtype=int)]
    for pieces in boundary_pieces(hexahedra, space):
        moved = free[pieces.flat_numbers].any(axis=1)
        if moved.any():
            gather = sparse.eye_array(space.size, format="csr")[pieces.flat_numbers[moved].ravel()]
            blocks = sparse.kron(sparse.eye_array(moved.sum()), sparse.csr_array(pieces.matrix), "csr")
            matrices.append(blocks @ gather)
            labels.append(pieces.labels[moved].repeat(len(pieces.matrix)))
    return sparse.vstack(matrices, "csr"), np.concatenate(labels)
