import json

import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import fitted, rounded
from tests.support.files import read_model, report_in, write_faces, write_patches
from tests.support.measures import face_error
from tests.support.shapes import box
from volparam.formats import geopdes
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.spline.knots import KnotVector


def ball(roundness):
    return fitted(
        lambda points: rounded(points, roundness), [KnotVector.uniform(3, size) for size in (5, 6, 7)]
    )


def test_padding_solves_a_boundary_that_one_patch_cannot(cli, tmp_path):
    volume = ball(1.06)
    path = write_faces(tmp_path / "ball.json", volume.sides())
    assert "--layout padded" in cli("run", path, "-o", tmp_path, expect=3).stderr
    assert json.loads(cli("check", path, "--layout", "padded", "--json").stdout)["verdict"] == "admissible"
    cli("run", path, "-o", tmp_path, "--layout", "padded")
    report, model = report_in(tmp_path), read_model(tmp_path / "volume.json")
    assert (report["verdict"], report["patch_count"], report["interface_count"]) == ("proved", 7, 18)
    assert report["quality"]["scaled_jacobian_min"] > 0.3
    assert face_error(volume, model.outer_faces.values()) < 1e-14


def test_padding_several_patches_around_a_reentrant_edge_keeps_their_ids(tmp_path):
    patches = [box(low, np.add(low, 1)) for low in ((0, 0, 0), (1, 0, 0), (0, 1, 0))]
    plain = read_model(write_patches(tmp_path / "in.g2", patches))
    topology = Topology(plain.topology.interfaces, plain.topology.boundary_ids, np.array([4, 5, 6]))
    (path := tmp_path / "in.txt").write_text(geopdes.write(Model.of(patches, topology)))
    result = volparam.parameterize(path, volparam.Options(layout="padded"))
    assert (
        result.verdict == "proved"
        and len(result.volumes) == 21
        and result.report["volume"] == pytest.approx(3)
    )
    pads = result.report["patches"][3:]
    assert [pad["boundary_ids"][5] for pad in pads if any(pad["boundary_ids"])] == list(range(1, 15))
    assert [pad["material"] for pad in pads] == [4] * 6 + [5] * 6 + [6] * 6
    with pytest.raises(volparam.InputError, match="Result.volumes"):
        _ = result.volume
    with pytest.raises(volparam.InputError, match="drop --layout single"):
        volparam.parameterize(result.volumes, volparam.Options(layout="single"))
    assert volparam.check(result.volumes)["interface_count"] == result.report["interface_count"]
