"""Which triangles of a mesh pass through others, by a bounding volume hierarchy."""

import numpy as np

from volparam.geometry.vector_kernels import cross, dot, load, minus, plus_times, store
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array


@helper
def _pierces(points: Array, first: Array, second: Array, slack: float, hit: Array) -> bool:
    """Whether an edge of the first triangle goes through the second, at `hit`, with `slack` to spare."""
    a, b, c = load(points[second[0]]), load(points[second[1]]), load(points[second[2]])
    normal = cross(minus(b, a), minus(c, a))
    clear = slack * np.sqrt(dot(normal, normal))
    for side in range(3):
        start, end = load(points[first[side]]), load(points[first[(side + 1) % 3]])
        before, after = dot(minus(start, a), normal), dot(minus(end, a), normal)
        if min(before, after) < -clear and max(before, after) > clear:
            way, to_a, to_b, to_c = minus(end, start), minus(a, start), minus(b, start), minus(c, start)
            u, v, w = dot(cross(to_b, to_c), way), dot(cross(to_c, to_a), way), dot(cross(to_a, to_b), way)
            if min(u, v, w) >= 0 or max(u, v, w) <= 0:
                store(hit, plus_times(start, before / (before - after), way))
                return True
    return False


@kernel
def pierced_faces(
    points: Array, faces: Array, boxes: Array, asked: Array, slack: float, found: Array, hits: Array
) -> None:
    """Fill `found` (n,) with a triangle that each of the `asked` ones (n,) crosses and shares no corner with.

    `hits` (n, 3) get a point that the two have in common.
    `boxes` (2 k, 6) are a binary tree with node i over 2 i and 2 i + 1, and with the `faces` from k on. Each
    has the lowest coordinates, and then the highest ones negated.
    """
    leaves, stack = len(boxes) // 2, np.zeros(128, np.int64)
    for row in range(len(asked)):
        face, own, depth = faces[asked[row]], leaves + asked[row], 1
        stack[0] = 1
        while depth and found[row] < 0:
            depth -= 1
            node, meets = stack[depth], True
            for axis in range(3):
                meets &= (
                    max(boxes[node, axis] + boxes[own, 3 + axis], boxes[own, axis] + boxes[node, 3 + axis])
                    <= 0
                )
            if meets and node < leaves:
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
            elif meets:
                other = faces[node - leaves]
                for corner in range(9):
                    meets &= face[corner // 3] != other[corner % 3]
                if meets and (
                    _pierces(points, face, other, slack, hits[row])
                    or _pierces(points, other, face, slack, hits[row])
                ):
                    found[row] = node - leaves
