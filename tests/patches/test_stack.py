import numpy as np
import pytest

from volparam.patches.stack import along_members
from volparam.runtime.threads import using_threads


@pytest.mark.parametrize("members", [1, 5, 1637])
@pytest.mark.parametrize(
    ("rows", "sizes"), [((4, 4, 4), (4, 4, 4)), ((1, 7, 2), (3, 2, 5)), ((9, 2, 3), (2, 8, 4))]
)
def test_each_member_gets_the_kronecker_product_of_its_own_matrices(members, rows, sizes):
    random = np.random.default_rng(members)
    matrices = [random.normal(size=(members, n, m)).swapaxes(1, 2) for m, n in zip(rows, sizes)]
    nets = random.normal(size=(2, members, *sizes))
    with using_threads(2):
        found = along_members(matrices, nets)
    expected = np.einsum("mai,mbj,mck,dmijk->dmabc", *matrices, nets)
    np.testing.assert_allclose(found, expected, atol=1e-12)
