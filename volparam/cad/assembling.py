"""A solid from the faces that were recognised on a mesh.

They come as a STEP file's do: surfaces, with loops of shared edges in space. So the same healing serves,
which adds the curves on the surfaces and the seams.
"""

from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace
from OCP.Geom import (
    Geom_Circle,
    Geom_ConicalSurface,
    Geom_CylindricalSurface,
    Geom_Line,
    Geom_Plane,
    Geom_SphericalSurface,
    Geom_ToroidalSurface,
)
from OCP.gp import gp_Ax2, gp_Ax3, gp_Dir, gp_Pnt
from OCP.ShapeFix import ShapeFix_Shape
from OCP.TopAbs import TopAbs_FACE, TopAbs_FORWARD, TopAbs_REVERSED, TopAbs_SOLID
from OCP.TopoDS import (
    TopoDS_Edge,
    TopoDS_Face,
    TopoDS_Shell,
    TopoDS_Solid,
    TopoDS_Vertex,
    TopoDS_Wire,
)

from volparam.cad.nurbs import PRECISION, SIZE, geometry_of, scaled, trim_through
from volparam.cad.part import Part
from volparam.cad.sewing import ListedSolid
from volparam.cad.shapes import Shape, parts
from volparam.cad.solids import converted
from volparam.errors import InputError
from volparam.geometry.connectivity import joined_by
from volparam.recognition.edges import Circle, MeshEdge
from volparam.recognition.faces import MeshFace, Recognised
from volparam.recognition.freeform import Freeform
from volparam.spline.arrays import Array, groups_of, lengths, unit
from volparam.spline.measure import project
from volparam.spline.tensor import Spline

# Healing may take edges and faces to be this far apart.
_WIDEST_GAP = 2e-3 * SIZE
# A seam this near to a vertex ends there, and does not split off an edge without length.
_SNAP = 1e-6 * SIZE


def _curve(edge: MeshEdge, ends: Array, scale: float) -> tuple[Any, float, float]:
    """With the range of its parameter between the `ends` (2, 3)."""
    if edge.curve is None:
        chord = ends[1] - ends[0]
        return Geom_Line(gp_Pnt(*scale * ends[0]), gp_Dir(*unit(chord))), 0.0, scale * float(lengths(chord))
    if not isinstance(edge.curve, Circle):
        return geometry_of(scaled(edge.curve, scale)), 0.0, 1.0
    centre, axis, radius = edge.curve
    first, last = ends - centre
    sweep = np.arctan2(np.cross(first, last) @ axis, first @ last) % (2 * np.pi)
    frame = gp_Ax2(gp_Pnt(*scale * centre), gp_Dir(*axis), gp_Dir(*unit(first)))
    return Geom_Circle(frame, scale * radius), 0.0, 2 * np.pi if edge.ends[0] == edge.ends[1] else sweep


def _surface(face: MeshFace, scale: float) -> Any:
    if isinstance(given := face.surface, Freeform):
        surface = geometry_of(scaled(given.surface, scale))
        if given.periodic:
            surface.SetUPeriodic()
        return surface
    frame = gp_Ax3(gp_Pnt(*scale * given.origin), gp_Dir(*given.axis), gp_Dir(*unit(face.seam)))
    if given.kind == "plane":
        return Geom_Plane(frame)
    if given.kind == "cone":
        return Geom_ConicalSurface(frame, given.second, scale * given.radius)
    if given.kind == "torus":
        return Geom_ToroidalSurface(frame, scale * given.radius, scale * given.second)
    return (Geom_CylindricalSurface if given.kind == "cylinder" else Geom_SphericalSurface)(
        frame, scale * given.radius
    )


