"""Kernels for polynomials in Bernstein form. The last axis runs over cells, for vector instructions."""

from numba import uint64

from volparam.kernels.jit import kernel
from volparam.spline.arrays import Array


@kernel
def transform_cells(matrices: Array, source: Array, target: Array) -> None:
    """Add each cell's own matrix (m, m, cells) times `source` (before, m, after, cells) to `target`."""
    before, order, after, cells = source.shape
    for i in range(before):
        for row in range(order):
            for column in range(order):
                for k in range(after):
                    for cell in range(cells):
                        target[i, row, k, cell] += matrices[row, column, cell] * source[i, column, k, cell]


@kernel
def add_products(left: Array, left_at: Array, right: Array, right_at: Array, target: Array) -> None:
    """Add the sum of two or three products of polynomials to `target` (coefficients, cells).

    The factors are (terms, coefficients, cells), scaled by binomials so that a product is a
    convolution. Coefficients i and j contribute to target[left_at[i] + right_at[j]].
    """
    terms, _, cells = left.shape
    for i in range(len(left_at)):
        for j in range(len(right_at)):
            at = uint64(left_at[i] + right_at[j])
            if terms == 2:
                for cell in range(cells):
                    target[at, cell] += (
                        left[0, i, cell] * right[0, j, cell] + left[1, i, cell] * right[1, j, cell]
                    )
            else:
                for cell in range(cells):
                    target[at, cell] += (
                        left[0, i, cell] * right[0, j, cell]
                        + left[1, i, cell] * right[1, j, cell]
                        + left[2, i, cell] * right[2, j, cell]
                    )
