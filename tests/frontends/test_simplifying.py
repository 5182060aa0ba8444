"""--simplify drops what is narrow, keeps all else as it is, and says what it did."""

import json

import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES
from tests.support.files import report_in
from tests.support.solids import SHIFT, TURN, side_grids
from volparam.cad import process
from volparam.errors import InputError

pytestmark = pytest.mark.usefixtures("cad_in_process")

PLAIN_VOLUME = 60 * 40 * 20 - np.pi * 25 * 20
STROKE, CHAMFER = 0.5 * 12 * 0.4, 0.3**2 / 2 * 40


def plain(cad):
    return cad.cut(cad.box((0, 0, 0), (60, 40, 20)), cad.cylinder((15, 20, -1), 5, (0, 0, 22)))


def engraved(cad, depth=0.4):
    """With a stroke on a side, and a chamfer along one edge."""
    chamfer = cad.prism(cad.polygon([(59.6, -1, 20.1), (60.1, -1, 19.6), (60.1, -1, 20.1)]), (0, 42, 0))
    return cad.cut(plain(cad), cad.box((40, -1, 4), (40.5, depth, 16)), chamfer)


def checked(cli, path, *flags):
    result = cli("check", path, "--json", *flags)
    return json.loads(result.stdout), result.stderr


def test_narrow_features_go_and_the_other_faces_keep_their_ids(cli, cad, occ, step_file, tmp_path):
    path = step_file(cad.placed(engraved(cad), TURN, SHIFT))
    faces = list(occ.faces(occ.read(path)))
    narrow = [number for number, face in enumerate(faces, 1) if occ.area(face) < 20]
    result = cli("run", path, "-o", tmp_path, "--simplify", "1%", "--export", "gismo")
    report = report_in(tmp_path)
    record = report["simplification"]
    assert [face["id"] for face in record["dropped_faces"]] == narrow and len(narrow) == 6
    assert "left out 6 narrow faces" in result.stderr
    assert (report["verdict"], report["fit"]["layout"]) == ("proved", "layered")
    assert report["volume"] == pytest.approx(PLAIN_VOLUME, rel=1e-7)
    assert record["volume_change"] == pytest.approx(
        (STROKE + CHAMFER) / (PLAIN_VOLUME - STROKE - CHAMFER), rel=1e-4
    )
    assert report["boundary"]["deviation"] * report["solid"]["diagonal"] == pytest.approx(0.4, rel=0.01)
    sides = list(side_grids(tmp_path, 3))
    assert {number for number, _ in sides} == set(range(1, len(faces) + 1)) - set(narrow)
    for number, points in sides:
        assert occ.distances(faces[number - 1], points[1, 1:2])[0] < 1e-6
    stored = checked(cli, tmp_path / "volume.json")[0]
    assert stored["boundary"]["deviation"] == pytest.approx(report["boundary"]["deviation"])


def test_nothing_is_dropped_unless_asked_also_in_a_folder_with_a_simplified_result(
    cli, cad, step_file, tmp_path
):
    path = step_file(cad.cut(plain(cad), cad.box((40, 10, 19.6), (40.5, 22, 21))))
    cli("run", path, "-o", tmp_path, "--simplify", 0.8)
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert "simplification" not in report and report["volume"] == pytest.approx(
        PLAIN_VOLUME - STROKE, rel=1e-6
    )


def test_a_narrow_slot_stays_if_filling_it_would_move_the_surface_further(cli, cad, step_file):
    path = step_file(cad.cut(plain(cad), cad.box((40, 10, 17), (40.5, 22, 21))))
    report, warnings = checked(cli, path, "--simplify", 3.2)
    assert not report["simplification"]["dropped_faces"] and "found nothing" in warnings


def test_the_rim_of_a_foil_and_marks_that_hold_much_of_it_stay(cli, cad, step_file):
    marks = [cad.box((x, 2, 0.1), (x + 0.4, 18, 1)) for x in range(2, 8)]
    foil = cad.cut(cad.box((0, 0, 0), (30, 20, 0.2)), *marks)
    record = checked(cli, step_file(foil), "--simplify", 0.6)[0]["simplification"]
    assert len(record["dropped_faces"]) == 2 * 5 and 0 < record["volume_change"] < 0.015


