"""Compare verdicts and quality with the baselines: python -m benchmarks.regress"""

import json
import sys
from pathlib import Path
from typing import Any

import click

from benchmarks.harness import model_files, models_option, print_table, solve
from volparam.runtime.files import write_atomic

BASELINES = Path(__file__).with_name("baselines.json")
# The factor by which each figure may worsen. Extremes vary more between processors than integrals.
_SLACK = {
    "mips": 1.01,
    "kappa_max": 1.15,
    "kappa_centre_max": 1.1,
    "orth_mean": 0.98,
    "dvol_cell_min": 0.85,
    "dvol_inner_min": 0.85,
    "dvol_max": 1.15,
}


def summary(report: dict[str, Any]) -> dict[str, Any]:
    quality = report.get("quality", {})
    figures = {name: quality.get(name) and float(f"{quality[name]:.5g}") for name in _SLACK}
    return {"verdict": report["verdict"], "size": report.get("size"), **figures}


def regressions(found: dict[str, Any], baseline: dict[str, Any]) -> list[str]:
    worse = [name for name in ("verdict", "size") if found[name] != baseline[name]]
    for name, slack in _SLACK.items():
        if baseline[name] is not None and (
            found[name] is None or (found[name] - slack * baseline[name]) * (slack - 1) > 0
        ):
            worse.append(name)
    return [f"{name} {found[name]}, was {baseline[name]}" for name in worse]


@click.command()
@models_option
@click.option("--update", is_flag=True, help="Record these results as the baselines.")
def main(models: Path, update: bool) -> None:
    """Baselines are keyed by the input's digest, so equally named models never mix."""
    baselines, rows = json.loads(BASELINES.read_text()), []
    for model in model_files(models):
        report = solve(model).report
        found, digest = summary(report), report["input_digest"]
        if update:
            baselines[digest] = {"model": f"{models.resolve().name}/{model.name}", **found}
        faults = (
            regressions(found, baselines[digest])
            if digest in baselines
            else ["no baseline; record one with --update"]
        )
        rows.append(
            [model.stem, found["verdict"], *(found[name] for name in _SLACK), "; ".join(faults) or "ok"]
        )
    if update:
        write_atomic(BASELINES, json.dumps(baselines, indent=1) + "\n")
    print_table(["model", "verdict", *_SLACK, "against the baseline"], rows)
    sys.exit(any(row[-1] != "ok" for row in rows))


if __name__ == "__main__":
    main()
