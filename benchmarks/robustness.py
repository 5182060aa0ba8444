"""Solve seeded boundaries of volumes known to be valid: python -m benchmarks.robustness --help"""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volparam
from benchmarks.families import FAMILIES, family_of, scrambled, valid_volume
from benchmarks.harness import print_table
from sample_inputs.generate import faces_json
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.runtime.monitor import Monitor
from volparam.stages.harmonic import harmonic_stage
from volparam.stages.mips.search import accurate_energy
from volparam.validity.spline_map import SplineMap

_WANTED_SHARE = 0.995
_TIME_LIMIT = 60


@dataclass(frozen=True)
class Trial:
    """One boundary. `energy` is the result's `mips` over that of the volume that the boundary came from."""

    seed: int
    harmonic_folds: bool
    seconds: float
    fault: str = ""
    refined: bool = False
    energy: float = np.nan


def _judged(judge: Path, result: volparam.Result, boundary: Path) -> str:
    result.save(volume := boundary.with_name("volume.json"))
    answer = subprocess.run(
        [sys.executable, "-B", judge, volume, boundary], capture_output=True, text=True, check=False
    )
    found = json.loads(answer.stdout)
    return found["verdict"] if found["boundary_error"] < 1e-9 else "boundary moved"


def trial(seed: int, reference: str, judge: Path | None) -> Trial:
    source = SplineMap(valid_volume(seed))
    folds = not harmonic_stage(source, Monitor()).certificate.valid
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "boundary.json")
        path.write_text(faces_json(scrambled(source.volume.sides(), np.random.default_rng(seed))))
        started = time.perf_counter()
        try:
            result = volparam.parameterize(
                path, volparam.Options(reference=reference, threads=1, time_limit=_TIME_LIMIT)
            )
        except volparam.VolparamError as error:
            return Trial(seed, folds, time.perf_counter() - started, str(error))
        seconds, fault = time.perf_counter() - started, "" if result.verdict == "proved" else result.verdict
        if judge and (opinion := _judged(judge, result, path)) in ("folded", "boundary moved"):
            fault = f"judge: {opinion}"
    energy = (result.report["quality"]["mips"] or np.inf) / accurate_energy(
        source.scaled(), Density(pointwise.MIPS)
    )
    return Trial(seed, folds, seconds, fault, result.report["added_control_points"] > 0, energy)


def _row(name: str, trials: list[Trial]) -> list[object]:
    counts = [sum(flags) for flags in zip(*((t.harmonic_folds, not t.fault, t.refined) for t in trials))]
    seconds, energies = [t.seconds for t in trials], [t.energy for t in trials]
    return [
        name,
        len(trials),
        *counts,
        *np.round([np.median(seconds), max(seconds), np.nanmedian(energies)], 2),
    ]


@click.command()
@click.option("--count", default=1000, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--reference", default="auto", show_default=True)
@click.option(
    "--judge", type=click.Path(exists=True, path_type=Path), help="An outside checker: JUDGE VOLUME BOUNDARY."
)
def main(count: int, first: int, reference: str, judge: Path | None) -> None:
    """One boundary a core. Exits 1 if fewer than 99.5% are proved, or the judge faults one that was."""
    trials = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for done in pool.map(partial(trial, reference=reference, judge=judge), range(first, first + count)):
            trials.append(done)
            if done.fault or done.refined or done.seconds > 10:
                outcome = done.fault or ("knots added" if done.refined else "slow")
                click.echo(f"{done.seed:4} {family_of(done.seed):9} {done.seconds:5.1f} s: {outcome}")
    groups = {name: [t for t in trials if family_of(t.seed) == name] for name in FAMILIES} | {"all": trials}
    print_table(
        [
            "family",
            "boundaries",
            "harmonic map folds",
            "proved",
            "knots added",
            "median s",
            "longest s",
            "mips over the source's",
        ],
        [_row(name, group) for name, group in groups.items() if group],
    )
    faults = [t.fault for t in trials if t.fault]
    sys.exit(
        len(faults) > (1 - _WANTED_SHARE) * count + 1e-9 or any(fault.startswith("judge") for fault in faults)
    )


if __name__ == "__main__":
    main()
