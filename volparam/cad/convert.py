"""From Open CASCADE's faces and edges to plain arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve, BRepAdaptor_Curve2d, BRepAdaptor_Surface
from OCP.BRepTools import BRepTools, BRepTools_WireExplorer
from OCP.Geom import Geom_RectangularTrimmedSurface, Geom_TrimmedCurve
from OCP.GeomAbs import GeomAbs_C1, GeomAbs_C2
from OCP.GeomConvert import GeomConvert, GeomConvert_ApproxCurve, GeomConvert_ApproxSurface
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_FORWARD, TopAbs_REVERSED, TopAbs_WIRE
from OCP.TopExp import TopExp
from OCP.TopoDS import TopoDS

from volparam.cad.shapes import Numbering, Shape, kind_of, parts
from volparam.cad.triangulation import triangulate, triangulation_of
from volparam.errors import InputError
from volparam.geometry.triangles import Triangles
from volparam.shapes.solid.brep import CadFace, Edge, Solid, Use
from volparam.spline.arrays import Array, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_KINDS = {
    "Plane": "plane",
    "Cylinder": "cylinder",
    "Cone": "cone",
    "Sphere": "sphere",
    "Torus": "torus",
    "SurfaceOfRevolution": "surface of revolution",
    "SurfaceOfExtrusion": "extruded surface",
    "OffsetSurface": "offset surface",
}
# An offset has no NURBS form. So many spans of this degree replace it, within this share of the diagonal.
_OFFSET_ERROR, _OFFSET_SPANS, _OFFSET_DEGREE = 1e-7, 200, 7
# Open CASCADE fails to convert some whole turns, so they are left open by this share at either end.
_OPENING = 1e-8
_GUIDES_A_FACE, _STEPS_AN_EDGE = 1500, 48
_DOUBT_SHARES = np.linspace(0, 1, 12)


def _basis(degree: int, knots: Any, count: int) -> tuple[KnotVector, list[int]]:
    """The basis, and the numbers of its control points. A periodic one repeats some of its `count`."""
    basis = KnotVector(degree, np.array([knots.Value(k) for k in range(knots.Lower(), knots.Upper() + 1)]))
    return basis, [1 + k % count for k in range(basis.size)]


def _spline_curve(curve: Any, scale: float) -> Spline:
    basis, poles = _basis(curve.Degree(), curve.KnotSequence(), curve.NbPoles())
    points = np.array([curve.Pole(k).Coord() for k in poles]) / scale
    return Spline((basis,), points, np.array([curve.Weight(k) for k in poles])).standard()


def _spline_surface(surface: Any, scale: float) -> Spline:
    first, rows = _basis(surface.UDegree(), surface.UKnotSequence(), surface.NbUPoles())
    second, columns = _basis(surface.VDegree(), surface.VKnotSequence(), surface.NbVPoles())
    points = np.array([[surface.Pole(i, j).Coord() for j in columns] for i in rows]) / scale
    weights = np.array([[surface.Weight(i, j) for j in columns] for i in rows])
    return Spline((first, second), points, weights).standard()


def _points_on(curve: Any, shares: Array) -> Array:
    params = np.interp(shares, [0, 1], [curve.FirstParameter(), curve.LastParameter()])
    return np.array([curve.Value(param).Coord() for param in params])


def area_in_doubt(face: Shape) -> float:
    """A bound on that between a face's edges and their traces on its surface, which may be rough."""
    doubt = 0.0
    for edge in map(TopoDS.Edge, parts(face, TopAbs_EDGE)):
        if not BRep_Tool.Degenerated_s(edge):
            curves = BRepAdaptor_Curve(edge), BRepAdaptor_Curve(edge, TopoDS.Face(face))
            in_space, on_face = (_points_on(curve, _DOUBT_SHARES) for curve in curves)
            doubt += lengths(on_face - in_space).max() * lengths(np.diff(in_space, axis=0)).sum()
    return float(doubt)


