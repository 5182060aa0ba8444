import numpy as np

from sample_inputs import stand_ins
from sample_inputs.sculpt import fitted, twisted
from volparam.formats.shapes import Face
from volparam.joining.faces.assemble import assemble
from volparam.joining.join import join
from volparam.patches.topology import Topology
from volparam.spline.construct import extruded, line, revolved
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline

# Three sizes and degrees, uneven and repeated knots: symmetry would hide swapped axes.
UNEQUAL = (
    KnotVector.clamped(2, [0.3, 0.55]),
    KnotVector.clamped(3, [0.2, 0.45, 0.45, 0.7, 0.85]),
    KnotVector.clamped(1, [0.35, 0.6]),
)


def curved_volume(rational=False, bend=1.0, bases=UNEQUAL):
    """A valid bent and tapered block."""

    def shape(cube):
        flat = np.c_[
            1.2 + cube[:, 0] * (0.6 + 0.2 * cube[:, 2]),
            0 * cube[:, 0],
            0.5 * cube[:, 2] + 0.2 * cube[:, 1] ** 2,
        ]
        return twisted(flat, bend * cube[:, 1])

    volume = fitted(shape, bases)
    weights = np.exp(0.15 * np.random.default_rng(3).uniform(-1, 1, volume.shape))
    return Spline(volume.bases, volume.points, weights) if rational else volume


def cube(degree=1, size=2):
    return fitted(lambda points: (points + 1) / 2, [KnotVector.uniform(degree, size)] * 3)


def moved(spline, index, offset):
    points = spline.points.copy()
    points[index] += offset
    return spline.with_points(points)


def assembled(surfaces, tolerance=1e-4):
    return assemble(
        [Face(f"face {number}", surface) for number, surface in enumerate(surfaces, 1)], tolerance
    )


def box(low, high, degree=1, size=2):
    block = cube(degree, size)
    return block.with_points(np.add(low, block.points * np.subtract(high, low)))


def stretched(volume, factors):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    return volume.with_points(volume.points @ (turn * factors) @ turn.T)


def joined(patches, tolerance=1e-4):
    return join(patches, Topology.unknown(len(patches)), tolerance)


def ring_piece(start, end):
    """A part of a ring about z, between two angles in turns."""
    section = extruded(line(np.array([1.0, 0, 0]), np.array([1.5, 0, 0])), np.array([0, 0, 0.5]))
    return revolved(section, np.zeros(3), np.array([0.0, 0, 1]), 2 * np.pi * start, 2 * np.pi * (end - start))


CUTS = [[0.55], [0.2, 0.7], [0.6]]
AXIS = np.array([0, 0, 1.0])


def right_handed(volume):
    return volume if enclosed_volume(volume) > 0 else volume.reversed(0)


def ring(turns=1.0, richer=True):
    """Radii 2 and 3, and 1.5 high, with the seam across w."""
    wall = extruded(line(np.array([2.0, 0, 0]), np.array([3.0, 0, 0])), 1.5 * AXIS)
    volume = right_handed(revolved(wall, np.zeros(3), AXIS, 0, 2 * np.pi * turns))
    bases = [KnotVector.clamped(2, [0.3]), KnotVector.clamped(3), volume.bases[2]]
    return volume.rebased(bases) if richer else volume


def molar(sizes=(10, 10, 6)):
    """The tooth among the samples, on a coarse net. Every kind of NLP still has work to do on it."""
    return fitted(stand_ins.tooth, [KnotVector.uniform(2, size) for size in sizes])
