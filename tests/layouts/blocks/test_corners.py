import numpy as np
import pytest

from volparam.layouts.blocks.corners import with_corners_put_back
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

SHEARED = (mesh([np.array([0.0, 1.0])] * 3) @ [[2, 0, 0], [0.5, 3, 0], [0, 1, 4]]).reshape(2, 2, 2, 3)


def put_back(corners):
    model = Model.of([Spline.polynomial([KnotVector.clamped(1)] * 3, corners)], Topology.unknown(1))
    return with_corners_put_back(model).patches[0].points


@pytest.mark.parametrize("corner", [(0, 0, 0), (1, 0, 1), (1, 1, 1)])
def test_a_corner_drawn_through_a_parallelepiped_goes_back_to_its_place(corner):
    corners = SHEARED.copy()
    corners[corner] += 1.2 * (SHEARED.mean(axis=(0, 1, 2)) - corners[corner])
    assert put_back(corners) == pytest.approx(SHEARED)


def test_a_skewed_block_that_does_not_fold_stays():
    corners = SHEARED.copy()
    corners[0, 0, 0] += 0.64 * (SHEARED.mean(axis=(0, 1, 2)) - corners[0, 0, 0])
    assert (put_back(corners) == corners).all()
