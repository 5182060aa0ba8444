"""The six directions of a polycube, and the frame in which they suit a solid best.

Directions count as a patch's sides do: -x, +x, -y, +y, -z, +z. A label is the direction of a face's normal.
Angles are in right angles, and a heading is such an angle in the plane across a label.
"""

import itertools

import numpy as np

from volparam.geometry.frames import frame_about
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import Array, unit

RIGHT_ANGLE = np.pi / 2
DIRECTIONS = np.kron(np.eye(3), [[-1], [1]])
_FIRST = np.roll(np.abs(DIRECTIONS), 1, axis=1)
# For each label (6, 2, 3), the directions of the headings 0 and 1.
PLANES = np.stack([_FIRST, np.cross(DIRECTIONS, _FIRST)], axis=1)
# For each label, the direction at each heading from 0 to 3.
AROUND: list[list[int]] = (np.concatenate([PLANES, -PLANES], axis=1) @ DIRECTIONS.T).argmax(axis=2).tolist()

# Frames are made of pairs among so many of the commonest directions, which are alike within this cosine.
_COMMONEST, _ALIKE = 12, 0.9999
# Two directions make a frame if their cosine is below this.
_ACROSS = 0.5
# A face counts for a frame by this power of its cosine with the nearest axis.
_SHARPNESS = 8
_NORMALS_A_FACE = 24


def turned_to(label: Array, normals: Array, vectors: Array) -> Array:
    """Tangent `vectors` (n, 3) after the least rotation that takes their `normals` (n, 3) to the `label`."""
    tangents = vectors - (vectors * normals).sum(axis=-1, keepdims=True) * normals
    # Opposite the label the rotation is undefined.
    nearness = np.maximum(1 + (normals * label).sum(axis=-1, keepdims=True), 0.05)
    return tangents - (tangents * label).sum(axis=-1, keepdims=True) / nearness * (normals + label)


def _main_directions(solid: Solid) -> tuple[Array, Array]:
    """Each face's normal if it is flat, or else the axis that its normals turn about (n, 3), and weights."""
    directions = []
    for face in solid.faces:
        normals = face.frames(face.spread(_NORMALS_A_FACE))[1]
        least_varying = np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)[2][-1]
        directions.append(least_varying if face.normal is None else face.normal)
    # Between counting faces and counting area, as small faces need their blocks as much as large ones.
    return np.array(directions), np.sqrt([face.area for face in solid.faces])


def best_frame(solid: Solid) -> Array:
    """The right-handed axes (3, 3) that the most faces lie across or along."""
    directions, weights = _main_directions(solid)
    alike = np.abs(directions @ directions.T) > _ALIKE
    distinct = np.unique(alike.argmax(axis=1))
    commonest = directions[distinct[np.argsort(-(alike[distinct] @ weights), kind="stable")[:_COMMONEST]]]
    pairs = [(a, b) for a, b in itertools.permutations(commonest, 2) if abs(a @ b) < _ACROSS]
    # A round part has one direction, and its vertices may as well lie on the polycube's edges.
    outward = solid.vertices[:1].sum(axis=0) - solid.surface.centre
    radial = unit(outward - (outward @ commonest[0]) * commonest[0])
    pairs.append((commonest[0], radial + np.cross(commonest[0], radial)))
    frames = [frame_about(*pair) for pair in pairs]
    scores = [weights @ np.abs(directions @ frame.T).max(axis=1) ** _SHARPNESS for frame in frames]
    return frames[int(np.argmax(np.round(scores / weights.sum(), 6)))]
