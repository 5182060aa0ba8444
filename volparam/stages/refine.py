"""Richer spline spaces that keep the boundary exact."""

import math

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.options import Options
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def requested_bases(volume: Spline, options: Options) -> list[KnotVector]:
    """The volume's bases with the degree and the halvings that the user asked for."""
    bases = [basis.elevated(options.degree or 1) for basis in volume.bases]
    sizes = [basis.size + basis.cells * (2**options.refine - 1) for basis in bases]
    limits.check_net([basis.degree for basis in bases], sizes, "the net after --refine and --degree")
    if tuple(sizes) != volume.shape and math.prod(sizes) > options.max_control_points:
        raise InputError(
            f"--refine and --degree give {math.prod(sizes)} control points, over --max-control-points "
            f"{options.max_control_points}; ask for less or raise the cap"
        )
    for _ in range(options.refine):
        bases = [basis.bisected() for basis in bases]
    return bases


def refined_at(volume: Spline, params: Array, most: int) -> Spline | None:
    """The same map with the knot spans halved in which `params` (n, 3) lie, the first ones first.

    Stays within `most` control points, and returns None if not one knot fits.
    """
    wanted = []
    for axis, basis in enumerate(volume.bases):
        cells, first = np.unique(basis.cell_of(params[:, axis]), return_index=True)
        # Halving a span that is already much finer than the others in trouble is wasted.
        wide = basis.widths[cells] > 0.3 * basis.widths[cells].max(initial=0)
        wanted += [(basis.size > 2, rank, axis, cell) for rank, cell in zip(first[wide], cells[wide])]
    if min(volume.shape) == 2:  # start with the knots that give the net an interior at all
        wanted = [entry for entry in wanted if not entry[0]]
    sizes, chosen = list(volume.shape), [np.zeros(cells, dtype=bool) for cells in volume.cells]
    for _, _, axis, cell in sorted(wanted):
        if (
            math.prod(sizes) // sizes[axis] * (sizes[axis] + 1) <= most
            and sizes[axis] < limits.POINTS_PER_DIRECTION
        ):
            sizes[axis] += 1
            chosen[axis][cell] = True
    if tuple(sizes) == volume.shape:
        return None
    return volume.rebased([basis.bisected(cells) for basis, cells in zip(volume.bases, chosen)])
