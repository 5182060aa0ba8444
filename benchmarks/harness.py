"""Running the installed command as a user would, and measuring it."""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import click

from volparam.formats.readers import looks_like_a_model

STAND_INS = Path(__file__).parents[1] / "sample_inputs" / "synthetic"
VOLPARAM = (sys.executable, "-m", "volparam")
SOLVING_STAGES = ("harmonic", "initial", "bijective", "mips")

models_option = click.option(
    "--models",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=STAND_INS,
    help="A folder of boundaries.",
)
mesh_judge_option = click.option(
    "--judge", type=click.Path(exists=True, path_type=Path), help="A checker to run as PROGRAM MODEL MESH."
)
repeats_option = click.option("--repeats", default=5, show_default=True, help="Runs to take the median of.")


@dataclass(frozen=True)
class Run:
    """One command: its wall time, peak resident memory and report."""

    seconds: float
    megabytes: float
    report: dict[str, Any]

    @property
    def solving_seconds(self) -> float:
        return sum(self.report["seconds"].get(stage, 0) for stage in SOLVING_STAGES)


def model_files(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.iterdir() if looks_like_a_model(path))
    if not files:
        raise click.ClickException(f"{folder} holds no model")
    return files


def layout_flags(model: Path) -> list[str]:
    """NAME_blocks.* is the layout of the model NAME."""
    return [word for path in model.parent.glob(f"{model.stem}_blocks.*") for word in ("--layout", str(path))]


def timed(command: Sequence[Any], log: Any) -> tuple[float, float, int]:
    """The wall time, peak megabytes and exit status of a command, whose output goes to `log`."""
    stopwatch = [sys.executable, str(Path(__file__).with_name("stopwatch.py")), *command]
    done = subprocess.run(stopwatch, stdout=subprocess.PIPE, stderr=log, check=True)
    seconds, megabytes, status = done.stdout.split()
    return float(seconds), float(megabytes), int(status)


def solve(model: Path, *flags: str, keep_in: Path | None = None) -> Run:
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        folder = keep_in or Path(scratch)
        seconds, megabytes, _ = timed([*VOLPARAM, "run", model, "-o", folder, *flags], log)
        if not (folder / "report.json").exists():
            log.seek(0)
            raise click.ClickException(log.read())
        return Run(seconds, megabytes, json.loads((folder / "report.json").read_text()))


def median_run(runs: Sequence[Run]) -> Run:
    """The median of each measurement; the rest of the report is the same in every run."""
    stages = {
        stage: statistics.median(run.report["seconds"][stage] for run in runs)
        for stage in runs[0].report.get("seconds", {})
    }
    seconds, megabytes = (
        statistics.median(values) for values in zip(*((run.seconds, run.megabytes) for run in runs))
    )
    return Run(seconds, megabytes, runs[0].report | {"seconds": stages})


@cache
def warm_kernel_cache() -> None:
    for name in ("twisted_bar.json", "synthetic/lion.json", "folded_elbow.xml", "meshes/neckbone.obj"):
        solve(STAND_INS.parent / name)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """A Markdown table, ready for the docs."""
    cells = [
        list(headers),
        *([f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        click.echo("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |")
    click.echo()


def judged(judge: Path, folder: Path, shape: Path | None) -> str:
    """What an outside checker says of the result in `folder`, and its largest distance from any `shape`."""
    command = [sys.executable, "-B", judge, folder / "volume.json", *filter(None, [shape])]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    try:
        verdict, found = "fails" if done.returncode else "passes", json.loads(done.stdout)
        return f"{verdict}, {found['distance_max']:.2g}" if shape else verdict
    except (ValueError, KeyError):
        return "no answer"
