import pytest

from tests.support.environment import SHARED, needs_shared, outside_program
from tests.support.real_models import judge

pytestmark = [needs_shared, pytest.mark.slow]


@pytest.mark.corpus
@pytest.mark.parametrize(
    "name",
    [
        "solids/thickened_sheet_brep.igs",
        "solids/elbow_circle.step",
        "parts/occwl_block_fillet3.step",
        "parts/occ_face_recognition.stp",
        "parts/ordinary/fusion_119129_8f04623b_0.step",
        "parts/ordinary/arm_base_attachment.step",
        "parts/ordinary/prusa_mini_fan_spacer_clip.step",
    ],
)
@pytest.mark.usefixtures("cad_in_process")
def test_public_solids_pass_the_judge(cli, cad, tmp_path, name):
    outside_program("igl")
    cli("run", SHARED / name, "-o", tmp_path)
    found = judge(tmp_path / "volume.json", SHARED / name, program="judge_model.py")
    assert found["verdict"] == "bijective" and found["cracks"] == found["overlapping_samples"] == 0
    assert found["distance_max"] <= 2e-4 and found["scaled_jacobian_min"] >= 0.05
