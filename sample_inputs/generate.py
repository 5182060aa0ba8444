"""Write every sample. From the top folder: python -m sample_inputs.generate [FOLDER]"""

import json
import sys
from pathlib import Path

import numpy as np

from sample_inputs import scanned
from sample_inputs.sculpt import fitted, rounded, scattered_patches, twisted
from sample_inputs.stand_ins import stand_ins
from volparam.cad import process
from volparam.formats import geomdl_json, gismo_xml, gotools_g2
from volparam.formats.iges import writer as iges
from volparam.joining.join import join
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.runtime.files import write_atomic
from volparam.spline.arrays import Array
from volparam.spline.construct import coons, extruded, line, revolved, unit_arc
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_ORIGIN, _UP = np.zeros(3), np.array([0.0, 0.0, 1.0])
TUBE_FACES = ["outside", "bottom", "top", "bore"]


def faces_json(faces: list[Spline], description: str = "") -> str:
    shape = {"type": "surface", "count": len(faces), "data": [geomdl_json.record_of(face) for face in faces]}
    return json.dumps({"description": description, "shape": shape}, separators=(",", ":")) + "\n"


def _ring(inner: float, outer: float, height: float, sweep: float) -> Spline:
    wall = extruded(line(np.array([inner, 0, 0]), np.array([outer, 0, 0])), height * _UP)
    return revolved(wall, _ORIGIN, _UP, 0, sweep)


def small_shapes() -> dict[str, Spline]:
    """Shapes whose volumes sample_inputs/README.md gives in closed form."""
    unequal = [
        KnotVector.clamped(1, [0.4]),
        KnotVector.clamped(2, [0.3, 0.3, 0.7]),
        KnotVector.clamped(3, [0.6]),
    ]
    quarters = [unit_arc(turn * np.pi / 2 - 3 * np.pi / 4, np.pi / 2) for turn in range(4)]
    disc = coons([quarters[3].reversed(0), quarters[1], quarters[0], quarters[2].reversed(0)])
    bar = [KnotVector.uniform(2, 4), KnotVector.uniform(2, 5), KnotVector.uniform(3, 10)]
    return {
        "sheared_box": fitted(
            lambda cube: (cube + 1) / 2 @ np.array([[2, 0, 0], [0.5, 3, 0], [0.3, 0.4, 2.5]]), unequal
        ),
        "twisted_bar": fitted(lambda cube: twisted(cube * (0.5, 0.35, 1.5), cube[:, 2] * np.pi / 2), bar),
        "quarter_pipe": _ring(1, 2, 1.5, np.pi / 2).rebased(
            [KnotVector.uniform(2, size) for size in (4, 5, 6)]
        ),
        "tube": _ring(1, 2, 3, 2 * np.pi),
        "cylinder": extruded(disc, 2 * _UP).rebased([KnotVector.uniform(2, size) for size in (5, 5, 4)]),
        "wedge": _ring(0, 2, 1, np.pi / 3).rebased([KnotVector.uniform(2, size) for size in (5, 3, 4)]),
    }


def capped_prism() -> str:
    """IGES as CAD writes an extrusion: four tabulated walls, and planes trimmed by their edges."""
    basis, height = KnotVector.uniform(3, 5), 2.0
    outline = [
        [(0, 0), (0.8, -0.2), (2.2, 3.4), (3.6, -0.2), (4, 0)],
        [(4, 0), (4.1, 0.5), (4.2, 1), (4.1, 1.5), (4, 2)],
        [(4, 2), (1.6, 2.6), (0.8, 2.2), (0.3, 2.1), (0, 2)],
        [(0, 2), (-0.1, 1.5), (0, 1), (-0.1, 0.5), (0, 0)],
    ]
    entities: list[list[iges.Parameter]] = []

    def add(*parameters: iges.Parameter) -> int:
        entities.append(list(parameters))
        return 2 * len(entities) - 1

    def curve(points: list[tuple[float, float]], z: float) -> int:
        coordinates = [float(value) for point in points for value in (*point, z)]
        return add(
            126, 4, 3, 1, 0, 1, 0, *basis.knots.tolist(), *[1.0] * 5, *coordinates, 0.0, 1.0, 0.0, 0.0, 1.0
        )

    for points in outline:
        add(122, curve(points, 0), *map(float, points[0]), height)
    for z in (0.0, height):
        plane = add(108, 0.0, 0.0, 1.0, z, 0, 0.0, 0.0, z, 0.0)
        add(
            144, plane, 1, 0, add(142, 0, plane, 0, add(102, 4, *(curve(points, z) for points in outline)), 2)
        )
    return iges.write_entities(entities, [""] * len(entities), "mm", 5.0)


