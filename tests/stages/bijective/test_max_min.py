import numpy as np

from sample_inputs.sculpt import fitted
from tests.support.shapes import cube
from volparam.patches.model import Model
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.stages.bijective.collocation import collocation_points
from volparam.stages.bijective.subdomains import subdomains
from volparam.validity.certificate import Suspects


def test_collocation_is_denser_where_det_j_is_steeper():
    volume = fitted(lambda p: np.c_[(p[:, 0] + 1.1) ** 4, p[:, 1:]], [KnotVector.clamped(4)] * 3)
    points = collocation_points(
        Model.of(volume), Suspects(np.zeros((1, 3)), np.ones((1, 3)), np.zeros(1, int), np.zeros((1, 4)))
    )
    assert (points[:, 0] > 0.5).sum() > (points[:, 0] < 0.5).sum() > 1


def test_subdomains_cover_the_cells_and_free_only_what_reaches_them():
    volume = cube(2, 20)
    cells = np.ravel_multi_index(tuple(np.r_[[[0, 0, 0]], mesh([np.arange(8, 17)] * 3)].T), volume.cells)
    domains = list(subdomains(Model.of(volume).space, cells))
    assert sorted(np.concatenate([domain.cells for domain in domains])) == sorted(cells)
    assert (
        len(domains) > 2
        and np.argwhere(domains[0].free.reshape(volume.shape)).tolist()
        == mesh([np.arange(1, 3)] * 3).tolist()
    )
