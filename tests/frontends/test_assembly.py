"""Files of several solids: their instances, names and groups, and choosing among them."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import volparam
from tests.support import rhino
from tests.support.bodies import contacts_in, volumes_in
from tests.support.environment import SAMPLES, outside_program
from tests.support.files import report_in
from tests.support.marks import named_areas
from volparam import limits

pytestmark = pytest.mark.usefixtures("cad_in_process")
VOLUMES = {"base": 160, "left": 42, "right": 42}


@pytest.fixture(scope="module")
def assembled():
    return outside_program("sample_inputs.assembled")


@pytest.fixture(scope="module")
def posts(cad, assembled):
    """Two instances of a post on a base. One is turned, in an assembly of its own."""
    post, quarter = cad.box((0, 0, 0), (3, 2, 7)), Rotation.from_euler("z", np.pi / 2).as_matrix()
    return [
        assembled.Instance("base", cad.box((0, 0, 0), (10, 8, 2))),
        assembled.Instance("left", post, (1, 1, 2)),
        assembled.Instance("arm", [assembled.Instance("right", post, (0, 0, 2), quarter)], (9, 4, 0)),
    ]


@pytest.fixture
def posts_file(assembled, posts, tmp_path):
    (path := tmp_path / "posts.step").write_text(assembled.assembly_text(posts))
    return path


def test_instances_are_placed_and_named(cli, posts_file):
    report = json.loads(cli("check", posts_file, "--json").stdout)
    assert volumes_in(report) == pytest.approx(VOLUMES)
    assert contacts_in(report) == pytest.approx({(1, 2): 6, (1, 3): 6})
    assert report["bodies"][2]["contacts"][0]["point"] == pytest.approx([8, 5.5, 2])
    table = cli("check", posts_file).stdout
    assert all(name in table for name in VOLUMES) and "bonded" in table


@pytest.mark.parametrize("as_solids", [True, False])
def test_so_they_are_in_iges(assembled, posts, tmp_path, as_solids):
    assembled.write_iges_assembly(posts, path := tmp_path / "posts.igs", as_solids)
    report = volparam.check(path)
    assert list(volumes_in(report).values()) == pytest.approx([160, 42, 42])
    assert contacts_in(report) == pytest.approx({(1, 2): 6, (1, 3): 6})
    assert report["bodies"][0]["name"] == "base"


def test_rhinos_solids_are_bonded(tmp_path):
    base, post = rhino.box((0, 0, 0), (10, 8, 2)), rhino.box((1, 1, 2), (4, 3, 9))
    path = rhino.write_3dm(tmp_path / "a.3dm", (base, {"Name": "base"}), (post, {"Name": "post"}))
    report = volparam.parameterize(path).report
    assert report["valid"] and volumes_in(report) == pytest.approx({"base": 160, "post": 42})
    assert contacts_in(report) == pytest.approx({(1, 2): 6})


def test_several_files_name_their_bodies(cli, cad, step_file, tmp_path):
    base = step_file(cad.box((0, 0, 0), (10, 8, 2)), name="base.step")
    cad.write_iges(cad.box((1, 1, 2), (4, 3, 9)), left := tmp_path / "left.igs", as_solid=False)
    right = rhino.write_3dm(tmp_path / "right.3dm", rhino.box((6, 1, 2), (9, 3, 9)))
    report = volparam.check([base, left, right])
    assert volumes_in(report) == pytest.approx(VOLUMES)
    assert contacts_in(report) == pytest.approx({(1, 2): 6, (1, 3): 6})
    chosen = volparam.check([base, left, right], volparam.Options(solid=[1, "right"]))
    assert [body["id"] for body in chosen["bodies"]] == [1, 3]
    inches = step_file(cad.box((0, 0, 2), (1, 1, 3)), name="inches.step", unit="INCH")
    assert "units" in cli("check", base, inches, expect=2).stderr


def test_chosen_bodies_keep_their_numbers(cli, posts_file, tmp_path):
    cli("run", posts_file, "-o", tmp_path, "--solid", "right", "--solid", 1)
    assert [(body["id"], body["name"]) for body in report_in(tmp_path)["bodies"]] == [
        (1, "base"),
        (3, "right"),
    ]
    message = cli("check", posts_file, "--solid", "middle", expect=2).stderr
    assert "none is 'middle'" in message and "2: 'left', 6 faces, volume 42" in message


def test_a_face_name_of_several_bodies_gets_the_name_of_each(cli, cad, assembled, posts, tmp_path):
    names = ["", "", "", "", "floor", "", "", "", "", "", "foot", "tip"]
    (path := tmp_path / "a.step").write_text(cad.with_face_names(assembled.assembly_text(posts), names))
    expected = {"floor": 80, "tip": 12, "left_tip": 6, "right_tip": 6}
    assert named_areas(volparam.check(path)) == pytest.approx(expected)
    assert "no boundary group for 'foot'" in cli("run", path, "-o", tmp_path).stderr
    assert named_areas(volparam.check(tmp_path / "volume.json")) == pytest.approx(expected)


def test_an_overlap_is_refused_with_the_bodies_the_volume_and_the_place(cli, cad, step_file, tmp_path):
    plate, post = cad.box((0, 0, 0), (10, 8, 2)), cad.box((2, 2, 1), (4, 6, 7))
    path = step_file(plate, post, cad.box((7, 1, 0.5), (9, 2, 1.5)))
    for command in (["check"], ["run", "-o", tmp_path / "out"]):
        message = cli(*command, path, expect=2).stderr
        assert "body 1 and body 2 overlap by 8 around (3, 4, 1.5)" in message
        assert "body 3 lies inside body 1" in message and "--overlap smaller" in message
    assert not (tmp_path / "out/volume.json").exists()


def test_a_fit_is_resumed_until_the_choice_changes(cli, posts_file, tmp_path):
    cli("run", posts_file, "-o", tmp_path)
    first = (tmp_path / "volume.json").read_bytes()
    cli("run", posts_file, "-o", tmp_path)
    assert "fit" in report_in(tmp_path)["resumed"] and (tmp_path / "volume.json").read_bytes() == first
    assert volumes_in(report_in(tmp_path)) == pytest.approx(VOLUMES)
    cli("run", posts_file, "-o", tmp_path, "--solid", 1, "--solid", 2)
    assert list(volumes_in(report_in(tmp_path))) == ["base", "left"]


def test_the_limits_hold_for_all_bodies_together(cli, posts_file, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CAD_FACES", 17)
    monkeypatch.setattr("volparam.cad.bonding.bonded", None)
    assert "holds 18 faces" in cli("run", posts_file, "-o", tmp_path, expect=2).stderr


def test_a_layout_for_one_body_is_refused(cli, tmp_path):
    message = cli(
        "run", SAMPLES / "solids/bimetal.step", "-o", tmp_path, "--layout", "single", expect=2
    ).stderr
    assert "--layout single is for one" in message


@pytest.mark.parametrize("name", ["bimetal.step", "volume.json"])
def test_a_picture_names_the_bodies(cli, cad, tmp_path, name):
    cli("run", source := SAMPLES / "solids/bimetal.step", "-o", tmp_path)
    cli(
        "plot",
        source if name == source.name else tmp_path / name,
        "-o",
        tmp_path / "a.html",
        "--field",
        "bodies",
    )
    page = (tmp_path / "a.html").read_text()
    assert "body 1 (brass), volume 144" in page and "body 2 (steel), volume 96" in page
