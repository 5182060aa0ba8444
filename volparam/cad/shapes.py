"""Small questions about Open CASCADE's shapes. Like all that imports OCP, this runs in the child."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from OCP.Bnd import Bnd_Box
from OCP.BRep import BRep_Builder
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepBndLib import BRepBndLib
from OCP.BRepBuilderAPI import BRepBuilderAPI_NurbsConvert
from OCP.BRepGProp import BRepGProp
from OCP.BRepTools import BRepTools
from OCP.collections import IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher, List_TopoDS_Shape
from OCP.GProp import GProp_GProps
from OCP.TopAbs import TopAbs_FACE
from OCP.TopExp import TopExp
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS, TopoDS_Compound, TopoDS_Shape

from volparam.runtime.wording import format_point
from volparam.spline.arrays import Array

Shape = Any
Numbering = IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher


def parts(shape: Shape, kind: Any) -> list[Shape]:
    """Its solids, faces or edges, each once and in the file's order."""
    found = Numbering()
    if not shape.IsNull():
        TopExp.MapShapes_s(shape, kind, found)
    return [found.FindKey(number + 1) for number in range(found.Extent())]


def unplaced(shape: Shape) -> Shape:
    """The shape as the file lists it, before any assembly has moved it."""
    return shape.Located(TopLoc_Location())


def box_of(shape: Shape) -> Array:
    """The lowest and the highest corner (2, 3)."""
    box = Bnd_Box()
    BRepBndLib.AddOptimal_s(shape, box, False, False)
    return np.array([box.CornerMin().Coord(), box.CornerMax().Coord()])


def diagonal_of(shape: Shape) -> float:
    return float(np.linalg.norm(np.diff(box_of(shape), axis=0)))


def centre_in_words(shape: Shape, scale: float) -> str:
    return format_point(box_of(shape).mean(axis=0) / scale)


def compound_of(shapes: Iterable[Shape]) -> Shape:
    builder, compound = BRep_Builder(), TopoDS_Compound()
    builder.MakeCompound(compound)
    for shape in shapes:
        builder.Add(compound, shape)
    return compound


def numbering_of(shapes: Iterable[Shape]) -> Any:
    numbering = Numbering()
    for shape in shapes:
        numbering.Add(shape)
    return numbering


def list_of(shapes: Iterable[Shape]) -> Any:
    listed = List_TopoDS_Shape()
    for shape in shapes:
        listed.Append(shape)
    return listed


def kind_of(adaptor: Any) -> str:
    """Open CASCADE's name for the kind of a curve or surface, such as "Cylinder"."""
    return str(adaptor.GetType().name).removeprefix("GeomAbs_")


def _with_knots_shown(shape: Shape) -> Shape:
    """Open CASCADE's integrals are up to 3% off on swept splines, as it sees their knots only in NURBS."""
    kinds = {kind_of(BRepAdaptor_Surface(TopoDS.Face(face))) for face in parts(shape, TopAbs_FACE)}
    if kinds & {"SurfaceOfExtrusion", "SurfaceOfRevolution", "OffsetSurface"}:
        return BRepBuilderAPI_NurbsConvert(shape, True).Shape()
    return shape


def volume_of(shape: Shape) -> float:
    properties = GProp_GProps()
    BRepGProp.VolumeProperties_s(_with_knots_shown(shape), properties, 1e-8)
    return float(properties.Mass())


def area_of(face: Shape) -> float:
    properties = GProp_GProps()
    BRepGProp.SurfaceProperties_s(_with_knots_shown(face), properties, 1e-6)
    return abs(float(properties.Mass()))


def footprints_of(faces: Iterable[Shape]) -> Array:
    """Each face's centre and the root of its area (n, 4), which sewing and turning leave as they are."""
    rows = []
    for face in faces:
        properties = GProp_GProps()
        BRepGProp.SurfaceProperties_s(face, properties)
        rows.append([*properties.CentreOfMass().Coord(), abs(properties.Mass()) ** 0.5])
    return np.array(rows)


def to_bytes(shape: Shape) -> bytes:
    stream = io.BytesIO()
    BRepTools.Write_s(shape, stream)
    return stream.getvalue()


def from_bytes(data: bytes) -> Shape:
    shape = TopoDS_Shape()
    BRepTools.Read_s(shape, io.BytesIO(data), BRep_Builder())
    return shape


def array_of(kind: Any, values: Any, shape: Sequence[int] = ()) -> Any:
    """One of Open CASCADE's arrays, which count from 1. Without a `shape`, it is a list of the `values`."""
    shape = shape or [len(values)]
    array = kind(*(bound for size in shape for bound in (1, size)))
    for index, value in zip(np.ndindex(*shape), values):
        array.SetValue(*(k + 1 for k in index), value)
    return array
