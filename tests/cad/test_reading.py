import json
import re

import numpy as np
import pytest

from tests.support.environment import SAMPLES, cases, corpus
from tests.support.files import mutated, read_model, report_in
from tests.support.parts import solid_of
from tests.support.solids import PLATE
from volparam.runtime.children import keeping_workers


@pytest.mark.usefixtures("cad_in_process")
@pytest.mark.parametrize(("unit", "name", "millimetres"), [("INCH", "in", 25.4), ("M", "m", 1000)])
def test_the_unit_and_the_place_are_kept(cli, cad, step_file, tmp_path, unit, name, millimetres):
    low, high = np.array([[100, -30, 7], [130, 10, 27]])
    cli("run", step_file(cad.box(low, high), unit=unit), "-o", tmp_path)
    points = read_model(tmp_path / "volume.json").points * millimetres
    np.testing.assert_allclose([points.min(axis=0), points.max(axis=0)], [low, high], rtol=1e-9)
    assert report_in(tmp_path)["units"] == name


@pytest.mark.usefixtures("cad_in_process")
def test_the_solids_of_an_assembly_are_listed_and_chosen(cli, cad, step_file, tmp_path):
    path = step_file(cad.box((0, 0, 0), (1, 2, 3)), cad.box((5, 0, 0), (7, 3, 4)))
    message = cli("run", path, "-o", tmp_path / "out", "--solid", 3, expect=2).stderr
    assert "from 1 to 2" in message and "1: 6 faces, volume 6," in message and "volume 24," in message
    for number, volume in ((2, 24), (1, 6)):
        cli("run", path, "-o", tmp_path / "out", "--solid", number)
        assert report_in(tmp_path / "out")["volume"] == pytest.approx(volume)
    assert "drop --solid" in cli("check", SAMPLES / "tube.json", "--solid", 2, expect=2).stderr


@pytest.mark.usefixtures("cad_in_process")
@pytest.mark.parametrize("as_solid", cases([False, True], quick=[False]), ids=["loose faces", "solid"])
def test_iges_with_free_trims(cli, cad, tmp_path, as_solid):
    cad.write_iges(cad.plate_with_hole(), path := tmp_path / "plate.igs", as_solid)
    cli("run", path, "-o", tmp_path)
    assert report_in(tmp_path)["volume"] == pytest.approx(6400 - 100 * np.pi, rel=1e-5)


@pytest.mark.usefixtures("cad_in_process")
@pytest.mark.parametrize("kind", ["step", "igs"])
def test_an_open_solid_is_refused(cli, cad, occ, step_file, tmp_path, kind):
    faces = occ.loose_faces(list(occ.faces(cad.bracket()))[1:])
    path = step_file(faces) if kind == "step" else tmp_path / "part.igs"
    if kind == "igs":
        cad.write_iges(faces, path, as_solid=False)
    assert "do not close" in cli("run", path, "-o", tmp_path / "out", expect=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("cad_in_process")
def test_a_solid_whose_shell_lacks_a_face_is_refused(cli, cad, tmp_path):
    (path := tmp_path / "part.step").write_text(
        re.sub(r"(CLOSED_SHELL\('',\()#\d+,", r"\1", PLATE.read_text())
    )
    assert "do not close" in cli("check", path, expect=2).stderr


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[: len(text) // 2],
        lambda text: text.replace("ADVANCED_FACE", "NO_SUCH_FACE"),
        lambda text: text.replace("CARTESIAN_POINT('',(20.", "CARTESIAN_POINT('',(#1", 3),
    ],
    ids=["empty", "cut short", "no faces", "bad numbers"],
)
def test_damaged_step_files_get_a_short_error(cli, cad, tmp_path, damage):
    (path := tmp_path / "part.STP").write_text(damage(PLATE.read_text()))
    message = cli("run", path, "-o", tmp_path / "out", expect=2).stderr
    assert f"error: {path}: " in message and len(message.splitlines()) < 12


def outcome_of(cli, path):
    """Whether the file is read, which it may be only as the very plate."""
    result = cli("check", path, "--json", expect=None)
    if result.exit_code:
        assert result.exit_code == 2 and f"error: {path}: " in result.stderr, result.stderr
        assert len(result.stderr.splitlines()) < 12 and not re.search("Error|bug", result.stderr)
        return False
    report = json.loads(result.stdout)
    assert (report["verdict"], report["units"], len(report["solid"]["faces"])) == ("admissible", "mm", 7)
    assert report["volume"] == pytest.approx(6400 - 100 * np.pi, rel=1e-4)
    return True


@pytest.mark.parametrize("first", [0, *corpus(8)])
def test_mutated_step_files_give_the_solid_or_a_clear_error(cli, cad, tmp_path, first):
    path, outcomes = tmp_path / "part.step", set()
    with keeping_workers():
        for seed in range(first, first + 8):
            path.write_text(mutated(PLATE.read_text(), np.random.default_rng(seed)))
            outcomes.add(outcome_of(cli, path))
    assert outcomes == {False, True}


def test_a_volume_that_the_triangles_contradict_is_replaced_by_theirs(cad, monkeypatch):
    monkeypatch.setattr("volparam.cad.solids.volume_of", lambda _: 90.0)
    solid = solid_of(cad.cylinder((0, 0, 0), 3, (0, 0, 7)))
    assert solid.volume == pytest.approx(63 * np.pi, rel=0.005)
