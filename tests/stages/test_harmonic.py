import numpy as np
import pytest
from scipy.interpolate import NdBSpline

from sample_inputs.sculpt import fitted
from tests.support.environment import SAMPLES
from tests.support.maps import SMOOTH, emptied
from tests.support.shapes import box, curved_volume
from volparam.patches.model import Model
from volparam.patches.split import split
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import mesh, outer
from volparam.stages.bijective.max_min import thin_plate
from volparam.stages.harmonic import harmonic_stage
from volparam.validity.spline_map import SplineMap


def test_the_harmonic_map_of_a_block_cut_into_unequal_boxes_is_the_block():
    exact = split(Model.of(box((0, 0, 0), (3, 1, 2), 2, 4)), {0: [0.2, 0.7], 1: [0.4], 2: [0.1]})
    noise = np.random.default_rng(0).normal(size=exact.points.shape)
    found = harmonic_stage(SplineMap(exact).with_points(exact.points + noise), Monitor())
    np.testing.assert_allclose(found.model.points, exact.points, atol=1e-6)


def test_the_harmonic_stage_finds_a_harmonic_polynomial():
    def field(points):
        x, y, z = points.T
        return np.c_[x * x - y * y, x * y * z, z**3 - 3 * z * x * x]

    exact = fitted(field, SMOOTH)
    np.testing.assert_allclose(
        harmonic_stage(emptied(exact), Monitor()).volume.points, exact.points, atol=1e-9
    )


def test_the_harmonic_map_minimises_the_laplacian_and_fairness_has_the_right_derivatives():
    volume = harmonic_stage(SplineMap(curved_volume(bases=SMOOTH)), Monitor()).volume
    nodes, weights = zip(*(basis.quadrature(6) for basis in SMOOTH))

    def energies(points):
        spline, eye = (
            NdBSpline(tuple(b.knots.copy() for b in SMOOTH), points, volume.degrees),
            np.eye(3, dtype=int),
        )
        second = np.array([[spline(mesh(nodes), nu=a + b) for b in eye] for a in eye])
        return (
            np.array([(np.trace(second) ** 2).sum(axis=1), (second**2).sum(axis=(0, 1, 3))])
            @ outer(weights).ravel()
        )

    free, step = np.zeros(volume.shape, dtype=bool), np.zeros(volume.points.shape)
    free[1:-1, 1:-1, 1:-1] = True
    step[free] = np.random.default_rng(0).normal(0, 0.01, (free.sum(), 3))
    ahead, here, behind = (energies(volume.points + sign * step) for sign in (1, 0, -1))
    assert ahead[0] == pytest.approx(behind[0], rel=1e-9) and ahead[0] > here[0]
    plate = thin_plate(Model.of(volume))
    gradient = plate.gradient(volume.points.reshape(-1, 3))
    bound = plate.gradient(1.0 * free.reshape(-1, 1), unsigned=True)[free.ravel(), 0]
    assert here[1] == pytest.approx(np.vdot(gradient, volume.points) / 2)
    assert (ahead[1] - behind[1]) / 2 == pytest.approx(np.vdot(gradient, step))
    assert 0 < ahead[1] - 2 * here[1] + behind[1] <= bound @ (step[free] ** 2).sum(axis=1)


@pytest.mark.parametrize("name", ["tooth", "duck", "lion", "femur", "max_planck"])
def test_the_stand_ins_harmonic_maps_fold(cli, tmp_path, name):
    assert (
        '"verdict": "folded"'
        in cli("harmonic", SAMPLES / f"synthetic/{name}.json", "-o", tmp_path / "h.json", "--json").stdout
    )
