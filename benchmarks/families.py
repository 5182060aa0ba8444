"""Seeded volumes that are known to be valid, each deformed about as far as its net allows."""

from collections.abc import Callable

import numpy as np

from sample_inputs.sculpt import fitted, pulled, rounded, twisted
from volparam.boundary.record import Boundary
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

FAMILIES = (
    "bent",
    "twisted",
    "dented",
    "thin",
    "rational",
    "needle",
    "spiral",
    "weights",
    "graded",
    "pocket",
    "high",
)
Deformation = Callable[[Array, float], Array]


def family_of(seed: int) -> str:
    return FAMILIES[seed % len(FAMILIES)]


def _random_basis(family: str, axis: int, random: np.random.Generator) -> KnotVector:
    degree = int(random.integers(1, 5))
    widths = random.uniform(0.4, 1.6, random.integers(2, 8))
    if family == "high":
        degree, widths = int(random.integers(5, 7)), widths[:3]
    if family == "weights":
        degree, widths = int(random.integers(2, 4)), widths[: random.integers(1, 5)]
    if family == "graded":  # each span up to four times the one before
        widths = random.uniform(1.5, 4) ** (np.arange(len(widths)) * random.choice([-1, 1]))
    if family == "pocket" or family == "spiral" and axis == 1:
        degree, widths = int(random.integers(2, 4)), random.uniform(0.8, 1.2, random.integers(7, 12))
    breaks = widths.cumsum()
    repeats = np.where(random.random(len(breaks) - 1) < 0.15, min(2, degree), 1)
    return KnotVector.clamped(degree, np.repeat(breaks[:-1] / breaks[-1], repeats))


def _spiral(random: np.random.Generator) -> Deformation:
    angle, radius, roundness = random.uniform(6, 12), random.uniform(1.3, 2.5), random.uniform(0, 0.6)

    def deform(cube: Array, strength: float) -> Array:
        section = 0.5 * rounded(cube * (1, 0, 1), roundness * strength)
        turned = strength * angle * cube[:, 1] / 2
        return twisted(section + (radius, 0, 0) + np.outer(0.25 * turned, (0, 0, 1)), turned)

    return deform


def _pocket(random: np.random.Generator) -> Deformation:
    mouth, radius = np.r_[random.uniform(-0.3, 0.3, 2), 1], random.uniform(0.3, 0.5)
    push = np.r_[random.normal(0, 0.25, 2), -random.uniform(1.2, 1.8)]
    return lambda cube, strength: pulled(rounded(cube, 0.3), mouth, radius, strength * push)


def _deformation(family: str, random: np.random.Generator) -> Deformation:
    """A map of the cube's points (n, 3) that grows wilder with its second argument."""
    if family in ("spiral", "pocket"):
        return _spiral(random) if family == "spiral" else _pocket(random)
    sides, roundness = random.uniform(0.6, 1.6, 3), random.uniform(0, 0.7)
    if family == "thin":
        sides[0] *= 10 ** random.uniform(-2, -1)
    dents = random.uniform(
        -0.7, 0.7, (random.integers(3, 7) if family in ("dented", "rational", "needle", "high") else 1, 3)
    )
    dents[np.arange(len(dents)), random.integers(0, 3, len(dents))] = random.choice([-1, 1], len(dents))
    pushes = -dents * random.uniform(-0.6, 1.1, (len(dents), 1)) + random.normal(0, 0.3, dents.shape)
    radii, turn, bend = random.uniform(0.3, 0.7, len(dents)), random.uniform(1.5, 4), random.uniform(1.2, 2.8)

    def deform(cube: Array, strength: float) -> Array:
        points = rounded(cube, roundness * strength)
        for centre, radius, push in zip(dents, radii, pushes):
            points = pulled(points, centre, radius, strength * push)
        points = points * sides
        if family == "twisted":
            points = twisted(points, strength * turn * cube[:, 2])
        if family in ("bent", "thin", "rational", "graded"):
            radius = max(sides[1] / bend, 1.2 * sides[0]) / strength
            points = twisted(points * (1, 0, 1) + (radius, 0, 0), strength * bend * points[:, 1] / sides[1])
        return points

    return deform


def valid_volume(seed: int) -> Spline:
    """A proved volume of the seed's family."""
    random, family = np.random.default_rng(seed), family_of(seed)
    bases = [_random_basis(family, axis, random) for axis in range(3)]
    deform, shape = _deformation(family, random), [basis.size for basis in bases]
    spread, full_range = (
        random.normal(0, 0.5 * (family == "rational"), shape),
        10 ** random.uniform(-1, 1, shape),
    )
    stretch = (
        np.diag([1000.0, 1, 1]) @ np.linalg.qr(random.normal(size=(3, 3)))[0]
        if family == "needle"
        else np.eye(3)
    )
    for strength in 0.9 ** np.arange(60):
        volume = fitted(lambda cube, strength=strength: deform(cube, strength), bases)  # type: ignore[misc]
        # Weights from 0.1 to 10 keep that range for as long as a milder shape can make up for it.
        weights = full_range ** min(1, 10 * strength) if family == "weights" else np.exp(strength * spread)
        volume = Spline(volume.bases, volume.points @ (stretch * np.sign(np.linalg.det(stretch))), weights)
        boundary = Boundary.of_model(SplineMap(volume), 0.0)
        if boundary.mapping.certificate.verdict == "proved" and not boundary.crossing:
            return volume
    raise RuntimeError(f"seed {seed} gave no valid volume")


def scrambled(faces: list[Spline], random: np.random.Generator) -> list[Spline]:
    """The faces in any order, each turned any way and with its own factor on its weights."""
    turned = []
    for number in random.permutation(6):
        face = faces[number].transposed(random.permutation(2).tolist())
        face = face.reversed(*np.flatnonzero(random.random(2) < 0.5).tolist())
        turned.append(
            Spline(face.bases, face.points, face.weights * (random.uniform(0.5, 2) if face.rational else 1))
        )
    return turned
