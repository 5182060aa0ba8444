"""Quality figures of a map (section 5.2.1 of the paper), each from a named set of samples.

They are the condition number κ, orthogonality and volume distortion, and also the scaled Jacobian of mesh
generation: det J over the product of its columns' lengths. Samples estimate; only the certificate proves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.kernels.samplers import CUBE, Fields, Grid
from volparam.patches.model import Model
from volparam.patches.space import Space, Where, sides_near
from volparam.spline.arrays import Array, gauss
from volparam.spline.knots import KnotVector
from volparam.validity.spline_map import SplineMap
from volparam.validity.survey import CLOSED_SAMPLES, face_samples_per_cell

GAUSS_POINTS = 6
# Within this of two sides at once, an edge of the boundary holds det J, which no interior can change much.
EDGE_ZONE = 0.1

# A net with more cells than this many samples allow gets fewer in each, down to three a direction.
_MOST_SAMPLES = 12_000_000


def samples_per_cell(space: Space, wanted: int) -> int:
    return int(np.clip(np.cbrt(_MOST_SAMPLES / space.cell_count), 3, wanted))


def sampled_at(model: Model) -> dict[str, str]:
    """Where each figure is sampled, in words."""
    space = model.space
    on_faces = f"{min(map(face_samples_per_cell, space.bases[0]))}² even samples a cell on the faces"
    closed = f"{samples_per_cell(space, CLOSED_SAMPLES)}³ even samples a cell, faces and edges included"
    gauss, centres = f"{samples_per_cell(space, GAUSS_POINTS)}³ Gauss points a cell", "cell centres"
    return {
        "mips": gauss,
        "kappa_max": closed,
        "kappa_floor": on_faces if model.lone else "even samples on the edges that the boundary fixes",
        "kappa_centre_max": centres,
        "kappa_mean": gauss,
        "orth_min": closed,
        "orth_max": closed,
        "orth_centre_min": centres,
        "orth_mean": gauss,
        "scaled_jacobian_min": closed,
        "dvol_min": closed,
        "dvol_inner_min": f"{closed.partition(',')[0]}, over {EDGE_ZONE} from the edges",
        "dvol_max": closed,
        "dvol_cell_min": f"means over knot cells, {gauss}",
        "dvol_cell_max": f"means over knot cells, {gauss}",
    }


@dataclass(frozen=True)
class Quality:
    """The figures listed in `sampled_at`. κ and `mips` are infinite where det J ≤ 0 at a sample.

    `by_patch` has a few of them for each patch on its own.
    """

    mips: float
    kappa_max: float
    kappa_floor: float
    kappa_centre_max: float
    kappa_mean: float
    orth_min: float
    orth_max: float
    orth_centre_min: float
    orth_mean: float
    scaled_jacobian_min: float
    dvol_min: float
    dvol_inner_min: float
    dvol_max: float
    dvol_cell_min: float
    dvol_cell_max: float
    by_patch: dict[str, Array] = field(repr=False, compare=False)


def away_from_edges(fixed: Array, where: Where) -> Array:
    """Whether places are outside the EDGE_ZONE of every edge of a `fixed` side (patches, 6)."""
    near_an_edge = sides_near(np.ones(fixed.shape, dtype=bool), where, EDGE_ZONE) >= 2
    return ~near_an_edge if fixed.all() else ~near_an_edge | (sides_near(fixed, where, EDGE_ZONE) == 0)


def sample_fields(scaled: Model, patch: int, params: list[Array]) -> Fields:
    """Volume distortion, κ, orthogonality and the scaled Jacobian on a grid in a patch of a scaled model."""
    volume = scaled.patch(patch)
    return Grid(volume, params, scales=CUBE if scaled.scales is None else scaled.scales[patch]).fields(
        volume.points
    )


def fields_by_patch(scaled: Model, params: Callable[[KnotVector], Array]) -> list[Array]:
    """As `sample_fields`, for every patch at once, on the grid that `params` gives. Each is (4, *counts)."""
    counts = cache(lambda basis: len(params(basis)))
    grids = [np.empty((4, *map(counts, bases))) for bases in scaled.space.bases]

    def store(slab: Slab, fields: Fields) -> None:
        for patch, values in zip(slab.patches.tolist(), np.stack(fields, axis=1)):
            grids[patch][(slice(None), *slab.ranges)] = values

    Lattice(scaled, unweighted(params)).map_fields(scaled.points, store)
    return grids


def _cell_sums(space: Space, slab: Slab, values: Array, count: int) -> tuple[Array, Array]:
    """The cells of a slab with `count` points a cell, and its part of the mean of `values` in each."""
    cells = [basis.cells for basis in space.bases[slab.patches[0]]]
    weights, index = gauss(count)[1], [np.zeros(0)] * 3
    for axis in np.argsort([-x.shape[1] for x in slab.params]).tolist():
        samples = np.arange(cells[axis] * count)[slab.ranges[axis]]
        starts = np.flatnonzero(np.diff(samples // count, prepend=-1))
        weighted = values * weights[samples % count].reshape(-1, *[1] * (2 - axis))
        values, index[axis] = np.add.reduceat(weighted, starts, axis=axis + 1), samples[starts] // count
    numbers = space.first_cells[slab.patches, None] + np.ravel_multi_index(np.ix_(*index), cells).ravel()
    return numbers.ravel(), values.ravel()


def _integrals(model: Model) -> tuple[Array, Array]:
    """Per patch (patches, 3), ∫ of D_con², κ and orthogonality. And the mean of det J over each cell."""
    space = model.space
    count = samples_per_cell(space, GAUSS_POINTS)

    def reduce(slab: Slab, fields: Fields) -> tuple[Array, ...]:
        integrands = (fields.kappa**2 - 1) ** 2 / 64, fields.kappa, fields.orthogonality
        sums = np.stack([slab.integrals(values) for values in integrands], axis=1)
        return slab.patches, sums, *_cell_sums(space, slab, fields.det, count)

    found = Lattice(model, lambda basis: basis.quadrature(count)).map_fields(model.points, reduce)
    patches, sums, cells, masses = map(np.concatenate, zip(*found))
    return np.stack([np.bincount(patches, column) for column in sums.T], axis=1), np.bincount(cells, masses)


def _ranges(model: Model, lattice: Lattice) -> tuple[Fields, Fields, float]:
    """Each patch's lowest and highest fields, and the lowest det J away from the edges."""

    def reduce(slab: Slab, fields: Fields) -> tuple[Array, ...]:
        inner = fields.det.min(initial=np.inf, where=away_from_edges(model.topology.fixed, slab.where))
        low, high = (np.stack([pick(f, axis=(1, 2, 3)) for f in fields], axis=1) for pick in (np.min, np.max))
        return slab.patches, low, high, np.array([inner])

    patches, lows, highs, inner = map(np.concatenate, zip(*lattice.map_fields(model.points, reduce)))
    low, high = np.full((model.space.count, 4), np.inf), np.full((model.space.count, 4), -np.inf)
    np.minimum.at(low, patches, lows)
    np.maximum.at(high, patches, highs)
    return Fields(*low.T), Fields(*high.T), float(inner.min())


