"""The faces of the solids in a file: closed polysurfaces, or all its loose surfaces."""

import importlib.util
from contextlib import suppress
from dataclasses import replace

import numpy as np

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats.open_edges import why_open
from volparam.formats.rhino.chunks import START
from volparam.formats.rhino.faces import face_of
from volparam.formats.rhino.records import Document, RhinoObject
from volparam.formats.shapes import Contents, Face, SolidSorter, SplineBody, dehomogenised
from volparam.formats.solid_choice import Choice, about_body
from volparam.formats.text import quoted
from volparam.formats.trimming import LEAST_TOLERANCE
from volparam.runtime.children import ChildError, call_in_child
from volparam.runtime.monitor import tick
from volparam.runtime.wording import counted, format_point, install_command
from volparam.spline.arrays import box_of, extent
from volparam.spline.measure import best_plane

_INSTALL = install_command("rhino")
# rhino3dm counts as hung after so many seconds of silence, and so many more for each MB.
_PATIENCE, _PATIENCE_A_MB = 30, 1
_UNITS = {
    "Nanometers": "nm", "Microns": "um", "Millimeters": "mm", "Centimeters": "cm", "Decimeters": "dm",
    "Meters": "m", "Dekameters": "dam", "Hectometers": "hm", "Kilometers": "km", "Megameters": "Mm",
    "Gigameters": "Gm", "Microinches": "uin", "Mils": "mil", "Inches": "in", "Feet": "ft", "Yards": "yd",
    "Miles": "mi", "None": None, "Unset": None, "CustomUnits": "custom unit",
}  # fmt: skip
# These may be solids too, so they are not passed over in silence.
_UNREAD = {"Mesh": "export it as STL", "SubD": "convert it with ToNURBS"}


def _document(data: bytes) -> Document:
    if not data.startswith(START):
        raise InputError("does not start as a Rhino file does; save it again in Rhino")
    if importlib.util.find_spec("rhino3dm") is None:
        raise InputError(f"reading a Rhino file needs rhino3dm; {_INSTALL}")
    patience = _PATIENCE + _PATIENCE_A_MB * len(data) / 2**20
    try:
        document: Document = call_in_child(
            "volparam.formats.rhino.objects.document_of",
            (data,),
            patience,
            lambda news: tick("reading", news),
        )
    except ImportError as error:
        raise InputError(f"rhino3dm does not load ({printable(error)}); {_INSTALL}") from None
    except ChildError as error:
        raise InputError(
            f"rhino3dm {error.how} on it ({printable(error.detail)}), so it is likely damaged; "
            "save it again in Rhino, or export the part as STEP"
        ) from None
    return document


def _contents(objects: list[RhinoObject], tolerance: float) -> Contents:
    contents = Contents()
    records = [(entry, record) for entry in objects for record in entry.faces]
    for entry, record in records:
        label = f"face {len(contents.faces) + 1}" + f" (in {quoted(entry.name)})" * bool(entry.name)
        tick("reading", label)
        changes: list[str] = []
        with about(label):
            face = face_of(label, record, entry.placement, tolerance, changes)
        contents.faces.append(
            replace(face, name=entry.name, marks=(entry.layer, record.colour or entry.colour))
        )
        contents.kinds["trimmed surface" if record.loops else "NURBS surface"] += 1
        contents.changes += [f"{label}: {change}" for change in changes]
    return contents


def _is_solid(entry: RhinoObject) -> bool:
    """Rhino calls a surface that is collapsed to a line closed, too."""
    if not entry.closed or len(entry.faces) > 1:
        return entry.closed
    points = dehomogenised(entry.faces[0].surface.points.reshape(-1, 4))[0]
    return bool(np.isfinite(points).all()) and best_plane(points)[1] > LEAST_TOLERANCE * extent(points)


def _loose_solids(objects: list[RhinoObject], tolerance: float, sort: SolidSorter) -> list[list[RhinoObject]]:
    """The solids that open objects bound together, each as objects of one face. Empty unless all close."""
    singles = [entry._replace(faces=[face]) for entry in objects for face in entry.faces]
    with suppress(InputError):
        if not why_open(faces := _contents(singles, tolerance).faces, tolerance):
            return [[singles[index] for index in own] for own in sort(faces, tolerance)]
    return []


def _described(objects: list[RhinoObject]) -> str:
    nets = [
        face.surface.points.reshape(-1, 4) @ entry.placement.T for entry in objects for face in entry.faces
    ]
    centre = box_of(dehomogenised(np.concatenate(nets))[0]).mean(axis=0)
    return f"{counted(len(nets), 'face')}, around {format_point(centre)}"


def _names(solids: list[list[RhinoObject]]) -> list[str | None]:
    """A solid without a name has that of its layer, unless all are on one."""
    has_layers = len({entry.layer for objects in solids for entry in objects}) > 1
    names = []
    for objects in solids:
        own, layers = {entry.name for entry in objects}, {entry.layer for entry in objects if has_layers}
        candidates = (printable(each.pop().strip()) for each in (own, layers) if len(each) == 1)
        names.append(next(filter(None, candidates), None))
    return names


def _gap(document: Document, objects: list[RhinoObject], faces: list[Face]) -> float:
    """Rhino also joins edges that are further apart than its tolerance, and both faces may be off them."""
    if not objects[0].closed:
        return 0.0
    return max(
        document.tolerance if np.isfinite(document.tolerance) else 0.0, *(2 * face.gap for face in faces)
    )


def _refuse_without_surfaces(document: Document) -> None:
    for kind, remedy in _UNREAD.items():
        if document.others[kind]:
            raise InputError(f"holds no surface, and a {kind} is not read; {remedy} in Rhino")
    if document.hidden:
        raise InputError("all its surfaces are hidden; show the part in Rhino, and save it again")
    raise InputError("holds no surface; give a closed polysurface, or surfaces that close")


def read(data: bytes, tolerance: float, choice: Choice, sort: SolidSorter) -> Contents:
    """The `choice` is among the closed objects, and after them the solids that loose surfaces bound."""
    document = _document(data)
    if not document.objects:
        _refuse_without_surfaces(document)
    changes = [f"ignored {document.others[kind]} × {kind}" for kind in _UNREAD if document.others[kind]]
    if document.hidden:
        changes.append(f"left out {counted(document.hidden, 'hidden object')}")
    solids = [[entry] for entry in document.objects if _is_solid(entry)]
    loose = [entry for entry in document.objects if not _is_solid(entry)]
    if solids and loose:
        if sewn := _loose_solids(loose, tolerance, sort):
            solids += sewn
        else:
            changes.append(
                f"ignored {counted(sum(len(each.faces) for each in loose), 'face')} outside any solid"
            )
    unit = _UNITS.get(document.unit, document.unit.lower())
    if not solids:
        contents = _contents(loose, tolerance)
        return replace(contents, changes=changes + contents.changes, units=unit)
    names, contents = _names(solids), Contents(changes=changes, units=unit, body_count=len(solids))
    indices = choice.indices(names, lambda index: _described(solids[index]))
    limits.check_faces(sum(len(entry.faces) for index in indices for entry in solids[index]))
    for index in indices:
        with about_body(index + 1, names[index], len(indices)):
            own = _contents(solids[index], tolerance)
        gap = _gap(document, solids[index], own.faces)
        contents.bodies.append(SplineBody(index + 1, names[index], own.faces, gap))
        contents.faces += own.faces
        contents.kinds += own.kinds
        contents.changes += own.changes
    return contents
