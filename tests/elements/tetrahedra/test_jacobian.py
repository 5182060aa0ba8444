"""The proof of a quadratic tetrahedron, against VTK's shape functions."""

import numpy as np

from tests.support.finite_elements import grid, jacobians
from volparam.elements.tetrahedra.kernels.jacobian import are_positive

EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
CELL = np.arange(4)[None]


def test_a_proved_element_is_positive_throughout_and_few_sound_ones_are_missed():
    random, places = np.random.default_rng(0), grid(np.linspace(0, 1, 13))
    corners = np.rint(1000 * (np.eye(4, 3, -1) + 0.1 * random.normal(size=(600, 4, 3))))
    bulges = np.rint(2 * 90 * random.normal(size=(600, 6, 3))) / 2
    nodes = np.concatenate([corners, corners[:, EDGES].mean(axis=2) + bulges], axis=1)
    tangents = jacobians(
        nodes.reshape(-1, 3), np.arange(6000).reshape(-1, 10), places[places.sum(axis=1) < 1.001]
    )
    positive = np.linalg.det(tangents).min(axis=1) > 0
    proved = are_positive(corners.reshape(-1, 3), np.arange(2400).reshape(-1, 4), bulges)
    assert 0.2 < positive.mean() < 0.8
    assert not (proved & ~positive).any() and proved.sum() > 0.9 * positive.sum()


def test_rounding_proves_no_flat_element():
    """The fourth corner is a whole combination of the others, so det J is 0, but its products round."""
    random, rounded_up = np.random.default_rng(1), 0
    for _ in range(200):
        a, b = random.integers(-(10**12), 10**12, (2, 3)).astype(float)
        corners = np.array([0 * a, a, b, 3 * a - 2 * b])
        rounded_up += a @ np.cross(b, corners[3]) > 0
        assert not are_positive(corners, CELL, np.zeros((1, 6, 3)))[0]
    assert rounded_up > 20
