"""Cost per control point as one model's net grows from 25³ to 55³: python -m benchmarks.scaling"""

import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.harness import STAND_INS, median_run, print_table, repeats_option, solve, warm_kernel_cache
from sample_inputs.generate import faces_json
from volparam.formats.readers import read_contents
from volparam.frontends.faces.assemble import assemble
from volparam.spline.knots import KnotVector


def _grown(basis: KnotVector, size: int) -> KnotVector:
    """Halve the widest spans, spread evenly, so that the boundary stays the very same."""
    while basis.size < size:
        widest = np.flatnonzero(basis.widths > 0.9 * basis.widths.max())
        count = min(size - basis.size, len(widest))
        basis = basis.bisected(widest[((np.arange(count) + 0.5) * len(widest) / count).astype(int)])
    return basis


@click.command()
@click.option("--model", type=click.Path(exists=True, path_type=Path), default=STAND_INS / "max_planck.json")
@repeats_option
def main(model: Path, repeats: int) -> None:
    warm_kernel_cache()
    volume = assemble(read_contents(model, model.read_bytes(), 1e-4).faces, 1e-4).mapping.volume
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for size in (25, 35, 47, 55):
            grown, path = (
                volume.rebased([_grown(basis, size) for basis in volume.bases]),
                Path(scratch, "model.json"),
            )
            path.write_text(faces_json(grown.sides()))
            run, count = median_run([solve(path) for _ in range(repeats)]), grown.weights.size
            costs = (
                1e6 * run.seconds / count,
                1e6 * run.solving_seconds / count,
                1024 * run.megabytes / count,
            )
            rows.append(
                [
                    f"{size}³",
                    run.report["verdict"],
                    round(run.seconds, 1),
                    round(run.megabytes),
                    *(round(cost, 1) for cost in costs),
                ]
            )
    print_table(
        ["net", "verdict", "whole s", "peak MB", "µs a point", "of which solving", "kB a point"], rows
    )


if __name__ == "__main__":
    main()
