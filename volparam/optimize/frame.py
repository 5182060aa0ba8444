"""The affine frame in which a shape is easiest to untangle.

A linear map of space scales det J by a constant, so it neither makes nor removes a fold. Untangling
may therefore work on a stretched copy, and then does the same whatever the shape's proportions.
"""

import numpy as np

from volparam.spline.arrays import Array
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline

_SAMPLES, _ROUNDS = 24, 40
# Keeps the matrices invertible where a whole direction is collapsed.
_RIDGE = 1e-14


def _tangent_moments(volume: Spline) -> Array:
    """Per axis, the mean (3, 3) of t tᵀ over the chords t of the faces along it."""
    moments = np.zeros((3, 3, 3))
    lines = [
        np.interp(np.linspace(0, s.cells, _SAMPLES), range(s.cells + 1), s.breaks) for s in even_spans(volume)
    ]
    for number, face in enumerate(volume.sides()):
        axes = [axis for axis in range(3) if axis != number // 2]
        points = face.grid([lines[axis] for axis in axes])
        for along, axis in enumerate(axes):
            chords = np.diff(points, axis=along).reshape(-1, 3)
            moments[axis] += chords.T @ chords / len(chords)
    return moments


def even_frame(volume: Spline) -> tuple[Array, tuple[float, ...]]:
    """A matrix (3, 3) of determinant 1 for row vectors, and the proportions of the shape after it.

    It makes the faces' tangents, with each axis's scaled to unit length, point all ways alike. The
    two scalings depend on each other, so they are found in turn.
    """
    moments = _tangent_moments(volume)
    frame, squares = np.eye(3), np.ones(3)
    for _ in range(_ROUNDS):
        spread = frame.T @ (moments / squares[:, None, None]).sum(axis=0) @ frame
        values, vectors = np.linalg.eigh(spread + _RIDGE * np.trace(spread) * np.eye(3))
        frame = frame @ (vectors * (values / np.cbrt(values.prod())) ** -0.5) @ vectors.T
        squares = np.trace(frame.T @ moments @ frame, axis1=1, axis2=2)
    return frame, tuple(np.sqrt(squares / np.cbrt(squares.prod())).tolist())
