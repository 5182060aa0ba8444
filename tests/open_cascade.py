"""Solids built, written, read and measured by Open CASCADE."""

import numpy as np
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepAlgoAPI import BRepAlgoAPI_Common
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeEdge,
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakePolygon,
    BRepBuilderAPI_MakeVertex,
    BRepBuilderAPI_MakeWire,
    BRepBuilderAPI_NurbsConvert,
)
from OCP.BRepExtrema import BRepExtrema_DistShapeShape
from OCP.BRepGProp import BRepGProp
from OCP.BRepOffsetAPI import BRepOffsetAPI_ThruSections
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakePrism, BRepPrimAPI_MakeRevol
from OCP.GC import GC_MakeArcOfCircle
from OCP.gp import gp_Ax1, gp_Ax2, gp_Dir, gp_Pnt, gp_Vec
from OCP.GProp import GProp_GProps
from OCP.IGESControl import IGESControl_Reader, IGESControl_Writer
from OCP.TopAbs import TopAbs_FACE
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS


def _polygon(corners):
    return BRepBuilderAPI_MakePolygon(*(gp_Pnt(*corner) for corner in corners), True).Wire()


def _face_of_arcs(corners, middles):
    wire = BRepBuilderAPI_MakeWire()
    for points in zip(corners, middles, [*corners[1:], corners[0]]):
        wire.Add(
            BRepBuilderAPI_MakeEdge(GC_MakeArcOfCircle(*(gp_Pnt(*point) for point in points)).Value()).Edge()
        )
    return BRepBuilderAPI_MakeFace(wire.Wire()).Face()


def _prism_of_arcs(corners, middles):
    base = _face_of_arcs(*([(x, y, 0) for x, y in points] for points in (corners, middles)))
    return BRepPrimAPI_MakePrism(base, gp_Vec(2, 1, 15)).Shape()


def box():
    return BRepPrimAPI_MakeBox(gp_Ax2(gp_Pnt(5, -3, 2), gp_Dir(1, 2, 3)), 10, 20, 15).Shape()


def pipe_sector():
    profile = BRepBuilderAPI_MakeFace(_polygon([(10, 0, 0), (20, 0, 0), (17, 0, 12), (11, 0, 14)])).Face()
    return _revolved(profile, 2.2)


def _revolved(profile, sweep):
    return BRepPrimAPI_MakeRevol(profile, gp_Ax1(gp_Pnt(0, 0, 0), gp_Dir(0, 0, 1)), sweep).Shape()


def ring(sweep):
    return _revolved(
        BRepBuilderAPI_MakeFace(_polygon([(10, 0, 0), (20, 0, 1), (20, 0, 12), (10, 0, 14)])).Face(), sweep
    )


def shell_sector(sweep):
    """Between two spheres and two cones."""
    inner, outer = ([gp_Pnt(r * np.cos(a), 0, r * np.sin(a)) for a in (-0.3, 0.2, 0.9)] for r in (10, 14))
    wire = BRepBuilderAPI_MakeWire()
    for arc, following in ((inner, outer[-1]), (outer[::-1], inner[0])):
        wire.Add(BRepBuilderAPI_MakeEdge(GC_MakeArcOfCircle(*arc).Value()).Edge())
        wire.Add(BRepBuilderAPI_MakeEdge(arc[-1], following).Edge())
    return _revolved(BRepBuilderAPI_MakeFace(wire.Wire()).Face(), sweep)


def elbow():
    """Its curved faces are tori."""
    corners, middles = [(10, 0), (20, 0), (20, 10), (10, 10)], [(15, 1), (21, 5), (15, 12), (11, 5)]
    profile = _face_of_arcs(*([(x, 0, z) for x, z in points] for points in (corners, middles)))
    return _revolved(profile, 1.2)


def loft():
    sections = BRepOffsetAPI_ThruSections(True)
    for height, radius, turn in ((0, 10, 0), (15, 7, 0.4), (30, 11, 0.7)):
        angles = turn + np.array([0, 1.4, 3.2, 4.6])
        sections.AddWire(_polygon([(radius * np.cos(a), radius * np.sin(a), height) for a in angles]))
    return sections.Shape()


def curved_prism():
    return _prism_of_arcs([(0, 0), (20, 0), (22, 12), (0, 10)], [(10, 3), (22, 6), (11, 14), (1, 5)])


def rounded_prism():
    circle = [(7 * np.cos(a), 7 * np.sin(a)) for a in 0.3 + np.arange(8) * np.pi / 4]
    return _prism_of_arcs(circle[::2], circle[1::2])


def cut_patches():
    """B-spline surfaces that overhang their faces."""
    whole = BRepBuilderAPI_NurbsConvert(BRepPrimAPI_MakeBox(10, 20, 15).Shape()).Shape()
    return BRepAlgoAPI_Common(whole, BRepPrimAPI_MakeBox(gp_Pnt(-1, -1, -1), 30, 14, 9).Shape()).Shape()


def write(shape, path, as_solid):
    writer = IGESControl_Writer("MM", int(as_solid))
    writer.AddShape(shape)
    writer.ComputeModel()
    assert writer.Write(str(path))


def read(path):
    reader = IGESControl_Reader()
    reader.ReadFile(str(path))
    reader.TransferRoots()
    return reader.OneShape()


def volume(shape):
    properties = GProp_GProps()
    BRepGProp.VolumeProperties_s(shape, properties, 1e-10)
    return properties.Mass()


def faces(shape):
    explorer = TopExp_Explorer(shape, TopAbs_FACE)
    while explorer.More():
        yield TopoDS.Face(explorer.Current())
        explorer.Next()


def distances(shape, points):
    """From each point to the nearest face."""
    vertices = [BRepBuilderAPI_MakeVertex(gp_Pnt(*point)).Vertex() for point in points]
    return np.array(
        [
            min(BRepExtrema_DistShapeShape(vertex, face).Value() for face in faces(shape))
            for vertex in vertices
        ]
    )


def face_points(shape, shares):
    """Per face, the points at these shares (n, 2) of its parameter ranges."""
    for surface in map(BRepAdaptor_Surface, faces(shape)):
        start = np.array([surface.FirstUParameter(), surface.FirstVParameter()])
        end = np.array([surface.LastUParameter(), surface.LastVParameter()])
        yield np.array([surface.Value(*params).Coord() for params in start + shares * (end - start)])
