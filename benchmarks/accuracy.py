"""Accuracy for unknowns, beside Gmsh's tetrahedra: python -m benchmarks.accuracy --judge PROGRAM SOLID...

Each solid is solved and exported as .inp with the default options. The judge is an outside program, run as
`PYTHON PROGRAM MESH SOLID CACHE`. It solves for five natural frequencies in CalculiX, on the export and on
Gmsh's meshes of the solid, and prints JSON with `error`, `unknowns` and `peer_unknowns`.
"""

import json
import statistics
import subprocess
from collections import defaultdict
from pathlib import Path
from subprocess import DEVNULL

import click

from benchmarks.harness import VOLPARAM, print_table, solve, timed

# The largest error of any solid, and by the kind of element, the median of unknowns over Gmsh's.
_MOST_ERROR, _MOST_RATIOS = 0.02, {"hex": 0.5, "tet": 1.5}
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _solids(paths: tuple[Path, ...]) -> list[Path]:
    """A .txt lists solids, one a line, from the folder above its own."""
    found = []
    for path in paths:
        is_list = path.suffix == ".txt"
        found += [path.parent.parent / name for name in path.read_text().split()] if is_list else [path]
    return found


@click.command()
@click.argument("solids", nargs=-1, required=True, type=_FILE)
@click.option("--judge", required=True, type=_FILE, help="The program that solves and compares.")
@click.option("--python", default="/usr/bin/python3", show_default=True, help="A Python that has Gmsh.")
@click.option("--keep-in", type=Path, default="build/accuracy", help="For results, and Gmsh's solutions.")
def main(solids: tuple[Path, ...], judge: Path, python: str, keep_in: Path) -> None:
    """Exits 1 if an error or a median is over its bound. Seconds are those of the whole `volparam export`."""
    rows, ratios, misses = [], defaultdict(list), []
    for solid in _solids(solids):
        folder = keep_in / solid.stem
        report = solve(solid, "--export", "inp", keep_in=folder).report
        if "finite_elements" not in report:
            misses.append(f"{solid.name} has no export")
            continue
        cells, mesh = report["finite_elements"]["volume.inp"]["cells"], folder / "volume.inp"
        seconds = timed([*VOLPARAM, "export", folder / "volume.json", "-o", mesh], DEVNULL)[0]
        done = subprocess.run([python, "-B", judge, mesh, solid, keep_in / "gmsh"], capture_output=True)
        if done.returncode:
            misses.append(f"{solid.name} was not judged")
            continue
        found = json.loads(done.stdout)
        ratios[cells].append(ratio := found["unknowns"] / found["peer_unknowns"])
        counts = found["unknowns"], found["peer_unknowns"]
        rows.append([solid.stem, cells, f"{found['error']:.2%}", *counts, f"{ratio:.2f}", f"{seconds:.1f}"])
        misses += [f"{solid.name} is off by {found['error']:.2%}"] * (found["error"] > _MOST_ERROR)
    print_table(["solid", "cells", "error", "unknowns", "Gmsh's", "ratio", "seconds"], rows)
    for cells, values in ratios.items():
        click.echo(f"{cells}: the median ratio of {len(values)} solids is {statistics.median(values):.2f}")
        misses += [f"{cells} takes too many unknowns"] * (statistics.median(values) > _MOST_RATIOS[cells])
    if misses:
        raise click.ClickException("; ".join(misses))


if __name__ == "__main__":
    main()
