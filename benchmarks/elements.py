"""Time and memory to export a million finite elements: python -m benchmarks.elements"""

import math
import statistics
import tempfile
from pathlib import Path
from subprocess import DEVNULL

import click

from benchmarks.harness import STAND_INS, VOLPARAM, print_table, repeats_option, solve, timed
from volparam.frontends.reading import read_result

_MODELS = ("tube.json", "synthetic/lion.json", "solids/ported_ball.step")
_ELEMENTS = 1_000_000


def _samples(result: Path, elements: int) -> tuple[int, int]:
    """The least --samples that gives so many elements, and how many it gives at least."""
    patches = read_result(result, 0.0).source.volumes
    cells = sum(math.prod(patch.cells) for patch in patches)
    samples = math.ceil((elements / cells) ** (1 / 3))
    return samples, cells * samples**3


@click.command()
@repeats_option
def main(repeats: int) -> None:
    """Each time is that of the whole `volparam export`."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "volume.json")
        for name in _MODELS:
            report = solve(STAND_INS.parent / name, "--export", "gmsh", keep_in=result.parent).report
            samples, elements = _samples(result, _ELEMENTS)
            for suffix in (".inp", ".msh"):
                output = result.with_stem("large").with_suffix(suffix)
                command = [*VOLPARAM, "export", result, "-o", output, "--samples", str(samples)]
                seconds, megabytes, statuses = zip(*(timed(command, DEVNULL) for _ in range(repeats)))
                if any(statuses):
                    raise click.ClickException(f"{name} was not exported as {suffix}")
                figures = statistics.median(seconds), max(megabytes), output.stat().st_size / 2**20
                rows.append([name, report["patch_count"], elements, suffix, *map(round, figures)])
    print_table(["model", "patches", "elements", "format", "seconds", "peak MB", "file MB"], rows)


if __name__ == "__main__":
    main()
