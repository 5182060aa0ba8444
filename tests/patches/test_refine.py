import numpy as np

from sample_inputs.sculpt import scattered_patches
from tests.support.files import read_model, write_patches
from tests.support.measures import random_params, scipy_points, touching_sides
from tests.support.shapes import CUTS, curved_volume
from volparam.patches.refine import refined_at


def test_refinement_keeps_the_model_conforming(tmp_path):
    model = read_model(write_patches(tmp_path / "in.g2", scattered_patches(curved_volume(True), CUTS, 3)))
    finer = refined_at(model, np.array([[0.1, 0.2, 0.9, 0], [0.8, 0.1, 0.3, 7]]), 10_000)
    assert finer.space.size > model.space.size and len(touching_sides(finer.patches)) == 20
    for old, new in zip(model.patches, finer.patches):
        np.testing.assert_allclose(
            scipy_points(new, random_params(5)), scipy_points(old, random_params(5)), atol=1e-12
        )
