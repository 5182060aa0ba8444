"""The kernel for the distance from points to triangles."""

import numpy as np

from volparam.geometry.vector_kernels import Vector, cross, dot
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array


@helper
def _between(start: Array, end: Array) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@helper
def _offset(point: Array, vertices: Array, corners: Array) -> Vector:
    """To the point, from the triangle's plane if it lies over the triangle, or else the nearest edge."""
    first = vertices[corners[0]]
    normal = cross(_between(first, vertices[corners[1]]), _between(first, vertices[corners[2]]))
    size = max(np.sqrt(dot(normal, normal)), 1e-300)
    normal = normal[0] / size, normal[1] / size, normal[2] / size
    inside, shortest = True, (np.inf, 0.0, 0.0)
    for side in range(3):
        start = vertices[corners[side]]
        spoke, edge = _between(start, point), _between(start, vertices[corners[(side + 1) % 3]])
        inside = inside and dot(cross(edge, spoke), normal) > 0
        along = min(max(dot(spoke, edge) / max(dot(edge, edge), 1e-300), 0.0), 1.0)
        offset = spoke[0] - along * edge[0], spoke[1] - along * edge[1], spoke[2] - along * edge[2]
        if dot(offset, offset) < dot(shortest, shortest):
            shortest = offset
    height = dot(_between(first, point), normal)
    return (height * normal[0], height * normal[1], height * normal[2]) if inside else shortest


@kernel
def shortest_offsets(points: Array, vertices: Array, candidates: Array, offsets: Array) -> None:
    """Fill `offsets` (n, 3), to each of the `points` from the nearest of its `candidates` (n, k, 3)."""
    for point in range(len(points)):
        least = np.inf
        for corners in candidates[point]:
            offset = _offset(points[point], vertices, corners)
            if dot(offset, offset) < least:
                least = dot(offset, offset)
                offsets[point, 0], offsets[point, 1], offsets[point, 2] = offset
