import numpy as np

from volparam.kernels.waves import wave_residuals


def test_the_kernel_has_the_closed_forms_for_degrees_two_and_three():
    derivatives, direction = np.random.default_rng(0).normal(size=(3, 3, 200)), np.array([[0.6, 0.0, 0.8]])
    a, b, c = np.einsum("jxn,x->jn", derivatives, direction[0])
    binomials = np.array(
        [[1, 0, 0, 0, 0], [1, 1, 0, 0, 0], [1, 2, 1, 0, 0], [1, 3, 3, 1, 0], [1, 4, 6, 4, 1.0]]
    )
    expected = {2: a**6 + 9 * a**2 * b**2, 3: (a**4 - 3 * b**2 - 4 * a * c) ** 2 + 36 * a**4 * b**2}
    for degree, values in expected.items():
        squares = np.zeros(200)
        wave_residuals(derivatives[:degree].copy(), direction, binomials, squares, np.zeros((degree, 3, 200)))
        np.testing.assert_allclose(squares, values, rtol=1e-10)
