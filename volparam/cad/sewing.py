"""From loose faces to the solids that they bound, each with its faces in their given order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepBuilderAPI import BRepBuilderAPI_Sewing
from OCP.BRepClass3d import BRepClass3d_SolidClassifier
from OCP.BRepGProp import BRepGProp
from OCP.GCPnts import GCPnts_TangentialDeflection
from OCP.GProp import GProp_GProps
from OCP.ShapeFix import ShapeFix_Solid
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_IN, TopAbs_OUT, TopAbs_SHELL, TopAbs_VERTEX
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS, TopoDS_Shell, TopoDS_Solid

from volparam.cad.shapes import Numbering, Shape, centre_in_words, compound_of, diagonal_of, parts, volume_of
from volparam.errors import InputError
from volparam.patches.topology import linked_groups
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array, lengths

# Of the diagonal.
_LEAST_TOLERANCE = 1e-9
# So many vertices of a shell tell whether it lies in another.
_PROBES = 8
# The share of an edge at which it is marked. It is no simple fraction, where another face may have a vertex.
_MARK = 0.382
# In radians, between the segments that stand in for an edge.
_POLYLINE_ANGLE = 0.5


class Body(NamedTuple):
    """A `solid`, and its `faces` in the file's order, of which `lost` more did not survive."""

    solid: Shape
    faces: list[Shape]
    lost: int = 0


def _edges_of(face: Shape) -> Iterator[Any]:
    """The curve of each edge that has a length. A seam comes twice."""
    explorer = TopExp_Explorer(face, TopAbs_EDGE)
    while explorer.More():
        if not BRep_Tool.Degenerated_s(edge := TopoDS.Edge(explorer.Current())):
            yield BRepAdaptor_Curve(edge)
        explorer.Next()


def _polyline(curve: Any, deflection: float) -> Array:
    places = GCPnts_TangentialDeflection(curve, _POLYLINE_ANGLE, deflection)
    return np.array([places.Value(number + 1).Coord() for number in range(places.NbPoints())])


def _distances(points: Array, polyline: Array) -> Array:
    """From each point (n, 3) to the polyline (m, 3)."""
    offsets, steps = points[:, None] - polyline[:-1], np.diff(polyline, axis=0)
    along = (offsets * steps).sum(axis=-1) / np.maximum(lengths(steps) ** 2, np.finfo(float).tiny)
    return lengths(offsets - np.clip(along, 0, 1)[..., None] * steps).min(axis=1)


def _borders(faces: Sequence[Shape], reach: float) -> list[set[int]]:
    """One point marks each edge. For each face, the numbers of the marks on its border, seams aside.

    Faces that share a stretch of border thus share marks, however each of them divides it into edges.
    """
    curves = [(number, curve) for number, face in enumerate(faces) for curve in _edges_of(face)]
    marks = np.reshape(
        [
            curve.Value((1 - _MARK) * curve.FirstParameter() + _MARK * curve.LastParameter()).Coord()
            for _, curve in curves
        ],
        (-1, 3),
    )
    borders: list[set[int]] = [set() for _ in faces]
    for number, curve in curves:
        polyline = _polyline(curve, reach / 4)
        in_box = (marks >= polyline.min(axis=0) - reach) & (marks <= polyline.max(axis=0) + reach)
        near = np.flatnonzero(in_box.all(axis=1))
        borders[number] ^= set(near[_distances(marks[near], polyline) <= reach].tolist())
    return borders


def _closed_runs(borders: Sequence[set[int]]) -> list[list[int]] | None:
    """Faces that follow one another and close, as files list them body by body."""
    runs: list[list[int]] = []
    uses: Counter[int] = Counter()
    for face, border in enumerate(borders):
        if not uses:
            runs.append([])
        runs[-1].append(face)
        uses.update(border)
        if any(uses[edge] > 2 for edge in border):
            return None
        if uses.total() == 2 * len(uses):
            uses.clear()
    return None if uses else runs


def _closed_unions(borders: Sequence[set[int]]) -> list[list[int]] | None:
    """For faces in any order: sheets that end where bodies touch, each closed by the smallest others."""
    users: dict[int, list[int]] = {}
    for face, border in enumerate(borders):
        for edge in border:
            users.setdefault(edge, []).append(face)
    links = [(faces[0], faces[1], False) for faces in users.values() if len(faces) == 2]
    labels = linked_groups(len(borders), links).group
    sheets = []
    for label in range(labels.max() + 1):
        faces = np.flatnonzero(labels == label).tolist()
        uses = Counter(edge for face in faces for edge in borders[face])
        sheets.append((faces, {edge for edge, count in uses.items() if count % 2}))
    sheets.sort(key=lambda sheet: len(sheet[0]))
    bodies = []
    while sheets:
        faces, rim = sheets.pop()
        while rim:
            fitting = next((sheet for sheet in sheets if sheet[1] and sheet[1] <= rim), None)
            if fitting is None:
                return None
            sheets.remove(fitting)
            faces, rim = faces + fitting[0], rim - fitting[1]
        bodies.append(sorted(faces))
    return bodies


