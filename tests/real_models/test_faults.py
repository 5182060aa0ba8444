import json
import re

import numpy as np
import pytest

from tests.support.environment import SHARED, needs_shared, outside_program
from tests.support.exports import area_by_mfem
from tests.support.files import read_model, report_in
from tests.support.groups import gismo_groups
from tests.support.real_models import expected_rows
from tests.support.solids import side_grids

pytestmark = [needs_shared, pytest.mark.slow]


@pytest.mark.corpus
@pytest.mark.parametrize("row", expected_rows("faults"), ids=lambda row: row["file"])
def test_inputs_that_were_once_misjudged(cli, tmp_path, row):
    output = ["-o", tmp_path] if row["command"] == "run" else []
    result = cli(row["command"], SHARED / "faults" / row["file"], *output, "--json", expect=None)
    assert str(result.exit_code) in row["exit"].split()
    if row["verdict"] != "-":
        assert json.loads(result.stdout)["verdict"] == row["verdict"]
    if row["volume"] != "-":
        assert json.loads(result.stdout)["volume"] == pytest.approx(float(row["volume"]), rel=1e-6)


ROWS = [
    row | {"folder": folder} for folder in ("faults/cad", "faults/models") for row in expected_rows(folder)
]
NAMES = {"piece_pin": "pin", "piece_cavity": "cavity", "piece_pores": "pore", "piece_bore": "bore"}
GROUP_SIZES = {"groups_overlap": [1, 1, 8, 2], "groups_bc": [8, 1, 1], "plain_box": [1] * 6}


def assert_ids_at_points(folder, right):
    numbers, grids = zip(*side_grids(folder, 101))
    for number, *point in re.findall(r"(\d+) at \((\S+), (\S+), ([^)]+)\)", right):
        apart = [np.linalg.norm(grid - np.array(point, dtype=float), axis=-1).min() for grid in grids]
        assert numbers[np.argmin(apart)] == int(number)


def assert_exports(folder, name, stderr):
    if name == "seam_ring":
        assert area_by_mfem(folder / "volume.mesh")[0] == pytest.approx(78.53982)
        for suffix in ("xml", "txt"):
            assert "list them" not in stderr and read_model(folder / f"volume.{suffix}").topology.interfaces
    elif name == "ids_sparse":
        assert "2 becomes 1, 5 becomes 2, 7 becomes 3" in stderr
    else:
        assert [len(sides) for sides in gismo_groups(folder / "volume.xml").values()] == GROUP_SIZES[name]
        for path in folder.glob("volume.txt"):
            assert list(map(int, re.findall(r"BOUNDARY.*\n(\d+)", path.read_text()))) == GROUP_SIZES[name]


@pytest.mark.corpus
@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['file']} {row['flags']}")
def test_each_row(cli, tmp_path, monkeypatch, row):
    outside_program("OCP")
    monkeypatch.chdir(SHARED / row["folder"])
    name, right, flags = (
        row["file"].partition(".")[0],
        row["right"],
        row["flags"].replace("-", "", row["flags"] == "-"),
    )
    arguments = ["run", row["file"], "-o", tmp_path, *flags.split(), "--json"]
    result = cli(*arguments, expect=None)
    assert str(result.exit_code) in row["exit"].split()
    if result.exit_code:
        wanted = [*re.findall("says `([^`]+)`", right), NAMES.get(name, "do not conform" * ("crack" in name))]
        assert all(words in result.stderr for words in wanted)
        return
    report = json.loads(result.stdout)
    assert report["verdict"] == "proved" and name not in ("piece_pin", "piece_bore")
    if row["volume"] != "-":
        assert report["volume"] == pytest.approx(float(row["volume"]), rel=0.02 if "mesh" in report else 1e-4)
    assert re.findall("the unit `(.+)`", right) in ([], [report["units"]])
    assert report["patch_count"] <= int([*re.findall(r"at most (\d+) patches", right), 99][0])
    assert "its 3 blocks" not in right or report["patch_count"] == 3
    assert_ids_at_points(tmp_path, right)
    if "--export" in flags:
        assert_exports(tmp_path, name, result.stderr)
    cli(*arguments)
    assert report_in(tmp_path)["warnings"] == report["warnings"] and "mips" in report_in(tmp_path)["resumed"]