def folded_share(mapping: SplineMap) -> float:
    """The share of the parameters at which det J ≤ 0, by a few samples a cell."""
    scaled = mapping.scaled()
    lattice = Lattice(scaled, lambda basis: basis.quadrature(basis.degree + 1))
    return float(scaled.space.shares @ lattice.integrals(scaled.points, lambda det: 1.0 * (det <= 0)))


def centre_lattice(model: Model) -> Lattice:
    return Lattice(model, unweighted(lambda basis: basis.in_cells(np.array([0.5]))))


def measure_quality(mapping: SplineMap) -> Quality:
    model = mapping.scaled()
    integrals, cell_means = _integrals(model)
    mips, kappa_mean, orth_mean = model.space.shares @ integrals
    count = samples_per_cell(model.space, CLOSED_SAMPLES)
    low, high, inner = _ranges(model, Lattice(model, unweighted(lambda basis: basis.closed_samples(count))))
    centre_low, centre_high, _ = _ranges(model, centre_lattice(model))
    floor = mapping.kappa_floor(model)
    # On a collapsed side the figure is rounding over rounding.
    least = np.maximum(low.scaled_jacobian, 0) if mapping.certificate.valid else low.scaled_jacobian
    return Quality(
        mips=float(mips),
        kappa_max=float(high.kappa.max()) if np.isfinite(floor) else floor,
        kappa_floor=floor,
        kappa_centre_max=float(centre_high.kappa.max()),
        kappa_mean=float(kappa_mean),
        orth_min=float(low.orthogonality.min()),
        orth_max=float(high.orthogonality.max()),
        orth_centre_min=float(centre_low.orthogonality.min()),
        orth_mean=float(orth_mean),
        scaled_jacobian_min=float(least.min()),
        dvol_min=float(low.det.min()),
        dvol_inner_min=inner,
        dvol_max=float(high.det.max()),
        dvol_cell_min=float(cell_means.min()),
        dvol_cell_max=float(cell_means.max()),
        by_patch={"mips": integrals[:, 0], "scaled_jacobian_min": least},
    )
