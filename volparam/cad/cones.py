"""Cones that go all the way round, which Open CASCADE's STEP reader often gets wrong.

It projects the edges onto the surface. With rounded numbers, a projection can land on the wrong side of the
period or a little askew, and the face comes out open, without area, or unfit for meshing. Such a face is read
again without its seam edge, which Open CASCADE then makes itself, and with the surface turned about its axis.
No point of the face moves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from OCP.BRepBuilderAPI import BRepBuilderAPI_Copy
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.collections import HArray1_StepShape_FaceBound, HArray1_StepShape_OrientedEdge
from OCP.StepGeom import (
    StepGeom_Axis2Placement3d,
    StepGeom_ConicalSurface,
    StepGeom_CylindricalSurface,
    StepGeom_Direction,
)
from OCP.StepShape import StepShape_EdgeLoop, StepShape_FaceBound, StepShape_FaceSurface, StepShape_VertexLoop
from OCP.TCollection import TCollection_HAsciiString

from volparam.cad.shapes import Shape, area_of, array_of
from volparam.cad.step import faces_made_of
from volparam.cad.triangulation import is_covered, triangulate
from volparam.spline.arrays import Array, lengths

# Whether rounding tips a projection over cannot be foreseen, so the seam is tried at these angles in turn.
SEAM_ANGLES = (0.0, 1.0, -1.0, 2.5, -2.5)

_NO_NAME = TCollection_HAsciiString("")


def _is_sound(face: Shape, diagonal: float) -> bool:
    """Open CASCADE's own check passes some cones that its mesher then fails on."""
    if not BRepCheck_Analyzer(face).IsValid():
        return False
    copy = BRepBuilderAPI_Copy(face, False).Shape()
    triangulate(copy, diagonal)
    return is_covered(copy, area_of(face), diagonal)


def _is_cone(entity: Any) -> bool:
    kinds = StepGeom_ConicalSurface | StepGeom_CylindricalSurface
    return isinstance(entity, StepShape_FaceSurface) and isinstance(entity.FaceGeometry(), kinds)


def broken_cones(reader: Any, diagonal: float) -> list[int]:
    """The entity numbers of the conical and cylindrical faces that a transfer got wrong.

    `diagonal` is that of their solid.
    """
    model = reader.StepModel()
    cones = (number for number in range(1, model.NbEntities() + 1) if _is_cone(model.Value(number)))
    made = {number: faces_made_of(reader, model.Value(number)) for number in cones}
    return [number for number in made if not all(_is_sound(face, diagonal) for face in made[number])]


def _uses(bound: Any) -> list[Any]:
    loop = bound.Bound()
    count = loop.NbEdgeList() if isinstance(loop, StepShape_EdgeLoop) else 0
    return [loop.EdgeListValue(number + 1) for number in range(count)]


def _bound(uses: Sequence[Any], start: Any, like: Any) -> Any:
    """A bound of these edges, or without any, of the vertex `start`, which is then the cone's tip."""
    loop = StepShape_EdgeLoop() if uses else StepShape_VertexLoop()
    loop.Init(_NO_NAME, array_of(HArray1_StepShape_OrientedEdge, uses) if uses else start)
    bound = StepShape_FaceBound()
    bound.Init(_NO_NAME, loop, like.Orientation())
    return bound


def _without_seam(bound: Any) -> list[Any]:
    """The bounds on either side of an edge that this one runs along twice, or else this one."""
    uses = _uses(bound)
    edges = [use.EdgeElement() for use in uses]
    for first, edge in enumerate(edges):
        if edge in edges[first + 1 :]:
            second = edges.index(edge, first + 1)
            return [
                _bound(uses[first + 1 : second], uses[first].EdgeEnd(), bound),
                _bound(uses[second + 1 :] + uses[:first], uses[second].EdgeEnd(), bound),
            ]
    return [bound]


def _place(point: Any) -> Array:
    return np.array([point.CoordinatesValue(axis) for axis in (1, 2, 3)])


def _turned(surface: Any, vertices: Array, angle: float) -> Any:
    """A copy of the surface, with its seam at this `angle` from the outermost of the `vertices` (n, 3)."""
    old = surface.Position()
    axis = np.array([old.Axis().DirectionRatiosValue(k) for k in (1, 2, 3)] if old.HasAxis() else [0, 0, 1.0])
    spokes = np.cross(axis, np.cross(vertices - _place(old.Location()), axis))
    outermost = spokes[lengths(spokes).argmax()]
    spoke = np.cos(angle) * outermost + np.sin(angle) * np.cross(axis, outermost)
    direction, frame, turned = StepGeom_Direction(), StepGeom_Axis2Placement3d(), type(surface)()
    direction.Init3D(_NO_NAME, *(spoke / lengths(spoke)).tolist())
    frame.Init(_NO_NAME, old.Location(), old.HasAxis(), old.Axis(), True, direction)
    slope = [surface.SemiAngle()] if isinstance(surface, StepGeom_ConicalSurface) else []
    turned.Init(_NO_NAME, frame, surface.Radius(), *slope)
    return turned


def mend_cone(face: Any, seam_angle: float) -> None:
    """Rewrite a face of a STEP model before its transfer."""
    given = [face.BoundsValue(number + 1) for number in range(face.NbBounds())]
    bounds = [piece for bound in given for piece in _without_seam(bound)]
    if vertices := [_place(use.EdgeStart().VertexGeometry()) for bound in bounds for use in _uses(bound)]:
        face.SetBounds(array_of(HArray1_StepShape_FaceBound, bounds))
        face.SetFaceGeometry(_turned(face.FaceGeometry(), np.array(vertices), seam_angle))
