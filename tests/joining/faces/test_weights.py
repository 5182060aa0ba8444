import numpy as np
import pytest

import volparam
from benchmarks.families import FAMILIES, valid_volume
from sample_inputs.generate import small_shapes
from tests.support.environment import corpus
from tests.support.files import read_volume, write_faces
from tests.support.shapes import assembled, curved_volume
from volparam.spline.tensor import Spline
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap


@pytest.mark.parametrize(
    "seed", [WILD := FAMILIES.index("weights"), *corpus(*range(WILD + len(FAMILIES), 50, len(FAMILIES)))]
)
def test_wild_weights_stay_in_the_faces_range_and_beat_their_source(tmp_path, seed):
    source = valid_volume(seed)
    result = volparam.parameterize(write_faces(tmp_path / "faces.json", source.sides()))
    result.save(tmp_path / "volume.json")
    weights, on_faces = (
        read_volume(tmp_path / "volume.json").weights,
        [face.weights for face in source.sides()],
    )
    assert weights.max() / weights.min() == pytest.approx(
        max(map(np.max, on_faces)) / min(map(np.min, on_faces))
    )
    assert result.report["quality"]["mips"] < measure_quality(SplineMap(source)).mips


@pytest.mark.parametrize("name", ["quarter_pipe", "wedge"])
def test_the_weights_of_a_revolution_are_found_exactly(name):
    volume = small_shapes()[name]
    found = assembled(volume.sides()).mapping.volume.weights
    np.testing.assert_allclose(
        np.sort(found, axis=None) / found.max(), np.sort(volume.weights, axis=None), rtol=1e-9
    )


def test_the_weights_of_a_sweep_are_found_exactly():
    plain = curved_volume()
    section = np.random.default_rng(0).uniform(0.8, 1.25, (*plain.shape[:2], 1))
    volume = Spline(plain.bases, plain.points, section.repeat(plain.shape[2], axis=2))
    found = assembled(volume.sides()).mapping.volume.weights
    np.testing.assert_allclose(
        np.sort(found, axis=None) / found.max(), np.sort(volume.weights, axis=None) / section.max(), rtol=1e-9
    )
