"""A boundary moved by 1%, solved afresh and from the earlier result: python -m benchmarks.design_loop"""

import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.harness import STAND_INS, median_run, print_table, repeats_option, solve
from sample_inputs.generate import faces_json
from volparam.formats.readers import read_contents
from volparam.spline.arrays import lengths
from volparam.spline.measure import diagonal


@click.command()
@click.option("--model", type=click.Path(exists=True, path_type=Path), default=STAND_INS / "lion.json")
@repeats_option
def main(model: Path, repeats: int) -> None:
    faces = [face.surface for face in read_contents(model, model.read_bytes(), 1e-4).faces]
    size = diagonal(faces)
    waves = [np.sin(6 * np.roll(face.points, 1, axis=-1) / size + 1) for face in faces]
    scale = 0.01 * size / max(lengths(wave).max() for wave in waves)
    with tempfile.TemporaryDirectory() as scratch:
        solve(model, keep_in=Path(scratch))
        moved = Path(scratch, "moved.json")
        moved.write_text(
            faces_json([face.with_points(face.points + scale * wave) for face, wave in zip(faces, waves)])
        )
        pairs = [(solve(moved), solve(moved, "--initial", f"{scratch}/volume.json")) for _ in range(repeats)]
    runs = dict(zip(("from scratch", "--initial"), map(median_run, zip(*pairs))))
    rows = [
        [
            start,
            run.report["verdict"],
            run.report["quality"]["mips"],
            round(run.seconds, 2),
            round(run.solving_seconds, 3),
            round(run.solving_seconds / runs["from scratch"].solving_seconds, 2),
        ]
        for start, run in runs.items()
    ]
    print_table(["start", "verdict", "mips", "whole s", "solving s", "share"], rows)


if __name__ == "__main__":
    main()
