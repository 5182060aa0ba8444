"""Small questions about Open CASCADE's shapes. Like all that imports OCP, this runs in the child."""

import io
from typing import Any

import numpy as np
from OCP.Bnd import Bnd_Box
from OCP.BRep import BRep_Builder
from OCP.BRepBndLib import BRepBndLib
from OCP.BRepGProp import BRepGProp
from OCP.BRepTools import BRepTools
from OCP.collections import IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher
from OCP.GProp import GProp_GProps
from OCP.TopExp import TopExp
from OCP.TopoDS import TopoDS_Shape

from volparam.spline.arrays import Array

Shape = Any
Numbering = IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher


def parts(shape: Shape, kind: Any) -> list[Shape]:
    """Its solids, faces or edges, each once and in the file's order."""
    found = Numbering()
    TopExp.MapShapes_s(shape, kind, found)
    return [found.FindKey(number + 1) for number in range(found.Extent())]


def box_of(shape: Shape) -> Array:
    """The lowest and the highest corner (2, 3)."""
    box = Bnd_Box()
    BRepBndLib.AddOptimal_s(shape, box, False, False)
    return np.array([box.CornerMin().Coord(), box.CornerMax().Coord()])


def diagonal_of(shape: Shape) -> float:
    return float(np.linalg.norm(np.diff(box_of(shape), axis=0)))


def volume_of(shape: Shape) -> float:
    """Span by span, as the other rules are up to 3% off on extruded splines."""
    properties = GProp_GProps()
    BRepGProp.VolumePropertiesGK_s(shape, properties, 1e-6, False, True)
    return float(properties.Mass())


def to_bytes(shape: Shape) -> bytes:
    stream = io.BytesIO()
    BRepTools.Write_s(shape, stream)
    return stream.getvalue()


def from_bytes(data: bytes) -> Shape:
    shape = TopoDS_Shape()
    BRepTools.Read_s(shape, io.BytesIO(data), BRep_Builder())
    return shape
