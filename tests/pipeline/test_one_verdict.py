"""What `check` says of a volume, every other command says too."""

import json

import numpy as np
import pytest

import volparam
from tests.support.files import write_patches
from tests.support.shapes import AXIS, box, right_handed
from volparam.spline.construct import revolved

OVERLAPPING = [box((0, 0, 0), (2, 2, 2)), box((1, 0.5, 0.7), (3, 3, 3))]
CRACKED = [box((0, 0, 0), (1, 1, 1)), box((1.001, 0, 0), (2, 1, 1))]


def coil():
    """One patch, without a fold, that runs into its own start."""
    turns = revolved(box((4, 0, 0), (5, 1, 1)).side(1, 0), np.zeros(3), AXIS, 0, 2 * np.pi)
    start = np.linspace(1, 0, turns.shape[2]) ** 8
    return right_handed(turns.with_points(turns.points + start[:, None] * [0.3, -1.5, 0.4]))


@pytest.mark.parametrize(("patches", "code"), [(OVERLAPPING, 3), (CRACKED, 2), ([coil()], 3)])
def test_what_check_refuses_gets_no_finite_elements(cli, tmp_path, patches, code):
    source = write_patches(tmp_path / "in.g2", patches)
    assert "not proved valid" in cli("export", source, "-o", tmp_path / "copy.json").stderr
    for path in (source, tmp_path / "copy.json"):
        refusal = cli("check", path, "-q", expect=code).stderr
        for name in ("a.inp", "a.msh"):
            assert cli("export", path, "-o", tmp_path / name, "-q", expect=code).stderr == refusal
        cli("plot", path, "-o", tmp_path / "a.png", "--elements", expect=code)
    assert not list(tmp_path.glob("a.*"))


def test_a_result_is_believed_until_it_is_edited(cli, tmp_path):
    cli("run", write_patches(tmp_path / "in.g2", CRACKED), "-o", tmp_path, "--tolerance", 1e-6)
    result, wide = tmp_path / "volume.json", volparam.Options(tolerance=1e-2)
    assert (volparam.check(result, wide)["verdict"], volparam.check(result, wide)["interfaces"]) == (
        "proved",
        [],
    )
    stored = json.loads(result.read_text())
    stored["shape"]["data"][0]["control_points"]["points"][0][0] -= 0.1
    result.write_text(json.dumps(stored))
    assert volparam.check(result)["verdict"] == "nonconforming"


@pytest.mark.usefixtures("cad_in_process")
def test_a_fit_whose_names_were_edited_keeps_its_slit(cli, cad, step_file, tmp_path):
    slit = cad.cut(cad.box((0, 0, 0), (9, 6, 4)), cad.box((4, -1, 1), (4.0005, 7, 5)))
    cli("run", step_file(slit), "-o", tmp_path)
    stored = json.loads((tmp_path / "volume.json").read_text())
    stored["volparam"]["topology"]["boundary_names"] = {"1": "left"}
    (tmp_path / "volume.json").write_text(json.dumps(stored))
    report = volparam.check(tmp_path / "volume.json")
    assert (report["verdict"], report["interface_count"]) == ("proved", 4)
    assert report["boundary_groups"][0]["name"] == "left"
