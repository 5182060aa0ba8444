import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import scattered_patches
from tests.support.bext import bernstein, free_area, read_bext
from tests.support.environment import SAMPLES
from tests.support.measures import scipy_points
from tests.support.shapes import curved_volume, joined
from volparam.formats import bext
from volparam.patches.extraction import extraction_of, with_one_degree
from volparam.patches.model import Model
from volparam.spline.tensor import Spline
from volparam.validity.sizes import side_areas

SHARES = np.array([0.2, 0.9, 0.55])


@pytest.fixture(scope="module")
def scattered():
    """Turned patches of mixed degrees, whose weights are only proportional."""
    model = joined(scattered_patches(curved_volume(True), [[0.4], [0.3], [0.5]], 5)).mapping.model
    return model.with_patches(
        [Spline(p.bases, p.points, p.weights * k) for k, p in enumerate(model.patches, 1)]
    )


def assert_gives_the_map(extraction, patches):
    polynomials = bernstein(extraction.degrees, SHARES[:, None])[0, :, 0]
    weighted = extraction.weights[extraction.numbers] * (extraction.operators @ polynomials)
    found = (
        np.einsum("en,enc->ec", weighted, extraction.points[extraction.numbers])
        / weighted.sum(axis=1)[:, None]
    )
    params = extraction.ranges[..., 0] + SHARES * np.diff(extraction.ranges)[..., 0]
    for number, patch in enumerate(patches):
        own = extraction.patches == number
        np.testing.assert_allclose(found[own], scipy_points(patch, params[own]), atol=1e-12)


def test_one_patch_keeps_its_degrees_and_control_points():
    volume = curved_volume(True)
    extraction = extraction_of(Model.of(volume))
    assert extraction.degrees == (2, 3, 1) and np.array_equal(extraction.points, volume.points.reshape(-1, 3))
    assert_gives_the_map(extraction, [volume])


def test_patches_share_their_control_points_and_weights(scattered):
    extraction = extraction_of(scattered)
    assert_gives_the_map(extraction, scattered.patches)
    assert len(extraction.points) == len(np.unique(extraction.points.round(9), axis=0))
    np.testing.assert_allclose(extraction.operators.sum(axis=1), 1, atol=1e-13)


def test_turned_patches_agree_to_the_last_bit_where_they_meet(scattered, tmp_path):
    (tmp_path / "a.bxt").write_bytes(bext.write(with_one_degree(scattered)))
    assert free_area(read_bext(tmp_path / "a.bxt")) == pytest.approx(side_areas(scattered).sum(), rel=1e-4)


def test_a_result_refines_first_if_asked_and_refuses_too_much(monkeypatch):
    result = volparam.parameterize(SAMPLES / "tube.json")
    coarse, fine = result.extraction(), result.extraction(size="20%", degree=3)
    assert fine.degrees == (3, 3, 3) and len(fine.numbers) > len(coarse.numbers)
    assert np.unique(fine.boundary_ids).size == 5
    monkeypatch.setattr("volparam.limits.EXTRACTION", 1000)
    with pytest.raises(volparam.InputError, match="over the limit of 1000; give a larger --size"):
        result.extraction(size="20%")
