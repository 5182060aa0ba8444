"""A solid from spline faces, so that they can be cut up like a CAD part."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_int, Array2_double, Array2_gp_Pnt
from OCP.Geom import Geom_BSplineCurve, Geom_BSplineSurface
from OCP.gp import gp_Pnt

from volparam.errors import InputError
from volparam.frontends.solid.brep import SAME, Solid
from volparam.frontends.solid.occ.reading import converted
from volparam.frontends.solid.occ.sewing import sewn
from volparam.frontends.solid.occ.shapes import Shape, array_of, compound_of
from volparam.spline.arrays import extent
from volparam.spline.knots import KnotVector
from volparam.spline.measure import best_plane, diagonal
from volparam.spline.tensor import Spline

# Open CASCADE's tolerances are absolute, and suit a part of about this size.
_SIZE = 100.0
_PRECISION = 1e-7


def _knots(basis: KnotVector) -> tuple[Any, Any]:
    values, counts = np.unique(basis.knots, return_counts=True)
    return array_of(Array1_double, values.tolist()), array_of(Array1_int, counts.tolist())


def _geometry(spline: Spline) -> Any:
    is_curve = len(spline.bases) == 1
    points = (gp_Pnt(*point) for point in spline.points.reshape(-1, 3))
    poles = array_of(Array1_gp_Pnt if is_curve else Array2_gp_Pnt, points, spline.shape)
    weights = array_of(
        Array1_double if is_curve else Array2_double, spline.weights.ravel().tolist(), spline.shape
    )
    knots, counts = zip(*map(_knots, spline.bases))
    return (Geom_BSplineCurve if is_curve else Geom_BSplineSurface)(
        poles, weights, *knots, *counts, *spline.degrees
    )


def _face(surface: Spline) -> Shape:
    """A flat face without a seam is made from its outline, as the spline that fills that may fold."""
    left, right, bottom, top = surface.sides()
    seam = any(np.abs(a.points - b.points).max() < SAME * _SIZE for a, b in ((left, right), (bottom, top)))
    if seam or best_plane(surface.points)[1] > _PRECISION:
        return BRepBuilderAPI_MakeFace(_geometry(surface), _PRECISION).Face()
    wire = BRepBuilderAPI_MakeWire()
    for edge in (bottom, right, top.reversed(0), left.reversed(0)):
        if extent(edge.points) > SAME * _SIZE:
            wire.Add(BRepBuilderAPI_MakeEdge(_geometry(edge)).Edge())
    return BRepBuilderAPI_MakeFace(wire.Wire(), True).Face()


def solid_of(surfaces: Sequence[Spline]) -> Solid:
    """The `surfaces` close already. The faces of the solid may come in another order."""
    scale = _SIZE / diagonal(surfaces)
    faces = compound_of(_face(surface.with_points(scale * surface.points)) for surface in surfaces)
    if len(solids := sewn(faces, SAME, scale)) != 1:
        raise InputError("the faces do not bound one solid; drop --layout")
    return converted(solids[0], scale)
