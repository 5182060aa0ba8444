"""Solids built, written, read and measured by Open CASCADE."""

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepAlgoAPI import BRepAlgoAPI_Common, BRepAlgoAPI_Splitter
from OCP.BRepBuilderAPI import BRepBuilderAPI_Copy, BRepBuilderAPI_MakeVertex, BRepBuilderAPI_NurbsConvert
from OCP.BRepExtrema import BRepExtrema_DistShapeShape
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepGProp import BRepGProp
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeSphere
from OCP.collections import List_TopoDS_Shape
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
from OCP.GProp import GProp_GProps
from OCP.IGESControl import IGESControl_Reader
from OCP.Interface import Interface_Static
from OCP.STEPControl import STEPControl_Reader, STEPControl_Writer
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS, TopoDS_Compound

from sample_inputs import modelled as cad


def _outline_of_arcs(corners, middles):
    return cad.wire(*map(cad.edge, corners, middles, [*corners[1:], corners[0]]))


def _prism_of_arcs(corners, middles):
    return cad.prism(_outline_of_arcs(corners, middles), (2, 1, 15))


def box():
    return BRepPrimAPI_MakeBox(gp_Ax2(gp_Pnt(5, -3, 2), gp_Dir(1, 2, 3)), 10, 20, 15).Shape()


def pipe_sector():
    return cad.revolution(cad.polygon([(10, 0, 0), (20, 0, 0), (17, 0, 12), (11, 0, 14)]), 2.2, cad.UP)


def ring(sweep):
    return cad.revolution(cad.polygon([(10, 0, 0), (20, 0, 1), (20, 0, 12), (10, 0, 14)]), sweep, cad.UP)


def shell_sector(sweep):
    """Between two spheres and two cones."""
    inner, outer = ([(r * np.cos(a), 0, r * np.sin(a)) for a in (-0.3, 0.2, 0.9)] for r in (10, 14))
    runs = [inner, (inner[-1], outer[-1]), outer[::-1], (outer[0], inner[0])]
    return cad.revolution(cad.wire(*(cad.edge(*run) for run in runs)), sweep, cad.UP)


def elbow():
    """Its curved faces are tori."""
    corners, middles = [(10, 0), (20, 0), (20, 10), (10, 10)], [(15, 1), (21, 5), (15, 12), (11, 5)]
    profile = _outline_of_arcs(*([(x, 0, z) for x, z in points] for points in (corners, middles)))
    return cad.revolution(profile, 1.2, cad.UP)


def loft():
    sections = [
        cad.polygon(
            [(radius * np.cos(a), radius * np.sin(a), height) for a in turn + np.array([0, 1.4, 3.2, 4.6])]
        )
        for height, radius, turn in ((0, 10, 0), (15, 7, 0.4), (30, 11, 0.7))
    ]
    return cad.loft(*sections)


def curved_prism():
    return _prism_of_arcs([(0, 0), (20, 0), (22, 12), (0, 10)], [(10, 3), (22, 6), (11, 14), (1, 5)])


def rounded_prism():
    circle = [(7 * np.cos(a), 7 * np.sin(a)) for a in 0.3 + np.arange(8) * np.pi / 4]
    return _prism_of_arcs(circle[::2], circle[1::2])


def cut_patches():
    """B-spline surfaces that overhang their faces."""
    whole = BRepBuilderAPI_NurbsConvert(BRepPrimAPI_MakeBox(10, 20, 15).Shape()).Shape()
    return BRepAlgoAPI_Common(whole, BRepPrimAPI_MakeBox(gp_Pnt(-1, -1, -1), 30, 14, 9).Shape()).Shape()


def read(path):
    reader = STEPControl_Reader() if path.suffix == ".step" else IGESControl_Reader()
    reader.ReadFile(str(path))
    reader.TransferRoots()
    return reader.OneShape()


def volume(shape):
    properties = GProp_GProps()
    BRepGProp.VolumeProperties_s(shape, properties, 1e-10)
    return properties.Mass()


def area(shape):
    """As NURBS, since Open CASCADE does not see the knots of a swept spline."""
    properties = GProp_GProps()
    BRepGProp.SurfaceProperties_s(BRepBuilderAPI_NurbsConvert(shape, True).Shape(), properties, 1e-8)
    return properties.Mass()


def sphere(radius):
    return BRepPrimAPI_MakeSphere(radius).Shape()


def loose_faces(faces):
    builder, compound = BRep_Builder(), TopoDS_Compound()
    builder.MakeCompound(compound)
    for face in faces:
        builder.Add(compound, BRepBuilderAPI_Copy(face).Shape())
    return compound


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


def centre(face):
    properties = GProp_GProps()
    BRepGProp.SurfaceProperties_s(face, properties)
    return properties.CentreOfMass().Coord()


def with_broken_edges(shape, size, height, chamfer=False):
    """With a round or a chamfer on each edge that lies at this z."""
    maker = (BRepFilletAPI_MakeChamfer if chamfer else BRepFilletAPI_MakeFillet)(shape)
    explorer = TopExp_Explorer(shape, TopAbs_EDGE)
    while explorer.More():
        edge, properties = TopoDS.Edge(explorer.Current()), GProp_GProps()
        BRepGProp.LinearProperties_s(edge, properties)
        if abs(properties.CentreOfMass().Z() - height) < 1e-6:
            maker.Add(size, edge)
        explorer.Next()
    return maker.Shape()


def scribed(solid, edges):
    """The solid with its faces split along these edges or wires, which lie on them."""
    arguments, tools, splitter = List_TopoDS_Shape(), List_TopoDS_Shape(), BRepAlgoAPI_Splitter()
    arguments.Append(solid)
    for edge in edges:
        tools.Append(edge)
    splitter.SetArguments(arguments)
    splitter.SetTools(tools)
    splitter.SetFuzzyValue(1e-6)
    splitter.Build()
    return splitter.Shape()


def with_triangles(shape):
    """AP242 text that stores triangles beside the exact faces."""
    BRepMesh_IncrementalMesh(shape, 0.1)
    STEPControl_Writer()  # this registers the settings
    Interface_Static.SetCVal_s("write.step.schema", "AP242DIS")
    Interface_Static.SetCVal_s("write.step.tessellated", "On")
    try:
        return cad.step_text(shape)
    finally:
        Interface_Static.SetCVal_s("write.step.schema", "AP214IS")
        Interface_Static.SetCVal_s("write.step.tessellated", "OnNoBRep")
