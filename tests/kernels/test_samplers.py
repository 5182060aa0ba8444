import numpy as np
import pytest

from tests.support.measures import scipy_jacobians
from tests.support.shapes import curved_volume
from volparam.kernels import pointwise
from volparam.kernels.lattice import Lattice
from volparam.kernels.samplers import Density, Scatter
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.patches.split import split
from volparam.runtime.threads import using_threads
from volparam.spline.arrays import mesh, outer
from volparam.spline.knots import KnotVector
from volparam.stages.mips.search import accurate_energy
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap

BOX = (2.0, 0.8, 0.625)
DENSITIES = [
    Density(pointwise.UNTANGLE, BOX, epsilon=0.2, volume_weight=0.3),
    Density(pointwise.MIPS, BOX, volume_weight=0.7, cap_weight=1e-4),
    Density(pointwise.MIPS, epsilon=0.5),
    Density(pointwise.BOUNDS),
    Density(pointwise.ANGLES),
]
BASES = [None, [KnotVector.uniform(5, 7), KnotVector.uniform(4, 19), KnotVector.uniform(2, 4)]]


def relief_at(where):
    """Uneven, and zero in places."""
    return np.floor(5 * (np.sin(91 * where[0] + 57 * where[1] + 33 * where[2] + where[3]) % 1)) / 4


def samplers(model):
    """The same quadrature, on grids and point by point."""
    params, weights = [], []
    for patch, bases in enumerate(model.space.bases):
        nodes, factors = zip(*(basis.quadrature(3) for basis in bases))
        params.append(in_patch(patch, mesh(nodes)))
        weights.append(model.space.shares[patch] * outer(factors).ravel())
    params = np.concatenate(params)
    scatter = Scatter(model, params, np.concatenate(weights), relief_at(params.T))
    return Lattice(model, lambda basis: basis.quadrature(3), relief_at), scatter


def assert_true_gradients(model, density):
    direction, step = np.random.default_rng(1).normal(size=model.points.shape), 1e-8
    lattice, scatter = samplers(model)
    for sampler in (lattice, scatter):
        ahead, behind = (sampler.sweep(model.points + s * direction, density).energy for s in (step, -step))
        slope = np.vdot(sampler.sweep(model.points, density).output, direction)
        assert slope == pytest.approx((ahead - behind) / (2 * step), rel=2e-5)
    assert lattice.sweep(model.points, density).energy == pytest.approx(
        scatter.sweep(model.points, density).energy
    )


@pytest.mark.parametrize("bases", BASES)
@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("density", DENSITIES)
def test_gradients_match_finite_differences(density, rational, bases):
    assert_true_gradients(Model.of(curved_volume(rational, **({"bases": bases} if bases else {}))), density)


@pytest.mark.parametrize("cuts", [{}, {0: [0.3, 0.6], 1: [0.25, 0.5, 0.75], 2: [0.4, 0.8]}])
def test_the_penalty_on_the_range_of_det_j(cuts):
    model = split(Model.of(curved_volume(False)), cuts)

    def relief_and_share(where):
        return np.stack([relief_at(where), relief_at(where[::-1])], axis=1)

    lattice = Lattice(model, lambda basis: basis.quadrature(3), relief_and_share)
    places = lattice.map_det(model.points, lambda slab, det: slab.places(np.nonzero(np.ones(det.shape))))
    params = np.concatenate(places)
    det, (relief, share) = np.linalg.det(model.at(params)[1]), relief_and_share(params.T).T
    low, high = np.quantile(det, [0.7, 0.8])
    below = np.maximum(1 - det[share > 0] / (low * share[share > 0]), 0)[relief[share > 0] > 0]
    penalty = (below**2).sum() + (np.maximum(det / high - 1, 0)[relief > 0] ** 2).sum()
    plain, bounded = Density(pointwise.MIPS), Density(pointwise.MIPS, range_weight=2.0, det_range=(low, high))
    found, direction = (
        lattice.sweep(model.points, bounded),
        np.random.default_rng(1).normal(size=model.points.shape),
    )
    assert found.energy - lattice.sweep(model.points, plain).energy == pytest.approx(2 * penalty)
    ahead, behind = (lattice.sweep(model.points + s * direction, bounded).energy for s in (1e-8, -1e-8))
    assert np.vdot(found.output, direction) == pytest.approx((ahead - behind) / 2e-8, rel=2e-5)


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("density", DENSITIES)
def test_patches_in_lanes_with_knots_and_scales_of_their_own(density, rational):
    """Cut at every other knot, 40 patches are alike in shape and no two in their knots."""
    bases = [
        KnotVector.clamped(p, np.linspace(0, 1, 2 * n + 1)[1:-1] ** 1.3) for p, n in ((2, 5), (3, 4), (1, 2))
    ]
    whole = Model.of(curved_volume(rational, bases=bases))
    model = split(whole, {axis: basis.interior[1::2] for axis, basis in enumerate(bases)})
    model = Model(model.space, model.points, np.random.default_rng(2).uniform(2, 5, (40, 3)))
    assert_true_gradients(model, density)
    if not rational:
        lattice, scatter = samplers(model)
        outputs = (
            each.sweep(model.points, density, pointwise.STIFFNESS_DIAGONAL).output
            for each in (lattice, scatter)
        )
        np.testing.assert_allclose(*outputs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("rational", [False, True])
def test_energy_and_quality_match_the_papers_formulas(rational):
    volume = curved_volume(rational)
    nodes, weights = zip(*(basis.quadrature(6) for basis in volume.bases))
    jacobians, weight = scipy_jacobians(volume, mesh(nodes)), outer(weights).ravel()

    def conformal(matrices):
        sigma = np.linalg.svd(matrices, compute_uv=False)
        return np.prod(sigma / np.roll(sigma, 1, axis=1) + np.roll(sigma, 1, axis=1) / sigma, axis=1) / 8

    energy = accurate_energy(Model.of(volume), Density(pointwise.MIPS, BOX))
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
    grid, found = samplers(Model.of(volume))[0], []
    for threads in (1, 3):
        with using_threads(threads):
            found.append(grid.sweep(volume.points.reshape(-1, 3), DENSITIES[1]))
    assert found[0].energy == found[1].energy
    assert np.array_equal(found[0].output, found[1].output)