def folded_elbow() -> Model:
    """A bent bar of six patches, whose inner control points were thrown anywhere."""

    def shape(cube: Array) -> Array:
        x, y, z = rounded(np.c_[cube[:, 0], 0 * cube[:, 1], cube[:, 2]], 0.6).T
        return twisted(np.c_[1.6 + 0.6 * x, y, 0.5 * z], 1.1 * cube[:, 1])

    bar = fitted(shape, [KnotVector.uniform(2, size) for size in (6, 8, 5)])
    patches = scattered_patches(
        bar.with_points(bar.points.round(6)), [[0.5], [1 / 3, 2 / 3], []], 0, scramble=True
    )
    return join(patches, Topology.unknown(len(patches)), 1e-9).mapping.model


def _write_solids(folder: Path) -> None:
    from sample_inputs import assembled, modelled

    for part in (modelled.plate_with_hole, modelled.bracket, modelled.ported_ball):
        write_atomic(folder / f"{part.__name__}.step", modelled.step_text(part()))
    tube = modelled.with_face_names(modelled.step_text(modelled.thick_tube()), TUBE_FACES)
    write_atomic(folder / "thick_tube.step", tube)
    for assembly in (assembled.bimetal, assembled.bushed_link):
        write_atomic(folder / f"{assembly.__name__}.step", assembled.assembly_text(assembly()))


def generate(folder: Path) -> None:
    """The solids are left out where Open CASCADE is missing."""
    if process.available():
        _write_solids(folder / "solids")
    shapes = small_shapes()
    for name, volume in shapes.items():
        write_atomic(
            folder / f"{name}.json", faces_json(volume.sides(), f"Synthetic: {name.replace('_', ' ')}")
        )
    pipe = shapes["quarter_pipe"].sides()
    write_atomic(folder / "quarter_pipe.xml", gismo_xml.write(*pipe))
    write_atomic(folder / "quarter_pipe.g2", gotools_g2.write(*pipe))
    write_atomic(
        folder / "quarter_pipe.igs", iges.write([(f"face {k}", face) for k, face in enumerate(pipe, 1)], "mm")
    )
    write_atomic(folder / "folded_elbow.xml", gismo_xml.write_model(folded_elbow()))
    write_atomic(folder / "capped_prism.igs", capped_prism())
    write_atomic(folder / "meshes" / "knucklebone.obj", scanned.obj_text(scanned.knucklebone()))
    write_atomic(folder / "meshes" / "neckbone.obj", scanned.obj_text(scanned.neckbone()))
    write_atomic(folder / "meshes" / "shank.obj", scanned.obj_text(scanned.shank()))
    write_atomic(folder / "meshes" / "collar.stl", scanned.stl_text(scanned.collar()))
    write_atomic(folder / "meshes" / "collar_blocks.vtk", scanned.vtk_text(*scanned.collar_blocks()))
    for name, volume in stand_ins().items():
        faces = volume.with_points(volume.points.round(5)).sides()
        description = f"Synthetic stand-in for the {name} benchmark; not the paper's geometry"
        write_atomic(folder / "synthetic" / f"{name}.json", faces_json(faces, description))


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
