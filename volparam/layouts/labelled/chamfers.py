"""The conical chamfers of polygons, as on a nut or the head of a screw.

Such a chamfer does best as part of the walls, with the polygon's edges continued over it. As part of the top
it has the corners of a circle and of a polygon, which do not line up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volparam.geometry.frames import axis_through
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.corners import corners_at_vertices
from volparam.spline.arrays import Array, unit

_POINTS_A_CONE = 24
# A flat runs along the axis if its normal has a cosine below this with that.
_ALONG = 0.1


class Meridian(NamedTuple):
    """The plane through the `axis` (3,) of a conical `face` and a `vertex` (3,), with its `normal` (3,)."""

    face: int
    axis: Array
    vertex: Array
    normal: Array


def meridians_at_corners(solid: Solid) -> Iterator[Meridian]:
    """Those through the vertices at which a cone meets two flats that run along its axis."""
    for vertex, corners in corners_at_vertices(solid).items():
        for corner in (each for each in corners if solid.faces[each.face].kind == "cone"):
            beyond = [solid.faces[solid.across(use)[0]] for use in (corner.arriving, corner.leaving)]
            normals = [face.normal for face in beyond if face.normal is not None]
            if len(normals) < 2 or beyond[0] is beyond[1]:
                continue
            cone, point = solid.faces[corner.face], solid.vertices[vertex]
            centre, axis, _ = axis_through(*cone.frames(cone.spread(_POINTS_A_CONE)))
            if np.abs(np.array(normals) @ axis).max() < _ALONG:
                yield Meridian(corner.face, axis, point, unit(np.cross(axis, point - centre)))
