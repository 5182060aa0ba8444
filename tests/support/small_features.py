"""Solids with one small feature each, whose size is given in tolerances."""

import numpy as np
from scipy.spatial.transform import Rotation

from sample_inputs import modelled as cad

BLOCK = np.array([100.0, 60.0, 20.0])
BLOCK_DIAGONAL = np.linalg.norm(BLOCK)


def _block():
    return cad.box((0, 0, 0), BLOCK)


def _lathe(profile):
    return cad.revolution(cad.polygon(profile))


def _frustum(z, corners=((-50, -30), (50, -30), (50, 30), (-50, 30))):
    return cad.polygon(np.c_[np.multiply(corners, 1 - z / 100) + z / 10, [z] * len(corners)])


def _stepped_frustum(size):
    corners = [(-50, -30), (50, -30), (50, 30), (5, 30), (5, 30 - size), (-50, 30 - size)]
    return cad.loft(_frustum(0, corners), _frustum(20, corners))


def _split_ring(size):
    ring = cad.cut(cad.cylinder((0, 0, 0), 42, (0, 0, 10)), cad.cylinder((0, 0, -1), 33, (0, 0, 12)))
    return cad.cut(ring, cad.box((0, -size / 2, -1), (50, size / 2, 11)))


# Each draws a solid of about the block's diagonal, with a feature of the given size.
FEATURES = {
    "slit": lambda size: cad.cut(_block(), cad.box((45, -1, 6), (45 + size, 61, 21))),
    "closed slit": lambda size: cad.cut(_block(), cad.box((45, 20, -1), (45 + size, 45, 21))),
    "split ring": _split_ring,
    "hole": lambda size: cad.cut(_block(), cad.cylinder((40, 25, -1), size / 2, (0, 0, 22))),
    "blind hole": lambda size: cad.cut(_block(), cad.cylinder((40, 25, 15), size / 2, (0, 0, 6))),
    "square hole": lambda size: cad.cut(_block(), cad.box((40, 25, -1), (40 + size, 25 + size, 21))),
    "step": lambda size: cad.cut(_block(), cad.box((-1, -1, 20 - size), (35, 61, 21))),
    "step on a shaft": lambda size: _lathe(
        [(0, 0), (25, 0), (25, 40), (25 - size, 40), (25 - size, 95), (0, 95)]
    ),
    "step on a cone": lambda size: _lathe([(9, 0), (30, 0), (25, 40), (25 - size, 40), (15, 80), (9, 80)]),
    "step on a loft": _stepped_frustum,
    "mark": lambda size: cad.cut(_block(), cad.box((30, 20, 20 - size), (50, 32, 21))),
    "round pad": lambda size: cad.fused(_block(), cad.cylinder((40, 25, 19), 9, (0, 0, 1 + size))),
    "marks on two sides": lambda size: cad.cut(
        _block(), cad.box((30, 20, 20 - size), (50, 32, 21)), cad.box((60, -1, 5), (80, size, 12))
    ),
}


def drawn(name, seed):
    """The solid, turned, moved and scaled, and the size of its feature in tolerances: from 0.1 to 100."""
    random = np.random.default_rng(seed)
    tolerances = 10 ** random.uniform(-1, 2)
    return at_size(name, tolerances, random), tolerances


def at_size(name, tolerances, random):
    solid = FEATURES[name](tolerances * 1e-4 * BLOCK_DIAGONAL)
    matrix = Rotation.random(random_state=random).as_matrix() * 10 ** random.uniform(-0.5, 1)
    return cad.placed(solid, matrix, random.uniform(-100, 100, 3))
