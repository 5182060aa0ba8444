import json

import numpy as np
import pytest

from tests.support.files import write_volume
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def slab(knots, xs, offset=0.0):
    bases = [KnotVector(1, np.array(knots)), *[KnotVector.clamped(1)] * 2]
    points = mesh([np.array(xs), np.arange(2.0) + offset, np.arange(2.0)])
    return Spline.polynomial(bases, points.reshape(len(xs), 2, 2, 3))


@pytest.mark.parametrize(
    ("volume", "message"),
    [
        (slab([0, 0, 0.5, 0.5, 1, 1], [0, 0.5, 0.496, 1], 5e6), "torn"),
        (slab([0, 0, 0.5, 0.5, 0.5, 1, 1], [0, 0.5, 3, 0.5, 1]), "torn"),
        (slab([0, 0, 0.5, 0.5 + 4e-12, 0.5 + 8e-12, 1, 1], [0, 0.5, 3, 0.5, 1]), "span of only 4e-12"),
        (slab([0, 0, 4e-12, 1, 1], [3, 0, 1]), "span of only 4e-12"),
        (slab([0, 0, 1 - 4e-12, 1, 1], [0, 1, -3]), "span of only 4e-12"),
    ],
)
def test_what_cannot_be_read_as_it_is_in_the_file_is_refused(cli, tmp_path, volume, message):
    assert message in cli("check", write_volume(tmp_path / "a.json", volume), expect=2).stderr


@pytest.mark.parametrize(
    ("volume", "changes"),
    [
        (slab([0, 0, 0.5, 0.5, 1, 1], [0, 0.5, 0.5, 1], 5e6), []),
        (slab([0, 0, 0.5, 0.5, 1, 1], [0, 0.5, 0.5 - 1e-10, 1]), ["closed a tear of 1e-10"]),
        (slab([0, 0, 0.5, 0.5 + 4e-12, 1, 1], [0, 0.5, 0.5, 1]), ["merged u knots up to 4e-12 apart"]),
    ],
)
def test_any_change_made_in_reading_is_reported(cli, tmp_path, volume, changes):
    result = cli("check", write_volume(tmp_path / "a.json", volume), "--json", "-q")
    reported = json.loads(result.stdout)["input_changes"]
    assert len(reported) == len(changes) == result.stderr.count("warning")
    assert all(change in text and change in result.stderr for change, text in zip(changes, reported))
