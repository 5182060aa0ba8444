"""A solid with six four-sided faces that are whole or flat: one patch that keeps their splines exactly."""

from dataclasses import replace

import numpy as np

from volparam.errors import InputError
from volparam.formats.shapes import Face
from volparam.frontends.faces.assemble import assemble
from volparam.frontends.solid.brep import SAME, CadFace, Solid
from volparam.frontends.solid.layouts.wireframe import Obstacle
from volparam.patches.model import Model
from volparam.spline.construct import coons

# Beyond this many control points the faces are close approximations themselves, and a refit is far leaner.
_MOST_POINTS = 4000
# The kinds of face that the other layouts keep exact too.
_ANALYTIC = {"plane", "cylinder", "cone"}


def _as_face(solid: Solid, face: CadFace) -> Face:
    if len(face.loops) != 1 or len(uses := face.loops[0]) != 4:
        raise Obstacle
    if face.normal is not None:
        curves = [solid.edges[use.edge].curve for use in uses]
        bottom, right, top, left = (own if use.forward else own.reversed(0) for own, use in zip(curves, uses))
        return Face(str(face.number), coons([left.reversed(0), right, bottom, top.reversed(0)]), cap=True)
    if any(np.minimum(use.params, 1 - use.params).max(axis=0).min() > SAME for use in uses):
        raise Obstacle
    return Face(str(face.number), face.surface)


def six_sided(solid: Solid, tolerance: float) -> Model:
    if len(solid.faces) != 6 or {face.kind for face in solid.faces} <= _ANALYTIC:
        raise Obstacle
    faces = [_as_face(solid, face) for face in solid.faces]
    if max(face.surface.weights.size for face in faces) > _MOST_POINTS / 4:
        raise Obstacle
    try:
        boundary = assemble(faces, tolerance / solid.diagonal)
    except InputError:
        raise Obstacle from None
    model = boundary.mapping.model
    if model.space.size > _MOST_POINTS:
        raise Obstacle
    ids = np.array([[int(side.label) for side in boundary.sides]])
    return Model.of(model.patches, replace(model.topology, boundary_ids=ids))
