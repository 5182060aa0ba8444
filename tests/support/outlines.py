"""Plane curves, whose points are complex, and the regions between them."""

import numpy as np

from volparam.geometry.paths import straight
from volparam.layouts.quads.overlay import overlay

# Every outline is turned and moved, since symmetry about the axes hides mistakes.
_TURN, _SHIFT = np.exp(0.7j), 5 - 3j


def placed(points):
    return _TURN * np.asarray(points) + _SHIFT


def circle(centre, radius):
    return [lambda shares: placed(centre + radius * np.exp(2j * np.pi * shares))]


def polygon(*corners):
    return [straight(*placed(ends)) for ends in zip(corners, [*corners[1:], corners[0]])]


def overlaid(paths, gap=1e-4):
    return overlay(paths, np.zeros(0, dtype=complex), 1e-6, gap)
