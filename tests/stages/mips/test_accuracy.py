import numpy as np
import pytest
from scipy.interpolate import BSpline

import volparam
from tests.support.environment import SAMPLES, corpus
from tests.support.files import read_faces, read_volume
from tests.support.measures import face_error, scipy_jacobians, scipy_points
from tests.support.shapes import UNEQUAL, cube, curved_volume
from volparam.spline.arrays import mesh, outer
from volparam.spline.knots import KnotVector
from volparam.stages.mips.accuracy import ErrorEstimate


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("bases", [UNEQUAL, [KnotVector.uniform(5, 7), *UNEQUAL[1:]]])
def test_the_gradient_matches_finite_differences(rational, bases):
    volume = curved_volume(rational, bases=bases)
    estimate, direction = ErrorEstimate(volume), np.random.default_rng(0).normal(size=volume.points.shape)
    ahead, behind = (estimate(volume.points + step * direction)[0] for step in (1e-7, -1e-7))
    assert np.vdot(estimate(volume.points)[1], direction) == pytest.approx((ahead - behind) / 2e-7, rel=1e-5)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_estimate_falls_at_least_as_fast_as_the_error_in_the_gradient(degree):
    coarse, fine = (cube(degree, cells + degree) for cells in (4, 8))
    rate = np.log2(ErrorEstimate(coarse)(coarse.points)[0] / ErrorEstimate(fine)(fine.points)[0]) / 2
    assert degree < rate < degree + 1


def projection_error(volume):
    """The relative L² distance of some plane waves from the map's spline space, by SciPy's splines."""
    nodes, weights = zip(*(basis.quadrature(basis.degree + 2) for basis in volume.bases))
    shape, params = [len(x) for x in nodes], mesh(nodes)
    measure = outer(weights) * np.linalg.det(scipy_jacobians(volume, params)).reshape(shape)
    directions = np.random.default_rng(0).normal(size=(3, 8))
    directions *= 2 * np.pi / np.cbrt(measure.sum()) / np.linalg.norm(directions, axis=0)
    waves = fitted = np.exp(1j * scipy_points(volume, params) @ directions).reshape(*shape, -1)
    for axis, (basis, x, w) in enumerate(zip(volume.bases, nodes, weights)):
        table = BSpline.design_matrix(x, basis.knots.copy(), basis.degree).toarray()
        projection = table @ np.linalg.solve(table.T * w @ table, table.T * w)
        fitted = np.moveaxis(np.tensordot(projection, fitted, (1, axis)), 0, axis)
    return np.sqrt((measure * (np.abs(waves - fitted) ** 2).mean(axis=-1)).sum() / measure.sum())


@pytest.mark.parametrize("name", ["duck", *corpus("lion")])
def test_the_accuracy_objective_gives_a_proved_map_that_approximates_better(cli, tmp_path, name):
    path, errors = SAMPLES / f"synthetic/{name}.json", []
    for objective in ("mips", "accuracy"):
        cli("run", path, "-o", tmp_path, "--objective", objective)
        errors.append(projection_error(read_volume(tmp_path / "volume.json")))
    assert volparam.check(tmp_path / "volume.json")["verdict"] == "proved" and errors[1] < 0.8 * errors[0]
    assert face_error(read_volume(tmp_path / "volume.json"), read_faces(path)) < 1e-13


@pytest.mark.parametrize("name", ["sheared_box", "quarter_pipe", "cylinder", "wedge", "tube"])
def test_it_copes_with_rational_singular_and_empty_interiors(name):
    result = volparam.parameterize(SAMPLES / f"{name}.json", volparam.Options(objective="accuracy"))
    assert result.verdict == ("singular" if name in ("cylinder", "wedge") else "proved")


def test_an_unknown_objective_is_refused():
    with pytest.raises(volparam.InputError, match="--objective is 'speed'; choose one of mips, accuracy"):
        volparam.Options(objective="speed")
