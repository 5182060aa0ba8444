"""Giving an angle to the cusps of a solid's faces.

A face that runs out at a tangent forces det J = 0 there. Within a tolerance δ, one patch can open it to only
2 sqrt(δ κ), for a curvature κ. But over a very short way the two edges can part at any angle. So each gets
a kink close to the vertex, and a tiny cell goes between those.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.corners import corners_at_vertices
from volparam.shapes.solid.offsets import offset
from volparam.spline.arrays import Array, lengths

# In radians. It leaves a scaled Jacobian of 0.1 if the third edge leans by 60°.
_ANGLE = 0.2
# A kink is no further along its edge than this share.
_OF_LENGTH = 0.02


class Tip(NamedTuple):
    """A former cusp at a `vertex`, between two `edges`. Each has its kink at one of the vertices `kinks`."""

    vertex: int
    edges: tuple[int, ...]
    kinks: tuple[int, ...]


def with_tips(solid: Solid, reaches: Array) -> tuple[Solid, list[Tip]]:
    """Edges move no further than the `reaches` (faces,) of their faces. Only vertices are added."""
    vertices, edges, tips = list(solid.vertices), list(solid.edges), []
    for vertex, corners in corners_at_vertices(solid).items():
        if len(cusps := [corner for corner in corners if corner.is_cusp]) != 1:
            continue
        (cusp,) = cusps
        face, uses = solid.faces[cusp.face], (cusp.leaving, cusp.arriving)
        if cusp.leaving.edge == cusp.arriving.edge:
            continue
        shortest = min(solid.edges[use.edge].length for use in uses)
        reach = min(reaches[[corner.face for corner in corners]].min(), _OF_LENGTH * shortest * _ANGLE / 2)
        outward = np.cross(cusp.way_out, face.heights(solid.vertices[[vertex]])[1][0])
        for use, sign in zip(uses, (1, -1)):
            edge, end = edges[use.edge], int(use.forward == (sign < 0))
            speed = float(lengths(edge.curve.at(np.full((1, 1), float(end)))[1][0, 0]))
            rise = min(2 * reach / _ANGLE / max(speed, 1e-300), _OF_LENGTH)
            edges[use.edge] = replace(edge, curve=offset(edge.curve, face, end, sign * reach * outward, rise))
            vertices.append(edges[use.edge].curve.grid([np.array([abs(end - rise)])])[0])
        tips.append(Tip(vertex, tuple(use.edge for use in uses), (len(vertices) - 2, len(vertices) - 1)))
    return replace(solid, vertices=np.array(vertices), edges=edges) if tips else solid, tips
