import pytest
import trimesh

from tests.support.environment import SHARED, needs_shared, outside_program
from tests.support.files import report_in
from tests.support.real_models import expected_rows, judge

pytestmark = [needs_shared, pytest.mark.slow]


@pytest.mark.corpus
@pytest.mark.parametrize(
    ("mesh", "layout"),
    [("scans/tooth.ply", "auto"), ("layouts/rockerarm.ply", "layouts/rockerarm_blocks.vtk")],
)
def test_real_scans_pass_the_judge(cli, tmp_path, mesh, layout):
    outside_program("igl")
    cli("run", SHARED / mesh, "-o", tmp_path, "--layout", layout if layout == "auto" else SHARED / layout)
    found = judge(tmp_path / "volume.json", SHARED / mesh, program="judge_model.py")
    assert (found["verdict"], found["cracks"], found["overlapping_samples"]) == ("bijective", 0, 0)
    assert found["distance_max"] <= 0.01


@pytest.mark.corpus
@pytest.mark.parametrize(
    "name",
    ["hand.ply", "vertebra.stl", *(f"branched/{row['file']}" for row in expected_rows("scans/branched"))],
)
def test_scans_with_handles_and_limbs_pass_the_judge(cli, tmp_path, name):
    outside_program("igl")
    cli("run", mesh := SHARED / "scans" / name, "-o", tmp_path)
    found = judge(tmp_path / "volume.json", mesh, program="judge_model.py")
    assert (found["verdict"], found["cracks"], found["overlapping_samples"]) == ("bijective", 0, 0)
    assert found["distance_max"] <= 0.01 and found["scaled_jacobian_min"] >= 0.05 and found["patches"] < 600
    assert found["volume"] == pytest.approx(trimesh.load_mesh(mesh).volume, rel=0.02)


def test_a_tangle_of_a_few_triangles_is_no_reason_to_refuse_a_scan(cli):
    assert not cli("check", SHARED / "layouts/rockerarm.ply").stderr


@pytest.mark.corpus
def test_a_padded_scan_with_deep_pits_has_good_elements(cli, tmp_path):
    cli("run", SHARED / "scans/ghost.stl", "-o", tmp_path, "--layout", "padded")
    assert report_in(tmp_path)["quality"]["scaled_jacobian_min"] >= 0.1


@pytest.mark.parametrize(
    ("name", "code", "cause"),
    [
        ("half_face.stl", 2, "open sheet"),
        ("teapot.obj", 2, "large pieces"),
        pytest.param("vertebra.stl", 1, "handle", marks=pytest.mark.corpus),
    ],
)
def test_real_scans_that_one_patch_cannot_be(cli, tmp_path, name, code, cause):
    assert (
        cause in cli("run", SHARED / "scans" / name, "-o", tmp_path, "--layout", "single", expect=code).stderr
    )
