"""Seeded solids with one dimension changed, run with --initial: python -m benchmarks.changes"""

import statistics
import tempfile
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.changed_solids import FAMILIES, Pair, changed, changed_featured
from benchmarks.harness import judged, print_table, solve, warm_kernel_cache
from sample_inputs.modelled import step_text
from volparam.frontends.reading import read_result
from volparam.spline.arrays import lengths

_HEADERS = (
    "Seed",
    "Solid",
    "Change",
    "Layout",
    "Patches",
    "Verdict",
    "Kept",
    "Distance",
    "Scaled Jacobian before",
    "And after",
    "Fresh s",
    "--initial s",
    "Unchanged move",
    "Judge",
)


def _compared(first: Path, second: Path) -> tuple[bool, float]:
    """Whether two results have the same knots, interfaces and ids, and how far control points moved."""
    old, new = (read_result(folder / "volume.json", 0.0).source for folder in (first, second))
    is_alike = old.topology.interfaces == new.topology.interfaces
    is_alike &= np.array_equal(old.topology.boundary_ids, new.topology.boundary_ids)
    pairs = list(zip(old.volumes, new.volumes))
    if not (is_alike and all(a.same_as(b) for one, other in pairs for a, b in zip(one.bases, other.bases))):
        return False, np.inf
    return True, max(lengths(one.points - other.points).max() for one, other in pairs)


def _row(
    seed: int, pair: Pair, layout: str, folder: Path, judge: Path | None, unchanged_too: bool
) -> dict[str, Any] | None:
    """None if the first solid gets no model."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, shape in (("before", pair.before), ("after", pair.after), ("again", pair.before)):
        # A file that is saved again has other bytes, so its digest does not give it away.
        (folder / f"{name}.step").write_text(step_text(shape) + "\n" * (name == "again"), encoding="ascii")
    fresh = solve(folder / "before.step", "--force", "--layout", layout, keep_in=folder / "before")
    if not fresh.report["valid"]:
        return None
    start = "--force", "--initial", str(folder / "before" / "volume.json")
    run = solve(folder / "after.step", *start, keep_in=folder / "after")
    is_valid, move = run.report["valid"], np.nan
    if unchanged_too and solve(folder / "again.step", *start, keep_in=folder / "again").report["valid"]:
        move = _compared(folder / "before", folder / "again")[1] / fresh.report["boundary"]["diagonal"]
    values = (
        seed,
        pair.family,
        f"{pair.dimension} {pair.share:+.1%}",
        fresh.report["fit"]["layout"],
        fresh.report["patch_count"],
        run.report["verdict"],
        is_valid and _compared(folder / "before", folder / "after")[0],
        run.report["fit"]["distance_max"] if is_valid else None,
        *(each.report["quality"]["scaled_jacobian_min"] if is_valid else None for each in (fresh, run)),
        round(fresh.seconds, 2),
        round(run.seconds, 2),
        move,
        judged(judge, folder / "after", folder / "after.step") if judge and is_valid else None,
    )
    return dict(zip(_HEADERS, values))


@click.command()
@click.option("--seeds", default=(0, 100), type=(int, int), show_default=True, help="The first, and the end.")
@click.option("--featured", is_flag=True, help="Solids with random Booleans, rounds and chamfers.")
@click.option("--unchanged", is_flag=True, help="Also run each solid unchanged with --initial.")
@click.option(
    "--judge", type=click.Path(exists=True, path_type=Path), help="A checker to run as PROGRAM MODEL SOLID."
)
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for the solids and their results.")
def main(
    seeds: tuple[int, int], featured: bool, unchanged: bool, judge: Path | None, keep: Path | None
) -> None:
    warm_kernel_cache()
    groups: dict[str, list[dict[str, Any]]] = {"auto": [], "unstructured": []}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(*seeds):
            # Few of the plain solids fall back unasked, so every other round of the families is made to.
            layout = "unstructured" if not featured and seed // len(FAMILIES) % 2 else "auto"
            pair, folder = (
                (changed_featured if featured else changed)(seed),
                (keep or Path(scratch)) / str(seed),
            )
            if pair and (row := _row(seed, pair, layout, folder, judge, unchanged)):
                groups[layout].append(row)
    rows = sorted(groups["auto"] + groups["unstructured"], key=lambda row: row["Seed"])
    print_table(_HEADERS, [list(row.values()) for row in rows])
    for layout, some in groups.items():
        if kept := [row for row in some if row["Kept"] and row["Verdict"] == "proved"]:
            fresh, carried = (
                statistics.median(row[key] for row in kept) for key in ("Fresh s", "--initial s")
            )
            share = statistics.median(row["--initial s"] / row["Fresh s"] for row in kept)
            print(f"--layout {layout}: {len(kept)} of {len(some)} kept and proved")
            print(
                f"  medians: {fresh:.1f} s fresh, {carried:.1f} s with --initial, and a ratio of {share:.2f}"
            )


if __name__ == "__main__":
    main()
