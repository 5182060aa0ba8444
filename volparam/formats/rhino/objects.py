"""From a file's bytes to its objects. All that calls rhino3dm is here, as a damaged file can crash it."""

import base64
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import rhino3dm

from volparam import limits
from volparam.errors import InputError, printable
from volparam.formats.marks import colour_mark
from volparam.formats.rhino import chunks
from volparam.formats.rhino.records import REBUILD, Document, Nurbs, RhinoFace, RhinoObject, Trim
from volparam.runtime.children import tell_parent
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array

_DAMAGED = "is damaged or cut short; save it again in Rhino"
_BOUNDING_LOOPS = (rhino3dm.BrepLoopType.Outer, rhino3dm.BrepLoopType.Inner)
# Blocks that hold blocks can multiply without end.
_MOST_PLACED = 1_000_000
# A trim is interpolated in so many steps where its surface is no NURBS.
_TRACE_STEPS = 96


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


def _in_nurbs_form(face: Any, trace: Any) -> Nurbs:
    """A trace in the parameters of the face's NURBS form. Those of a revolved surface are not its angles."""
    from scipy.interpolate import make_interp_spline

    exact = _curve(trace)
    if face.UnderlyingSurface().__class__ is rhino3dm.NurbsSurface:
        return exact
    steps = np.linspace(trace.Domain.T0, trace.Domain.T1, _TRACE_STEPS + 1)
    given = np.array([(point.X, point.Y) for point in map(trace.PointAt, steps.tolist())])
    params = np.array([face.GetNurbsFormParameterFromSurfaceParameter(*pair)[1:] for pair in given.tolist()])
    if np.allclose(params, given, rtol=0, atol=1e-12 * np.abs(given).max()):
        return exact
    curve = make_interp_spline(steps, np.c_[params, 0 * steps, 0 * steps + 1])
    return Nurbs([3], [curve.t[1:-1]], curve.c)


class _Trims:
    """Those of a B-rep. rhino3dm gives them only in the bytes of its `Encode`."""

    def __init__(self, brep: Any) -> None:
        self._brep, self._encoded = brep, brep.Encode()
        arrays = chunks.BrepArrays.of(memoryview(base64.b64decode(self._encoded["data"])))
        self._traces, self._trims = chunks.objects_in(arrays.traces), chunks.trims_in(arrays.trims)
        self._loops = chunks.index_lists_in(arrays.loops, chunks.AFTER_A_LOOP)
        self._faces = chunks.index_lists_in(arrays.faces, chunks.AFTER_A_FACE)

    def _trim(self, face: Any, index: int) -> Trim:
        record = self._trims[index]
        data = base64.b64encode(self._traces[record["trace"]]).decode()
        if min(index, record["trace"]) < 0 or not data:
            raise IndexError
        trace = rhino3dm.CommonObject.Decode(self._encoded | {"data": data})
        if record["stretch"].tolist() != [trace.Domain.T0, trace.Domain.T1]:
            trace = trace.Trim(*record["stretch"].tolist())
        if record["backward"]:
            trace.Reverse()
        curve = _curve(self._brep.Edges[int(record["edge"])]) if record["edge"] >= 0 else None
        return Trim(curve, bool(record["against"]), _in_nurbs_form(face, trace))

    def of_face(self, index: int) -> list[list[Trim]]:
        """Its loops, the outer one first."""
        face = self._brep.Faces[index]
        kinds = [loop.LoopType for loop in face.Loops]
        loops = [
            own for kind in _BOUNDING_LOOPS for own, its in zip(self._faces[index], kinds) if its == kind
        ]
        return [[self._trim(face, trim) for trim in self._loops[loop].tolist()] for loop in loops]


def _brep_faces(brep: Any) -> list[RhinoFace]:
    trims, faces = cache(lambda: _Trims(brep)), []
    for index, face in enumerate(brep.Faces):
        if face.DuplicateFace(False).IsSurface:
            faces.append(RhinoFace(_surface(face), []))
            continue
        loops = []
        with suppress(AttributeError, IndexError, TypeError, ValueError):
            loops = trims().of_face(index)
        if not loops or not all(any(trim.curve for trim in loop) for loop in loops):
            raise InputError(f"face {index + 1} of a polysurface has a damaged trim; {REBUILD}")
        faces.append(RhinoFace(_surface(face), loops))
    return faces


def _colour(attributes: Any) -> str:
    """An object's own. That of its layer would only repeat the layer."""
    is_own = attributes.ColorSource == rhino3dm.ObjectColorSource.ColorFromObject
    return colour_mark(np.divide(attributes.ObjectColor[:3], 255)) if is_own else ""


def _faces(geometry: Any) -> tuple[list[RhinoFace], bool]:
    """The faces of a surface, an extrusion or a polysurface, and whether they are a closed solid."""
    if isinstance(geometry, rhino3dm.Extrusion):
        geometry = geometry.ToBrep(True)
    if geometry is None:
        raise InputError(_DAMAGED)
    if isinstance(geometry, rhino3dm.Brep):
        return _brep_faces(geometry), geometry.IsSolid
    return [RhinoFace(_surface(geometry), [])], geometry.IsSolid


class _Walk:
    """Goes through a file's objects, and those in its blocks, to fill in a `document`."""

    def __init__(self, file: Any, records: dict[Any, memoryview]) -> None:
        """The `records` of its objects go by their ids, if they can hold the colours of faces."""
        self._records = records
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
            attributes = entry.Attributes
            if isinstance(geometry, rhino3dm.Brep) and attributes.Id in self._records:
                colours = chunks.face_colours(self._records[attributes.Id])
                for index, colour in enumerate(colours):
                    faces[index] = faces[index]._replace(
                        colour=colour_mark(np.divide(colour, 255)) if colour else ""
                    )
            layer = self._layers.get(attributes.LayerIndex)
            marks = layer.Name if layer else "", _colour(attributes)
            self.document.objects.append(RhinoObject(attributes.Name, closed, faces, placement, *marks))


def document_of(data: bytes) -> Document:
    if (file := rhino3dm.File3dm.FromByteArray(data)) is None:
        raise InputError(_DAMAGED)
    records = chunks.object_records(data)
    if (lost := len(records) - len(file.Objects)) > 0:
        raise InputError(
            f"{counted(lost, 'object')} in it cannot be read, being damaged or a plug-in's; "
            "save the part alone with Rhino's Export Selected"
        )
    ids = [entry.Attributes.Id for entry in file.Objects]
    walk = _Walk(file, dict(zip(ids, records)) if chunks.version_of(data) >= chunks.COLOURS_VERSION else {})
    for entry in file.Objects:
        if not entry.Attributes.IsInstanceDefinitionObject:
            walk.add(entry, np.eye(4))
    return walk.document
