"""Bonded meshes: machined ones as the solids that they show, and scans by one set of walls."""

import pytest

from tests.support.bodies import assert_bonded, blob, box, contacts_in, dome, volumes_in, write_bodies
from tests.support.environment import corpus, need_mesher

pytestmark = pytest.mark.usefixtures("cad", "cad_in_process")
ROUGHLY = ("--fit-tolerance", 0.03)


def test_machined_meshes_get_blocks(solved, tmp_path):
    path = write_bodies(tmp_path / "a.stl", base=box((0, 0, 0), (10, 8, 2)), post=box((2, 3, 2), (5, 5, 9)))
    report = solved(path)
    assert contacts_in(report) == pytest.approx({(1, 2): 6}) and report["patch_count"] <= 30
    assert_bonded(tmp_path / "volume.inp", {"base": 160, "post": 42}, 302)


SCANS = {
    "core": lambda: {"shell": blob(10, steps=8), "core": blob(5, (2, 0, 1), 8)},
    "overhang": lambda: {"bone": dome(10, -1, 12), "pad": dome(7, 1, 10, (6, 0, 0))},
    "halves": lambda: {"lower": dome(10, -1, 20), "upper": dome(10, 1)},
    "two pads": lambda: {
        "bone": dome(11, -1),
        "left": dome(4, 1, 12, (5, 0, 0)),
        "right": dome(4, 1, 14, (-5, 1, 0)),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["halves", *corpus("core", "overhang", "two pads")])
def test_scans_share_their_walls(solved, tmp_path, name):
    need_mesher()
    meshes = SCANS[name]()
    report = solved(write_bodies(tmp_path / "a.stl", **meshes), *ROUGHLY)
    volumes = {name: mesh.volume for name, mesh in meshes.items()}
    if name == "core":
        volumes["shell"] -= volumes["core"]
    assert volumes_in(report) == pytest.approx(volumes, rel=0.02)
    assert report["fit"]["distance_max"] <= 0.03 and not any("loose" in each for each in report["warnings"])
    assert_bonded(tmp_path / "volume.inp", volumes, None, 0.02)


@pytest.mark.corpus
def test_overlapping_scans_are_cut_by_the_rule(cli, solved, tmp_path):
    need_mesher()
    large, small = blob(10), blob(7, (11, 2, 1))
    path = write_bodies(tmp_path / "a.stl", large=large, small=small)
    assert (
        "body 1 (large) and body 2 (small) overlap by 45" in cli("run", path, "-o", tmp_path, expect=2).stderr
    )
    volumes = volumes_in(solved(path, "--overlap", "smaller"))
    assert volumes == pytest.approx({"large": large.volume - 451, "small": small.volume}, rel=0.02)


@pytest.mark.corpus
@pytest.mark.usefixtures("rough_fit")
def test_scans_apart_get_a_patch_each(solved, tmp_path):
    meshes = blob(10, steps=8), blob(6, (30, 0, 0), 8)
    report = solved(write_bodies(tmp_path / "a.stl", *meshes), *ROUGHLY)
    assert volumes_in(report) == pytest.approx({1: meshes[0].volume, 2: meshes[1].volume}, rel=0.02)
    assert report["patch_count"] == 2 and "2 loose pieces" in report["warnings"][0]
