import json
import re

import pytest

from tests.support.environment import SHARED, needs_shared, outside_program
from tests.support.real_models import expected_rows, judge

pytestmark = [needs_shared, pytest.mark.slow]


@pytest.mark.corpus
@pytest.mark.parametrize("row", expected_rows("patches"), ids=lambda row: row["file"])
def test_public_models_of_several_patches(cli, tmp_path, row):
    path, wider = (
        SHARED / "patches" / row["file"],
        re.search(r"--tolerance \S+", row["notes"].replace(". ", " ")),
    )
    flags = wider[0].split() if wider else []
    if wider:
        assert "by more than --tolerance" in cli("check", path, expect=2).stderr
    report = json.loads(cli("check", path, *flags, "--json", expect=None).stdout)
    assert (report["verdict"], report["patch_count"]) == (row["check"], int(row["patches"]))
    assert row["interfaces"] in ("-", str(report["interface_count"]))
    assert report["volume"] == pytest.approx(float(row["volume"]), rel=1e-3 if wider else 1e-5)
    if row["check"] == "impossible":
        cli("run", path, *flags, "-o", tmp_path, expect=3)
        flags += ["--repair-boundary", 0.05]
    cli("run", path, *flags, "-o", tmp_path)
    outside_program("igl")
    found = judge(tmp_path / "volume.json", program="judge_model.py")
    assert found["verdict"] == ("undecided" if row["check"] == "singular" else "bijective")
    assert (
        found["cracks"] == found["overlapping_samples"] == 0
        and found["interfaces"] >= report["interface_count"]
    )
