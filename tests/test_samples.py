import re

import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES
from tests.support.files import assert_same_faces, read_faces
from tests.support.parts import solids_in
from volparam.frontends.reading import read_result


@pytest.mark.usefixtures("cad_in_process")
def test_the_committed_samples_are_what_the_generator_writes(cad, tmp_path):
    from sample_inputs.generate import generate

    generate(tmp_path)
    names = {
        path.relative_to(SAMPLES)
        for path in SAMPLES.rglob("*.*")
        if path.suffix not in (".py", ".pyc", ".md")
    }
    assert {path.relative_to(tmp_path) for path in tmp_path.rglob("*.*")} == names
    for path, committed in ((tmp_path / name, SAMPLES / name) for name in sorted(names)):
        if path.parent.name == "meshes":
            numbers = (re.findall(r"-?\d[\d.e-]*", file.read_text()) for file in (committed, path))
            np.testing.assert_allclose(*(np.array(words, dtype=float) for words in numbers), atol=2e-4)
        elif path.parent.name == "solids":
            old, new = (solids_in(file) for file in (committed, path))
            assert [solid.volume for solid in new] == pytest.approx([solid.volume for solid in old], rel=1e-6)
            faces = [[face for solid in solids for face in solid.faces] for solids in (old, new)]
            np.testing.assert_allclose(*([face.area for face in own] for own in faces), rtol=1e-5)
            np.testing.assert_allclose(*([face.centre for face in own] for own in faces), atol=1e-3)
        elif path.name == "folded_elbow.xml":
            assert_same_faces(*(read_result(file, 1e-4).source.volumes for file in (committed, path)), 2e-5)
        else:
            assert_same_faces(read_faces(committed), read_faces(path), 2e-5)


@pytest.mark.parametrize(
    ("name", "verdict", "volume"),
    [
        ("sheared_box.json", "proved", 15),
        ("quarter_pipe.igs", "proved", 9 * np.pi / 8),
        ("tube.json", "proved", 9 * np.pi),
        ("cylinder.json", "singular", 2 * np.pi),
        ("wedge.json", "singular", 2 * np.pi / 3),
    ],
)
def test_samples_have_their_known_answers(name, verdict, volume):
    report = volparam.parameterize(SAMPLES / name).report
    assert (report["verdict"], report["volume"]) == (verdict, pytest.approx(volume, rel=1e-9))
    assert bool(report["boundary"]["singular_places"]) == (verdict == "singular")
    assert report["quality"]["mips"] is not None
