import numpy as np

from tests.support.shapes import cube
from volparam.optimize.laplacian import Laplacian
from volparam.optimize.separable import DerivativeForm
from volparam.patches.model import Model
from volparam.patches.split import split


def test_the_preconditioner_leaves_few_steps_however_many_patches():
    for count in (2, 5):
        cuts = dict.fromkeys(range(3), np.arange(1, count) / count)
        space = split(Model.of(cube(1, 2 * count + 1)), cuts).space
        ones = np.ones((space.count, 3))
        form = DerivativeForm(space, list(zip(np.eye(3, dtype=int).tolist(), ones.T)))
        laplacian, columns = Laplacian(space, ones), np.eye(space.size)[space.free]
        images = [
            laplacian.step(laplacian.whitened(form.gradient(np.outer(c, [1, 0, 0]))))[space.free, 0]
            for c in columns
        ]
        spectrum = np.linalg.eigvals(images).real
        assert 0 < spectrum.max() < 20 * spectrum.min()
