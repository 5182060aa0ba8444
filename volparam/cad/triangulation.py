"""Triangles on Open CASCADE's faces, held against the faces' own areas.

Its mesher reports success on triangles that leave most of a cone out, or that flatten a hole or a tube
narrower than its deflection.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.BRepTools import BRepTools
from OCP.IMeshTools import IMeshTools_Parameters
from OCP.TopAbs import TopAbs_FACE, TopAbs_REVERSED
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS

from volparam.cad.shapes import Shape, centre_in_words, parts
from volparam.errors import InputError
from volparam.geometry.triangles import Triangles
from volparam.shapes.solid.brep import DEFLECTION
from volparam.spline.arrays import Array

# In radians, between neighbouring segments or triangles.
_ANGLE = 0.3
# Sound triangles miss under 1% of a face's area, and a strip as wide as their deflection along its edges.
_AREA_SLACK = 0.03
# That strip may be all of a narrow face. Triangles that miss more than this share of it are made again.
_MOST_MISSED = 0.15
# They get these shares of the deflection in turn, and edges down to this share of the diagonal.
_FINER, _SHORTEST = (1.0, 0.2, 0.03), 1e-7


def triangulate(shape: Shape, diagonal: float) -> None:
    """Give the faces triangles, as part of a solid with this `diagonal`."""
    BRepMesh_IncrementalMesh(shape, DEFLECTION * diagonal, False, _ANGLE, False)


def _triangulate_again(shape: Shape, deflection: float, shortest: float) -> None:
    BRepTools.Clean_s(shape, True)
    settings = IMeshTools_Parameters()
    settings.Deflection, settings.Angle, settings.MinSize = deflection, _ANGLE, shortest
    BRepMesh_IncrementalMesh(shape, settings)


def triangulation_of(face: Shape) -> tuple[Any, Array, Array] | None:
    """Open CASCADE's record of a face's triangles, its points (n, 3) and their outward corners (m, 3)."""
    place = TopLoc_Location()
    mesh = BRep_Tool.Triangulation_s(face, place)
    if mesh is None or not mesh.NbTriangles():
        return None
    move = place.Transformation()
    points = np.array([mesh.Node(k + 1).Transformed(move).Coord() for k in range(mesh.NbNodes())])
    corners = np.array([mesh.Triangle(k + 1).Get() for k in range(mesh.NbTriangles())]) - 1
    return mesh, points, corners[:, ::-1] if face.Orientation() == TopAbs_REVERSED else corners


def stored_triangles(shape: Shape) -> Triangles | None:
    """Those that its faces have, if any."""
    found = filter(None, (triangulation_of(TopoDS.Face(face)) for face in parts(shape, TopAbs_FACE)))
    meshes = [Triangles(points, corners) for _, points, corners in found]
    return Triangles.joined(meshes) if meshes else None


def is_covered(face: Shape, area: float, diagonal: float, most_missed: float = 1.0) -> bool:
    """Whether a face's triangles have its `area`, in a solid with this `diagonal`."""
    if (triangles := stored_triangles(face)) is None:
        return False
    slack = _AREA_SLACK * area + DEFLECTION * diagonal * triangles.diagonal
    return bool(abs(triangles.areas.sum() - area) < min(slack, most_missed * area))


def cover(
    solid: Shape, faces: Sequence[Shape], areas: Sequence[float], diagonal: float, scale: float
) -> None:
    """Give a solid triangles that have the `areas` of its `faces`, or refuse the face that they miss."""
    triangulate(solid, diagonal)
    for share in _FINER:
        if all(is_covered(face, area, diagonal, _MOST_MISSED) for face, area in zip(faces, areas)):
            return
        _triangulate_again(solid, share * DEFLECTION * diagonal, _SHORTEST * diagonal)
    for number, (face, area) in enumerate(zip(faces, areas), 1):
        if not is_covered(face, area, diagonal):
            raise InputError(
                f"face {number}, around {centre_in_words(face, scale)}, has no area or cannot be covered "
                "with triangles, as when its edges cross; heal the part in the CAD system"
            )
