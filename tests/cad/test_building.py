"""Any number of spline faces, sewn into a solid."""

import numpy as np
import pytest

import volparam
from tests.support.environment import cases
from tests.support.files import read_model, report_in, write_faces
from tests.support.shapes import box, moved
from tests.support.skins import SKINS, l_bracket, with_creases
from tests.support.solids import SHIFT, TURN
from volparam import limits
from volparam.formats import gismo_xml, gotools_g2
from volparam.patches.boundary_groups import sides_by_group
from volparam.spline.measure import project

pytestmark = pytest.mark.usefixtures("cad", "cad_in_process")


def placed(faces, scale=1.0):
    return [face.with_points(scale * (face.points @ TURN.T + SHIFT)) for face in faces]


def assert_ids_are_the_faces(folder, faces):
    model = read_model(folder / "volume.json")
    groups = sides_by_group(model.topology)
    assert list(groups) == list(range(1, len(faces) + 1))
    for face, sides in zip(faces, groups.values()):
        middles = np.concatenate([model.outer_faces[side].at(np.array([[0.4, 0.45]]))[0] for side in sides])
        assert project(face, middles)[1].max() < 2e-4 * report_in(folder)["solid"]["diagonal"]


@pytest.mark.parametrize("name", cases(SKINS, quick=["L-bracket", "T-junctions", "cylinder"]))
def test_a_closed_skin_is_proved(cli, tmp_path, name):
    make, volume = SKINS[name]
    faces = [face.reversed(0) if k % 3 else face for k, face in enumerate(placed(make()))]
    cli("run", write_faces(tmp_path / "skin.json", faces), "-o", tmp_path)
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and report["volume"] == pytest.approx(volume, rel=1e-4)
    assert_ids_are_the_faces(tmp_path, faces)


def test_several_files_in_any_format_and_unit(cli, tmp_path):
    faces = placed(l_bracket(), 1e-6)
    (tmp_path / "a.g2").write_text(gotools_g2.write(*faces[:3]))
    (tmp_path / "b.xml").write_text(gismo_xml.write(*faces[3:]))
    cli("run", tmp_path / "a.g2", tmp_path / "b.xml", "-o", tmp_path)
    assert report_in(tmp_path)["volume"] == pytest.approx(6e-18, rel=1e-9, abs=0)
    assert_ids_are_the_faces(tmp_path, faces)


def test_a_face_with_creases_is_one_face_also_when_resumed(cli, tmp_path):
    source = write_faces(tmp_path / "skin.json", with_creases())
    cli("run", source, "-o", tmp_path)
    first = (tmp_path / "volume.json").read_bytes()
    cli("run", source, "-o", tmp_path)
    report = report_in(tmp_path)
    assert "fit" in report["resumed"] and (tmp_path / "volume.json").read_bytes() == first
    assert [face["area"] for face in report["solid"]["faces"]] == pytest.approx([15, 4, 4])


def test_a_gap_is_closed_only_within_the_tolerance(cli, tmp_path):
    faces = l_bracket()
    faces[1] = faces[1].with_points(faces[1].points + (1e-3, 0, 0))
    source = write_faces(tmp_path / "skin.json", faces)
    said = cli("run", source, "-o", tmp_path / "out", expect=2).stderr
    assert "does not close" in said and "face 2, edge through (3.001, " in said and "--tolerance" in said
    assert not (tmp_path / "out").exists()
    cli("run", source, "-o", tmp_path, "--tolerance", 1e-3)
    assert 0 < report_in(tmp_path)["boundary"]["deviation"] <= 1e-3


def test_six_faces_with_one_short_gap_are_still_a_box_that_is_open(cli, tmp_path):
    faces = box((0, 0, 0), (1, 2, 3), degree=2, size=30).sides()
    faces[0] = moved(faces[0], (0, 6), (-2e-3, 0, 0))
    assert "1 of 12 edges are open" in cli("check", write_faces(tmp_path / "a.json", faces), expect=2).stderr


def test_several_solids_are_chosen_among(cli, tmp_path):
    source = write_faces(tmp_path / "skin.json", l_bracket() + box((5, 0, 0), (6, 2, 4)).sides())
    assert "2: 6 faces, volume 8," in cli("check", source, "--solid", 3, expect=2).stderr
    assert volparam.check(source, volparam.Options(solid=2))["volume"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("faces", "message"),
    [
        (l_bracket() + l_bracket()[:1], "one too many"),
        (l_bracket()[:1] * 2, "zero volume"),
        (l_bracket()[1:], "face 6, edge"),
    ],
)
def test_faces_that_bound_no_solid_are_refused(cli, tmp_path, faces, message):
    assert message in cli("check", write_faces(tmp_path / "skin.json", faces), expect=2).stderr


def test_too_many_faces_are_refused_and_a_missing_extra_is_named(cli, tmp_path, monkeypatch, without_cad):
    source = write_faces(tmp_path / "skin.json", l_bracket())
    assert 'pip install ".[cad]"' in cli("check", source, expect=2).stderr
    monkeypatch.setattr(limits, "CAD_FACES", 9)
    assert "over the limit" in cli("check", source, expect=2).stderr
