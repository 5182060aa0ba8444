import numpy as np
import pytest

from tests.support.environment import outside_program
from tests.support.files import report_in
from tests.support.parts import solid_of
from tests.support.solids import side_grids
from volparam.shapes.solid.features import Features


@pytest.fixture(scope="module")
def features_of(cad):
    return lambda shape: Features(solid_of(shape), 1e-4)


@pytest.mark.parametrize(
    ("name", "slivers", "steps"),
    [
        ("step", 1, 1),
        ("mark", 4, 4),
        ("slit", 1, 0),
        ("hole", 0, 0),
        ("square hole", 0, 0),
        ("blind hole", 0, 0),
    ],
)
def test_steps_should_go_the_floor_of_a_slit_may_and_a_hole_must_stay(features_of, name, slivers, steps):
    features = features_of(outside_program("tests.support.small_features").FEATURES[name](0.005))
    assert (features.slivers.sum(), features.steps.sum()) == (slivers, steps)


def test_a_chamfer_below_the_tolerance_counts_on_a_thin_rod(cad, occ, features_of):
    features = features_of(
        occ.with_broken_edges(cad.cylinder((0, 0, 0), 1, (0, 0, 3000)), 0.1, 0, chamfer=True)
    )
    assert not features.slivers.any() and features.allowed.max() < 0.2 * features.length


@pytest.mark.slow
@pytest.mark.usefixtures("cad_in_process")
def test_a_hole_in_a_long_rod_stays_round(cli, cad, occ, step_file, tmp_path, without_cutting):
    rod = cad.cut(cad.cylinder((0, 0, 0), 1.5, (0, 0, 2500)), cad.cylinder((0, -2, 900), 0.5, (0, 4, 0)))
    cli("run", step_file(rod), "-o", tmp_path)
    hole = min(
        (face for face in report_in(tmp_path)["solid"]["faces"] if face["kind"] == "cylinder"),
        key=lambda face: face["area"],
    )
    points = np.concatenate([grid for number, grid in side_grids(tmp_path, 15) if number == hole["id"]])
    np.testing.assert_allclose(np.hypot(points[..., 0], points[..., 2] - 900), 0.5, rtol=0.01)


def test_the_areas_are_exact_and_the_triangles_have_them(cad, features_of):

    solid = features_of(outside_program("tests.support.small_features").FEATURES["hole"](0.002)).solid
    hole = min(solid.faces, key=lambda face: face.area)
    assert hole.area == pytest.approx(0.04 * np.pi) and hole.triangles.areas.sum() == pytest.approx(
        hole.area, rel=0.15
    )