class Converter:
    """Converts shapes of this `diagonal`, in which the file's unit is `scale` long. No part is done twice."""

    def __init__(self, diagonal: float, scale: float) -> None:
        self._diagonal, self._scale = diagonal, scale
        self._vertex_numbers, self._edge_numbers, self._face_numbers = Numbering(), Numbering(), Numbering()
        self._vertices: list[Array] = []
        self._edges: list[Edge] = []
        self._faces: list[CadFace] = []

    def _vertex(self, vertex: Shape) -> int:
        number = self._vertex_numbers.Add(vertex) - 1
        if number == len(self._vertices):
            self._vertices.append(np.array(BRep_Tool.Pnt_s(vertex).Coord()) / self._scale)
        return int(number)

    def _edge(self, edge: Shape) -> int:
        if not self._edge_numbers.Contains(edge):
            curve = Geom_TrimmedCurve(BRep_Tool.Curve_s(edge, 0.0, 0.0), *BRep_Tool.Range_s(edge))
            if kind_of(BRepAdaptor_Curve(edge)) == "OffsetCurve":
                error = _OFFSET_ERROR * self._diagonal
                nurbs = GeomConvert_ApproxCurve(
                    curve, error, GeomAbs_C1, _OFFSET_SPANS, _OFFSET_DEGREE
                ).Curve()
            else:
                nurbs = GeomConvert.CurveToBSplineCurve_s(curve)
            ends = self._vertex(TopExp.FirstVertex_s(edge)), self._vertex(TopExp.LastVertex_s(edge))
            self._edges.append(Edge(ends, _spline_curve(nurbs, self._scale)))
        return int(self._edge_numbers.Add(edge)) - 1

    def _surface(self, face: Shape, bounds: Sequence[float]) -> Spline:
        whole = BRep_Tool.Surface_s(face)
        ranges, periodic = np.reshape(bounds, (2, 2)), (whole.IsUPeriodic(), whole.IsVPeriodic())
        for span, limits, closes in zip(ranges, np.reshape(whole.Bounds(), (2, 2)), periodic):
            if not closes:
                span[:] = np.clip(span, *limits)
            elif np.ptp(span) > (1 - _OPENING) * np.ptp(limits):
                span[:] = span[0] + np.array([_OPENING, 1 - _OPENING]) * np.ptp(limits)
        trimmed = Geom_RectangularTrimmedSurface(whole, *ranges.ravel().tolist())
        if kind_of(BRepAdaptor_Surface(face)) != "OffsetSurface":
            return _spline_surface(GeomConvert.SurfaceToBSplineSurface_s(trimmed), self._scale)
        error, degree = _OFFSET_ERROR * self._diagonal, _OFFSET_DEGREE
        close = GeomConvert_ApproxSurface(
            trimmed, error, GeomAbs_C2, GeomAbs_C2, degree, degree, _OFFSET_SPANS, 1
        )
        return _spline_surface(close.Surface(), self._scale)

    def _use(self, edge: Shape, face: Shape, normalised: Callable[[Array], Array]) -> Use:
        in_space, on_face = BRepAdaptor_Curve(edge), BRepAdaptor_Curve2d(edge, face)
        simple = kind_of(in_space) == kind_of(on_face) == "Line"
        shares = np.linspace(0, 1, 2 if simple else _STEPS_AN_EDGE + 1)
        points, params = _points_on(in_space, shares), _points_on(on_face, shares)
        run = np.r_[0, lengths(np.diff(points, axis=0)).cumsum()]
        even = normalised(np.stack([np.interp(shares * run[-1], run, column) for column in params.T], axis=1))
        forward = edge.Orientation() == TopAbs_FORWARD
        return Use(self._edge(edge), forward, even if forward else even[::-1])

    def _loop(self, wire: Shape, face: Shape, normalised: Callable[[Array], Array]) -> list[Use]:
        explorer, uses = BRepTools_WireExplorer(TopoDS.Wire(wire), face), []
        while explorer.More():
            if not BRep_Tool.Degenerated_s(explorer.Current()):
                uses.append(self._use(explorer.Current(), face, normalised))
            explorer.Next()
        return uses

    def _face(self, face: Shape, number: int) -> CadFace:
        """The face, with its u reversed if that makes the surface's normal the face's."""
        inward, bounds = face.Orientation() == TopAbs_REVERSED, BRepTools.UVBounds_s(face)
        low, high = np.reshape(bounds, (2, 2)).T

        def normalised(params: Array) -> Array:
            shares = np.clip((params - low) / (high - low), 0, 1)
            return np.c_[1 - shares[:, 0], shares[:, 1]] if inward else shares

        if not (triangulation := triangulation_of(face)):
            raise InputError(
                f"face {number} has no area, or its edges cross; heal the part in the CAD system"
            )
        mesh, points, corners = triangulation
        triangles = Triangles(points / self._scale, corners, _GUIDES_A_FACE)
        surface = self._surface(face, bounds)
        loops = [self._loop(wire, face, normalised) for wire in parts(face, TopAbs_WIRE)]
        return CadFace(
            number,
            _KINDS.get(kind_of(BRepAdaptor_Surface(face)), "spline surface"),
            surface.reversed(0) if inward else surface,
            [loop for loop in loops if loop],
            triangles,
            normalised(np.array([mesh.UVNode(k + 1).Coord() for k in range(len(points))])),
            float(triangles.areas.sum()),
        )

    def solid(self, cells: Sequence[Shape], number_of: Callable[[Shape], int], meshed: bool = False) -> Solid:
        """Solids that share their common faces, as the cells of one.

        They get triangles unless they are `meshed`. Vertices and edges keep their numbers from call to call,
        so some may be unused.
        """
        listed, places = [], dict[int, int]()
        for cell in cells:
            faces = parts(cell, TopAbs_FACE)
            if not meshed and not all(map(self._face_numbers.Contains, faces)):
                triangulate(cell, self._diagonal)
            cell_faces = []
            for face in faces:
                if not self._face_numbers.Contains(face):
                    self._faces.append(self._face(TopoDS.Face(face), number_of(face)))
                index = self._face_numbers.Add(face) - 1
                outward = face.Orientation() == self._face_numbers.FindKey(index + 1).Orientation()
                cell_faces.append((places.setdefault(index, len(places)), outward))
            listed.append(cell_faces)
        used = [self._faces[index] for index in places]
        return Solid(np.array(self._vertices).reshape(-1, 3), list(self._edges), used, listed)
