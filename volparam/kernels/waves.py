"""The kernel for how well a map's elements resolve plane waves."""

import numpy as np

from volparam.runtime.jit import kernel
from volparam.spline.arrays import Array


@kernel
def wave_residuals(
    derivatives: Array, directions: Array, binomials: Array, squares: Array, slopes: Array
) -> None:
    """The mean over `directions` (m, 3) of |f⁽ᵖ⁺¹⁾|² for f = exp(i k·G), along one parameter.

    `derivatives` (p, 3, n) are G', G'' and so on at n points; the next one is zero. The answer goes
    into `squares` (n,), and its derivatives by them into `slopes` (p, 3, n), which must start as zeros.

    f⁽ᵐ⁾ / f is the Bell polynomial Bₘ of the phase's derivatives xⱼ = i k·G⁽ʲ⁾. It follows from
    Bₘ₊₁ = Σⱼ C(m, j) xⱼ₊₁ Bₘ₋ⱼ, and ∂Bₘ/∂xⱼ = C(m, j) Bₘ₋ⱼ. `binomials` holds C.
    """
    degree, _, count = derivatives.shape
    top, lanes, share = degree + 1, 128, 1.0 / len(directions)
    phases = np.zeros((degree, lanes))
    real = np.zeros((top + 1, lanes))
    imaginary = np.zeros((top + 1, lanes))
    for start in range(0, count, lanes):
        size = min(lanes, count - start)
        total = squares[start : start + size]
        for wave in range(len(directions)):
            kx, ky, kz = directions[wave, 0], directions[wave, 1], directions[wave, 2]
            for j in range(degree):
                x, y, z = derivatives[j, 0, start:], derivatives[j, 1, start:], derivatives[j, 2, start:]
                for q in range(size):
                    phases[j, q] = kx * x[q] + ky * y[q] + kz * z[q]
            for m in range(top + 1):
                for q in range(size):
                    real[m, q], imaginary[m, q] = 1.0 if m == 0 else 0.0, 0.0
                for j in range(min(m, degree)):
                    factor, lower = binomials[m - 1, j], m - 1 - j
                    for q in range(size):
                        real[m, q] -= factor * phases[j, q] * imaginary[lower, q]
                        imaginary[m, q] += factor * phases[j, q] * real[lower, q]
            for q in range(size):
                total[q] += share * (real[top, q] ** 2 + imaginary[top, q] ** 2)
            for j in range(degree):
                factor, lower = 2.0 * share * binomials[top, j + 1], top - 1 - j
                x, y, z = slopes[j, 0, start:], slopes[j, 1, start:], slopes[j, 2, start:]
                for q in range(size):
                    pull = factor * (imaginary[top, q] * real[lower, q] - real[top, q] * imaginary[lower, q])
                    x[q] += kx * pull
                    y[q] += ky * pull
                    z[q] += kz * pull
