import numpy as np
import pytest

import volparam
from sample_inputs.generate import small_shapes
from tests.support.files import read_volume, report_in, write_faces, write_patches
from tests.support.measures import face_error
from tests.support.shapes import box, cube, moved
from volparam.patches.model import Model
from volparam.patches.split import split
from volparam.spline.tensor import Spline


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


def test_a_fold_that_the_outer_boundary_forces_exits_3_and_can_be_repaired(cli, tmp_path):
    dented = moved(cube(2, 6), (0, 1, 2), [0, -0.3, 0])
    path = write_patches(tmp_path / "in.g2", split(Model.of(dented), {0: [0.5]}).patches)
    stderr = cli("run", path, "-o", tmp_path, expect=3).stderr
    assert "patch 0" in stderr and report_in(tmp_path)["verdict"] == "impossible"
    cli("run", path, "-o", tmp_path, "--repair-boundary", 0.1)
    assert (
        report_in(tmp_path)["verdict"] == "proved" and 0 < report_in(tmp_path)["boundary"]["deviation"] < 0.1
    )


@pytest.mark.parametrize(("overhang", "code"), [(1e-4, 0), (0.03, 3)])
def test_a_side_with_a_corner_just_over_180_degrees_is_mended_within_the_tolerance(
    cli, tmp_path, overhang, code
):
    """A flat face with a reflex corner folds over itself, and printing noise must not hide that."""
    dart = box((0, 0, 0), (1, 1, 1), 2, 5)
    x, y, z = np.moveaxis(dart.points, -1, 0)
    push = (0.3 + (0.2 + overhang) * z) * (1 - x) * (1 - y)
    noise = 1e-9 * np.random.default_rng(0).normal(size=z.shape)
    dart = dart.with_points(np.stack([x + push, y + push, z + noise], axis=-1))
    path = write_patches(tmp_path / "in.g2", split(Model.of(dart), {2: [0.5]}).patches)
    assert "folds over itself" in cli("run", path, "-o", tmp_path, "--tolerance", 1e-3, expect=code).stderr
    assert code or 0 < report_in(tmp_path)["boundary"]["deviation"] < 1e-3
