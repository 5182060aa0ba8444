"""Cost per control point as one model's net grows from 25³ to 100³: python -m benchmarks.scaling"""

import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.harness import STAND_INS, median_run, print_table, repeats_option, solve, warm_kernel_cache
from sample_inputs.generate import faces_json
from volparam.formats.readers import read_contents
from volparam.joining.faces.assemble import assemble
from volparam.patches.topology import layer
from volparam.spline.arrays import lengths
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# A shaken control point moves by up to this share of the way to its neighbour, along each axis.
_SHAKE = 0.1
_MOST_REPEATED = 60


def _grown(basis: KnotVector, size: int) -> KnotVector:
    """Halve the widest spans, spread evenly, so that the boundary stays the very same."""
    while basis.size < size:
        widest = np.flatnonzero(basis.widths > 0.9 * basis.widths.max())
        count = min(size - basis.size, len(widest))
        basis = basis.bisected(widest[((np.arange(count) + 0.5) * len(widest) / count).astype(int)])
    return basis


def _shaken(volume: Spline) -> Spline:
    """With the inner control points of each face moved at random, so that it needs all its knots."""
    points, random = volume.points.copy(), np.random.default_rng(0)
    for side in range(6):
        face = layer(points, side)
        legs = lengths(face[3:-1, 2:-2] - face[1:-3, 2:-2]), lengths(face[2:-2, 3:-1] - face[2:-2, 1:-3])
        reach = _SHAKE * np.minimum(*legs)[..., None] / 2
        face[2:-2, 2:-2] += reach * random.uniform(-1, 1, face[2:-2, 2:-2].shape)
    return volume.with_points(points)


@click.command()
@click.option("--model", type=click.Path(exists=True, path_type=Path), default=STAND_INS / "max_planck.json")
@click.option("--size", "sizes", multiple=True, default=(25, 35, 47, 55, 100), show_default=True, type=int)
@repeats_option
def main(model: Path, sizes: tuple[int, ...], repeats: int) -> None:
    """A net that takes minutes runs once, and is not shaken."""
    warm_kernel_cache()
    volume = assemble(read_contents(model, model.read_bytes(), 1e-4).faces, 1e-4).mapping.volume
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "model.json")
        for size in sizes:
            grown = volume.rebased([_grown(basis, size) for basis in volume.bases])
            boundaries = {"the same": grown} | ({"shaken": _shaken(grown)} if size <= _MOST_REPEATED else {})
            for name, shape in boundaries.items():
                path.write_text(faces_json(shape.sides()))
                run = median_run([solve(path) for _ in range(repeats if size <= _MOST_REPEATED else 1)])
                cost = round(1e6 * run.seconds / size**3)
                figures = [run.report["verdict"], run.report["quality"]["mips"], round(run.seconds, 1), cost]
                rows.append([f"{size}³", name, *figures, round(run.megabytes)])
    print_table(["net", "boundary", "verdict", "mips", "whole s", "µs a point", "peak MB"], rows)


if __name__ == "__main__":
    main()
