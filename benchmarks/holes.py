"""How the time grows with the holes in a plate: python -m benchmarks.holes"""

import math
import tempfile
from pathlib import Path

import click

from benchmarks.harness import median_run, print_table, repeats_option, solve, warm_kernel_cache
from sample_inputs.modelled import box, cut, cylinder, step_text

_PITCH, _RADIUS, _THICKNESS = 10.0, 2.5, 4.0


def plate_text(holes: int) -> str:
    """A STEP file of a plate with so many holes, in rows that are as even as can be."""
    rows = max(count for count in range(1, math.isqrt(holes) + 1) if holes % count == 0)
    places = [(_PITCH * (k // rows + 0.5), _PITCH * (k % rows + 0.5), -1) for k in range(holes)]
    drills = [cylinder(place, _RADIUS, (0, 0, _THICKNESS + 2)) for place in places]
    return step_text(cut(box((0, 0, 0), (_PITCH * holes / rows, _PITCH * rows, _THICKNESS)), *drills))


@click.command()
@click.argument("counts", nargs=-1, type=int)
@repeats_option
def main(counts: tuple[int, ...], repeats: int) -> None:
    warm_kernel_cache()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for holes in counts or (10, 36, 100, 300, 1000):
            (path := Path(scratch) / "plate.step").write_text(plate_text(holes), encoding="ascii")
            run = median_run([solve(path) for _ in range(repeats)])
            layout, patches = run.report["fit"]["layout"], run.report["patch_count"]
            rows.append([holes, run.report["verdict"], layout, patches, run.seconds, run.seconds / holes])
    print_table(["Holes", "Verdict", "Layout", "Patches", "Seconds", "Seconds a hole"], rows)


if __name__ == "__main__":
    main()
