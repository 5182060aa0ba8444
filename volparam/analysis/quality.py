"""Quality figures of a map, each from a named set of samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.analysis.survey import CLOSED_SAMPLES, face_samples_per_cell
from volparam.kernels.samplers import Fields, Grid
from volparam.spline.arrays import Array, outer
from volparam.spline.tensor import Spline

GAUSS_POINTS = 6
# Within this of two sides at once, an edge holds det J, which no interior can change much.
EDGE_ZONE = 0.1

# A net with more cells than this many samples allow gets fewer in each, down to three a direction.
_MOST_SAMPLES = 50_000_000


def samples_per_cell(volume: Spline, wanted: int) -> int:
    return int(np.clip(np.cbrt(_MOST_SAMPLES / np.prod(volume.cells)), 3, wanted))


def sampled_at(volume: Spline) -> dict[str, str]:
    """Where each figure is sampled, in words."""
    closed = f"{samples_per_cell(volume, CLOSED_SAMPLES)}³ even samples a cell, faces and edges included"
    gauss, centres = f"{samples_per_cell(volume, GAUSS_POINTS)}³ Gauss points a cell", "cell centres"
    return {
        "mips": gauss,
        "kappa_max": closed,
        "kappa_floor": f"{min(map(face_samples_per_cell, volume.bases))}² even samples a cell on the faces",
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
    """The figures listed in `sampled_at`. κ and `mips` are infinite where det J ≤ 0 at a sample."""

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


def away_from_edges(params: Sequence[Array] | Array) -> Array:
    """Whether parameters, as three arrays that broadcast, are outside the EDGE_ZONE of all edges."""
    return np.asarray(sum((np.abs(x - 0.5) > 0.5 - EDGE_ZONE).astype(np.int8) for x in params) < 2)


def unit_volume(mapping: SplineMap) -> Spline:
    """The map moved to the origin and scaled to volume 1, where det J is the volume distortion."""
    volume = mapping.volume
    return volume.with_points((volume.points - volume.points[0, 0, 0]) / np.cbrt(mapping.survey.unit))


def sample_fields(mapping: SplineMap, params: list[Array]) -> Fields:
    """Volume distortion, κ, orthogonality and the scaled Jacobian on a grid."""
    volume = unit_volume(mapping)
    return Grid(volume, params).fields(volume.points)


def _integrals(volume: Spline) -> tuple[Array, Array]:
    """∫ of D_con², κ and orthogonality, and the mean of det J over each cell."""
    count = samples_per_cell(volume, GAUSS_POINTS)
    params, weights = zip(*(basis.quadrature(count) for basis in volume.bases))

    def reduce(slab: tuple[slice, ...], fields: Fields) -> tuple[list[float], tuple[Array, ...], Array]:
        own = [weight[part] for weight, part in zip(weights, slab)]
        integrands = ((fields.kappa**2 - 1) ** 2 / 64, fields.kappa, fields.orthogonality)
        sums = [np.einsum("ijk,k->ij", values, own[2]) @ own[1] @ own[0] for values in integrands]
        masses, cells = fields.det, []
        for axis in np.argsort([-len(weight) for weight in own]):
            cell = np.arange(len(weights[axis]))[slab[axis]] // count
            starts = np.flatnonzero(np.diff(cell, prepend=-1))
            masses = np.add.reduceat(masses * own[axis].reshape(-1, *[1] * (2 - axis)), starts, axis=axis)
            cells.append((axis, cell[starts]))
        return sums, np.ix_(*(index for _, index in sorted(cells))), masses

    totals, cell_masses = np.zeros(3), np.zeros(volume.cells)
    for sums, cells, masses in Grid(volume, params).map_fields(volume.points, reduce):
        totals += sums
        cell_masses[cells] += masses
    return totals, cell_masses / outer([basis.widths for basis in volume.bases])


def measure_quality(mapping: SplineMap) -> Quality:
    volume = unit_volume(mapping)
    (mips, kappa_mean, orth_mean), cell_means = _integrals(volume)
    samples = [basis.closed_samples(samples_per_cell(volume, CLOSED_SAMPLES)) for basis in volume.bases]

    def reduce(slab: tuple[slice, ...], fields: Fields) -> tuple[list[tuple[float, float]], float]:
        inner = away_from_edges(np.ix_(*(x[part] for x, part in zip(samples, slab))))
        return [(f.min(), f.max()) for f in fields], fields.det.min(initial=np.inf, where=inner)

    ranges, inner_minima = map(np.array, zip(*Grid(volume, samples).map_fields(volume.points, reduce)))
    low, high = Fields(*ranges[..., 0].min(axis=0)), Fields(*ranges[..., 1].max(axis=0))
    centres = sample_fields(mapping, [basis.in_cells(np.array([0.5])) for basis in volume.bases])
    floor = mapping.survey.kappa_floor
    return Quality(
        mips=float(mips),
        kappa_max=float(high.kappa) if np.isfinite(floor) else floor,
        kappa_floor=floor,
        kappa_centre_max=float(centres.kappa.max()),
        kappa_mean=float(kappa_mean),
        orth_min=float(low.orthogonality),
        orth_max=float(high.orthogonality),
        orth_centre_min=float(centres.orthogonality.min()),
        orth_mean=float(orth_mean),
        scaled_jacobian_min=float(low.scaled_jacobian),
        dvol_min=float(low.det),
        dvol_inner_min=float(inner_minima.min()),
        dvol_max=float(high.det),
        dvol_cell_min=float(cell_means.min()),
        dvol_cell_max=float(cell_means.max()),
    )
