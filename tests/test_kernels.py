import numpy as np
import pytest

from tests.support import curved_volume, scipy_jacobians
from volparam.analysis.quality import measure_quality
from volparam.analysis.spline_map import SplineMap
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density, Grid, Scatter
from volparam.runtime.threads import using_threads
from volparam.spline.arrays import mesh, outer
from volparam.spline.knots import KnotVector

BOX = (2.0, 0.8, 0.625)
DENSITIES = [
    Density(pointwise.UNTANGLE, BOX, epsilon=0.2, volume_weight=0.3),
    Density(pointwise.MIPS, BOX, volume_weight=0.7, peak_weight=1e-4),
    Density(pointwise.MIPS, epsilon=0.5),
    Density(pointwise.BOUNDS),
]
BASES = [None, [KnotVector.uniform(5, 7), KnotVector.uniform(4, 19), KnotVector.uniform(2, 4)]]


def samplers(volume):
    nodes, weights = zip(*(basis.quadrature(3) for basis in volume.bases))
    relief = np.random.default_rng(0).integers(0, 5, [len(x) for x in nodes]) / 4
    return Grid(volume, nodes, weights, relief), Scatter(
        volume, mesh(nodes), outer(weights).ravel(), relief.ravel()
    )


@pytest.mark.parametrize("bases", BASES)
@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("density", DENSITIES)
def test_gradients_match_finite_differences(density, rational, bases):
    volume = curved_volume(rational, **({"bases": bases} if bases else {}))
    direction, step = np.random.default_rng(1).normal(size=volume.points.shape), 1e-7
    grid, scatter = samplers(volume)
    for sampler in (grid, scatter):
        ahead, behind = (sampler.sweep(volume.points + s * direction, density).energy for s in (step, -step))
        slope = np.vdot(sampler.sweep(volume.points, density).output, direction)
        assert slope == pytest.approx((ahead - behind) / (2 * step), rel=1e-5)
    assert grid.sweep(volume.points, density).energy == pytest.approx(
        scatter.sweep(volume.points, density).energy
    )


@pytest.mark.parametrize("rational", [False, True])
def test_energy_and_quality_match_the_papers_formulas(rational):
    volume = curved_volume(rational)
    nodes, weights = zip(*(basis.quadrature(6) for basis in volume.bases))
    jacobians, weight = scipy_jacobians(volume, mesh(nodes)), outer(weights).ravel()

    def conformal(matrices):
        sigma = np.linalg.svd(matrices, compute_uv=False)
        return np.prod(sigma / np.roll(sigma, 1, axis=1) + np.roll(sigma, 1, axis=1) / sigma, axis=1) / 8

    energy = Grid(volume, nodes, weights).sweep(volume.points, Density(pointwise.MIPS, BOX)).energy
    assert energy == pytest.approx(weight @ conformal(jacobians / np.array(BOX)[:, None]) ** 2)
    quality, unit = (
        measure_quality(SplineMap(volume)),
        jacobians / np.linalg.norm(jacobians, axis=2, keepdims=True),
    )
    assert quality.mips == pytest.approx(weight @ conformal(jacobians) ** 2)
    assert quality.kappa_mean == pytest.approx(weight @ np.linalg.cond(jacobians, "fro"))
    assert quality.orth_mean == pytest.approx(
        weight @ np.prod(1 - abs((unit * np.roll(unit, 1, axis=1)).sum(axis=2)), axis=1)
    )
    mass = (
        (weight * np.linalg.det(jacobians))
        .reshape(volume.cells[0], 6, volume.cells[1], 6, -1, 6)
        .sum(axis=(1, 3, 5))
    )
    means = mass / outer([basis.widths for basis in volume.bases]) / mass.sum()
    assert (quality.dvol_cell_min, quality.dvol_cell_max) == pytest.approx(
        (means.min(), means.max()), rel=1e-5
    )
    assert 3 <= quality.kappa_floor <= quality.kappa_max * (1 + 1e-9)


def test_the_thread_count_does_not_change_a_sweep():
    volume = curved_volume(bases=[KnotVector.uniform(3, 20)] * 3)
    grid, found = samplers(volume)[0], []
    for threads in (1, 3):
        with using_threads(threads):
            found.append(grid.sweep(volume.points, DENSITIES[1]))
    assert found[0].energy == found[1].energy
    assert np.array_equal(found[0].output, found[1].output)
