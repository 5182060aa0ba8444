import numpy as np
import pytest
from scipy.interpolate import BSpline

from volparam.spline.knots import KnotVector, unify


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("derivative", range(3))
def test_basis_matches_scipy(degree, derivative):
    basis, params = KnotVector.clamped(degree, [0.1, 0.35, *[0.6] * min(degree, 2)]), np.linspace(0, 1, 37)
    expected = BSpline(basis.knots.copy(), np.eye(basis.size), degree)(params, nu=derivative)
    np.testing.assert_allclose(basis.matrix(params, derivative), expected, atol=1e-9)


def test_knots_that_differ_by_printing_count_as_one():
    common, _ = unify([KnotVector.clamped(2, [1 / 3]), KnotVector.clamped(3, [0.333333, 0.5])], 2e-6)
    assert common.interior.tolist() == [1 / 3, 1 / 3, 0.5]
