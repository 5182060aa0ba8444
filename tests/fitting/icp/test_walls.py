"""Thin walls of meshes that are fitted as scans."""

import re

import numpy as np
import pytest

from sample_inputs.scanned import obj_text, round_about
from tests.support.environment import slow
from tests.support.files import read_model, report_in
from tests.support.measures import scipy_points
from tests.support.meshes import outer_sides, side_params, voxel_skin
from tests.support.shapes import box
from volparam.fitting.icp.walls import wrong_wall
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model
from volparam.shapes.mesh.walls import thin_walls

PLATE = voxel_skin(np.ones((1, 1, 1), dtype=bool), (100, 60, 0.5))


def dimpled(web):
    """A bun with a dent in each side, between which a flat web is so thick."""
    ball = round_about(lambda way: np.ones(len(way)), 30)
    x, y, z = ball.points.T
    rise = np.clip((np.hypot(x, y) - 0.25) / 0.4, 0, 1)
    heights = z * (web / 2 + 14 * rise**2 * (3 - 2 * rise))
    return Triangles(np.c_[40 * x, 36 * y, heights], ball.faces)


def test_a_plate_is_a_wall_and_a_rod_is_none():
    np.testing.assert_allclose(thin_walls(PLATE).thicknesses, 0.5)
    assert len(thin_walls(PLATE).thicknesses) > 100
    assert not len(thin_walls(voxel_skin(np.ones((1, 1, 1), dtype=bool), (100, 0.5, 0.5))).thicknesses)


@pytest.mark.parametrize(("thickness", "is_kept"), [(0.55, True), (0.45, True), (0.62, False), (0.38, False)])
def test_a_wall_may_differ_by_a_fifth(thickness, is_kept):
    verdict = wrong_wall(Model.of(box((0, 0, 0), (100, 60, thickness))), PLATE, 0.01)
    assert verdict is None if is_kept else f"0.5 thick in the mesh and {thickness} thick" in verdict


@pytest.mark.parametrize(
    ("web", "tolerance"), [*slow((1.6, 0.03)), pytest.param(0.6, 0.01, marks=pytest.mark.corpus)]
)
def test_a_web_that_is_little_of_the_volume_keeps_its_thickness(cli, tmp_path, web, tolerance):
    (path := tmp_path / "a.obj").write_text(obj_text(dimpled(web)))
    cli("fit", path, "-o", tmp_path / "fit.json", "--fit-tolerance", tolerance)
    sides = outer_sides(read_model(tmp_path / "fit.json").patches)
    skin = np.concatenate(
        [scipy_points(patch, side_params(side, np.linspace(0, 1, 80))) for patch, side in sides]
    )
    heights = skin[np.hypot(skin[:, 0], skin[:, 1]) < 5, 2]
    above = heights > heights.mean()
    assert np.median(heights[above]) - np.median(heights[~above]) == pytest.approx(web, rel=0.2)


@pytest.mark.corpus
def test_a_wall_that_cannot_be_kept_exits_1_with_its_place(cli, tmp_path):
    (path := tmp_path / "a.obj").write_text(obj_text(dimpled(0.05)))
    flags = "--layout", "single", "--fit-tolerance", 0.05, "--max-control-points", 400
    message = cli("run", path, "-o", tmp_path, *flags, expect=1).stderr
    x, y, z = map(float, re.search(r"The wall at \((.*?)\)", message)[1].split(","))
    assert np.hypot(x, y) < 20 and abs(z) < 1 and report_in(tmp_path)["verdict"] == "misfit"