def _apart(faces: Sequence[Shape], reach: float) -> list[list[int]]:
    """The sets of faces to sew. Bodies that touch along edges must be sewn one by one."""
    borders, together = _borders(faces, reach), [list(range(len(faces)))]
    if max(Counter(edge for border in borders for edge in border).values(), default=0) <= 2:
        return together
    return _closed_runs(borders) or _closed_unions(borders) or together


def _shells(faces: Sequence[Shape], reach: float, tolerance: float, scale: float) -> list[Shape]:
    sewing = BRepBuilderAPI_Sewing(reach)
    sewing.Add(compound_of(faces))
    sewing.Perform()
    if count := sewing.NbFreeEdges():
        raise InputError(
            f"the faces do not close: there is a face on one side only of {counted(count, 'edge')}, such as "
            f"the one around {centre_in_words(sewing.FreeEdge(1), scale)}; add the missing faces, "
            f"or raise --tolerance (now {tolerance:g}) to close a gap"
        )
    builder, shells = BRep_Builder(), parts(sewing.SewedShape(), TopAbs_SHELL)
    in_shells = Numbering()
    for face in parts(compound_of(shells), TopAbs_FACE):
        in_shells.Add(face)
    for face in parts(sewing.SewedShape(), TopAbs_FACE):
        if not in_shells.Contains(face):  # a sphere closes by itself
            builder.MakeShell(shell := TopoDS_Shell())
            builder.Add(shell, face)
            shells.append(shell)
    return shells


def _solid_of(shells: Sequence[Shape]) -> Shape:
    builder, solid = BRep_Builder(), TopoDS_Solid()
    builder.MakeSolid(solid)
    for shell in shells:
        builder.Add(solid, shell)
    return solid


def _facing_out(shell: Shape) -> Shape:
    mender = ShapeFix_Solid(_solid_of([shell]))
    mender.Perform()
    return next(iter(parts(mender.Shape(), TopAbs_SHELL)), shell)


def _lies_in(shell: Shape, solid: Shape, reach: float) -> bool:
    """A body that only touches the solid has no vertex inside it."""
    vertices = parts(shell, TopAbs_VERTEX)
    states = {
        BRepClass3d_SolidClassifier(solid, BRep_Tool.Pnt_s(TopoDS.Vertex(vertex)), reach).State()
        for vertex in vertices[:: 1 + len(vertices) // _PROBES]
    }
    return TopAbs_IN in states and TopAbs_OUT not in states


def _footprints(faces: Sequence[Shape]) -> Array:
    """Each face's centre and the root of its area (n, 4), which sewing and turning leave as they are."""
    rows = []
    for face in faces:
        properties = GProp_GProps()
        BRepGProp.SurfaceProperties_s(face, properties)
        rows.append([*properties.CentreOfMass().Coord(), abs(properties.Mass()) ** 0.5])
    return np.array(rows)


def sewn(shape: Shape, tolerance: float, scale: float) -> list[Body]:
    """The solids that loose faces bound, in the order of their first faces. A shell in another is a void."""
    faces, reach = parts(shape, TopAbs_FACE), max(tolerance, _LEAST_TOLERANCE) * diagonal_of(shape)
    given, shells = _footprints(faces), []
    for chosen in _apart(faces, reach):
        for shell in map(_facing_out, _shells([faces[k] for k in chosen], reach, tolerance, scale)):
            found = _footprints(parts(shell, TopAbs_FACE))
            shells.append((shell, [chosen[lengths(given[chosen] - each).argmin()] for each in found]))
    bodies: list[tuple[list[Shape], list[int]]] = []
    for shell, places in sorted(shells, key=lambda entry: -volume_of(entry[0])):
        around = next((body for body in bodies if _lies_in(shell, _solid_of(body[0]), reach)), None)
        if around:
            around[0].append(shell.Reversed())
            around[1].extend(places)
        else:
            bodies.append(([shell], places))
    lost = len(faces) - sum(len(places) for _, places in bodies)
    ordered = []
    for own_shells, places in sorted(bodies, key=lambda body: min(body[1])):
        solid = _solid_of(own_shells)
        listed = parts(solid, TopAbs_FACE)
        ordered.append(Body(solid, [listed[k] for k in np.argsort(places, kind="stable")], lost))
    return ordered
