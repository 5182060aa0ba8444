import pytest

from tests.support.carrying import assert_same_layout, numbering_in
from tests.support.environment import SHARED, needs_shared
from tests.support.real_models import judge

pytestmark = [needs_shared, pytest.mark.corpus]


@pytest.mark.parametrize("pair", [("angle_60", "angle_63"), ("crossing_holes_500", "crossing_holes_525")])
def test_a_changed_design_keeps_its_patches_and_elements(cli, cad, tmp_path, pair):
    before, after = (SHARED / f"designs/{name}.step" for name in pair)
    cli("run", before, "-o", tmp_path / "a", "--export", "inp")
    cli("run", after, "-o", tmp_path / "b", "--export", "inp", "--initial", tmp_path / "a/volume.json")
    assert_same_layout(tmp_path / "a", tmp_path / "b")
    assert numbering_in(tmp_path / "a/volume.inp") == numbering_in(tmp_path / "b/volume.inp")
    assert judge(tmp_path / "b/volume.json", after, program="judge_model.py")["distance_max"] < 2e-4