@pytest.mark.parametrize(("ridge", "dropped"), [(0.5, 1), (0.03, 0)])
def test_a_flat_stays_if_the_faces_round_it_would_meet_in_a_tiny_edge(cli, cad, step_file, ridge, dropped):
    """It tops a hipped roof."""
    gable = cad.prism(
        cad.polygon([(-21, -20, 0), (-21, 20, 0), (-21, 0.2, 19.8), (-21, -0.2, 19.8)]), (43, 0, 0)
    )
    hips = [
        cad.prism(
            cad.polygon([(foot, -21, 0), (top, -21, 20), (2 * foot, -21, 20), (2 * foot, -21, 0)]), (0, 42, 0)
        )
        for foot, top in [(-20, 0), (20 + ridge, ridge)]
    ]
    path = step_file(cad.cut(gable, *hips))
    assert len(checked(cli, path, "--simplify", "1%")[0]["simplification"]["dropped_faces"]) == dropped


def test_a_face_with_a_name_stays(cli, cad, occ, tmp_path):
    shape = cad.cut(plain(cad), cad.box((40, 10, 19.6), (40.5, 22, 21)))
    names = ["gauge" if abs(occ.area(face) - 6) < 1e-6 else "" for face in occ.faces(shape)]
    (path := tmp_path / "named.step").write_text(cad.with_face_names(cad.step_text(shape), names))
    report = checked(cli, path, "--simplify", "1%")[0]
    assert not report["simplification"]["dropped_faces"]
    assert "gauge" in [group["name"] for group in report["boundary_groups"]]


def test_in_an_assembly_what_touches_another_body_stays_and_ids_count_on(cli, cad, step_file):
    marks = cad.box((40, 10, 19.6), (40.5, 22, 21)), cad.box((40, 10, -1), (40.5, 22, 0.4))
    path = step_file(cad.cut(plain(cad), *marks), cad.box((30, 5, 20), (50, 30, 25)))
    before, after = (checked(cli, path, *flags)[0] for flags in ([], ["--simplify", "1%"]))
    dropped = after["simplification"]["dropped_faces"]
    assert len(dropped) == 5 and all(face["centre"][2] < 1 and face["body"] == 1 for face in dropped)
    ids = [{face["id"]: face["body"] for face in report["assembly"]["faces"]} for report in (before, after)]
    assert ids[1] == {
        number: body for number, body in ids[0].items() if number not in [f["id"] for f in dropped]
    }


def test_engraving_still_goes_if_open_cascade_fails_on_a_chamfer(cli, cad, step_file, monkeypatch):
    call = process.call

    def crashing(name, arguments, *others):
        if name.endswith("simplified") and not arguments[-1]:
            raise process.CadError("Open CASCADE crashed")
        return call(name, arguments, *others)

    monkeypatch.setattr(process, "call", crashing)
    report, warnings = checked(cli, step_file(engraved(cad)), "--simplify", "1%")
    assert len(report["simplification"]["dropped_faces"]) == 5 and "keeps all of those" in warnings


@pytest.mark.slow
@pytest.mark.usefixtures("without_cutting")
def test_the_fallback_names_a_width_that_makes_it_lighter(cli, cad, step_file):
    path = step_file(cad.cut(engraved(cad), cad.cylinder((30, -1, 6), 3, (12, 50, 6))))
    before, warnings = checked(cli, path)
    assert before["fit"]["fallback"] and "--simplify 1% might help" in warnings
    after, warnings = checked(cli, path, "--simplify", "1%")
    assert after["patch_count"] < 0.7 * before["patch_count"] and "might help" not in warnings


@pytest.mark.parametrize("width", ["0", "-1", "nan", "1 mm", "%", True])
def test_a_bad_width_is_refused(width):
    with pytest.raises(InputError, match="--simplify is .*; give a positive length"):
        volparam.Options(simplify=width)


def test_other_inputs_say_that_it_does_not_apply(cli):
    assert "does not apply" in cli("check", SAMPLES / "synthetic/duck.json", "--simplify", "1%").stderr
