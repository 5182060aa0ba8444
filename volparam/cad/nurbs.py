"""Splines as Open CASCADE's geometry."""

from typing import Any

import numpy as np
from OCP.collections import (
    Array1_double,
    Array1_gp_Pnt,
    Array1_gp_Pnt2d,
    Array1_int,
    Array2_double,
    Array2_gp_Pnt,
)
from OCP.Geom import Geom_BSplineCurve, Geom_BSplineSurface
from OCP.Geom2d import Geom2d_BSplineCurve
from OCP.gp import gp_Pnt, gp_Pnt2d

from volparam.cad.shapes import array_of
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# Open CASCADE's tolerances are absolute, and suit a part of about this size.
SIZE, PRECISION = 100.0, 1e-7


def scaled(spline: Spline, scale: float) -> Spline:
    return spline.with_points(scale * spline.points)


def _knots(basis: KnotVector) -> tuple[Any, Any]:
    values, counts = np.unique(basis.knots, return_counts=True)
    return array_of(Array1_double, values.tolist()), array_of(Array1_int, counts.tolist())


def geometry_of(spline: Spline) -> Any:
    """A curve or a surface."""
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


def trim_through(steps: Array, params: Array) -> Any:
    """The cubic in a surface's parameters that passes the `params` (n, 2) at these `steps` (n,)."""
    from scipy.interpolate import make_interp_spline

    curve = make_interp_spline(steps, params)
    poles = array_of(Array1_gp_Pnt2d, [gp_Pnt2d(*point) for point in curve.c])
    return Geom2d_BSplineCurve(poles, *_knots(KnotVector(curve.k, curve.t)), curve.k)
