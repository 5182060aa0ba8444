import casadi
import numpy as np

from tests.support.measures import random_params
from tests.support.shapes import curved_volume, moved
from volparam.optimize.nlp import Determinants
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.spline.arrays import triple


def test_the_nlp_constraints_and_jacobian_match_direct_evaluation():
    volume, params, free = curved_volume(rational=True), random_params(30), np.arange(41, 140, 3)
    x, scale = casadi.MX.sym("x", 3 * len(free)), np.linspace(1, 2, 30)
    function = casadi.Function(
        "f",
        [x],
        Determinants(Model.of(volume), in_patch(0, params), free).of(casadi.reshape(x, -1, 3), scale),
    )

    def direct(moves):
        shifted = moved(volume, np.unravel_index(free, volume.shape), moves.reshape(3, -1).T)
        return scale * triple(shifted.at(params)[1])

    point, direction = np.random.default_rng(0).normal(0, 0.05, (2, 3 * len(free)))
    values, jacobian = (np.array(output) for output in function(point))
    np.testing.assert_allclose(values.ravel(), direct(point), rtol=1e-10)
    np.testing.assert_allclose(
        jacobian @ direction,
        (direct(point + 1e-5 * direction) - direct(point - 1e-5 * direction)) / 2e-5,
        atol=1e-7,
    )
