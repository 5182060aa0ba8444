"""The winding numbers of a closed mesh about many points, by a ray along z from each."""

from volparam.geometry.vector_kernels import cross, load, minus
from volparam.runtime.jit import kernel
from volparam.spline.arrays import Array


@kernel
def add_windings(points: Array, starts: Array, corners: Array, bins: Array, counts: Array) -> None:
    """Add those of triangles (m, 3, 3) to `counts` (n,).

    The `points` (n, 3) are sorted into a square grid of bins in x and y, whose rows have these `starts`
    (size, size + 1). Each triangle covers the `bins` (m, 2, 2) from its first to its last.
    """
    for face in range(len(corners)):
        for row in range(bins[face, 0, 0], bins[face, 1, 0] + 1):
            for index in range(starts[row, bins[face, 0, 1]], starts[row, bins[face, 1, 1] + 1]):
                origin = load(points[index])
                a = minus(load(corners[face, 0]), origin)
                b = minus(load(corners[face, 1]), origin)
                c = minus(load(corners[face, 2]), origin)
                u, v, w = cross(b, c)[2], cross(c, a)[2], cross(a, b)[2]
                if (min(u, v, w) > 0 or max(u, v, w) < 0) and (u * a[2] + v * b[2] + w * c[2]) * u > 0:
                    counts[index] += 1 if u > 0 else -1
