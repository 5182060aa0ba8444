"""Cost per control point as a model is cut into more and more small patches: python -m benchmarks.patches"""

import math
import tempfile
from pathlib import Path
from subprocess import DEVNULL

import click
import numpy as np

from benchmarks.harness import VOLPARAM, median_run, print_table, repeats_option, solve, timed
from sample_inputs.sculpt import fitted, scattered_patches, twisted
from volparam.formats import gotools_g2
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector

# Patches along each axis, and knot spans along each axis of a patch.
_LAYOUTS = (((10, 10, 10), 1), ((20, 20, 25), 1), ((40, 50, 50), 1), ((10, 10, 10), 2), ((20, 20, 25), 2))
_AT_THE_LIMIT = ((50, 50, 80), 1)
_MOST_REPEATED = 20_000
# What else is done with a result.
_COMMANDS = {"check": [], "plot": ["-o", "plot.html"], "export": ["-o", "volume.xml"]}


def _bent_block(cube: Array) -> Array:
    x, y, z = cube.T
    return twisted(np.c_[2.5 + x * (1 + 0.3 * z), 0 * x, z + 0.3 * np.sin(2 * y)], 0.9 * y)


def _row(path: Path, counts: tuple[int, ...], cells: int, degree: int, repeats: int) -> list[object]:
    volume = fitted(_bent_block, [KnotVector.uniform(degree, cells * count + degree) for count in counts])
    cuts, folder = [np.linspace(0, 1, count + 1)[1:-1] for count in counts], path.parent / "out"
    path.write_text(gotools_g2.write(*scattered_patches(volume, cuts, seed=0, scramble=True)))
    runs = range(repeats if math.prod(counts) <= _MOST_REPEATED else 1)
    run = median_run([solve(path, "--force", keep_in=folder) for _ in runs])
    count, stages = run.report["patch_count"], run.report["seconds"]
    row = [count, cells, run.report["verdict"], round(run.seconds, 1), round(1e3 * run.seconds / count, 2)]
    row += [round(stages[name], 1) for name in ("read", "boundary", "harmonic", "bijective", "mips")]
    peaks = [run.megabytes]
    for name, flags in _COMMANDS.items():
        output = [*flags[:1], *(folder / flag for flag in flags[1:])]
        seconds, megabytes, status = timed([*VOLPARAM, name, folder / "volume.json", *output], DEVNULL)
        row.append("failed" if status else round(seconds, 1))
        peaks.append(megabytes)
    return [*row, round(max(peaks))]


@click.command()
@repeats_option
@click.option("--degree", default=2, show_default=True)
@click.option("--most", default=100_000, show_default=True, help="Leave out models of more patches.")
def main(repeats: int, degree: int, most: int) -> None:
    """The patches come turned and shuffled, with every control point off the boundary thrown anywhere."""
    layouts = [layout for layout in (*_LAYOUTS, _AT_THE_LIMIT) if math.prod(layout[0]) <= most]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "model.g2")
        _row(path, (7, 7, 7), 1, degree, 1)  # compiles the kernels
        rows = [_row(path, counts, cells, degree, repeats) for counts, cells in layouts]
    headers = ["patches", "spans", "verdict", "whole s", "ms a patch", "read", "boundary", "harmonic"]
    print_table([*headers, "bijective", "mips", *_COMMANDS, "peak MB"], rows)


if __name__ == "__main__":
    main()
