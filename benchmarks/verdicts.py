"""Plant folds in hard volumes, and check each verdict in exact fractions: python -m benchmarks.verdicts"""

import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.exact import exact_determinant
from benchmarks.harness import print_table
from sample_inputs.generate import small_shapes
from sample_inputs.sculpt import fitted, twisted
from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.construct import reweighted
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

REGULAR, SINGULAR = ("lattice", "bent", "pipe"), ("cylinder", "wedge", "cone", "doubled")
FAMILIES = REGULAR + SINGULAR
LARGEST_WEIGHT_RATIO = 1e6
# The deepest det J / volume that is put down to rounding, at a singular place.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Case:
    """A volume that is valid, or that was made to fold at the parameter `planted`."""

    family: str
    volume: Spline
    planted: Array | None


@cache
def _sample(name: str) -> Spline:
    volume = small_shapes()[name]
    return volume if enclosed_volume(volume) > 0 else volume.reversed(0)


def _lattice(bases: list[KnotVector]) -> Spline:
    return Spline.polynomial(
        bases, mesh([basis.greville for basis in bases]).reshape(*(b.size for b in bases), 3)
    )


def _shape(family: str, random: np.random.Generator) -> Spline:
    degrees = random.integers(1, 4, 3).tolist()
    bases = [
        KnotVector.clamped(degree, random.uniform(0.1, 0.9, random.integers(0, 3))) for degree in degrees
    ]
    if family == "lattice":  # one cell on an even lattice is one-to-one for any weights
        cube = _lattice([KnotVector.clamped(degree) for degree in degrees])
        return Spline(
            cube.bases, cube.points, (LARGEST_WEIGHT_RATIO ** random.random()) ** random.random(cube.shape)
        )
    if family == "bent":
        bases[1] = KnotVector.uniform(2, 4)
        return fitted(lambda cube: twisted(cube * (0.5, 0, 1) + (1.5, 0, 0), 0.8 * cube[:, 1]), bases)
    if family == "cone":  # the face w=0 is one point
        cube = _lattice(bases)
        return cube.with_points(cube.points * np.where([1, 1, 0], cube.points[..., 2:], 1))
    if family == "doubled":  # on four faces, the first two rows of control points coincide
        cube = _lattice([KnotVector.uniform(3, 5), *(basis.elevated(2) for basis in bases[1:])])
        points = cube.points[[0, 0, 2, 3, 4]]
        points[1, 1:-1, 1:-1] = cube.points[1, 1:-1, 1:-1]
        return cube.with_points(points)
    return _sample("quarter_pipe" if family == "pipe" else family)


def _graded(volume: Spline, random: np.random.Generator) -> Spline:
    """The same map with very short knot spans at an end or in the middle."""
    bases = list(volume.bases)
    for axis in random.permutation(3)[: random.integers(1, 4)]:
        short = 10 ** random.uniform(-7, -2)
        bases[axis] = bases[axis].inserted([[short], [1 - short], [0.43, 0.43 + short]][random.integers(3)])
    return volume.rebased(bases)


def _weighted(volume: Spline, random: np.random.Generator) -> Spline:
    """The same solid, with weights that grow along the axes."""
    room = np.log(LARGEST_WEIGHT_RATIO * volume.weights.min() / volume.weights.max())
    for growth in room * random.dirichlet([0.5] * 3) * random.choice([-1, 1], 3) * random.random() ** 0.3:
        volume = reweighted(volume, np.exp(growth)).transposed((1, 2, 0))
    return volume


def _placed(volume: Spline, random: np.random.Generator, far: bool) -> Spline:
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    points = volume.points @ (turn * np.sign(np.linalg.det(turn)))
    offset = random.normal(size=3) * 10 ** random.uniform(2, 6) * far
    return volume.with_points((points + offset) * 10 ** random.uniform(-6, 6))


