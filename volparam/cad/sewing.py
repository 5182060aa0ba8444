"""From loose faces to the solids that they bound, each with its faces in their given order."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepBuilderAPI import BRepBuilderAPI_Copy, BRepBuilderAPI_Sewing
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepClass3d import BRepClass3d_SolidClassifier
from OCP.ShapeFix import ShapeFix_Solid
from OCP.TopAbs import TopAbs_FACE, TopAbs_IN, TopAbs_OUT, TopAbs_SHELL, TopAbs_VERTEX
from OCP.TopoDS import TopoDS, TopoDS_Shell, TopoDS_Solid

from volparam.cad.shapes import (
    Numbering,
    Shape,
    centre_in_words,
    compound_of,
    diagonal_of,
    footprints_of,
    parts,
    volume_of,
)
from volparam.cad.touching import faces_by_body
from volparam.errors import InputError
from volparam.formats.open_edges import TIGHTER_SEAMS
from volparam.runtime.wording import counted
from volparam.spline.arrays import lengths

# Of the diagonal.
_LEAST_TOLERANCE = 1e-9
# So many vertices of a shell tell whether it lies in another.
_PROBES = 8


class ListedSolid(NamedTuple):
    """A `solid`, and its `faces` in the file's order.

    Healing has `lost` some more, and the last few are `split_off` from earlier ones.
    If it was sewn, `sources` says which of the loose faces each one was.
    """

    solid: Shape
    faces: list[Shape]
    lost: int = 0
    split_off: int = 0
    sources: Sequence[int] = ()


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


def _reach(shape: Shape, tolerance: float) -> float:
    return max(tolerance, _LEAST_TOLERANCE) * diagonal_of(shape)


def _sewn_within(shape: Shape, sets: list[list[int]], tolerance: float, scale: float) -> list[ListedSolid]:
    """Each of the `sets` of faces is sewn by itself."""
    faces, reach = parts(shape, TopAbs_FACE), _reach(shape, tolerance)
    given, shells = footprints_of(faces), []
    for chosen in sets:
        for shell in map(_facing_out, _shells([faces[k] for k in chosen], reach, tolerance, scale)):
            found = footprints_of(parts(shell, TopAbs_FACE))
            shells.append((shell, [chosen[lengths(given[chosen] - each).argmin()] for each in found]))
    bodies: list[tuple[list[Shape], list[int]]] = []
    for shell, places in sorted(shells, key=lambda entry: -volume_of(entry[0])):
        around = next((body for body in bodies if _lies_in(shell, _solid_of(body[0]), reach)), None)
        if around:
            around[0].append(shell.Reversed())
            around[1].extend(places)
        else:
            bodies.append(([shell], places))
    lost = max(len(faces) - sum(len(places) for _, places in bodies), 0)
    ordered = []
    for body_shells, places in sorted(bodies, key=lambda body: min(body[1])):
        solid = _solid_of(body_shells)
        listed = parts(solid, TopAbs_FACE)
        in_order = [listed[k] for k in np.argsort(places, kind="stable")]
        ordered.append(ListedSolid(solid, in_order, lost, sources=sorted(places)))
    return ordered


def sewn(shape: Shape, tolerance: float, scale: float) -> list[ListedSolid]:
    """The solids that loose faces bound, in the order of their first faces. A shell in another is a void."""
    faces = parts(shape, TopAbs_FACE)
    sets = faces_by_body(faces, _reach(shape, tolerance))
    # The walls of a slit may have been taken for bodies that touch.
    choices = [sets, [list(range(len(faces)))]] if len(sets) > 1 else [sets]
    for tighter, chosen in itertools.product(
        (share for share in TIGHTER_SEAMS if share < tolerance), choices
    ):
        with suppress(InputError):
            # Sewing changes the faces that it is given.
            bodies = _sewn_within(BRepBuilderAPI_Copy(shape).Shape(), chosen, tighter, scale)
            if all(BRepCheck_Analyzer(body.solid).IsValid() for body in bodies):
                return bodies
    return _sewn_within(shape, sets, tolerance, scale)
