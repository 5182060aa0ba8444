"""The rows of bodies/expected.tsv, and the public assemblies."""

import pytest

from tests.support.bodies import contacts_in, volumes_in
from tests.support.environment import SHARED, needs_shared
from tests.support.files import report_in
from tests.support.marks import named_areas
from tests.support.real_models import expected_rows, judge

pytestmark = [needs_shared, pytest.mark.usefixtures("cad")]
# For each, the volumes of the bodies, and the area of their bonds.
ROWS = {
    "bonded_blocks.step": ([7680, 2400], 120),
    "pinned_plate.step": ([5660.708, 508.938, 508.938], 226.19),
    "bush_in_plate.step": ([7991.504, 980.177], 402.12),
    "bimetal.step": ([500, 500], 500),
    "ball_in_block.step --overlap smaller": ([4211.917, 268.083], None),
    "stacked_blocks.stl": ([1440, 1200], 240),
    "two_labels.stl": ([280, 140], 70),
    "core_in_shell.stl": ([5668.491, 726.730], None),
    "two_islands.stl": ([2790.642, 872.075], 0),
    "two_islands.stl --solid 2": ([872.075], 0),
}


def assert_sound(folder):
    found = judge(folder / "volume.json", program="judge_model.py")
    assert found["verdict"] == "bijective" and found["cracks"] == found["overlapping_samples"] == 0


@pytest.mark.corpus
@pytest.mark.parametrize("row", ROWS)
def test_volumes_and_bonds(cli, tmp_path, row):
    (name, *flags), (volumes, area) = row.split(), ROWS[row]
    cli("run", SHARED / "bodies" / name, "-o", tmp_path, *flags)
    report = report_in(tmp_path)
    assert list(volumes_in(report).values()) == pytest.approx(volumes, rel=0.02 if ".stl" in name else 1e-3)
    assert area is None or sum(contacts_in(report).values()) == pytest.approx(area, rel=1e-3)
    if name == "pinned_plate.step":
        assert {"tip", "left_pin_tip", "right_pin_tip"} <= set(named_areas(report))
    assert_sound(tmp_path)


@pytest.mark.usefixtures("cad_in_process")
@pytest.mark.parametrize(
    ("name", "words"),
    [("ball_in_block.step", "lies inside body 1"), ("overlapping_shells.stl", "by 128 around")],
)
def test_overlaps_are_refused(cli, tmp_path, name, words):
    assert words in cli("run", SHARED / "bodies" / name, "-o", tmp_path, expect=2).stderr


@pytest.mark.corpus
@pytest.mark.parametrize("row", expected_rows("assemblies"), ids=lambda row: row["file"])
def test_public_assemblies(cli, tmp_path, row):
    cli("run", SHARED / "assemblies" / row["file"], "-o", tmp_path, "--overlap", "smaller")
    report = report_in(tmp_path)
    volume = float(row["sum_of_volumes_mm3"]) * (1 - float(row["overlap_over_volume"]))
    assert len(report["bodies"]) == int(row["solids"]) and report["volume"] == pytest.approx(volume, rel=2e-3)
    assert_sound(tmp_path)
