"""Lowering MIPS on many small, skewed patches, such as those of an unstructured layout.

Among thousands of them, every descent folds a few between the nodes of the quadrature. Guard points would
cure those, and the next round would fold others. So each step is instead taken back just where it does harm:
the control points of a patch that folds, or that becomes one of the worst, go only a part of the way.
"""

from dataclasses import dataclass

import numpy as np

from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.kernels.samplers import Fields
from volparam.runtime.monitor import counting
from volparam.spline.arrays import Array
from volparam.stages.mips.search import MipsSearch


@dataclass(frozen=True)
class Polishing:
    # The first steps gain the most. After them a few patches that would fold keep every step short.
    steps: int = 4
    # Another round follows one that gains this share, until so many points have been swept.
    most_rounds: int = 4
    worthwhile: float = 0.1
    most_work: int = 10_000_000
    # As many a cell as the report takes, or a patch could sink between them unseen.
    samples: int = 7
    # No patch's scaled Jacobian may fall below this, or below the model's lowest if that is higher.
    fair_angle: float = 0.07
    # A point that went too far goes this share as far, and under the least share not at all.
    shorter: float = 0.5
    least_share: float = 0.1
    most_retreats: int = 40


POLISHING = Polishing()


def _lowest(lattice: Lattice, points: Array, count: int) -> Array:
    """Each patch's lowest scaled Jacobian and lowest det J, as (count, 2)."""

    def reduce(slab: Slab, fields: Fields) -> tuple[Array, Array]:
        return slab.patches, np.c_[fields.scaled_jacobian.min(axis=(1, 2, 3)), fields.det.min(axis=(1, 2, 3))]

    lowest = np.full((count, 2), np.inf)
    np.minimum.at(lowest, *map(np.concatenate, zip(*lattice.map_fields(points, reduce))))
    return lowest


def _take_safe_part(search: MipsSearch, target: Array, lattice: Lattice, floors: Array) -> None:
    """Accept as much of the way to `target` as is proved, and keeps each patch above its `floors`."""
    space, start, shares = search.model.space, search.points, np.ones((len(target), 1))
    for _ in range(POLISHING.most_retreats):
        points = start + shares * (target - start)
        harmed = (_lowest(lattice, points, space.count) < floors).any(axis=1)
        cells = np.flatnonzero(harmed.repeat(np.diff(space.first_cells)))
        if not len(cells):
            candidate = search.model.restore(points)
            if candidate.certificate.valid:
                search.mapping, search.points = candidate, points
                return
            cells = np.unique(candidate.certificate.unproved.cell)
        if search.monitor.out_of_time():
            return
        shares[space.points_living_on(cells)] *= POLISHING.shorter
        shares[shares < POLISHING.least_share] = 0


def minimise_patchwise(search: MipsSearch, least_det: float) -> None:
    """A few rounds of descent, in which no patch's det J falls below `least_det`."""
    lattice = Lattice(search.model.scaled, unweighted(lambda basis: basis.closed_samples(POLISHING.samples)))
    for _ in counting("round {} of at most {}", range(POLISHING.most_rounds)):
        before, energy = (search.mapping, search.points), search.integral()
        target = search.step(search.points, search.density, POLISHING.steps).points
        lowest = _lowest(lattice, search.points, search.model.space.count)
        floors = np.minimum(lowest, [max(lowest[:, 0].min(), POLISHING.fair_angle), least_det])
        _take_safe_part(search, target, lattice, floors - 1e-9 * np.abs(floors))
        reached = search.integral()
        search.monitor.tell("detail", f"energy {energy:.6g} to {reached:.6g}, patch by patch")
        if reached > energy:
            search.mapping, search.points = before
        is_spent = search.energy.work > POLISHING.most_work
        if reached > (1 - POLISHING.worthwhile) * energy or is_spent or search.must_stop():
            return
