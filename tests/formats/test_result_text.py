import json

import numpy as np

from volparam.formats import geomdl_json
from volparam.patches.model import Model
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def test_numbers_are_spelt_as_python_spells_them_since_a_reformatted_file_is_checked_that_way():
    random, size = np.random.default_rng(0), 24
    count = 3 * size**3
    numbers = random.normal(size=count) * 10.0 ** random.integers(-6, 18, count)
    # Short binary fractions lie halfway between two shortest decimals.
    numbers[::5] = random.integers(2**52, 2**53, count)[::5] / 2.0 ** random.integers(1, 30, count)[::5]
    numbers[:9] = 0.0, -0.0, 1e-4, 9.999e-5, 1e15, 1e16, 5e-324, -1e300, 100.0
    points = numbers.reshape(size, size, size, 3)
    volume = Spline.polynomial([KnotVector.uniform(2, size)] * 3, points)
    text = geomdl_json.write(Model.of(volume), {})
    assert text == json.dumps(json.loads(text)) + "\n"
    (record,) = json.loads(text)["shape"]["data"]
    assert record["control_points"]["points"] == points.transpose(2, 0, 1, 3).reshape(-1, 3).tolist()
