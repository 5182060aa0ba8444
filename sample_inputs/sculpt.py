"""Smooth, invertible deformations of space. A solid sculpted with them has a valid map by construction."""

from collections.abc import Callable, Sequence

import numpy as np

from volparam.patches.model import Model
from volparam.patches.split import split
from volparam.spline.arrays import Array, mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

Vector = Sequence[float] | Array
_STEPS = 24


def rounded(cube: Array, roundness: float) -> Array:
    """Points (n, 3) of [-1, 1]³ drawn toward the unit ball. Below 1, edges stay sharper than 180°."""
    a, b = np.roll(cube, 1, axis=1) ** 2, np.roll(cube, 2, axis=1) ** 2
    return cube * (1 - roundness + roundness * np.sqrt(1 - a / 2 - b / 2 + a * b / 3))


def _falloff(points: Array, centre: Array, radius: float | Vector) -> Array:
    return np.exp(-(((points - centre) / np.asarray(radius)) ** 2).sum(axis=1, keepdims=True))


def pulled(points: Array, centre: Vector, radius: float | Vector, offset: Vector) -> Array:
    """The clay around `centre`, dragged along `offset` in small steps."""
    step = np.asarray(offset) / _STEPS
    for count in range(_STEPS):
        points = points + step * _falloff(points, centre + count * step, radius)
    return points


def swollen(points: Array, centre: Vector, radius: float | Vector, factor: float | Vector) -> Array:
    """The clay around `centre`, grown or shrunk by `factor` there."""
    middle = np.asarray(centre)
    for _ in range(_STEPS):
        points = points + np.log(factor) / _STEPS * (points - middle) * _falloff(points, middle, radius)
    return points


def twisted(points: Array, angles: Array) -> Array:
    """Each point turned about the z axis by its own angle."""
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * angles)
    return np.c_[turned.real, turned.imag, points[:, 2]]


def fitted(shape: Callable[[Array], Array], bases: Sequence[KnotVector]) -> Spline:
    """The spline that interpolates `shape`, a map of points (n, 3) of [-1, 1]³."""
    sites = mesh([2 * basis.greville - 1 for basis in bases])
    targets = shape(sites).reshape(*(basis.size for basis in bases), 3)
    return Spline.polynomial(bases, targets).through(targets)


def scattered_patches(
    volume: Spline, cuts: Sequence[Vector], seed: int, scramble: bool = False
) -> list[Spline]:
    """The volume cut at these parameters, with the pieces shuffled and their axes turned and mirrored.

    With `scramble`, every control point off the boundary goes anywhere in the volume's box.
    """
    random, model = np.random.default_rng(seed), split(Model.of(volume), dict(enumerate(map(list, cuts))))
    if scramble:
        anywhere = random.uniform(model.points.min(axis=0), model.points.max(axis=0), model.points.shape)
        model = model.with_points(np.where(model.space.free[:, None], anywhere, model.points))
    return [
        model.patch(patch)
        .transposed(random.permutation(3).tolist())
        .reversed(*np.flatnonzero(random.random(3) < 0.5))
        for patch in random.permutation(model.space.count)
    ]
