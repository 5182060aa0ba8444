"""Compare verdicts and quality with the baselines: python -m benchmarks.regress"""

import hashlib
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from benchmarks.harness import STAND_INS, layout_flags, model_files, print_table, solve
from volparam.runtime.files import write_atomic

BASELINES = Path(__file__).with_name("baselines.json")
# Beside the stand-ins, which are six faces each: meshes, solids and a model of several patches.
_OTHER_KINDS = (
    "meshes/knucklebone.obj",
    "meshes/neckbone.obj",
    "meshes/collar.stl",
    "solids/plate_with_hole.step",
    "solids/bracket.step",
    "solids/ported_ball.step",
    "folded_elbow.xml",
)
_SAME = ("verdict", "size", "patch_count")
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
# A mesh is matched point by point, so another processor's rounding can lead its fit to another net.
_SAME_ON_A_MESH = ("verdict", "patch_count")
_SLACK_ON_A_MESH = {"control_points": 1.3, "mips": 1.3, "orth_mean": 0.9, "dvol_cell_min": 0.6}
# A knot in a polycube runs through many patches, so one more or less changes the net by more.
_SLACK_ON_A_POLYCUBE = {**_SLACK_ON_A_MESH, "control_points": 1.5}
# Rounding leads the random changes of the fallback to another mesh altogether.
_SLACK_IN_THE_FALLBACK = {"patch_count": 1.25, "scaled_jacobian_min": 0.7, "orth_mean": 0.85, "mips": 1.6}
_AT_ONCE = 2

Summary = dict[str, Any]


def summary(model: Path) -> tuple[str, Summary]:
    """The digest of the input, and the figures of its result."""
    with tempfile.TemporaryDirectory() as scratch:
        report = solve(model, *layout_flags(model), keep_in=Path(scratch)).report
        result = Path(scratch, "volume.json")
        digest = hashlib.sha256(result.read_bytes()).hexdigest() if result.exists() else None
    quality = report.get("quality", {})
    return report["input_digest"], {
        **{name: report.get(name) for name in (*_SAME, "control_points")},
        **{
            name: quality.get(name) and float(f"{quality[name]:.5g}")
            for name in (*_SLACK, "scaled_jacobian_min")
        },
        "fallback": bool(report.get("fit", {}).get("fallback")),
        "from_mesh": "mesh" in report,
        "polycube": report.get("fit", {}).get("layout") == "polycube",
        "result_digest": digest,
    }


def regressions(found: Summary, baseline: Summary, exact: bool = False) -> list[str]:
    """What is worse than in the baseline. If `exact`, any other byte in the result counts too."""
    same, slacks = (_SAME_ON_A_MESH, _SLACK_ON_A_MESH) if baseline["from_mesh"] else (_SAME, _SLACK)
    if baseline.get("polycube"):
        slacks = _SLACK_ON_A_POLYCUBE
    if baseline.get("fallback"):
        same, slacks = ("verdict", "fallback"), _SLACK_IN_THE_FALLBACK
    worse = [name for name in same if found[name] != baseline[name]]
    for name, slack in slacks.items():
        if baseline[name] is not None and (
            found[name] is None or (found[name] - slack * baseline[name]) * (slack - 1) > 0
        ):
            worse.append(name)
    faults = [f"{name} {found[name]}, was {baseline[name]}" for name in worse]
    if exact and found["result_digest"] != baseline["result_digest"]:
        faults.append("the result has other bytes")
    return faults


@click.command()
@click.option(
    "--models",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=STAND_INS,
    help="A folder of models. The stand-ins come with a sample of each other kind of input.",
)
@click.option("--update", is_flag=True, help="Record these results as the baselines.")
@click.option("--exact", is_flag=True, help="Demand the same bytes, as after a move of code on one machine.")
def main(models: Path, update: bool, exact: bool) -> None:
    """Baselines are keyed by the input's digest, so equally named models never mix."""
    baselines, rows, files = json.loads(BASELINES.read_text()), [], model_files(models)
    if models.resolve() == STAND_INS.resolve():
        files += [STAND_INS.parent / name for name in _OTHER_KINDS]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        summaries = list(pool.map(summary, files))
    for model, (digest, found) in zip(files, summaries):
        if update:
            baselines[digest] = {"model": f"{model.resolve().parent.name}/{model.name}", **found}
        faults = ["no baseline; record one with --update"]
        if digest in baselines:
            faults = regressions(found, baselines[digest], exact)
        rows.append(
            [model.stem, found["verdict"], *(found[name] for name in _SLACK), "; ".join(faults) or "ok"]
        )
    if update:
        write_atomic(BASELINES, json.dumps(baselines, indent=1) + "\n")
    print_table(["model", "verdict", *_SLACK, "against the baseline"], rows)
    sys.exit(any(row[-1] != "ok" for row in rows))


if __name__ == "__main__":
    main()
