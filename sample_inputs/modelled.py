"""Drawing solids with Open CASCADE, for the samples, the tests and the benchmarks."""

import itertools
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeEdge,
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakeWire,
    BRepBuilderAPI_Transform,
)
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.BRepOffsetAPI import BRepOffsetAPI_ThruSections
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeBox,
    BRepPrimAPI_MakeCone,
    BRepPrimAPI_MakePrism,
    BRepPrimAPI_MakeRevol,
    BRepPrimAPI_MakeSphere,
)
from OCP.BRepTools import BRepTools
from OCP.collections import HArray1_gp_Pnt
from OCP.GC import GC_MakeArcOfCircle
from OCP.GeomAPI import GeomAPI_Interpolate
from OCP.gp import gp_Ax1, gp_Ax2, gp_Circ, gp_Dir, gp_Pnt, gp_Trsf, gp_Vec
from OCP.IGESControl import IGESControl_Writer
from OCP.Interface import Interface_Static
from OCP.Message import Message
from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
from OCP.StlAPI import StlAPI_Writer
from OCP.TopoDS import TopoDS

from volparam.spline.arrays import Array

Shape = Any
Points = Sequence[Any] | Array

UP = (0.0, 0.0, 1.0)

# Open CASCADE would report each file that it writes on standard output.
Message.DefaultMessenger_s().ChangePrinters().Clear()


def point(coordinates: Points) -> gp_Pnt:
    """Two coordinates lie in z = 0."""
    return gp_Pnt(*map(float, [*coordinates, 0][:3]))


def edge(*points: Points, closed: bool = False) -> Shape:
    """A line through two points, an arc through three, or a spline through more."""
    if len(points) == 2:
        return BRepBuilderAPI_MakeEdge(*map(point, points)).Edge()
    if len(points) == 3:
        return BRepBuilderAPI_MakeEdge(GC_MakeArcOfCircle(*map(point, points)).Value()).Edge()
    sites = HArray1_gp_Pnt(1, len(points))
    for number, site in enumerate(points, 1):
        sites.SetValue(number, point(site))
    curve = GeomAPI_Interpolate(sites, closed, 1e-7)
    curve.Perform()
    return BRepBuilderAPI_MakeEdge(curve.Curve()).Edge()


def wire(*edges: Shape) -> Shape:
    maker = BRepBuilderAPI_MakeWire()
    for piece in edges:
        maker.Add(piece)
    return maker.Wire()


def polygon(corners: Points) -> Shape:
    return wire(*map(edge, corners, [*corners[1:], corners[0]]))


def circle(centre: Points, radius: float, normal: Points = UP) -> Shape:
    return wire(BRepBuilderAPI_MakeEdge(gp_Circ(gp_Ax2(point(centre), gp_Dir(*normal)), radius)).Edge())


def face(outline: Shape) -> Shape:
    return BRepBuilderAPI_MakeFace(TopoDS.Wire(outline), True).Face()


def prism(outline: Shape, way: Points) -> Shape:
    return BRepPrimAPI_MakePrism(face(outline), gp_Vec(*map(float, way))).Shape()


def box(low: Points, high: Points) -> Shape:
    return BRepPrimAPI_MakeBox(point(low), point(high)).Shape()


def cylinder(base: Points, radius: float, way: Points) -> Shape:
    return prism(circle(base, radius, way), way)


def ball(centre: Points, radius: float) -> Shape:
    return BRepPrimAPI_MakeSphere(point(centre), radius).Shape()


def cone(base: Points, radii: tuple[float, float], way: Points) -> Shape:
    """`radii` are those at the base and at the far end."""
    frame = gp_Ax2(point(base), gp_Dir(*map(float, way)))
    return BRepPrimAPI_MakeCone(frame, *radii, float(np.linalg.norm(way))).Shape()


def revolution(outline: Shape, sweep: float = 2 * np.pi, axis: Points = (0, 1, 0)) -> Shape:
    return BRepPrimAPI_MakeRevol(face(outline), gp_Ax1(gp_Pnt(), gp_Dir(*axis)), sweep).Shape()


def loft(*outlines: Shape) -> Shape:
    maker = BRepOffsetAPI_ThruSections(True)
    for outline in outlines:
        maker.AddWire(TopoDS.Wire(outline))
    return maker.Shape()


