"""Cost per control point as a model is cut into more and more small patches: python -m benchmarks.patches"""

import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.harness import median_run, print_table, repeats_option, solve
from sample_inputs.sculpt import fitted, scattered_patches, twisted
from volparam.formats import gotools_g2
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector

_LAYOUTS = ((5, 5, 4), (7, 7, 6), (10, 10, 10))


def _bent_block(cube: Array) -> Array:
    x, y, z = cube.T
    return twisted(np.c_[2.5 + x * (1 + 0.3 * z), 0 * x, z + 0.3 * np.sin(2 * y)], 0.9 * y)


@click.command()
@repeats_option
@click.option("--degree", default=2, show_default=True)
@click.option("--cells", default=2, show_default=True, help="Knot spans along each axis of a patch.")
def main(repeats: int, degree: int, cells: int) -> None:
    """The patches come turned and shuffled, with every control point off the boundary thrown anywhere."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "model.g2")
        for counts in _LAYOUTS:
            volume = fitted(
                _bent_block, [KnotVector.uniform(degree, cells * count + degree) for count in counts]
            )
            cuts = [np.linspace(0, 1, count + 1)[1:-1] for count in counts]
            path.write_text(gotools_g2.write(*scattered_patches(volume, cuts, seed=0, scramble=True)))
            if counts == _LAYOUTS[0]:
                solve(path)  # compiles the kernels
            run = median_run([solve(path) for _ in range(repeats)])
            points, stages = run.report["control_points"], run.report["seconds"]
            costs = round(1e6 * run.seconds / points), round(1024 * run.megabytes / points, 1)
            spent = [round(stages[name], 1) for name in ("boundary", "bijective", "mips")]
            sizes = [run.report["patch_count"], points, run.report["verdict"]]
            rows.append([*sizes, round(run.seconds, 1), *spent, round(run.megabytes), *costs])
    headers = ["patches", "control points", "verdict", "whole s", "boundary", "bijective", "mips", "peak MB"]
    print_table([*headers, "µs a point", "kB a point"], rows)


if __name__ == "__main__":
    main()
