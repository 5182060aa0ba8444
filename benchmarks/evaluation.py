"""Points a second for evaluate, jacobian and locate, beside splinepy: python -m benchmarks.evaluation"""

import logging
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import splinepy

import volparam
from benchmarks.harness import STAND_INS, print_table, repeats_option
from volparam.formats import geomdl_json
from volparam.frontends.reading import read_result
from volparam.patches.model import Model
from volparam.patches.split import split
from volparam.runtime.threads import available_cores
from volparam.spline.arrays import Array, groups_of, lengths

_POINTS, _POINTS_TO_LOCATE = 1_000_000, 200_000


def _thousand_patches(folder: Path) -> Path:
    """The cubic lion, cut into ten along each axis."""
    volparam.parameterize(STAND_INS / "lion.json").save(path := folder / "lion.json")
    model = Model.of(read_result(path, 0.0).source.volumes)
    path.write_text(
        geomdl_json.write(split(model, dict.fromkeys(range(3), [k / 10 for k in range(1, 10)])), {})
    )
    return path


def _in_splinepy(path: Path) -> list[Any]:
    splines = []
    for patch in read_result(path, 0.0).source.volumes:
        net = [
            patch.degrees,
            [basis.knots.tolist() for basis in patch.bases],
            patch.points.swapaxes(0, 2).reshape(-1, 3),
        ]
        splines.append(
            splinepy.NURBS(*net, patch.weights.T.ravel()) if patch.rational else splinepy.BSpline(*net)
        )
    return splines


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@click.command()
@click.option(
    "--model", type=click.Path(exists=True, path_type=Path), help="A result; by default one of 1,000 patches."
)
@repeats_option
def main(model: Path | None, repeats: int) -> None:
    # splinepy warns of each batch in which a search does not converge.
    logging.getLogger("splinepy").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        path = model or _thousand_patches(Path(scratch))
        result, splines = volparam.load(path), _in_splinepy(path)
    random, few = np.random.default_rng(0), slice(_POINTS_TO_LOCATE)
    params, patches = random.random((_POINTS, 3)), random.integers(len(splines), size=_POINTS)
    points = result.evaluate(params[few], patches[few])
    around = random.uniform(points.min(axis=0), points.max(axis=0), points.shape)

    def by_patch(method: Callable[[Any, Array], object], values: Array) -> Callable[[], object]:
        """splinepy is told each point's patch, even to locate it."""
        parts = [values[rows] for rows in groups_of(patches[: len(values)])]
        return lambda: [method(spline, part) for spline, part in zip(splines, parts) if len(part)]

    def nearest(spline: Any, part: Array) -> object:
        return spline.proximities(part, [4] * 3)

    first_call = _seconds(lambda: result.locate(points[:1]))
    tasks = (
        (
            "evaluate",
            _POINTS,
            lambda: result.evaluate(params, patches),
            by_patch(lambda s, x: s.evaluate(x), params),
        ),
        (
            "jacobian",
            _POINTS,
            lambda: result.jacobian(params, patches),
            by_patch(lambda s, x: s.jacobian(x), params),
        ),
        ("locate, inside", len(points), lambda: result.locate(points), by_patch(nearest, points)),
        ("locate, in the bounding box", len(points), lambda: result.locate(around), None),
    )
    rows = [
        [
            name,
            *(
                work and round(count / statistics.median(_seconds(work) for _ in range(repeats)))
                for work in works
            ),
        ]
        for name, count, *works in tasks
    ]
    print_table(["Points a second", "volparam", "splinepy"], rows)
    found, places = result.locate(points)
    miss = lengths(result.evaluate(places[found >= 0], found[found >= 0]) - points[found >= 0]).max()
    print(
        f"{len(splines)} patches, {available_cores()} cores; the first call of locate took {first_call:.2f} s"
    )
    share = miss / result.report["boundary"]["diagonal"]
    print(f"{(found < 0).sum()} points not found; the largest miss is {share:.2g} of the diagonal")


if __name__ == "__main__":
    main()
