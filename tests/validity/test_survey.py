import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import fitted
from tests.support.files import write_faces
from volparam.spline.knots import KnotVector


def test_an_isolated_zero_of_a_face_is_found_between_the_samples(cli, tmp_path):
    def shape(points):
        u, v, w = (points.T + 1) / 2
        return np.c_[(u - 0.37) ** 3 / 3 + u * ((w - 0.61) ** 2 + v), v, w]

    path = write_faces(tmp_path / "pinched.json", fitted(shape, [KnotVector.clamped(3)] * 3).sides())
    (place,) = volparam.check(path)["boundary"]["singular_places"]
    assert place["parameter"] == pytest.approx([0.37, 0, 0.61], abs=1e-4)
    cli("run", path, "-o", tmp_path / "out", "--strict", expect=3)
