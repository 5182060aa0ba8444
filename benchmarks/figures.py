"""The tables of times in docs/performance.md, in one run: python -m benchmarks.figures"""

import statistics
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from benchmarks import first_run, holes, meshes, patches, scaling, solids, speed
from benchmarks.harness import model_files, models_option, repeats_option, solve, timed

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def _time_yardstick(program: Path | None, result: Path, repeats: int) -> None:
    if program:
        runs = [timed([sys.executable, "-B", program, result], subprocess.DEVNULL)[0] for _ in range(repeats)]
        click.echo(f"The yardstick takes {statistics.median(runs):.1f} s.\n")


@click.command()
@models_option
@repeats_option
@click.option("--meshes", "mesh_folder", type=_FOLDER, help="A folder of meshes.")
@click.option("--only", multiple=True, metavar="NAME", help="Take this mesh alone; may be repeated.")
@click.option("--solids", "solid_folder", type=_FOLDER, help="A folder of everyday solids.")
@click.option("--parts", type=_FOLDER, multiple=True, help="A folder of hard solids; may be repeated.")
@click.option("--seeds", default=200, show_default=True, help="Solids to draw, plain and featured.")
@click.option(
    "--yardstick",
    type=click.Path(exists=True, path_type=Path),
    help="A program to time as PROGRAM MODEL on the largest model's result, which shows the machine's speed.",
)
@click.pass_context
def main(
    context: click.Context, models: Path, repeats: int, mesh_folder: Path | None, only: tuple[str, ...],
    solid_folder: Path | None, parts: tuple[Path, ...], seeds: int, yardstick: Path | None,
) -> None:  # fmt: skip
    largest = max(model_files(models), key=lambda path: path.stat().st_size)
    in_pairs = {"jobs": 2, "flags": ("--threads", "1")}
    sections: list[tuple[str, Any, dict[str, Any]]] = [
        ("Six faces", speed, {"models": models, "repeats": repeats}),
        ("First runs", first_run, {}),
        ("Solids", solid_folder and solids, {"solids": solid_folder}),
        ("Meshes", mesh_folder and meshes, {"meshes": mesh_folder, "only": only, "repeats": 1}),
        ("Scaling", scaling, {"model": largest, "repeats": 1}),
        ("Many patches", patches, {"repeats": 1}),
        *((f"Parts in {folder.name}", solids, {"solids": folder}) for folder in parts),
        ("Holes", holes, {"repeats": 1}),
        ("Seeded solids", seeds and solids, {"count": seeds, **in_pairs}),
        ("Featured solids", seeds and solids, {"count": seeds, "featured": True, **in_pairs}),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        solve(largest, keep_in=Path(scratch))
        result = Path(scratch, "volume.json")
        for title, module, settings in (each for each in sections if each[1]):
            _time_yardstick(yardstick, result, repeats)
            click.echo(f"## {title}\n")
            with suppress(SystemExit):  # its table shows what was refused
                context.invoke(module.main, **settings)
        _time_yardstick(yardstick, result, repeats)


if __name__ == "__main__":
    main()
