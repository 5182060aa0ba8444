"""What compiling the kernels adds to the first run of each kind of input: python -m benchmarks.first_run"""

import os
import tempfile
from unittest import mock

import click

from benchmarks.harness import STAND_INS, print_table, solve

_INPUTS = {
    "Six faces": STAND_INS / "duck.json",
    "A solid with blocks": STAND_INS.parent / "solids/plate_with_hole.step",
    "A solid that falls back": STAND_INS.parent / "solids/ported_ball.step",
    "A scan with a handle": STAND_INS.parent / "meshes/neckbone.obj",
}


@click.command()
def main() -> None:
    rows = []
    for kind, path in _INPUTS.items():
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            first, second = (solve(path).seconds for _ in range(2))
        rows.append([kind, round(first, 1), round(second, 1)])
    print_table(["Input", "First run, s", "Second run, s"], rows)


if __name__ == "__main__":
    main()
