"""Rays against a mesh. Rays or triangles are few, so trying all pairs is quicker than building a tree."""

import numpy as np

from volparam.geometry.vector_kernels import cross, dot, load, minus
from volparam.runtime.jit import kernel
from volparam.spline.arrays import Array


@kernel
def first_hits(origins: Array, ways: Array, corners: Array, balls: Array, hits: Array, reach: Array) -> None:
    """Follow unit `ways` (n, 3) from the `origins` on a closed mesh, first against them and then along them.

    Fills `hits` (n, 2) with the first of the triangles (m, 3, 3) that looks the other way, and `reach`
    (n, 2) with its distance. `balls` (4, m) are the centres and squared radii of spheres round them.
    """
    clearance = np.empty(len(corners))
    for ray in range(len(origins)):
        origin, way = load(origins[ray]), load(ways[ray])
        for face in range(len(corners)):
            offset = minus((balls[0, face], balls[1, face], balls[2, face]), origin)
            clearance[face] = dot(offset, offset) - dot(offset, way) ** 2 - balls[3, face]
        for face in range(len(corners)):
            if clearance[face] > 0:
                continue
            a = minus(load(corners[face, 0]), origin)
            b = minus(load(corners[face, 1]), origin)
            c = minus(load(corners[face, 2]), origin)
            u, v, w = dot(cross(b, c), way), dot(cross(c, a), way), dot(cross(a, b), way)
            if max(u, v, w) <= 0 and u + v + w < 0:
                along = dot(a, cross(b, c)) / (u + v + w)
                side = int(along > 0)
                if 1e-9 < abs(along) < reach[ray, side]:
                    hits[ray, side], reach[ray, side] = face, abs(along)


@kernel
def count_crossings(origins: Array, corners: Array, counts: Array) -> None:
    """Add to `counts` (n,) the winding number of triangles (m, 3, 3) about each origin, by a ray along z."""
    for ray in range(len(origins)):
        origin = load(origins[ray])
        for face in range(len(corners)):
            a = minus(load(corners[face, 0]), origin)
            b = minus(load(corners[face, 1]), origin)
            c = minus(load(corners[face, 2]), origin)
            u, v, w = cross(b, c)[2], cross(c, a)[2], cross(a, b)[2]
            if (min(u, v, w) > 0 or max(u, v, w) < 0) and (u * a[2] + v * b[2] + w * c[2]) * u > 0:
                counts[ray] += 1 if u > 0 else -1
