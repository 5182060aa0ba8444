"""Synthetic stand-ins for the paper's five models, at its degrees and net sizes. z is up."""

import numpy as np

from sample_inputs.sculpt import fitted, pulled, rounded, swollen
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_BOTH = (-1, 1)


def _profile(x: Array, values: list[float]) -> Array:
    """A smooth function of x in [-1, 1] with these control values."""
    return KnotVector.uniform(3, len(values)).matrix((x + 1) / 2) @ values


def tooth(cube: Array) -> Array:
    """A molar: four cusps around a fissure, a waist, and two roots."""
    points = rounded(cube, 0.72) * (1, 0.9, 0.8)
    points = swollen(points, (0, 0, -0.55), (2, 2, 0.5), (0.78, 0.72, 1))
    for x in _BOTH:
        points = pulled(points, (0.5 * x, 0, -0.72), (0.33, 0.6, 0.5), (0, 0, -1.15))
        for y in _BOTH:
            points = pulled(points, (0.47 * x, 0.42 * y, 0.7), 0.3, (0.03 * x, 0.03 * y, 0.24))
    points = pulled(points, (0, 0, -0.85), (0.22, 1, 0.3), (0, 0, 0.2))
    return pulled(points, (0, 0, 0.82), 0.25, (0, 0, -0.17))


def duck(cube: Array) -> Array:
    """A bath duck, swept from tail to beak."""
    points = rounded(cube, 0.45)
    run = points[:, 0]
    section = rounded(cube * (0, 1, 1), 0.72)
    x = _profile(run, [-1.25, -1.1, -0.8, -0.3, 0.25, 0.58, 0.55, 0.45, 0.5, 0.8, 1.05, 1.3])
    z = _profile(run, [0.5, 0.3, 0.02, -0.05, -0.05, 0.2, 0.6, 0.9, 1.25, 1.25, 1.12, 1.1])
    width = _profile(run, [0.1, 0.3, 0.62, 0.75, 0.68, 0.5, 0.22, 0.36, 0.45, 0.33, 0.17, 0.17])
    height = _profile(run, [0.05, 0.2, 0.5, 0.56, 0.5, 0.42, 0.2, 0.33, 0.4, 0.33, 0.07, 0.05])
    lean = np.radians(_profile(run, [-35, -35, -15, 0, 22, 52, 76, 66, 35, 5, -5, -5]))
    up = height * section[:, 2]
    return np.c_[x - up * np.sin(lean), width * section[:, 1], z + up * np.cos(lean)]


def lion(cube: Array) -> Array:
    """A lion's head in its mane, facing -y."""
    points = rounded(cube, 0.7) * (1, 0.75, 1.05)
    angle = np.arctan2(points[:, 2], points[:, 0])
    reach = np.hypot(points[:, 0], points[:, 2])
    mane = (0.2 + 0.075 * np.cos(10 * angle)) * reach**3 * np.exp(-(((points[:, 1] - 0.1) / 0.5) ** 2))
    points = points * (1 + mane[:, None] * (1, 0, 1))
    points = pulled(points, (0, -0.75, 0), (0.55, 0.5, 0.6), (0, -0.2, 0))
    points = pulled(points, (0, -0.95, -0.15), (0.4, 0.4, 0.26), (0, -0.42, -0.03))
    points = pulled(points, (0, -0.9, -0.55), (0.24, 0.3, 0.14), (0, -0.22, -0.06))
    for x in _BOTH:
        points = pulled(points, (0.28 * x, -0.9, 0.25), 0.14, (0, 0.16, 0))
        points = pulled(points, (0.55 * x, -0.6, 0.66), 0.17, (0.08 * x, -0.33, 0.22))
    return points


def femur(cube: Array) -> Array:
    """A thigh bone along x: condyles, a bowed shaft, trochanter, neck and head."""
    run = rounded(cube, 0.15)[:, 0]
    section = rounded(cube * (0, 1, 1), 0.7)
    x = _profile(run, [-2.3, -2.2, -1.95, -1.5, -0.8, 0, 0.8, 1.4, 1.8, 2.0, 2.15, 2.35, 2.45])
    z = _profile(run, [0, 0, 0, 0, -0.03, -0.06, -0.06, -0.05, -0.05, 0.25, 0.45, 0.65, 0.75])
    tall = _profile(run, [0.3, 0.52, 0.52, 0.25, 0.17, 0.16, 0.17, 0.22, 0.34, 0.13, 0.2, 0.36, 0.12])
    deep = _profile(run, [0.2, 0.36, 0.36, 0.2, 0.16, 0.16, 0.16, 0.2, 0.28, 0.13, 0.2, 0.36, 0.12])
    lean = np.radians(_profile(run, [0, 0, 0, 0, 0, 0, 0, 5, 25, 48, 48, 46, 45]))
    up = tall * section[:, 1]
    points = np.c_[x - up * np.sin(lean), -deep * section[:, 2], z + up * np.cos(lean)]
    points = pulled(points, (1.88, 0, -0.2), 0.24, (0.25, 0, -0.1))
    return pulled(points, (-2.3, 0, 0), (0.25, 0.6, 0.15), (0.2, 0, 0))


def max_planck(cube: Array) -> Array:
    """A bald man's head on its neck, facing +y."""
    points = rounded(cube, 0.74) * (0.74, 0.9, 1.2)
    points = swollen(points, (0, 0.25, -1.0), (2, 2, 0.42), (0.8, 0.7, 1))
    points = pulled(points, (0, 0.2, -1.2), (0.9, 0.9, 0.3), (0, 0.03, -0.3))
    points = swollen(points, (0, 0.25, -1.3), (2, 2, 0.3), (1.5, 1.2, 0.35))
    points = pulled(points, (0, -0.6, -0.62), (0.3, 0.3, 0.22), (0, -0.2, -0.16))
    points = pulled(points, (0, -0.9, -0.05), (0.11, 0.25, 0.2), (0, -0.28, -0.08))
    points = pulled(points, (0, -0.88, -0.38), (0.25, 0.2, 0.07), (0, -0.08, 0))
    for x in _BOTH:
        points = pulled(points, (0.27 * x, -0.85, 0.17), (0.16, 0.2, 0.1), (0, 0.14, 0))
        points = pulled(points, (0.74 * x, 0.05, 0.05), (0.2, 0.1, 0.2), (0.19 * x, 0.06, 0))
    return points * (-1, -1, 1)


_NETS = (
    (tooth, 3, (21, 21, 8)),
    (duck, 2, (18, 8, 12)),
    (lion, 3, (18, 18, 18)),
    (femur, 2, (30, 14, 10)),
    (max_planck, 3, (25, 25, 25)),
)


def stand_ins() -> dict[str, Spline]:
    return {
        shape.__name__: fitted(shape, [KnotVector.uniform(degree, size) for size in sizes])
        for shape, degree, sizes in _NETS
    }
