import numpy as np
import pytest

from benchmarks.exact import exact_determinant
from tests.support.shapes import cube
from volparam.patches.model import Model
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.cell_nets import CellNets
from volparam.validity.intervals import interval_bounds
from volparam.validity.spline_map import SplineMap


def shaken_block(seed, shake):
    """Three degrees and sizes, uneven knots, sheared, thin and far from the origin."""
    random = np.random.default_rng(seed)
    bases = [KnotVector.clamped(d, np.linspace(0, 1, n)[1:-1] ** 1.3) for d, n in ((1, 5), (2, 4), (3, 6))]
    net = mesh([basis.greville for basis in bases]).reshape(*(basis.size for basis in bases), 3)
    net = net + shake * random.uniform(-1, 1, net.shape)
    frame = np.linalg.qr(random.normal(size=(3, 3)))[0]
    stretch = np.array([[5, 2, 0], [0, 1, 0.4], [0, 0, 0.01]]) @ (frame * np.linalg.det(frame))
    return Spline.polynomial(bases, net @ stretch + 100)


@pytest.mark.parametrize("shake", [0.0, 0.003, 0.01, 0.04])
def test_a_positive_bound_is_below_the_exact_determinant(shake):
    volume = shaken_block(1, shake)
    cells = CellNets.of(Model.of(volume), np.arange(np.prod(volume.cells)), np.ones(1))
    lower, random = interval_bounds(cells)[0], np.random.default_rng(0)
    assert (lower > 0).sum() >= (len(lower) if shake <= 0.003 else 1)
    for cell in np.flatnonzero(lower > 0)[::3]:
        shares = np.r_[mesh([np.array([1e-9, 1 - 1e-9])] * 3), random.random((2, 3))]
        params = cells.start[cell] + shares * (cells.end - cells.start)[cell]
        least = min(exact_determinant(volume, each) for each in params)
        assert lower[cell] <= least and (shake or lower[cell] > 0.999 * least)


@pytest.mark.parametrize("seed", range(4))
def test_one_fold_in_a_fine_net_is_found(seed):
    volume, random = cube(2, 12), np.random.default_rng(seed)
    points = volume.points.copy()
    points[(*random.integers(3, 9, 3), seed % 3)] += 0.4
    certificate = SplineMap(volume.with_points(points)).certificate
    assert certificate.verdict == "folded" and certificate.unproved_cells <= 27
    assert exact_determinant(volume.with_points(points), np.array(certificate.fold.parameter)) < 0


def test_a_mirrored_net_gets_no_bound():
    volume = cube(2, 5)
    mirrored = Model.of(volume.with_points(volume.points * [1, -1, 1]))
    assert not interval_bounds(CellNets.of(mirrored, np.arange(27), np.ones(1)))[0].any()
