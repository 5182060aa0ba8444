"""A solid with six four-sided faces that are whole or flat: one patch that keeps their splines exactly."""

from dataclasses import replace

import numpy as np

from volparam.errors import InputError
from volparam.formats.shapes import Face
from volparam.joining.faces.assemble import assemble
from volparam.layouts.blocks.wireframe import Declined
from volparam.patches.model import Model
from volparam.shapes.solid.brep import SAME, CadFace, Solid
from volparam.spline.construct import coons

# Beyond this many control points the faces are close approximations themselves, and a refit is far leaner.
_MOST_POINTS = 4000
# The kinds of face that the other layouts keep exact too.
_ANALYTIC = {"plane", "cylinder", "cone"}


def _as_face(solid: Solid, face: CadFace) -> Face | None:
    """None unless it has four edges, and is flat or its whole surface."""
    if len(face.loops) != 1 or len(uses := face.loops[0]) != 4:
        return None
    if face.normal is not None:
        curves = [(solid.edges[use.edge].curve, use.forward) for use in uses]
        bottom, right, top, left = (curve if forward else curve.reversed(0) for curve, forward in curves)
        return Face(str(face.number), coons([left.reversed(0), right, bottom, top.reversed(0)]), cap=True)
    trimmed = any(np.minimum(use.params, 1 - use.params).max(axis=0).min() > SAME for use in uses)
    return None if trimmed else Face(str(face.number), face.surface)


def six_sided(solid: Solid, tolerance: float) -> Model | Declined:
    if len(solid.faces) != 6 or {face.kind for face in solid.faces} <= _ANALYTIC:
        return Declined("the solid has not six faces, or none that is free-form")
    if len(faces := list(filter(None, (_as_face(solid, face) for face in solid.faces)))) < 6:
        return Declined("a face is trimmed, or has not four edges")
    if max(face.surface.weights.size for face in faces) > _MOST_POINTS / 4:
        return Declined("a face has too many control points")
    try:
        boundary = assemble(faces, tolerance / solid.diagonal)
    except InputError as error:
        return Declined(str(error))
    if (model := boundary.mapping.model).space.size > _MOST_POINTS:
        return Declined("the merged faces have too many control points")
    ids = np.array([[int(side.label) for side in boundary.sides]])
    return Model.of(model.patches, replace(model.topology, boundary_ids=ids))
