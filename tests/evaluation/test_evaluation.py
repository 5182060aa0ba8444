import json

import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import scattered_patches
from tests.support.environment import ROOT, SAMPLES
from tests.support.files import read_model, write_patches
from tests.support.measures import random_params, scipy_jacobians, scipy_points
from tests.support.shapes import curved_volume

FAR = np.array([3e4, -1e4, 2e4])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Turned rational patches of mixed degrees, far from the origin."""
    volume = curved_volume(True, bend=2.0)
    patches = scattered_patches(volume.with_points(volume.points + FAR), [[0.4], [0.3, 0.7], []], 5)
    path = write_patches(tmp_path_factory.mktemp("stored") / "patches.g2", patches)
    return volparam.load(path), read_model(path).patches


def test_points_and_jacobians_are_scipys(stored):
    (result, patches), params = stored, random_params(60)
    which = np.arange(len(params)) % len(patches)
    points, jacobians = result.evaluate(params, which), result.jacobian(params, which)
    for number, patch in enumerate(patches):
        own, near = which == number, patch.with_points(patch.points - FAR)
        np.testing.assert_allclose(points[own], scipy_points(patch, params[own]), rtol=0, atol=1e-10)
        np.testing.assert_allclose(
            jacobians[own].swapaxes(1, 2), scipy_jacobians(near, params[own]), atol=1e-7
        )
        assert np.array_equal(result.evaluate(params[own], number), points[own])


def places(count, patch_count):
    """Many of them on sides, edges and corners, or all but on them."""
    random = np.random.default_rng(0)
    params = random.random((count, 3))
    ends = random.choice([0, 1, 1e-9, 1 - 1e-7, 1e-4], params.shape)
    return np.where(random.random(params.shape) < 0.3, ends, params), random.integers(patch_count, size=count)


def assert_finds_all(result, count):
    points = result.evaluate(*places(count, result.report["patch_count"]))
    patches, params = result.locate(points)
    assert (patches >= 0).all()
    misses = np.linalg.norm(result.evaluate(params, patches) - points, axis=1)
    assert misses.max() < 1e-9 * result.report["boundary"]["diagonal"]


def test_every_point_inside_is_found(stored):
    assert_finds_all(stored[0], 60_000)


@pytest.mark.parametrize("name", ["wedge.json", "cylinder.json"])
def test_also_where_det_j_vanishes(name):
    assert_finds_all(volparam.parameterize(SAMPLES / name), 3000)


def test_points_just_outside_a_tube_or_in_its_bore_are_not():
    result, random = volparam.parameterize(SAMPLES / "tube.json"), np.random.default_rng(1)
    corners = result.evaluate(np.array(list(np.ndindex(2, 2, 2))))
    walls, height = np.unique(np.hypot(*corners.T[:2]).round(12)), corners[:, 2].mean()
    offsets = random.choice([-1, 1], 400) * 10 ** random.uniform(-8, -1, 400)
    radii, angles = random.choice(walls, 400) + offsets, random.uniform(0, 2 * np.pi, 400)
    patches, params = result.locate(np.c_[radii * np.cos(angles), radii * np.sin(angles), [height] * 400])
    is_inside = (walls[0] < radii) & (radii < walls[1])
    assert np.array_equal(patches, np.where(is_inside, 0, -1)) and np.isnan(params[~is_inside]).all()
    assert result.locate([[1e300, 0, 0]])[0] == -1


def test_no_points_give_no_answers(stored):
    result, none = stored[0], np.zeros((0, 3))
    assert (result.evaluate(none, []).shape, result.jacobian(none).shape) == ((0, 3), (0, 3, 3))
    assert [each.shape for each in result.locate(none)] == [(0,), (0, 3)]


@pytest.mark.parametrize(
    ("params", "patch", "message"),
    [
        ([0.5, 0.5, 0.5], 0, r"shape \(3,\); .* such as \[\["),
        ([[0.5, 0.5]], 0, r"shape \(1, 2\)"),
        ([[0, 0, 0], [0, 0]], 0, "rows of different lengths"),
        ([["a", "b", "c"]], 0, "holds values of type"),
        ([[1j, 0, 0]], 0, "complex"),
        ([[0, 0, 0], [0, np.nan, 0]], 0, r"params\[1\] is .*finite"),
        ([[0, 1.001, 0]], 0, r"params\[0\] is .* from 0 to 1"),
        ([[0, 0, 0]], 6, "no patch 6; choose from 0 to 5"),
        ([[0, 0, 0]], [-1], "no patch -1.*outside"),
        ([[0, 0, 0]], 0.5, "whole number"),
        ([[0, 0, 0]], [0, 1], r"patch has the shape \(2,\)"),
    ],
)
def test_bad_arguments_are_named(stored, params, patch, message):
    for method in (stored[0].evaluate, stored[0].jacobian):
        with pytest.raises(volparam.InputError, match=message):
            method(params, patch)


def test_bad_points_are_named(stored):
    with pytest.raises(volparam.InputError, match=r"points\[0\] is \[inf"):
        stored[0].locate([[np.inf, 0, 0]])


@pytest.mark.parametrize("name", ["format_1.json", "format_2.json"])
def test_load_opens_every_released_format_and_saves_it_again(name, tmp_path):
    result = volparam.load(ROOT / "tests/data" / name)
    result.save(tmp_path / "again.json")
    assert result.verdict == "proved" and np.array_equal(
        volparam.load(tmp_path / "again.json").evaluate(random_params()), result.evaluate(random_params())
    )


def test_load_believes_no_stored_verdict(tmp_path):
    document = json.loads((ROOT / "tests/data/format_1.json").read_text())
    points = document["shape"]["data"][0]["control_points"]["points"]
    points[:] = [[-x, y, z] for x, y, z in points]
    (tmp_path / "mirrored.json").write_text(json.dumps(document))
    with pytest.raises(volparam.NotProvedError, match="left-handed"):
        volparam.load(tmp_path / "mirrored.json")
    with pytest.raises(volparam.InputError, match="holds a boundary, and load needs a volume"):
        volparam.load(SAMPLES / "sheared_box.json")
    with pytest.raises(volparam.InputError, match="needs the path of one file"):
        volparam.load(None)
