"""A solid's boundary ids follow the file's order of faces, and each side lies on the face of its id."""

import re

import numpy as np
import pytest

from tests import written_step
from tests.support import outside_program, report_in
from tests.test_solids import TURN, assert_follows_its_faces

pytestmark = pytest.mark.usefixtures("cad_in_process")

PENTAGON = [(0, 0), (9, -1), (12, 5), (6, 11), (-2, 6)]


@pytest.fixture
def read():
    reading = outside_program("volparam.frontends.solid.occ.reading")
    return lambda path, number=None: reading.read(
        path.read_text(), "IGES" if path.suffix == ".igs" else "STEP", number, 1e-4
    )


def centres(part):
    return np.array([face.centre for face in part.solid.faces])


def write_loose(cad, occ, faces, path):
    if path.suffix == ".igs":
        cad.write_iges(occ.loose_faces(faces), path, as_solid=False)
    else:
        path.write_text(cad.step_text(occ.loose_faces(faces)))
    return path


@pytest.mark.parametrize("suffix", [".igs", ".step"])
@pytest.mark.parametrize("name", ["bracket", "hollow"])
def test_sewn_faces_keep_the_files_order(cad, occ, read, tmp_path, suffix, name):
    hollow = cad.cut(cad.box((0, 0, 0), (9, 8, 7)), cad.box((1, 2, 3), (4, 4, 4)))
    shape = cad.bracket() if name == "bracket" else hollow
    faces = list(occ.faces(shape))
    faces = [faces[k] for k in np.random.default_rng(1).permutation(len(faces))]
    part = read(write_loose(cad, occ, faces, tmp_path / f"part{suffix}"))
    np.testing.assert_allclose(centres(part), [occ.centre(face) for face in faces], atol=0.05)
    assert part.solid.volume == pytest.approx(occ.volume(shape), rel=1e-6) and not part.changes


def test_a_shell_keeps_its_order_though_a_face_must_be_turned(read, tmp_path):
    step = written_step.Step()
    faces = written_step.prism(step, PENTAGON, 4.0)
    order = [5, 2, 0, 6, 4, 1, 3]
    text = step.text([step.solid([faces[k] for k in order])])
    (path := tmp_path / "part.step").write_text(text)
    expected = centres(read(path))
    np.testing.assert_allclose(expected[:, 2], [0, 2, 2, 4, 2, 2, 2], atol=1e-9)
    wrong = next(line for line in text.splitlines() if line.startswith(f"{faces[0]} ="))
    path.write_text(text.replace(wrong, wrong.replace(".T.", ".F.")))
    np.testing.assert_allclose(centres(read(path)), expected, atol=1e-9)


def test_a_face_that_healing_splits_renumbers_no_other(read, tmp_path):
    """The tips of a U are one face with two outlines."""
    step = written_step.Step()
    faces = written_step.prism(step, [(0, 0), (9, 0), (9, 6), (6, 6), (6, 2), (3, 2), (3, 6), (0, 6)], 4.0)
    (path := tmp_path / "part.step").write_text(step.text([step.solid(faces)]))
    expected = centres(read(path))
    first, second = np.flatnonzero(np.isclose(expected[:, 1], 6))
    text = path.read_text().replace(f",{faces[second]},", ",")
    bounds = [re.search(rf"{faces[k]} = ADVANCED_FACE\('',\((#\d+)", text)[1] for k in (first, second)]
    path.write_text(text.replace(f"({bounds[0]})", f"({','.join(bounds)})"))
    part = read(path)
    others = np.delete(expected, [first, second], axis=0)
    np.testing.assert_allclose(np.delete(centres(part), [first, 9], axis=0), others, atol=1e-9)
    assert "the ids from 10 on" in part.changes[0]


def bodies_that_touch(cad):
    first = cad.prism(cad.polygon(PENTAGON), (0, 0, 4))
    yield "in a face", [first, cad.prism(cad.polygon([(0, 0), (4, -7), (9, -1)]), (0, 0, 4))]
    yield "in an edge", [cad.box((0, 0, 0), (1, 2, 3)), cad.box((1, 2, 0), (4, 4, 3))]
    yield "within a face", [first, cad.cylinder((4, 4, 4), 2, (0, 0, 3))]
    yield "at a corner of a face", [cad.box((0, 0, 0), (6, 5, 2)), cad.box((0, 0, 2), (2, 3, 4))]
    yield "in a row", [cad.cylinder((0, 0, z), 3, (0, 0, height)) for z, height in ((0, 1), (1, 2), (3, 4))]
    yield "in a bore", [cad.plate_with_hole(), cad.cylinder((0, 0, 0), 5, (0, 0, 4))]


