"""A cheap inverse of a large, sparse Laplacian: smoothed aggregation, summed over its levels.

Factorising the matrix of a 3-D grid takes time that grows with the square of its size. So neighbours are
merged into aggregates, level by level, until the matrix is small. Each level damps what is rough on it, as in
algebraic multigrid, and the last is solved exactly.
"""

from typing import Any

import numpy as np

from volparam.spline.arrays import Array

Sparse = Any  # scipy.sparse.csr_array

# Up to this size, dense eigenvectors are quicker than another level.
_MOST_DENSE = 400
# Where nothing is held, a shift costs nothing. Under this share of the diagonal, a mode counts as such.
_RIDGE = 1e-9
# An entry under this share of the diagonal does not tie two unknowns into one aggregate.
_STRONG = 0.03
# Jacobi's method, damped by this over a bound on its largest eigenvalue, smooths best.
_DAMPING = 4 / 3
# A level that keeps more than this share of the unknowns is not worth another.
_LEAST_COARSENING = 0.8


def _largest_around(graph: Sparse, values: Array) -> Array:
    """Per node, the largest of its own and its neighbours' `values`. The graph must have its diagonal."""
    return np.maximum.reduceat(values[graph.indices], graph.indptr[:-1])


def _aggregates(matrix: Sparse) -> Array:
    """A label for each unknown. Luby's method picks roots three links apart, and the rest join one."""
    graph, size = matrix.copy(), matrix.shape[0]
    diagonal, rows = matrix.diagonal(), np.arange(size).repeat(np.diff(matrix.indptr))
    graph.data[graph.data**2 < _STRONG**2 * diagonal[rows] * diagonal[graph.indices]] = 0
    graph.eliminate_zeros()
    # Multiples of the golden ratio rank the nodes with no pattern, and with no random numbers.
    rank = 1 + np.argsort(np.argsort(np.arange(size) * 0.6180339887498949 % 1))
    roots = np.zeros(size, dtype=bool)
    while rank.any():
        roots |= (rank > 0) & (rank == _largest_around(graph, _largest_around(graph, rank)))
        rank[_largest_around(graph, _largest_around(graph, roots))] = 0
    labels = np.where(roots, roots.cumsum(), 0)
    for _ in range(2):
        labels = np.where(labels > 0, labels, _largest_around(graph, labels))
    return labels - 1


class Multilevel:
    """For a semidefinite `matrix` (n, n), a matrix S (n, `size`) with S Sᵀ near its pseudoinverse."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse import csr_array, diags_array

        count, ridge = matrix.shape[0], _RIDGE * matrix.diagonal().mean() + 1e-300
        self._coarse: Multilevel | None = None
        self.size: int = count
        if count <= _MOST_DENSE:
            values, vectors = np.linalg.eigh(matrix.toarray())
            self._root = vectors * np.sqrt(np.maximum(values - ridge, 0)) / np.maximum(values, ridge)
            return
        matrix = matrix + diags_array(np.full(count, ridge))
        damped = _DAMPING / (abs(matrix).sum(axis=1) / matrix.diagonal()).max() / matrix.diagonal()
        self._root, labels = diags_array(np.sqrt(damped)), _aggregates(matrix)
        if labels.max() > _LEAST_COARSENING * count:
            return
        smoother = csr_array(diags_array(np.ones(count)) - diags_array(damped) @ matrix)
        prolongation = smoother @ csr_array((np.ones(count), (np.arange(count), labels)))
        self._coarse = Multilevel(csr_array(prolongation.T @ matrix @ prolongation))
        self._smoother, self._prolongation = smoother, prolongation
        self.size += self._coarse.size

    def whitened(self, values: Array) -> Array:
        """Sᵀ times `values` (n, k)."""
        here = self._root.T @ values
        if self._coarse is None:
            return here
        return np.concatenate(
            [here, self._coarse.whitened(self._prolongation.T @ (self._smoother.T @ values))]
        )

    def step(self, variables: Array) -> Array:
        """S times `variables` (size, k)."""
        count = self._root.shape[0]
        here = self._root @ variables[:count]
        if self._coarse is None:
            return here
        return here + self._smoother @ (self._prolongation @ self._coarse.step(variables[count:]))
