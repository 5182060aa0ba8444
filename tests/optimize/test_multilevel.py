import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import LaplacianNd

from volparam.optimize.conjugate_gradients import conjugate_gradients
from volparam.optimize.multilevel import Multilevel


def laplacian(shape, condition):
    return csr_array(-LaplacianNd(shape, boundary_conditions=condition, dtype=float).tosparse())


@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_a_small_matrix_gets_its_pseudoinverse(condition):
    matrix = laplacian((3, 4, 5), condition)
    inverse = Multilevel(matrix)
    assert np.allclose(
        inverse.step(inverse.whitened(np.eye(60))), np.linalg.pinv(matrix.toarray()), atol=1e-6
    )


def test_a_larger_grid_takes_few_more_iterations():
    counts = []
    for size in (12, 36):
        matrix = laplacian((size, size + 1, size + 2), "dirichlet")
        inverse, truth = Multilevel(matrix), np.random.default_rng(0).normal(size=(matrix.shape[0], 1)) + 1
        found, iterations = conjugate_gradients(
            matrix.dot, matrix @ truth, lambda r, inverse=inverse: inverse.step(inverse.whitened(r)), 1e-8
        )
        assert np.abs(found - truth).max() < 1e-5
        counts.append(iterations)
    # Without the levels, three times the size takes three times as many.
    assert counts[1] < 1.6 * counts[0] and counts[1] < 70
