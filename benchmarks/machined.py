"""A folder of solids written as STL, beside the same solids as STEP: python -m benchmarks.machined"""

import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import click
import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepLib import BRepLib
from OCP.GeomAbs import GeomAbs_C0
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID
from OCP.TopoDS import TopoDS

from benchmarks.harness import STAND_INS, judged, mesh_judge_option, print_table, solve, warm_kernel_cache
from sample_inputs.modelled import write_stl
from volparam.cad.reading import read
from volparam.cad.shapes import Numbering, Shape, diagonal_of, from_bytes, parts
from volparam.formats.names import is_iges, is_step
from volparam.formats.solid_choice import Choice
from volparam.geometry.connectivity import joined_by

_HEADERS = ("Solid", "Verdict", "Layout", "Regions", "Groups", "Patches", "As STEP", "Seconds", "Judge")
# Faces that meet within this angle are one smooth region.
_SMOOTH = np.radians(1)


def _smooth_regions(shape: Shape) -> int:
    BRepLib.EncodeRegularity_s(shape, _SMOOTH)
    faces, edges, pairs = parts(shape, TopAbs_FACE), Numbering(), []
    first_beside: dict[int, int] = {}
    for index, face in enumerate(faces):
        for edge in parts(face, TopAbs_EDGE):
            other = first_beside.setdefault(edges.Add(edge), index)
            beside = TopoDS.Face(face), TopoDS.Face(faces[other])
            if other != index and BRep_Tool.Continuity_s(TopoDS.Edge(edge), *beside) != GeomAbs_C0:
                pairs.append([index, other])
    return int(joined_by(len(faces), pairs).max()) + 1


def _row(path: Path, sag: float, angle: float, folder: Path, judge: Path | None) -> dict[str, Any]:
    kind = "IGES" if is_iges(path) else "STEP"
    (part,) = read(path.read_text(encoding="latin-1"), kind, Choice([1]), 1e-4).solids
    shape, mesh = parts(from_bytes(part.solid.native), TopAbs_SOLID)[0], folder / f"{path.name}.stl"
    write_stl(shape, mesh, sag * diagonal_of(shape), angle)
    run = solve(mesh, "--force", keep_in=(kept := folder / path.name))
    row = {"Solid": path.name, "Verdict": run.report["verdict"], "Seconds": round(run.seconds, 1)}
    row |= {"Regions": _smooth_regions(shape), "As STEP": solve(path, "--solid", "1").report["patch_count"]}
    if run.report["valid"]:
        row |= {"Layout": run.report["fit"]["layout"], "Patches": run.report["patch_count"]}
        row["Groups"] = len(run.report["boundary_groups"])
        row["Judge"] = judged(judge, kept, mesh) if judge else ""
    return row


@click.command()
@click.option(
    "--solids",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=STAND_INS.parent / "solids",
    help="A folder of STEP and IGES files.",
)
@click.option("--sag", default=0.001, show_default=True, help="Of the facets, over the diagonal.")
@click.option("--angle", default=0.5, show_default=True, help="Between facets, in radians.")
@mesh_judge_option
@click.option("--keep", type=click.Path(path_type=Path), help="Keep the meshes and results in this folder.")
def main(solids: Path, sag: float, angle: float, judge: Path | None, keep: Path | None) -> None:
    """Exits 1 unless every mesh gets a valid model."""
    warm_kernel_cache()
    files = sorted(path for path in solids.iterdir() if is_step(path) or is_iges(path))
    with tempfile.TemporaryDirectory() as scratch:
        (folder := keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        rows = [_row(path, sag, angle, folder, judge) for path in files]
    print_table(_HEADERS, [[row.get(name, "") for name in _HEADERS] for row in rows])
    proved = [row for row in rows if row["Verdict"] == "proved"]
    alike = [
        row for row in proved if row["Groups"] == row["Regions"] and row["Patches"] <= 2 * row["As STEP"]
    ]
    seconds = [row["Seconds"] for row in rows]
    click.echo(
        f"{len(proved)} of {len(rows)} proved, {len(alike)} with a group for each smooth region in at most "
        f"twice the patches. Seconds: {statistics.median(seconds):.1f} in the median, {max(seconds)} at most"
    )
    sys.exit(any("Patches" not in row for row in rows))


if __name__ == "__main__":
    main()
