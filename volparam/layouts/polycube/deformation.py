"""Bending a mesh until its normals lie along the axes: rotation-driven polycube deformation.

Each step finds the small turn that would bring each normal nearer to an axis, smooths these turns over the
shape, and solves a Poisson problem for the points whose edges are turned so. Early steps smooth over more
than a limb's thickness, and so straighten it. Late ones smooth little, and make it square.

Chords tie each wall to the one across the solid, and to a near one across the air. They keep a least length,
so that thin walls and narrow gaps are still there once the shape is cut into voxels.
"""

from typing import Any

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tick
from volparam.shapes.mesh.thickness import INWARD, OUTWARD, Thickness
from volparam.spline.arrays import Array, unit

# The lengths that turns are smoothed over, in local thicknesses, with the rounds and steps a round.
_SCHEDULE = ((1.5, 3, 4), (0.7, 3, 4), (0.3, 3, 4), (0.12, 2, 5), (0.04, 1, 10))
# The best frame is sought from so many, in so many steps. Scores that differ by less than the last are equal.
_FRAMES, _FRAME_STEPS, _TIE = 300, 60, 1e-7


def rotations(turns: Array) -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation.from_rotvec(turns)


def _torques(normals: Array) -> Array:
    """The gradient of Σ n⁴ / 4 by a turn. Near an axis it is the turn onto that axis, and it has no jumps."""
    return np.cross(normals, normals * normals * normals)


def best_frame(mesh: Triangles) -> Array:
    """The rotation (3, 3) after which the mesh's normals lie nearest to the axes."""
    normals, shares = unit(mesh.doubled_areas), mesh.areas / mesh.areas.sum()
    squares = (normals[:, :, None] * normals[:, None]).reshape(-1, 9)
    moments = (squares.T * shares) @ squares
    frames = rotations(np.random.default_rng(0).uniform(-1, 1, (_FRAMES, 3))).as_matrix()
    for _ in range(_FRAME_STEPS):
        squares = (frames[..., None] * frames[:, :, None]).reshape(-1, 3, 9)
        slopes = np.einsum("fkij,fkj->fki", (squares @ moments).reshape(-1, 3, 3, 3), frames)
        left, _, right = np.linalg.svd(slopes)
        frames = left @ right
    # Every frame has 23 twins, and rounding must not choose among them.
    scores = np.einsum("fki,fki->f", slopes, frames)
    frame = frames[np.argmax(scores > scores.max() - _TIE)]
    return frame * np.sign(np.linalg.det(frame))


def _turns(mesh: Triangles) -> Array:
    """The mean torque (n, 3) round each vertex."""
    sums = mesh.summed_at_points(
        mesh.areas[:, None] * np.c_[_torques(unit(mesh.doubled_areas)), np.ones(len(mesh.faces))]
    )
    return sums[:, :3] / (sums[:, 3:] + 1e-300)


def bent(shape: Thickness, frame: Array, least: float) -> Triangles:
    """The shape in the `frame` and on its axes, with walls and gaps of about `least` or more."""
    mesh, inner = Triangles(shape.mesh.points @ frame.T, shape.mesh.faces), shape.chords(INWARD, least)
    solid, anchors = shape.edges + inner, 1e-6 * shape.areas / shape.areas.sum()
    chords = slice(len(shape.edges.pairs), None)
    for smoothing, rounds, steps in _SCHEDULE:
        masses = shape.areas / (smoothing * shape.sizes[:, INWARD]) ** 2
        smooth = solid.solver(masses)
        for _ in range(rounds):
            # Limbs swing toward each other as they turn, so the gaps are found anew.
            outer = Thickness(mesh).chords(OUTWARD, least)
            links, signs = solid + outer, np.repeat([-1, 1], [len(inner.pairs), len(outer.pairs)])
            integrate, differences = links.solver(anchors), links.differences(len(anchors))
            for _ in range(steps):
                tick("bending the mesh onto the axes")
                turns = smooth(masses[:, None] * _turns(mesh))
                spans = rotations(turns[links.pairs].mean(axis=1)).apply(differences @ mesh.points)
                normals = mesh.vertex_normals[links.pairs[chords]]
                across = signs[:, None] * unit(normals[:, 0] - normals[:, 1])
                spans[chords] += np.maximum(least - (spans[chords] * across).sum(axis=1), 0)[:, None] * across
                mesh = Triangles(integrate(differences.T @ (links.weights[:, None] * spans)), mesh.faces)
    return mesh
