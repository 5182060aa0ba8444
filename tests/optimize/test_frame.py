import numpy as np

from tests.support.shapes import curved_volume, stretched
from volparam.optimize.frame import even_frame


def test_the_even_frame_undoes_a_stretch():
    volume = curved_volume(bend=2.6)
    shapes = [shape.points @ even_frame(shape)[0] for shape in (volume, stretched(volume, (1000, 1, 0.001)))]
    products = [np.einsum("ijkx,abcx->ijkabc", points, points) for points in shapes]
    np.testing.assert_allclose(*products, atol=1e-2)
