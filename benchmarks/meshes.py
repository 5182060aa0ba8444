"""Distance, size, quality and time for a folder of meshes: python -m benchmarks.meshes [-- FLAGS OF RUN]"""

import statistics
import sys
import tempfile
from pathlib import Path

import click
import trimesh
from scipy.spatial.transform import Rotation

from benchmarks.harness import (
    STAND_INS,
    judged,
    layout_flags,
    median_run,
    mesh_judge_option,
    print_table,
    solve,
    warm_kernel_cache,
)
from volparam.formats.names import is_mesh
from volparam.pipeline.summary import net_of

_HEADERS = (
    "Mesh",
    "Verdict",
    "Largest, %",
    "Rms, %",
    "Layout",
    "Net",
    "Control points",
    "Scaled Jacobian",
    "Seconds",
    "Peak MB",
)


def _row(mesh: Path, flags: tuple[str, ...], folder: Path, judge: Path | None, repeats: int) -> list[object]:
    try:
        run = median_run([solve(mesh, *layout_flags(mesh), *flags, keep_in=folder) for _ in range(repeats)])
    except click.ClickException:
        return [mesh.name, "refused", *[""] * (len(_HEADERS) - 2 + bool(judge))]
    report, row = run.report, list[object]([mesh.name, run.report["verdict"]])
    row += [
        round(100 * report["fit"][key], 2) if "fit" in report else ""
        for key in ("distance_max", "distance_rms")
    ]
    if report["valid"]:
        row += [
            report["fit"]["layout"],
            net_of(report),
            report["control_points"],
            round(report["quality"]["scaled_jacobian_min"] or 0.0, 3),
        ]
    else:
        row += [""] * 4
    row += [round(run.seconds, 1), round(run.megabytes)]
    return [*row, judged(judge, folder, mesh) if report["valid"] else ""] if judge else row


def _turned(path: Path, seed: int, folder: Path) -> Path:
    mesh = trimesh.load_mesh(path, process=False)
    mesh.vertices = Rotation.random(random_state=seed).apply(mesh.vertices.copy())
    mesh.export(turned := folder / f"{path.stem}_{seed}.ply")
    return turned


@click.command()
@click.option(
    "--meshes",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=STAND_INS.parent / "meshes",
    help="A folder of meshes. NAME_blocks.* is the layout of the mesh NAME.",
)
@click.option("--only", multiple=True, metavar="NAME", help="Take this mesh alone; may be repeated.")
@mesh_judge_option
@click.option("--keep", type=click.Path(path_type=Path), help="Keep the results in this folder.")
@click.option("--repeats", default=1, show_default=True, help="Runs to take the median of.")
@click.option("--turns", default=0, help="Solve so many seeded random turns of each mesh in its place.")
@click.argument("flags", nargs=-1)
def main(
    meshes: Path,
    only: tuple[str, ...],
    judge: Path | None,
    keep: Path | None,
    repeats: int,
    turns: int,
    flags: tuple[str, ...],
) -> None:
    """Exits 1 unless every mesh gets a valid model."""
    files = sorted(path for path in meshes.iterdir() if is_mesh(path) and (path.stem in only or not only))
    if not files:
        raise click.ClickException(f"{meshes} holds no such mesh")
    warm_kernel_cache()
    with tempfile.TemporaryDirectory() as scratch:
        if turns:
            files = [_turned(path, seed, Path(scratch)) for path in files for seed in range(turns)]
        rows = [
            _row(path, ("--force", *flags), (keep or Path(scratch)) / path.stem, judge, repeats)
            for path in files
        ]
    print_table([*_HEADERS, "Judge"] if judge else _HEADERS, rows)
    if proved := [row for row in rows if row[1] == "proved"]:
        points, seconds = (statistics.median(float(str(row[column])) for row in proved) for column in (6, 8))
        click.echo(
            f"{len(proved)} of {len(rows)} proved, "
            f"with medians of {points:.0f} control points and {seconds:.1f} s"
        )
    sys.exit(len(proved) < len(rows))


if __name__ == "__main__":
    main()
