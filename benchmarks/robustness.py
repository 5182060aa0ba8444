"""Solve seeded boundaries of volumes known to be valid: python -m benchmarks.robustness --help"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

import volparam
from sample_inputs.generate import faces_json
from sample_inputs.sculpt import fitted, pulled, rounded, twisted
from volparam.analysis.spline_map import SplineMap
from volparam.boundary.assemble import Boundary
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.stages.harmonic import harmonic_stage

FAMILIES = ("bent", "twisted", "dented", "thin", "rational")


def _random_basis(random: np.random.Generator) -> KnotVector:
    degree = int(random.integers(1, 5))
    breaks = random.uniform(0.4, 1.6, random.integers(2, 8)).cumsum()
    repeats = np.where(random.random(len(breaks) - 1) < 0.15, min(2, degree), 1)
    return KnotVector.clamped(degree, np.repeat(breaks[:-1] / breaks[-1], repeats))


def _deformation(family: str, random: np.random.Generator) -> Callable[[Array, float], Array]:
    """A map of the cube's points (n, 3) that grows wilder with its second argument."""
    sides, roundness = random.uniform(0.6, 1.6, 3), random.uniform(0, 0.7)
    if family == "thin":
        sides[0] *= 10 ** random.uniform(-2, -1)
    dents = random.uniform(-0.7, 0.7, (random.integers(3, 7) if family in ("dented", "rational") else 1, 3))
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
        if family in ("bent", "thin", "rational"):
            radius = max(sides[1] / bend, 1.2 * sides[0]) / strength
            points = twisted(points * (1, 0, 1) + (radius, 0, 0), strength * bend * points[:, 1] / sides[1])
        return points

    return deform


def valid_volume(seed: int) -> Spline:
    """A proved volume of family `seed` mod 5, deformed about as far as its net allows."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    bases, deform = [_random_basis(random) for _ in range(3)], _deformation(family, random)
    spread = random.normal(0, 0.5 * (family == "rational"), [basis.size for basis in bases])
    for strength in 0.9 ** np.arange(60):
        volume = fitted(lambda cube, strength=strength: deform(cube, strength), bases)  # type: ignore[misc]
        volume = Spline(volume.bases, volume.points, np.exp(strength * spread))
        boundary = Boundary.of_volume(volume, 0.0)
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


def _judged(judge: Path, result: volparam.Result, boundary: Path) -> str:
    result.save(volume := boundary.with_name("volume.json"))
    answer = subprocess.run(
        [sys.executable, "-B", judge, volume, boundary], capture_output=True, text=True, check=False
    )
    found = json.loads(answer.stdout)
    return found["verdict"] if found["boundary_error"] < 1e-9 else "boundary moved"


@click.command()
@click.option("--count", default=200, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option(
    "--judge", type=click.Path(exists=True, path_type=Path), help="An outside checker: JUDGE VOLUME BOUNDARY."
)
def main(count: int, first: int, judge: Path | None) -> None:
    """Exits 1 if fewer than 99% are proved, or the judge faults one that was."""
    tally: Counter[str] = Counter()
    times = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            volume, path = valid_volume(seed), Path(scratch, "boundary.json")
            path.write_text(faces_json(scrambled(volume.sides(), np.random.default_rng(seed))))
            tally["harmonic map folded"] += not harmonic_stage(SplineMap(volume), Monitor()).certificate.valid
            started = time.perf_counter()
            try:
                result = volparam.parameterize(path)
            except volparam.VolparamError as error:
                click.echo(f"{seed:4} {FAMILIES[seed % 5]:9} FAILED {error}")
                continue
            times.append(time.perf_counter() - started)
            tally[result.verdict] += 1
            tally["knots added"] += result.report["added_control_points"] > 0
            opinion = f"judge: {_judged(judge, result, path)}" if judge else "not judged"
            tally[opinion] += 1
            click.echo(
                f"{seed:4} {FAMILIES[seed % 5]:9} {volume.degrees} {volume.shape} to "
                f"{tuple(result.report['size'])} {times[-1]:.2f} s, {opinion}"
            )
    click.echo(
        f"{count} boundaries: {dict(tally)}; seconds: median {np.median(times):.2f}, longest {max(times):.1f}"
    )
    sys.exit(tally["proved"] < 0.99 * count or bool(tally["judge: folded"] + tally["judge: boundary moved"]))


if __name__ == "__main__":
    main()
