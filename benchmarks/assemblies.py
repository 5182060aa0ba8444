"""Verdict, volumes and time for seeded assemblies, or a folder of them: python -m benchmarks.assemblies"""

import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from benchmarks.drawn_assemblies import SERIES, drawn
from benchmarks.harness import judged, median_run, print_table, solve, warm_kernel_cache
from sample_inputs.assembled import assembly_text
from volparam.formats.names import is_step

_HEADERS = (
    "Assembly",
    "Bodies",
    "Verdict",
    "Layout",
    "Patches",
    "Worst volume error",
    "Seconds",
    "Peak MB",
    "Judge",
)
_FLAGS = ("--force", "--overlap", "smaller")
_VOLUME_TOLERANCE, _COUNTS = 1e-3, (5, 15, 50)


def _row(path: Path, volumes: list[float], folder: Path, judge: Path | None) -> dict[str, Any]:
    """A model whose bodies lack the `volumes`, if those are known, is wrong."""
    try:
        run = solve(path, *_FLAGS, keep_in=folder)
    except click.ClickException:
        return {"Assembly": path.name, "Verdict": "refused"}
    report = run.report
    row = {
        "Assembly": path.name,
        "Verdict": report["verdict"],
        "Seconds": round(run.seconds, 1),
        "Peak MB": round(run.megabytes),
    }
    if not report["valid"]:
        return row
    row |= {
        "Bodies": len(report["bodies"]),
        "Layout": report["fit"]["layout"],
        "Patches": report["patch_count"],
    }
    if volumes:
        found = {body["id"]: body["volume"] for body in report["bodies"]}
        error = max(abs(found.get(number, 0) / volume - 1) for number, volume in enumerate(volumes, 1))
        row["Worst volume error"] = f"{error:.0e}"
        row["Verdict"] = "wrong" if error > _VOLUME_TOLERANCE else row["Verdict"]
    return row | {"Judge": judged(judge, folder, None) if judge else ""}


def _growth(folder: Path, repeats: int) -> None:
    rows = []
    for series in SERIES:
        seconds = []
        for count in _COUNTS:
            (path := folder / f"{series.__name__}_{count}.step").write_text(
                assembly_text(series(count)), encoding="utf-8"
            )
            run = median_run([solve(path, *_FLAGS) for _ in range(repeats)])
            if not run.report["valid"]:
                raise click.ClickException(f"{path.name}: {run.report['error']}")
            seconds.append(run.seconds)
        rows.append(
            [
                series.__name__,
                run.report["fit"]["layout"],
                *(f"{each:.1f}" for each in seconds),
                f"{seconds[-1] / seconds[0]:.1f}",
            ]
        )
    print_table(["Assembly", "Layout", *(f"Seconds for {count}" for count in _COUNTS), "Ratio"], rows)


@click.command()
@click.option(
    "--assemblies",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of STEP files, in place of the seeded ones.",
)
@click.option("--count", default=100, show_default=True, help="Seeded assemblies to draw.")
@click.option("--seed", default=0, show_default=True, help="The first seed.")
@click.option("--growth", is_flag=True, help="Time assemblies of 5 to 50 bodies instead.")
@click.option("--repeats", default=1, show_default=True, help="Runs to take the median of, with --growth.")
@click.option("--jobs", default=1, show_default=True, help="Assemblies to solve at once.")
@click.option(
    "--judge", type=click.Path(exists=True, path_type=Path), help="A checker to run as PROGRAM MODEL."
)
@click.option(
    "--keep", type=click.Path(path_type=Path), help="Keep the assemblies and results in this folder."
)
def main(
    assemblies: Path | None, count: int, seed: int, growth: bool, repeats: int, jobs: int, judge: Path | None,
    keep: Path | None,
) -> None:  # fmt: skip
    """Exits 1 if under 90% are proved, with each body's volume."""
    warm_kernel_cache()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(jobs) as pool:
        (folder := keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        if growth:
            _growth(folder, repeats)
            return
        files = (
            {path: list[float]() for path in sorted(assemblies.iterdir()) if is_step(path)}
            if assemblies
            else {}
        )
        for number in () if assemblies else range(seed, seed + count):
            family, instances, volumes = drawn(number)
            (path := folder / f"{number}_{family}.step").write_text(
                assembly_text(instances), encoding="utf-8"
            )
            files[path] = volumes
        rows = list(pool.map(lambda path: _row(path, files[path], folder / path.stem, judge), files))
    print_table(_HEADERS, [[row.get(name, "") for name in _HEADERS] for row in rows])
    if proved := [row for row in rows if row["Verdict"] == "proved"]:
        seconds = [row["Seconds"] for row in proved]
        blocks = sum("unstructured" not in row["Layout"] for row in proved)
        click.echo(
            f"{len(proved)} of {len(rows)} proved, {blocks} as blocks. "
            f"Seconds: {statistics.median(seconds):.1f} in the median, and {max(seconds)} at most"
        )
    sys.exit(len(proved) < 0.9 * len(rows))


if __name__ == "__main__":
    main()
