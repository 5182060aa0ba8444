import numpy as np
import pytest

from tests.support.shapes import cube
from volparam.patches.bundles import patch_bundles
from volparam.patches.model import Model
from volparam.patches.split import split
from volparam.spline.tensor import Spline
from volparam.validity.survey import survey_boundary


def plate():
    """A block of 4 × 3 × 2 Bézier patches, whose volume is 6."""
    block = cube(2, 3)
    cuts = {0: [0.25, 0.5, 0.75], 1: [0.3, 0.7], 2: [0.5]}
    return split(Model.of(block.with_points(block.points * [3, 2, 1])), cuts)


def test_each_member_is_sampled_as_its_patch_is_and_uneven_weights_stay_alone():
    random, params = np.random.default_rng(0), [np.linspace(0, 1, count) for count in (3, 4, 5)]
    patches = [
        Spline(patch.bases, patch.points, random.uniform(1, 50 if number == 5 else 2, patch.shape))
        for number, patch in enumerate(plate().patches)
    ]
    bundles = list(patch_bundles(Model.of(patches), np.arange(24)))
    assert sorted(len(bundle.patches) for bundle in bundles) == [1, 23]
    for numbers, spline in bundles:
        for member, number in enumerate(numbers):
            assert np.allclose(spline.grid(params)[..., member, :], patches[number].grid(params))
            tangents = spline.grid_tangents(params)[..., member, :, :]
            assert np.allclose(tangents, patches[number].grid_tangents(params))


def test_the_survey_of_a_sound_block():
    survey = survey_boundary(plate())
    assert survey.size == pytest.approx(6) and survey.diagonal == pytest.approx(14**0.5)
    assert len(survey.edges) == 4 * (4 + 3 + 2) and not survey.negative() and not survey.singular()


@pytest.mark.parametrize(("place", "kind"), [((1, 1, 0), "face"), ((1, 0, 0), "edge")])
def test_one_fault_among_many_patches_is_found(place, kind):
    model, patch = plate(), 8 if kind == "face" else 6
    points = model.points.copy()
    points[model.space.numbers[patch][place], 0] += 2
    places = survey_boundary(model.with_points(points)).negative()
    assert {each.patch for each in places} == {patch} and any(kind in each.where for each in places)