def _combined(operation: Any, shape: Shape, tools: Sequence[Shape]) -> Shape:
    for tool in tools:
        shape = operation(shape, tool).Shape()
    merger = ShapeUpgrade_UnifySameDomain(shape)
    merger.Build()
    return merger.Shape()


def cut(shape: Shape, *tools: Shape) -> Shape:
    return _combined(BRepAlgoAPI_Cut, shape, tools)


def fused(shape: Shape, *others: Shape) -> Shape:
    return _combined(BRepAlgoAPI_Fuse, shape, others)


def placed(shape: Shape, matrix: Array, shift: Points) -> Shape:
    """`matrix` (3, 3) is a multiple of a rotation."""
    move = gp_Trsf()
    move.SetValues(*np.c_[matrix, shift].ravel().tolist())
    return BRepBuilderAPI_Transform(shape, move, True).Shape()


def step_text(*shapes: Shape, unit: str = "MM") -> str:
    """Without the time of writing, so that the text is the same each time."""
    writer = STEPControl_Writer()
    Interface_Static.SetCVal_s("write.step.unit", unit)
    writer.Model(True)
    for shape in shapes:
        writer.Transfer(shape, STEPControl_AsIs)
    with tempfile.TemporaryDirectory() as folder:
        writer.Write(str(path := Path(folder, "part.step")))
        return re.sub(r"\d{4}-\d\d-\d\dT[\d:]{8}", "", path.read_text(encoding="ascii"), count=1)


def with_face_names(text: str, names: Sequence[str]) -> str:
    """A STEP text whose faces, in the file's order, bear these names."""
    spelled = (name.replace("'", "''") for name in names)
    return re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{next(spelled)}'", text, count=len(names))


def write_iges(shape: Shape, path: Path, as_solid: bool) -> None:
    """As a solid, or as loose trimmed faces."""
    writer = IGESControl_Writer("MM", int(as_solid))
    writer.AddShape(shape)
    writer.ComputeModel()
    if not writer.Write(str(path)):
        raise OSError(f"{path} could not be written")


def write_stl(shape: Shape, path: Path, sag: float, angle: float = 0.5, as_text: bool = False) -> None:
    """Its facets lie within `sag` of the faces, and turn by at most `angle` from one to the next."""
    BRepTools.Clean_s(shape, True)
    BRepMesh_IncrementalMesh(shape, sag, False, angle)
    writer = StlAPI_Writer()
    writer.ASCIIMode = as_text
    if not writer.Write(shape, str(path)):
        raise OSError(f"{path} could not be written")


def plate_with_hole() -> Shape:
    return cut(box((-20, -20, 0), (20, 20, 4)), cylinder((0, 0, 0), 5, (0, 0, 4)))


def thick_tube() -> Shape:
    """Its faces are the outside, the bottom, the top and the bore."""
    return cut(cylinder((0, 0, 0), 20, (0, 0, 10)), cylinder((0, 0, 0), 10, (0, 0, 10)))


def bracket() -> Shape:
    """A base with two bolt holes, and a bored boss on it."""
    outline = wire(
        edge((-28, -14), (28, -14)),
        edge((28, -14), (42, 0), (28, 14)),
        edge((28, 14), (-28, 14)),
        edge((-28, 14), (-42, 0), (-28, -14)),
    )
    body = fused(prism(outline, (0, 0, 6)), cylinder((0, 0, 0), 10, (0, 0, 24)))
    return cut(body, *(cylinder((x, 0, 0), 6 if x == 0 else 5, (0, 0, 24)) for x in (-28, 0, 28)))


def ported_ball() -> Shape:
    """A hollow ball with conical ports that point at its centre. Four have a half-angle of 28°, four 14°."""
    ports = []
    for corner in np.array(list(itertools.product((1, -1), repeat=3))):
        spread = np.sqrt(3) * np.tan(np.radians(28 if corner.prod() > 0 else 14))
        ports.append(cone(5 * corner, (5 * spread, 13 * spread), 8 * corner))
    return cut(ball((0, 0, 0), 20), ball((0, 0, 0), 12), *ports)
