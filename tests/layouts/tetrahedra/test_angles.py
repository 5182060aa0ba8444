import numpy as np

from tests.support.shapes import curved_volume
from volparam.fitting.curved.angles import values_and_slopes
from volparam.patches.model import Model


def test_the_slopes_of_the_scaled_jacobian_match_finite_differences():
    model, rng = Model.of([curved_volume()]), np.random.default_rng(0)
    places, step = np.c_[rng.random((20, 3)), np.zeros(20)], 1e-6 * rng.normal(size=model.points.shape)
    ahead, behind = (values_and_slopes(model.with_points(model.points + x), places)[0] for x in (step, -step))
    slopes = values_and_slopes(model, places)[1]
    np.testing.assert_allclose(slopes @ step.ravel(), (ahead - behind) / 2, rtol=1e-5, atol=1e-12)
