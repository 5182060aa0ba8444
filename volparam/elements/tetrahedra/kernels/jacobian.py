"""det J of a quadratic tetrahedron, and the proof that it is positive.

J is linear, so det J is a cubic with 20 Bernstein coefficients. Each is a mean of determinants whose columns
are those of J at the corners. det J is nowhere below the least of them (Johnen, Remacle and Geuzaine,
"Geometrical validity of curvilinear finite elements").
"""

import numpy as np

from volparam.elements.tetrahedra.quadratic import BERNSTEIN_TERMS, EDGE_OF, TERM_COUNTS
from volparam.geometry.vector_kernels import cross, dot, load
from volparam.runtime.jit import kernel_without_allocation, subroutine
from volparam.spline.arrays import EPS, Array

# A determinant has six products of three entries. With the mean of up to six, fewer than 16 roundings touch
# each. So this, times the largest entries of the three columns, bounds a coefficient's error.
_ROUNDING = 6 * 16 * EPS


def work_space() -> tuple[Array, Array]:
    """For the `columns` of J at the four corners, and the `sums` of the coefficients."""
    return np.zeros((3, 4, 3)), np.zeros(len(TERM_COUNTS))


@subroutine
def lowest_coefficient(points: Array, cell: Array, bulges: Array, columns: Array, sums: Array) -> float:
    """Of the tetrahedron with the corners `cell` (4,) of `points`, and the `bulges` (6, 3) of its edges."""
    for column in range(3):
        for axis in range(3):
            chord = points[cell[column + 1], axis] - points[cell[0], axis]
            for corner in range(4):
                toward = bulges[EDGE_OF[corner, column + 1], axis] if corner != column + 1 else 0.0
                away = bulges[EDGE_OF[corner, 0], axis] if corner != 0 else 0.0
                columns[column, corner, axis] = chord + 4 * (toward - away)
    for term in range(len(sums)):
        sums[term] = 0.0
    for j in range(4):
        for k in range(4):
            normal = cross(load(columns[1, j]), load(columns[2, k]))
            for i in range(4):
                sums[BERNSTEIN_TERMS[i, j, k]] += dot(load(columns[0, i]), normal)
    lowest = np.inf
    for term in range(len(sums)):
        lowest = min(lowest, sums[term] / TERM_COUNTS[term])
    return lowest


@kernel_without_allocation
def _prove(points: Array, cells: Array, bulges: Array, columns: Array, sums: Array, proved: Array) -> None:
    for cell in range(len(cells)):
        lowest, error = lowest_coefficient(points, cells[cell], bulges[cell], columns, sums), _ROUNDING
        for column in range(3):
            largest = 0.0
            for corner in range(4):
                for axis in range(3):
                    largest = max(largest, abs(columns[column, corner, axis]))
            error *= largest
        proved[cell] = lowest > error


def are_positive(points: Array, cells: Array, bulges: Array) -> Array:
    """A mask of the `cells` (n, 4), with these `bulges` (n, 6, 3), in which det J > 0 throughout.

    That is a proof if the `points` are whole and the bulges halves, all below 2⁴⁸, as J is then exact.
    """
    proved = np.zeros(len(cells), dtype=bool)
    _prove(points, np.ascontiguousarray(cells), np.ascontiguousarray(bulges), *work_space(), proved)
    return proved
