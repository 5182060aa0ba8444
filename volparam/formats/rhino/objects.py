"""From a file's bytes to its objects. All that calls rhino3dm is here, as a damaged file can crash it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import rhino3dm

from volparam import limits
from volparam.errors import InputError, printable
from volparam.formats.rhino.chunks import count_objects
from volparam.formats.rhino.records import Document, Nurbs, RhinoFace, RhinoObject, Trim
from volparam.runtime.children import tell_parent
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array

_DAMAGED = "is damaged or cut short; save it again in Rhino"
_BOUNDING_LOOPS = (rhino3dm.BrepLoopType.Outer, rhino3dm.BrepLoopType.Inner)
# Blocks that hold blocks can multiply without end.
_MOST_PLACED = 1_000_000


def _weighted(points: Iterable[Any]) -> Array:
    return np.array([(point.X, point.Y, point.Z, point.W) for point in points])


def _surface(surface: Any) -> Nurbs:
    if (nurbs := surface.ToNurbsSurface()) is None:
        raise InputError(_DAMAGED)
    net, shape = nurbs.Points, (nurbs.Points.CountU, nurbs.Points.CountV)
    points = _weighted(net[index] for index in np.ndindex(shape)).reshape(*shape, 4)
    knots = [np.array(list(along)) for along in (nurbs.KnotsU, nurbs.KnotsV)]
    return Nurbs([nurbs.OrderU - 1, nurbs.OrderV - 1], knots, points)


def _curve(curve: Any) -> Nurbs:
    if (nurbs := curve.ToNurbsCurve()) is None:
        raise InputError(_DAMAGED)
    points = _weighted(nurbs.Points[index] for index in range(len(nurbs.Points)))
    return Nurbs([nurbs.Order - 1], [np.array(list(nurbs.Knots))], points)


def _face(brep: Any, face: Any) -> RhinoFace:
    if face.DuplicateFace(False).IsSurface:
        return RhinoFace(_surface(face), [])
    loops = sorted((loop for loop in face.Loops if loop.LoopType in _BOUNDING_LOOPS), key=_is_hole)
    # A trim without an edge lies at a pole.
    trims = [[trim for trim in loop.Trims if trim.EdgeIndex >= 0] for loop in loops]
    if not trims or not all(trims):
        raise InputError(_DAMAGED)
    edges = [[Trim(_curve(brep.Edges[trim.EdgeIndex]), trim.IsReversed) for trim in loop] for loop in trims]
    return RhinoFace(_surface(face), edges)


def _is_hole(loop: Any) -> bool:
    return bool(loop.LoopType == rhino3dm.BrepLoopType.Inner)


def _faces(geometry: Any) -> tuple[list[RhinoFace], bool]:
    """The faces of a surface, an extrusion or a polysurface, and whether they are a closed solid."""
    if isinstance(geometry, rhino3dm.Extrusion):
        geometry = geometry.ToBrep(True)
    if geometry is None:
        raise InputError(_DAMAGED)
    if isinstance(geometry, rhino3dm.Brep):
        return [_face(geometry, face) for face in geometry.Faces], geometry.IsSolid
    return [RhinoFace(_surface(geometry), [])], geometry.IsSolid


class _Walk:
    """Goes through a file's objects, and those in its blocks, to fill in a `document`."""

    def __init__(self, file: Any) -> None:
        self._file, self._placed, self._face_count = file, 0, 0
        self._layers = {layer.Index: layer for layer in file.Layers}
        self.document = Document(file.Settings.ModelUnitSystem.name, file.Settings.ModelAbsoluteTolerance)

    def _is_hidden(self, attributes: Any) -> bool:
        layer = self._layers.get(attributes.LayerIndex)
        return not attributes.Visible or layer is not None and not layer.Visible

    def _add_block(self, instance: Any, placement: Array, depth: int) -> None:
        block = self._file.InstanceDefinitions.FindId(instance.ParentIdefId)
        if block is None or depth > limits.NESTING:
            raise InputError(_DAMAGED)
        members = [self._file.Objects.FindId(member) for member in block.GetObjectIds()]
        if not members or None in members:
            raise InputError(
                f"the block {printable(block.Name)!r} is linked to another file, which is not read; "
                "embed it, or give that file"
            )
        move = np.array(
            [[getattr(instance.Xform, f"M{row}{column}") for column in range(4)] for row in range(4)]
        )
        for member in members:
            self.add(member, placement @ move, depth + 1)

    def add(self, entry: Any, placement: Array, depth: int = 0) -> None:
        geometry, self._placed = entry.Geometry, self._placed + 1
        limits.check_count(self._placed, _MOST_PLACED, "objects")
        if not isinstance(geometry, rhino3dm.Brep | rhino3dm.Surface | rhino3dm.InstanceReference):
            if not self._is_hidden(entry.Attributes):
                self.document.others[geometry.ObjectType.name if geometry else "unknown object"] += 1
        elif self._is_hidden(entry.Attributes):
            self.document.hidden += 1
        elif isinstance(geometry, rhino3dm.InstanceReference):
            self._add_block(geometry, placement, depth)
        else:
            self._face_count += len(geometry.Faces) if isinstance(geometry, rhino3dm.Brep) else 1
            limits.check_count(self._face_count, limits.SHAPES, "faces")
            tell_parent(f"{self._face_count} faces so far")
            faces, closed = _faces(geometry)
            self.document.objects.append(RhinoObject(entry.Attributes.Name, closed, faces, placement))


def document_of(data: bytes) -> Document:
    if (file := rhino3dm.File3dm.FromByteArray(data)) is None:
        raise InputError(_DAMAGED)
    if (lost := count_objects(data) - len(file.Objects)) > 0:
        raise InputError(
            f"{counted(lost, 'object')} in it cannot be read, being damaged or a plug-in's; "
            "save the part alone with Rhino's Export Selected"
        )
    walk = _Walk(file)
    for entry in file.Objects:
        if not entry.Attributes.IsInstanceDefinitionObject:
            walk.add(entry, np.eye(4))
    return walk.document