def _with_fold(volume: Spline, random: np.random.Generator) -> tuple[Spline, Array]:
    """det J at one parameter is affine in each control point, so one move turns it negative there."""
    parameter = []
    for basis in volume.bases:
        cell, near = random.integers(basis.cells), 10 ** random.uniform(-7, 0)
        share = random.choice([random.random(), near, 1 - near])
        parameter.append(basis.breaks[cell] + share * basis.widths[cell])
    (indices,), _, (slopes,) = volume.design(np.array([parameter]))
    tangents = volume.at(np.array([parameter]))[1][0]
    gradients = slopes.T @ np.cross(np.roll(tangents, -1, axis=0), np.roll(tangents, -2, axis=0))
    inner = np.pad(np.ones([size - 2 for size in volume.shape], dtype=bool), 1).ravel()[indices]
    # Mostly an interior point, which leaves the boundary's singular places as they are.
    chosen = (lengths(gradients) * np.where(inner, 1, 10.0 ** random.choice([-9, -3, 0]))).argmax()
    drop = float(exact_determinant(volume, parameter)) * (1 + 10 ** random.uniform(-6, 0.5))
    points = volume.points.copy()
    points.reshape(-1, 3)[indices[chosen]] -= drop * gradients[chosen] / (gradients[chosen] ** 2).sum()
    return volume.with_points(points), np.array(parameter)


def make_case(seed: int) -> Case:
    """Every fourth is left valid. None has short spans far from the origin, which no digits hold."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    volume, hardship = _shape(family, random), random.choice(["graded", "far", "neither"])
    if hardship == "graded" and family != "lattice":
        volume = _graded(volume, random)
    if random.random() < 0.6 and family != "lattice":
        volume = _weighted(volume, random)
    volume = _placed(volume, random, far=hardship == "far")
    return Case(family, *((volume, None) if seed % 4 == 0 else _with_fold(volume, random)))


def _in_skin(mapping: SplineMap, parameter: Array) -> bool:
    """Whether docs/method.md lets det J < 0 here: near a listed place, and by no more than rounding."""
    nearest = [np.clip(parameter, place.start, place.end) for place in mapping.survey.singular()]
    points = mapping.volume.at(np.array([parameter, *nearest]))[0]
    near = lengths(points[1:] - points[0]).min(initial=np.inf) <= 1e-4 * mapping.survey.diagonal
    return bool(
        near and exact_determinant(mapping.volume, parameter.tolist()) > -_ROUNDING * mapping.survey.units[0]
    )


def judged(seed: int) -> tuple[str, str, str | None]:
    """What exact fractions know of the case, its verdict, and what is false about that, if anything."""
    case, random = make_case(seed), np.random.default_rng(seed)
    mapping = SplineMap(case.volume)
    certificate, fault = mapping.certificate, None
    folds = case.planted is not None and exact_determinant(case.volume, case.planted.tolist()) < 0
    if certificate.valid and folds and case.planted is not None:
        if certificate.verdict == "singular" and _in_skin(mapping, case.planted):
            return "folds by rounding, at a singular place", certificate.verdict, None
        fault = "valid, though it folds at the planted place"
    elif certificate.valid:
        least = (certificate.lower_bound or 0) * mapping.survey.units[0]
        if any(
            exact_determinant(case.volume, x) < least for x in random.uniform(0.01, 0.99, (2, 3)).tolist()
        ):
            fault = "det J is below its lower bound"
        if (certificate.verdict == "singular") != bool(mapping.survey.singular()):
            fault = "the verdict and the list of singular places disagree"
    elif certificate.fold and exact_determinant(case.volume, certificate.fold.parameter) >= 0:
        fault = "det J is not negative at the reported fold"
    unplanted = "regular" if case.family in REGULAR else "singular"
    return (
        "folds" if folds else unplanted if case.planted is None else "plant lost to rounding",
        certificate.verdict,
        fault,
    )


@click.command()
@click.option("--count", default=10_000, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
def main(count: int, first: int) -> None:
    """Exits 1 if any verdict is false."""
    seeds, started = range(first, first + count), time.perf_counter()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        results = list(pool.map(judged, seeds, chunksize=20))
    for seed, (_, verdict, fault) in zip(seeds, results):
        if fault:
            click.echo(f"seed {seed} ({FAMILIES[seed % len(FAMILIES)]}): {verdict}: {fault}")
    tally, verdicts = Counter(result[:2] for result in results), ("proved", "singular", "folded", "undecided")
    truths = sorted({truth for truth, _ in tally})
    print_table(
        ["case", *verdicts], [[truth, *(tally[truth, verdict] for verdict in verdicts)] for truth in truths]
    )
    faults = sum(fault is not None for *_, fault in results)
    click.echo(f"{faults} false verdicts in {count} cases, {time.perf_counter() - started:.0f} s")
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
