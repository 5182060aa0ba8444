"""Verdict, size, quality and time for seeded solids, or for a folder of them: python -m benchmarks.solids"""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np
from OCP.TopAbs import TopAbs_SOLID

from benchmarks.drawn_solids import drawn, turned
from benchmarks.featured_solids import featured_text
from benchmarks.harness import judged, median_run, print_table, solve, warm_kernel_cache
from sample_inputs.modelled import step_text, write_iges
from volparam.cad.loading import opened
from volparam.cad.shapes import diagonal_of, parts
from volparam.formats.names import is_iges, is_step

_HEADERS = (
    "Solid",
    "Faces",
    "Verdict",
    "Layout",
    "Patches",
    "Distance",
    "Volume error",
    "Scaled Jacobian",
    "Seconds",
    "Of which MIPS",
    "Peak MB",
)


def _plain_text(seed: int) -> tuple[str, str]:
    family, shape = drawn(seed)
    return family, step_text(shape)


def _drawn_files(seeds: range, folder: Path, featured: bool) -> Iterator[Path]:
    for seed in seeds:
        family, text = featured_text(seed) if featured else _plain_text(seed)
        (path := folder / f"{seed}_{family}.step").write_text(text, encoding="ascii")
        yield path


def _turned_copy(path: Path, rng: np.random.Generator, folder: Path) -> Path:
    with opened(path.read_text(encoding="latin-1"), "IGES" if is_iges(path) else "STEP") as file:
        shape = file.load(diagonal_of(file.sketch)).shape
    shape, copy = turned(shape, rng, 1.0, 3 * diagonal_of(shape)), folder / path.name
    if is_iges(path):
        write_iges(shape, copy, as_solid=bool(parts(shape, TopAbs_SOLID)))
    else:
        copy.write_text(step_text(shape), encoding="ascii")
    return copy


def _row(
    path: Path, flags: tuple[str, ...], folder: Path, judge: Path | None, repeats: int
) -> dict[str, Any]:
    try:
        run = median_run([solve(path, "--force", *flags, keep_in=folder) for _ in range(repeats)])
    except click.ClickException:
        return {"Solid": path.name, "Verdict": "refused"}
    report = run.report
    row = {"Solid": path.name, "Verdict": report["verdict"], "Seconds": round(run.seconds, 1)}
    row["Peak MB"] = round(run.megabytes)
    if solid := report.get("solid"):
        row["Faces"] = len(solid["faces"])
    if report["valid"]:
        row["Patches"] = report["patch_count"]
        row["Of which MIPS"] = round(report["seconds"]["mips"], 1)
        row["Distance"] = f"{report['boundary']['deviation']:.1e}"
        row["Scaled Jacobian"] = round(report["quality"]["scaled_jacobian_min"] or 0.0, 3)
        row["Judge"] = judged(judge, folder, path) if judge else ""
        if solid:
            row["Layout"] = report["fit"]["layout"]
            row["Volume error"] = f"{report['volume'] / solid['volume'] - 1:.0e}"
    return row


@click.command()
@click.option(
    "--solids",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of STEP and IGES files, in place of the seeded solids.",
)
@click.option("--count", default=200, show_default=True, help="Seeded solids to draw.")
@click.option("--seed", default=0, show_default=True, help="The first seed.")
@click.option("--featured", is_flag=True, help="Draw solids with random Booleans, rounds and chamfers.")
@click.option("--turn", is_flag=True, help="Turn and move each file of the folder at random first.")
@click.option("--jobs", default=1, show_default=True, help="Solids to solve at once.")
@click.option(
    "--judge", type=click.Path(exists=True, path_type=Path), help="A checker to run as PROGRAM MODEL SOLID."
)
@click.option("--keep", type=click.Path(path_type=Path), help="Keep the solids and results in this folder.")
@click.option("--repeats", default=1, show_default=True, help="Runs to take the median of.")
@click.argument("flags", nargs=-1)
def main(
    solids: Path | None, count: int, seed: int, featured: bool, turn: bool, jobs: int, judge: Path | None,
    keep: Path | None, repeats: int, flags: tuple[str, ...],
) -> None:  # fmt: skip
    """Exits 1 if under 95% are proved. FLAGS, after --, go to `volparam run`."""
    warm_kernel_cache()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(jobs) as pool:
        (folder := keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        if solids:
            files, rng = (
                sorted(p for p in solids.iterdir() if is_step(p) or is_iges(p)),
                np.random.default_rng(seed),
            )
            files = [_turned_copy(path, rng, folder) for path in files] if turn else files
        else:
            files = list(_drawn_files(range(seed, seed + count), folder, featured))
        rows = list(pool.map(lambda path: _row(path, flags, folder / path.stem, judge, repeats), files))
    headers = [*_HEADERS, "Judge"] if judge else _HEADERS
    print_table(headers, [[row.get(name, "") for name in headers] for row in rows])
    if proved := [row for row in rows if row["Verdict"] == "proved"]:
        jacobians, seconds = ([row[name] for row in proved] for name in ("Scaled Jacobian", "Seconds"))
        click.echo(
            f"{len(proved)} of {len(rows)} proved. Lowest scaled Jacobian: {min(jacobians)} at least, "
            f"{statistics.median(jacobians):.2f} in the median. Seconds: {statistics.median(seconds):.1f} in "
            f"the median, {max(seconds)} at most, "
            f"and {max(row['Of which MIPS'] for row in proved)} at most on MIPS"
        )
    sys.exit(not proved or len(proved) < 0.95 * len(rows))


if __name__ == "__main__":
    main()
