"""Kernels for polynomials in Bernstein form. The last axis runs over cells, for vector instructions."""

from numba import uint64

from volparam.runtime.jit import kernel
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
def add_products(
    left: Array, left_at: Array, right: Array, right_at: Array, target: Array, tiled: Array
) -> None:
    """Add the sum of two or three products of polynomials to the flat `target` [coefficient, cell].

    The factors are scaled by binomials, so that a product is a convolution. `left` is (terms,
    coefficients, cells) and `right` (terms, rows, run), where a run holds one row of coefficients for
    all cells. Coefficient i times row j is added from coefficient left_at[i] + right_at[j] on.
    `tiled` (terms, run) is work space: runs keep the inner loop long when there are few cells.
    """
    terms, _, cells = left.shape
    run = uint64(right.shape[2])
    for i in range(len(left_at)):
        for term in range(terms):
            for start in range(0, right.shape[2], cells):
                for cell in range(uint64(cells)):
                    tiled[term, uint64(start) + cell] = left[term, i, cell]
        for j in range(len(right_at)):
            at = uint64((left_at[i] + right_at[j]) * cells)
            if terms == 2:
                for k in range(run):
                    target[at + k] += tiled[0, k] * right[0, j, k] + tiled[1, k] * right[1, j, k]
            else:
                for k in range(run):
                    target[at + k] += (
                        tiled[0, k] * right[0, j, k]
                        + tiled[1, k] * right[1, j, k]
                        + tiled[2, k] * right[2, j, k]
                    )
