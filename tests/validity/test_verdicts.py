import json
from collections import Counter

import numpy as np
import pytest

import volparam
from benchmarks.exact import exact_determinant
from benchmarks.verdicts import judged
from sample_inputs.generate import small_shapes
from tests.support.environment import cases, corpus
from tests.support.files import write_volume
from tests.support.measures import random_params, scipy_jacobians
from tests.support.shapes import cube, curved_volume, right_handed
from volparam.spline.arrays import mesh
from volparam.spline.construct import reweighted
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.determinant import enclose_determinant
from volparam.validity.skin import SKIN, cells_at, peel
from volparam.validity.spline_map import SplineMap


def test_the_exact_determinant_is_the_one_that_scipy_finds():
    volume, params = curved_volume(rational=True), random_params(5)
    exact = [float(exact_determinant(volume, x)) for x in params.tolist()]
    np.testing.assert_allclose(exact, np.linalg.det(scipy_jacobians(volume, params)), rtol=1e-6)


@pytest.mark.parametrize("first", [0, *corpus(70, 140, 210)])
def test_no_planted_fold_gets_a_valid_verdict(first):
    results = [judged(seed) for seed in range(first, first + 70)]
    assert [fault for *_, fault in results if fault] == []
    tally = Counter(result[:2] for result in results)
    assert (
        tally["folds", "folded"] >= 40
        and tally["regular", "proved"] >= 6
        and tally["singular", "singular"] >= 8
    )
    assert all(verdict == "proved" for truth, verdict, _ in results if truth == "regular")


@pytest.mark.parametrize("seed", [4089, 4583])
def test_a_fold_at_the_end_of_a_very_short_span_is_reported_within_that_span(seed):
    assert judged(seed) == ("folds", "folded", None)


@pytest.mark.parametrize("seed", range(6))
def test_careful_coefficients_hold_the_exact_values_at_their_corners(seed):
    random, volume = np.random.default_rng(seed), curved_volume()
    volume = Spline(volume.bases, volume.points + 1e5, 10 ** random.uniform(0, seed, volume.shape))
    cells = np.array([7])
    start, end = volume.cell_boxes(cells)
    start, end = (start + share * (end - start) for share in (0.3, 0.3 + 10.0 ** -random.integers(1, 7, 3)))
    boxes, error, _ = enclose_determinant(volume, cells, start, end, 1.0)
    matrices, _, weights = volume.pieces(cells, start, end)
    weight = np.einsum("ai,bj,ck,ijk->abc", *(matrix[0] for matrix in matrices), weights[0])
    for index, corner in (((0, 0, 0), start[0]), ((-1, -1, -1), end[0])):
        exact = float(exact_determinant(volume, corner.tolist())) * (weight[index] / weight.max()) ** 4
        assert abs(boxes.coefficients[0][index] - exact) <= error[0][index] < 1e-5 * abs(exact)


@pytest.mark.parametrize("ratio", cases([1e6, 1e11], quick=[1e6]) + corpus(1e2, 1e4))
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("heavy", [np.s_[-1], np.s_[0, 0, 0], np.s_[1, :, 1], np.s_[1, 1, 1]], ids=str)
def test_a_cube_is_proved_and_has_volume_one_under_any_weights(cli, tmp_path, ratio, degree, heavy):
    plain = cube(degree, degree + 1)
    weights = np.ones(plain.shape)
    weights[heavy] = ratio
    path = write_volume(tmp_path / "heavy.json", Spline(plain.bases, plain.points, weights))
    report = json.loads(cli("check", path, "--strict", "--json").stdout)
    assert report["verdict"] == "proved" and report["boundary"]["singular_places"] == []
    # Parameters next to 1 are only so fine, which limits the last case.
    assert report["volume"] == pytest.approx(1, rel=1e-7 if ratio < 1e10 else 1e-3)
    assert report["boundary"]["diagonal"] == pytest.approx(np.sqrt(3))


def test_a_fold_beside_light_weights_is_not_taken_for_a_singular_place(cli, tmp_path):
    plain = cube(2, 3)
    points = plain.points.copy()
    points[1, :2, :, 0], points[1, 1, 1, 0] = 0.01, -0.3
    weights = 10 ** (0.75 * np.add.outer(np.arange(3), np.arange(3)))[..., None].repeat(3, axis=2)
    volume = Spline(plain.bases, points, weights)
    report = json.loads(
        cli("check", write_volume(tmp_path / "a.json", volume), "--strict", "--json", expect=1).stdout
    )
    assert report["verdict"] == "folded" and exact_determinant(volume, report["fold"]["parameter"]) < 0


def test_a_boundary_layer_of_any_thinness_is_no_singular_place(tmp_path):
    layer = np.array([0, 1e-7, 1e-4, 1])
    volume = Spline.polynomial([KnotVector.uniform(1, 4)] * 3, mesh([layer] * 3).reshape(4, 4, 4, 3))
    report = volparam.check(write_volume(tmp_path / "layer.json", volume), volparam.Options(strict=True))
    assert report["verdict"] == "proved" and 0 < report["lower_bound"] <= 27e-21


@pytest.mark.parametrize("name", ["cylinder", "wedge"])
@pytest.mark.parametrize("growth", [1, 1e4, 1e-4])
def test_the_skin_is_as_thin_in_space_as_the_manual_says(name, growth):
    volume = right_handed(reweighted(small_shapes()[name], growth))
    survey = SplineMap(volume).survey
    place = survey.singular()[0]
    skin, rest = peel(volume, cells_at(volume, place), [place], survey.diagonal)
    start, end = volume.cell_boxes(cells_at(volume, place))
    parts = sum((part.end - part.start).prod(axis=1).sum() for part in (skin, rest))
    assert parts == pytest.approx((end - start).prod(axis=1).sum(), rel=1e-12)
    shares = mesh([np.linspace(0, 1, 3)] * 3)
    params = (skin.start[:, None] + shares * (skin.end - skin.start)[:, None]).reshape(-1, 3)
    distances = np.linalg.norm(
        volume.at(params)[0] - volume.at(np.clip(params, place.start, place.end))[0], axis=1
    )
    assert 0 < distances.max() <= SKIN * survey.diagonal == 1e-4 * survey.diagonal


def test_a_zero_of_a_whole_face_is_not_excused_by_its_edges():
    """The boundary forces det J = 0 on the four edges of u=0. On the face between them it does not."""
    plain = cube(3, 5)
    everywhere = plain.points[[0, 0, 2, 3, 4]]
    on_edges = everywhere.copy()
    on_edges[1, 1:-1, 1:-1] = plain.points[1, 1:-1, 1:-1]
    maps = [SplineMap(plain.with_points(points)) for points in (on_edges, everywhere)]
    assert [len(mapping.survey.singular()) for mapping in maps] == [4, 4]
    assert [mapping.certificate.verdict for mapping in maps] == ["singular", "undecided"]
