import numpy as np
import pytest

import volparam
from benchmarks.families import scrambled
from sample_inputs.generate import small_shapes
from sample_inputs.sculpt import fitted
from tests.support import (
    assembled,
    cube,
    curved_volume,
    face_error,
    moved,
    random_params,
    read_volume,
    report_in,
    scipy_points,
    write_faces,
)
from volparam.errors import InputError
from volparam.spline.construct import extruded, line, revolved
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume, project
from volparam.spline.tensor import Spline


@pytest.mark.parametrize("seed", range(16))
def test_shuffled_and_turned_faces_give_the_same_right_handed_solid(seed):
    volume = curved_volume(rational=seed % 2)
    volume = volume.with_points(volume.points * (1, (-1) ** (seed // 2), 1))
    boundary = assembled(scrambled(volume.sides(), np.random.default_rng(seed)))
    assert sorted(boundary.mapping.volume.shape) == sorted(volume.shape)
    assert face_error(boundary.mapping.volume, volume.sides()) < 1e-14
    assert boundary.mapping.survey.size == pytest.approx(abs(enclosed_volume(volume)))
    assert boundary.crossing is None and not boundary.seams


@pytest.mark.parametrize("seed", range(10))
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
@pytest.mark.parametrize("seed", range(4))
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


@pytest.mark.parametrize("digits", [6, 9])
def test_a_printed_cylinder_is_singular_not_impossible(tmp_path, digits):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    faces = [
        Spline(f.bases, (f.points @ turn).round(digits), f.weights.round(digits))
        for f in small_shapes()["cylinder"].sides()
    ]
    result = volparam.parameterize(write_faces(tmp_path / "printed.json", faces))
    assert result.verdict == "singular"
    assert 0 < result.report["boundary"]["deviation"] < 10.0**-digits


def test_faces_that_cross_are_refused_with_the_place(cli, tmp_path):
    poked = write_faces(tmp_path / "poked.json", moved(cube(2, 7), (3, 3, -1), [0, 0, -2.5]).sides())
    assert "crosses itself" in cli("run", poked, "-o", tmp_path / "out", expect=3).stderr
    first, second = report_in(tmp_path / "out")["places"]
    assert first["point"] == pytest.approx(second["point"], abs=1e-8) and first["point"][2] == pytest.approx(
        0, abs=1e-8
    )
    assert not (tmp_path / "out/volume.json").exists()


def test_a_ring_that_overlaps_itself_is_not_valid_though_det_j_is_positive(tmp_path):
    wall = extruded(line(np.array([1.0, 0, 0]), np.array([2.0, 0, 0])), np.array([0, 0, 1.0]))
    ring = revolved(wall, np.zeros(3), np.array([0, 0, 1.0]), 0, 6.7)
    assert volparam.check(write_faces(tmp_path / "ring.json", ring.sides()))["verdict"] == "impossible"


def test_a_face_that_folds_over_itself_is_impossible(cli, tmp_path):
    creased = write_faces(tmp_path / "creased.json", moved(cube(2, 7), (3, 3, -1), [1.2, 0, 0]).sides())
    assert "folds over itself" in cli("check", creased, expect=3).stderr


def test_an_impossible_edge_is_named_and_repaired_only_on_request(cli, tmp_path):
    # Near the middle of the edge v=0, w=0 the face v=0 now starts downward.
    faces = moved(cube(2, 7), (3, 0, 1), [0, -0.05, -0.14]).sides()
    path, out = write_faces(tmp_path / "edge.json", faces), tmp_path / "out"
    message = cli("run", path, "-o", out, expect=3).stderr
    assert "edge v=0, w=0" in message and "point (0.5, 0, 0)" in message and "--repair-boundary" in message
    assert "too small" in cli("run", path, "-o", out, "--repair-boundary", 1e-5, expect=3).stderr
    cli("run", path, "-o", out, "--repair-boundary", 0.01)
    volume, report = read_volume(out / "volume.json"), report_in(out)
    assert report["verdict"] == "proved"
    assert 1e-5 < face_error(volume, faces) <= report["boundary"]["deviation"] * (1 + 1e-6) <= 0.01
    assert np.array_equal(volume.points[:, -1], cube(2, 7).points[:, -1])


def test_an_isolated_zero_of_a_face_is_found_between_the_samples(cli, tmp_path):
    def shape(points):
        u, v, w = (points.T + 1) / 2
        return np.c_[(u - 0.37) ** 3 / 3 + u * ((w - 0.61) ** 2 + v), v, w]

    path = write_faces(tmp_path / "pinched.json", fitted(shape, [KnotVector.clamped(3)] * 3).sides())
    (place,) = volparam.check(path)["boundary"]["singular_places"]
    assert place["parameter"] == pytest.approx([0.37, 0, 0.61], abs=1e-4)
    cli("run", path, "-o", tmp_path / "out", "--strict", expect=3)
