import json

import numpy as np
import pytest
from geomdl import exchange

import volparam
from tests.support.environment import ROOT
from tests.support.shapes import curved_volume
from volparam.spline.measure import enclosed_volume


def test_a_result_in_format_1_still_opens_whole(cli, tmp_path):
    stored = ROOT / "tests/data/format_1.json"
    report = json.loads(cli("check", stored, "--json").stdout)
    assert (report["verdict"], report["units"], report["volume"]) == (
        "proved",
        "mm",
        pytest.approx(9 * np.pi / 8),
    )
    cli("mips", stored, "-o", tmp_path / "again.json")
    old, new = (json.loads(path.read_text())["volparam"] for path in (stored, tmp_path / "again.json"))
    assert (
        new["input_digest"] == old["input_digest"]
        and new["options"]["harmonic"] == old["options"]["harmonic"]
    )


def test_the_stored_file_of_format_2_opens_whole():
    path = ROOT / "tests/data/format_2.json"
    stored, report = json.loads(path.read_text())["volparam"], volparam.check(path)
    assert stored["format"] == 2 and report["verdict"] == "proved" and not report["input_changes"]
    assert (
        [patch["material"] for patch in report["patches"]] == stored["topology"]["materials"] == [1, 2, 3, 4]
    )
    assert [patch["boundary_ids"] for patch in report["patches"]] == stored["topology"]["boundary_ids"]
    assert report["interface_count"] == 4 and len(exchange.import_json(str(path))) == 4
    assert report["volume"] == pytest.approx(enclosed_volume(curved_volume(True)))
