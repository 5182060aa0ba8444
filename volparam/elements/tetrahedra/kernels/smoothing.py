"""Where to move a vertex: a Gauss-Newton step on the cost of its tetrahedra, along what it lies on."""

import numpy as np

from volparam.elements.tetrahedra.kernels.cavity import NONE, Mesh, next_cell
from volparam.elements.tetrahedra.kernels.cells import FAIR, FLAT, POOR
from volparam.elements.tetrahedra.quadratic import REGULAR
from volparam.geometry.cell_kernels import INSIDE, corner_of
from volparam.geometry.vector_kernels import ZERO, Vector, cross, dot, load, minus, plus_times, store, times
from volparam.runtime.jit import helper, kernel_without_allocation
from volparam.spline.arrays import Array

# For each corner, the other three, in the order that keeps the sign of the determinant.
_OTHERS = np.array([(1, 2, 3), (0, 3, 2), (3, 0, 1), (2, 1, 0)])

Matrix = tuple[Vector, Vector, Vector]


@helper
def _plus_outer(matrix: Matrix, factor: float, a: Vector, diagonal: float) -> Matrix:
    """With `factor` times the outer product of `a` added, and a multiple of the identity."""
    return (
        plus_times(plus_times(matrix[0], factor * a[0], a), diagonal, (1.0, 0.0, 0.0)),
        plus_times(plus_times(matrix[1], factor * a[1], a), diagonal, (0.0, 1.0, 0.0)),
        plus_times(plus_times(matrix[2], factor * a[2], a), diagonal, (0.0, 0.0, 1.0)),
    )


@helper
def _applied(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@helper
def _adjugate(matrix: Matrix) -> Matrix:
    """Of a symmetric one."""
    return cross(matrix[1], matrix[2]), cross(matrix[2], matrix[0]), cross(matrix[0], matrix[1])


@helper
def _spoke(mesh: Mesh, cell: int, vertex: int, corner: int) -> Vector:
    points = mesh.vertices.points
    return minus(load(points[mesh.cells.corners[cell, corner]]), load(points[vertex]))


@helper
def _quadratic_model(mesh: Mesh, vertex: int) -> tuple[Vector, Matrix]:
    """Minus the gradient of the cost, and a positive stand-in for its Hessian. Bulges count as fixed."""
    downhill, hessian, cell = ZERO, (ZERO, ZERO, ZERO), mesh.heads[vertex]
    while cell != NONE:
        if mesh.cells.labels[cell] == INSIDE:
            i, j, k = _OTHERS[corner_of(mesh.cells.corners[cell], vertex)]
            a = _spoke(mesh, cell, vertex, i)
            b = _spoke(mesh, cell, vertex, j)
            c = _spoke(mesh, cell, vertex, k)
            ab, ac, bc = minus(b, a), minus(c, a), minus(c, b)
            squares = dot(a, a) + dot(b, b) + dot(c, c) + dot(ab, ab) + dot(ac, ac) + dot(bc, bc)
            quality = max(abs(mesh.cells.quality[cell]), FLAT)
            by_det = times(1 / (REGULAR * (squares / 6) ** 1.5), cross(ac, ab))
            slope = plus_times(by_det, 3 * quality / squares, plus_times(plus_times(a, 1.0, b), 1.0, c))
            poor = (POOR / quality) ** 3
            falls = (FAIR / quality + 3 * poor) / quality
            bends = (2 * FAIR / quality + 12 * poor) / quality**2
            downhill = plus_times(downhill, falls, slope)
            hessian = _plus_outer(hessian, bends, slope, 9 * falls * quality / squares)
        cell = next_cell(mesh, cell, vertex)
    return downhill, hessian


@helper
def _direction(mesh: Mesh, vertex: int) -> Vector:
    """The normal of the face that a vertex lies on, or the tangent of its curve."""
    direction, cell = ZERO, mesh.heads[vertex]
    while cell != NONE:
        corners, points = mesh.cells.corners[cell], mesh.vertices.points
        if mesh.cells.labels[cell] == mesh.vertices.lies_on[vertex]:
            edge = minus(load(points[corners[1]]), load(points[corners[0]]))
            if corners[2] >= 0:
                edge = cross(edge, minus(load(points[corners[2]]), load(points[corners[0]])))
            direction = plus_times(direction, 1.0 if dot(direction, edge) >= 0 else -1.0, edge)
        cell = next_cell(mesh, cell, vertex)
    return direction


@kernel_without_allocation
def find_steps(mesh: Mesh, face_count: int, vertices: Array, steps: Array) -> None:
    """Fill in the `steps` (n, 3) of these `vertices` (n,), none of which may be a corner."""
    for row, vertex in enumerate(vertices):
        downhill, hessian = _quadratic_model(mesh, vertex)
        adjugate = _adjugate(hessian)
        step = times(1 / dot(hessian[0], adjugate[0]), _applied(adjugate, downhill))
        if mesh.vertices.lies_on[vertex] >= face_count:
            tangent = _direction(mesh, vertex)
            step = times(dot(downhill, tangent) / dot(tangent, _applied(hessian, tangent)), tangent)
        elif mesh.vertices.lies_on[vertex] != INSIDE:
            normal = _direction(mesh, vertex)
            yielding = _applied(adjugate, normal)
            step = plus_times(step, -dot(step, normal) / dot(yielding, normal), yielding)
        store(steps[row], step)
