import re

import numpy as np
import pytest

from tests.support import written_step
from tests.support.environment import corpus
from tests.support.parts import part_in
from tests.support.solids import TURN

pytestmark = pytest.mark.usefixtures("cad_in_process")
PENTAGON = [(0, 0), (9, -1), (12, 5), (6, 11), (-2, 6)]


def read(path, number=None):
    return part_in(path.read_text(), number, "IGES" if path.suffix == ".igs" else "STEP")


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
def test_sewn_faces_keep_the_files_order(cad, occ, tmp_path, suffix, name):
    hollow = cad.cut(cad.box((0, 0, 0), (9, 8, 7)), cad.box((1, 2, 3), (4, 4, 4)))
    shape = cad.bracket() if name == "bracket" else hollow
    faces = list(occ.faces(shape))
    faces = [faces[k] for k in np.random.default_rng(1).permutation(len(faces))]
    part = read(write_loose(cad, occ, faces, tmp_path / f"part{suffix}"))
    np.testing.assert_allclose(centres(part), [occ.centre(face) for face in faces], atol=0.05)
    assert part.solid.volume == pytest.approx(occ.volume(shape), rel=1e-6) and not part.changes


def test_a_shell_keeps_its_order_though_a_face_must_be_turned(tmp_path):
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


def test_a_face_that_healing_splits_renumbers_no_other(tmp_path):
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


@pytest.mark.parametrize("seed", [0, *corpus(None, 1)])
def test_bodies_that_touch_are_told_apart(cad, occ, tmp_path, seed):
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
