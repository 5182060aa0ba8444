import numpy as np
import pytest

from benchmarks.families import scrambled
from sample_inputs.generate import small_shapes
from tests.support.environment import cases
from tests.support.measures import face_error, random_params, scipy_points
from tests.support.shapes import assembled, cube, curved_volume, moved
from volparam.errors import InputError
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume, project


@pytest.mark.parametrize("seed", range(16))
def test_shuffled_and_turned_faces_give_the_same_right_handed_solid(seed):
    volume = curved_volume(rational=seed % 2)
    volume = volume.with_points(volume.points * (1, (-1) ** (seed // 2), 1))
    boundary = assembled(scrambled(volume.sides(), np.random.default_rng(seed)))
    assert sorted(boundary.mapping.volume.shape) == sorted(volume.shape)
    assert face_error(boundary.mapping.volume, volume.sides()) < 1e-14
    assert boundary.mapping.survey.size == pytest.approx(abs(enclosed_volume(volume)))
    assert boundary.crossing is None and not boundary.seams


@pytest.mark.parametrize("seed", cases(range(10), quick=range(4)))
def test_unlike_degrees_and_knots_merge_exactly(seed):
    random, volume = np.random.default_rng(seed), curved_volume(rational=seed % 2)
    faces = [
        face.rebased([b.elevated(random.integers(1, 6)).inserted(random.random(2)) for b in face.bases])
        for face in volume.sides()
    ]
    boundary = assembled(scrambled(faces, random))
    assert face_error(boundary.mapping.volume, volume.sides()) < 1e-12
    assert boundary.deviation < 1e-12
    assert {side.treatment for side in boundary.sides} == {"kept"}


@pytest.mark.parametrize("name", ["tube", "wedge", "cylinder"])
@pytest.mark.parametrize("seed", cases(range(4), quick=[0]))
def test_seams_and_collapsed_faces_are_arranged(name, seed):
    volume = small_shapes()[name]
    boundary = assembled(scrambled(volume.sides(), np.random.default_rng(seed)))
    assert face_error(boundary.mapping.volume, volume.sides()) < 1e-13
    assert sorted(boundary.mapping.volume.shape) == sorted(volume.shape)
    assert len(boundary.seams) == (name == "tube") and boundary.crossing is None


def test_a_small_gap_is_closed_and_reported_and_a_wide_one_refused():
    faces = cube(2, 4).sides()
    faces[3] = moved(faces[3], ..., [0, 1e-4, 0])
    boundary = assembled(faces)
    assert max(gap.width for gap in boundary.gaps) == pytest.approx(1e-4 / np.sqrt(3), rel=1e-3)
    assert boundary.deviation == pytest.approx(face_error(boundary.mapping.volume, faces), rel=1e-3)
    with pytest.raises(InputError, match=r"4 of 12 edges are open(.|\n)*face 4(.|\n)*0\.0001 from"):
        assembled(faces, tolerance=1e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_a_face_at_another_speed_is_refitted_within_the_tolerance(tolerance):
    volume = curved_volume(bases=[KnotVector.clamped(3)] * 3)
    faces, basis = volume.sides(), KnotVector.clamped(6)
    sites = basis.greville
    template = faces[1].rebased([basis, faces[1].bases[1]])
    faces[1] = template.through(faces[1].grid([0.6 * sites + 0.4 * sites**2, template.bases[1].greville]))
    boundary = assembled(faces, tolerance)
    (side,) = [number for number, side in enumerate(boundary.sides) if side.treatment == "refitted"]
    points = scipy_points(boundary.mapping.volume.sides()[side], random_params(300, 2))
    assert project(faces[1], points)[1].max() / boundary.diagonal <= 1.1 * boundary.deviation + 1e-13
    assert boundary.deviation <= tolerance
    assert boundary.mapping.survey.size == pytest.approx(enclosed_volume(volume), rel=10 * tolerance)