class _Builder:
    def __init__(self, found: Recognised, scale: float) -> None:
        self._builder, self._scale, self._points = BRep_Builder(), scale, found.vertices
        self._vertices = [TopoDS_Vertex() for _ in found.vertices]
        for vertex, point in zip(self._vertices, found.vertices):
            self._builder.MakeVertex(vertex, gp_Pnt(*scale * point), PRECISION)
        self._edges = list(map(self._edge, found.edges))

    def _edge(self, given: MeshEdge) -> Shape:
        curve, *ends = _curve(given, self._points[list(given.ends)], self._scale)
        self._builder.MakeEdge(edge := TopoDS_Edge(), curve, PRECISION)
        self._builder.Range(edge, *ends)
        for vertex, end, way in zip(given.ends, ends, (TopAbs_FORWARD, TopAbs_REVERSED)):
            gap = curve.Value(end).Distance(gp_Pnt(*self._scale * self._points[vertex]))
            self._builder.UpdateVertex(self._vertices[vertex], 2 * gap)
            self._builder.Add(edge, self._vertices[vertex].Oriented(way))
        return edge

    def _trace(self, surface: Spline, edge: Shape, forward: bool, rough: Array) -> Any:
        """An edge's curve in the parameters of a surface. One along the side of those stays on it."""
        curve = BRepAdaptor_Curve(edge)
        shares = np.interp(
            np.linspace(0, len(rough) - 1, max(2 * len(rough) - 1, 9)), range(len(rough)), rough[:, 0]
        )
        start = np.array([np.interp(shares, rough[:, 0], column) for column in rough.T[1:]]).T
        shares, start = (shares, start) if forward else (1 - shares[::-1], start[::-1])
        steps = np.interp(shares, [0, 1], [curve.FirstParameter(), curve.LastParameter()])
        points = np.array([curve.Value(step).Coord() for step in steps]) / self._scale
        params = np.where(np.isin(start, (0, 1)), start, project(surface, points, start.clip(0, 1))[0])
        return trim_through(steps, params)

    def _add_traces(self, face: Shape, freeform: Freeform, uses: list[tuple[int, bool]]) -> None:
        """Healing would project the edges, and may land on the other side of a thin wall."""
        traces: dict[int, list[Any]] = {}
        for (edge, forward), rough in sorted(zip(uses, freeform.traces), key=lambda each: not each[0][1]):
            traces.setdefault(edge, []).append(
                self._trace(freeform.surface, self._edges[edge], forward, rough)
            )
        for edge, curves in traces.items():
            self._builder.UpdateEdge(self._edges[edge], *curves, face, PRECISION)
            self._builder.SameParameter(self._edges[edge], False)

    def face(self, given: MeshFace) -> Shape:
        surface = _surface(given, self._scale)
        if given.loops:
            self._builder.MakeFace(face := TopoDS_Face(), surface, PRECISION)
        else:
            face = BRepBuilderAPI_MakeFace(surface, PRECISION).Face()
        for loop in given.loops:
            self._builder.MakeWire(wire := TopoDS_Wire())
            for edge, forward in loop[:: given.sign]:
                is_forward = forward == (given.sign > 0)
                self._builder.Add(wire, self._edges[edge] if is_forward else self._edges[edge].Reversed())
            wire.Closed(True)
            self._builder.Add(face, wire)
        if isinstance(given.surface, Freeform) and not given.surface.periodic:
            self._add_traces(face, given.surface, [use for loop in given.loops for use in loop])
        return face if given.sign > 0 else face.Reversed()

    def solid(self, faces: list[Shape], shells: list[Array]) -> Shape:
        self._builder.MakeSolid(solid := TopoDS_Solid())
        for members in shells:
            self._builder.MakeShell(shell := TopoDS_Shell())
            for index in members:
                self._builder.Add(shell, faces[index])
            shell.Closed(True)
            self._builder.Add(solid, shell)
        return solid


def _shells(found: Recognised) -> list[Array]:
    """The faces of each."""
    count = len(found.faces)
    links = [
        (k, count + edge) for k, face in enumerate(found.faces) for loop in face.loops for edge, _ in loop
    ]
    return groups_of(joined_by(count + len(found.edges), links)[:count])


def part_of(found: Recognised, ids: list[int], diagonal: float) -> Part:
    """The solid whose faces have these `ids`. The first face of each id has that as its number."""
    builder = _Builder(found, scale := SIZE / diagonal)
    faces = list(map(builder.face, found.faces))
    healer = ShapeFix_Shape(builder.solid(faces, _shells(found)))
    healer.SetPrecision(_SNAP)
    healer.SetMaxTolerance(_WIDEST_GAP)
    healer.Perform()
    if len(solids := parts(healer.Shape(), TopAbs_SOLID)) != 1:
        raise InputError("its faces do not bound one solid")
    pieces = [
        (k, piece)
        for k, face in zip(ids, faces)
        for piece in parts(healer.Context().Apply(face), TopAbs_FACE)
    ]
    firsts = np.unique([number for number, _ in pieces], return_index=True)[1]
    ordered = [pieces[index] for index in np.r_[firsts, np.setdiff1d(np.arange(len(pieces)), firsts)]]
    solid = converted(ListedSolid(solids[0], [piece for _, piece in ordered]), scale, SIZE)
    return Part(solid, None, ids=[number for number, _ in ordered])
