import numpy as np
import pytest

import volparam
from benchmarks.families import scrambled
from tests.support.environment import SAMPLES
from tests.support.files import read_volume, write_faces
from tests.support.measures import face_error
from tests.support.shapes import curved_volume


def test_an_earlier_result_is_a_short_cut_in_any_orientation(tmp_path):
    volume = curved_volume(bend=2.6)
    earlier = volparam.parameterize(write_faces(tmp_path / "old.json", volume.sides()))
    faces = volume.with_points(volume.points + 0.02 * np.sin(volume.points[..., ::-1])).sides()
    path, heard = write_faces(tmp_path / "new.json", scrambled(faces, np.random.default_rng(4))), []
    result = volparam.parameterize(path, initial=earlier, listener=lambda _, message: heard.append(message))
    result.save(tmp_path / "volume.json")
    assert face_error(read_volume(tmp_path / "volume.json"), faces) < 1e-13
    assert result.report["quality"]["mips"] == pytest.approx(
        volparam.parameterize(path).report["quality"]["mips"], rel=0.02
    )
    assert not any("untangling" in message for message in heard)
    assert (
        volparam.parameterize(
            path, initial=volparam.parameterize(SAMPLES / "sheared_box.json").volume
        ).verdict
        == "proved"
    )


def test_an_unchanged_boundary_keeps_its_map(boundary_file):
    earlier = volparam.parameterize(boundary_file)
    again = volparam.parameterize(boundary_file, initial=earlier)
    np.testing.assert_allclose(again.volume.ctrlpts, earlier.volume.ctrlpts, atol=1e-9)
