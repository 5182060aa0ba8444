"""Which of many points lie inside a closed mesh."""

import numpy as np

from volparam.geometry.frames import frame_about
from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.kernels.winding import add_windings
from volparam.spline.arrays import Array, box_of, unit

# Rays go in a direction in which no real mesh has edges lined up with its points.
_ASKEW = frame_about(_WAY := unit(np.array([0.3183, 0.5772, 0.7531])), np.array([1.0, 0.1, 0.0]))
_FRAME = np.array([_ASKEW[0], _ASKEW[1], _WAY])
_POINTS_A_BIN = 4


def winding_numbers(mesh: Triangles, points: Array) -> Array:
    """They are 1 (n,) inside a closed mesh that faces outward, and 0 outside."""
    origin, counts = mesh.points[0], np.zeros(len(points), dtype=np.intp)
    low, high = box_of(mesh.points)
    if not len(rows := np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))):
        return counts
    turned, corners = (points[rows] - origin) @ _FRAME.T, ((mesh.points - origin) @ _FRAME.T)[mesh.faces]
    (low, high), size = box_of(corners)[:, :2], 1 + int(np.sqrt(len(rows) / _POINTS_A_BIN))

    def bins_of(places: Array) -> Array:
        return np.clip(((places[..., :2] - low) / (high - low) * size).astype(np.intp), 0, size - 1)

    order = np.argsort(keys := bins_of(turned) @ [size, 1], kind="stable")
    starts = np.searchsorted(keys[order], size * np.arange(size)[:, None] + np.arange(size + 1))
    covered = bins_of(np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1))
    add_windings(turned[order], starts, corners, covered, found := np.zeros(len(rows), dtype=np.intp))
    counts[rows[order]] = found
    return counts


def lies_inside(mesh: Triangles, points: Array) -> Array:
    return winding_numbers(mesh, points) > 0