@pytest.mark.parametrize("seed", [None, 0, 1])
def test_bodies_that_touch_are_told_apart(cad, occ, read, tmp_path, seed):
    shuffled = seed is not None
    for name, bodies in bodies_that_touch(cad):
        faces = [face for body in bodies for face in occ.faces(cad.placed(body, TURN, (3, 2, 1)))]
        if shuffled:
            faces = [faces[k] for k in np.random.default_rng(seed).permutation(len(faces))]
        path = write_loose(cad, occ, faces, tmp_path / "bodies.igs")
        parts = [read(path, number + 1) for number in range(len(bodies))]
        volumes, expected = [part.solid.volume for part in parts], list(map(occ.volume, bodies))
        order = sorted if shuffled else list
        assert order(volumes) == pytest.approx(order(expected), rel=1e-6), name
        assert parts[0].count == len(bodies), name


def _lens(cad, width, z):
    return cad.wire(
        cad.edge((-width, 0, z), (0, -3, z), (width, 0, z)),
        cad.edge((width, 0, z), (1, 4, z), (-width, 0, z)),
    )


def _frustum(cad):
    corners = np.array([(-6, -4), (6, -4), (6, 4), (-6, 4)])
    return cad.loft(cad.polygon(np.c_[corners, [0] * 4]), cad.polygon(np.c_[0.6 * corners + 1, [9] * 4]))


def _cone(cad):
    return cad.revolution(cad.polygon([(0, 0, 0), (6, 0, 0), (4, 0, 9), (0, 0, 9)]), axis=cad.UP)


def _shaft(cad):
    profile = [(0, 0, 0), (5, 0, 0), (5, 0, 3), (3, 0, 5), (3, 0, 9), (0, 0, 9)]
    return cad.revolution(cad.polygon(profile), axis=cad.UP)


# Each has its drawing, the edges that are scribed on it, and the most patches that it may take.
SPLIT = {
    "a strip on a wall": (
        lambda cad: cad.cylinder((0, 0, 0), 5, (0, 0, 9)),
        lambda cad: [cad.edge((4, 3, 0), (4, 3, 9))],
        15,
    ),
    "a strip on a shaft": (_shaft, lambda cad: [cad.edge((4, 3, 0), (4, 3, 3))], 30),
    "both caps of a lens": (
        lambda cad: cad.loft(_lens(cad, 9, 0), _lens(cad, 6, 12)),
        lambda cad: [cad.edge((-9, 0, 0), (9, 0, 0)), cad.edge((-6, 0, 12), (6, 0, 12))],
        16,
    ),
    "one cap of a frustum": (_frustum, lambda cad: [cad.edge((2, -1.4, 9), (0, 3.4, 9))], 2),
    "two caps crosswise": (
        _frustum,
        lambda cad: [cad.edge((2, -1.4, 9), (0, 3.4, 9)), cad.edge((-6, 1, 0), (6, -1, 0))],
        4,
    ),
    "a pad on each cap": (
        _cone,
        lambda cad: [cad.circle((1, 0, 0), 2.5), cad.circle((0.5, 0.2, 9), 1.5, (0, 0, -1))],
        12,
    ),
    "a chord of a cone's cap": (_cone, lambda cad: [cad.edge((-3.6, 4.8, 0), (-3.6, -4.8, 0))], 24),
}


@pytest.mark.parametrize("name", SPLIT)
def test_blocks_follow_faces_that_meet_smoothly(cli, cad, occ, step_file, tmp_path, name):
    draw, scribe, most = SPLIT[name]
    whole = draw(cad)
    path = step_file(cad.placed(occ.scribed(whole, scribe(cad)), TURN, (30, -20, 45)))
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert len(report["solid"]["faces"]) > len(list(occ.faces(whole)))
    assert report["verdict"] == "proved" and report["patch_count"] <= most and not report["warnings"]
    assert_follows_its_faces(occ, tmp_path, path)


def test_a_face_under_no_side_of_its_own_keeps_a_group_and_a_warning(cli, cad, occ, step_file, tmp_path):
    lines = [cad.edge((x, y, 0), (x, y, 9)) for x, y in ((4, 3), (3, 4), (0, 5), (-4, 3), (0, -5))]
    path = step_file(occ.scribed(cad.cylinder((0, 0, 0), 5, (0, 0, 9)), lines))
    for resumed in (False, True):
        (tmp_path / "report.json").unlink(missing_ok=True)
        cli("run", path, "-o", tmp_path, "--layout", "single")
        report = report_in(tmp_path)
        assert [group["id"] for group in report["boundary_groups"]] == [1, 2, 3, 4, 5, 6, 7, 8]
        assert "some sides lie across them" in report["warnings"][0] and bool(report["resumed"]) == resumed
