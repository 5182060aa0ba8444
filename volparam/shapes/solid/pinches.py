"""Giving a width to the places where a ledge is pinched to a point.

A round hole that just touches the sides of a square one, or a chamfer that just touches the flats of a nut,
leaves two cusps back to back. Their vertex becomes two, a little apart, with a short edge between them.
The ledge then runs through, and takes cells that are thin but square.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.shapes.solid.brep import CadFace, Edge, Solid, Use
from volparam.shapes.solid.corners import CUSP_ANGLE, Corner, corners_at_vertices
from volparam.shapes.solid.offsets import offset
from volparam.spline.arrays import Array, lengths, unit
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# An edge moves by at most this share of its length.
_OF_LENGTH = 0.01


class Pinch(NamedTuple):
    """Two `cusps` at a `vertex`, each with the `walls` that follow it round the vertex, up to the other.

    The edges of the first walls move by the `shift` (3,), and those of the second as far the other way.
    """

    vertex: int
    cusps: tuple[Corner, Corner]
    walls: tuple[list[Corner], list[Corner]]
    shift: Array


def _pinch_at(solid: Solid, vertex: int, corners: list[Corner], reaches: Array) -> Pinch | None:
    cusps = [corner for corner in corners if corner.is_cusp]
    if len(cusps) != 2 or any(solid.junctions[corner.leaving.edge] for corner in corners):
        return None
    by_arrival = {(corner.arriving.edge, corner.arriving.forward): corner for corner in corners}
    walls: tuple[list[Corner], list[Corner]] = [], []
    for corner, own in zip(cusps, walls):
        while not (corner := by_arrival[corner.leaving.edge, not corner.leaving.forward]).is_cusp:
            own.append(corner)
    faces = [{corner.face for corner in group} for group in (cusps, *walls)]
    if len(corners) != 2 + sum(map(len, walls)) or sum(map(len, faces)) > len(set.union(*faces)):
        return None
    normals = [solid.faces[cusp.face].heights(solid.vertices[[vertex]])[1][0] for cusp in cusps]
    outward = [np.cross(cusp.way_out, normal) for cusp, normal in zip(cusps, normals)]
    if min(normals[0] @ normals[1], -outward[0] @ outward[1]) < np.cos(CUSP_ANGLE):
        return None
    shortest = min(solid.edges[corner.leaving.edge].length for corner in corners)
    reach = min(reaches[list(set.union(*faces))].min(), _OF_LENGTH * shortest)
    return Pinch(vertex, (cusps[0], cusps[1]), walls, reach * unit(outward[0] - outward[1]))


def pinches_of(solid: Solid, reaches: Array) -> list[Pinch]:
    """Each moves its edges no further than the `reaches` (faces,) of its faces."""
    found = (_pinch_at(solid, *each, reaches) for each in corners_at_vertices(solid).items())
    return list(filter(None, found))


def _moved(edge: Edge, face: CadFace, end: int, vertex: int, shift: Array) -> Edge:
    """With one `end` at a new `vertex`."""
    ends = (edge.ends[0], vertex) if end else (vertex, edge.ends[1])
    return Edge(ends, offset(edge.curve, face, end, shift))


def _points_at(face: CadFace, point: Array) -> Array:
    """A mask of the corners of its triangles that are a vertex. On a seam there are two."""
    distances = lengths(face.triangles.points - point)
    return distances <= distances.min() + 1e-9 * face.triangles.diagonal


def _blunted(face: CadFace, cusp: Corner, tip: Array, ends: Array, across: Use) -> CadFace:
    """With the edge `across` in place of the `tip` (3,) of a cusp. The loop runs along it between `ends`."""
    points, corners = face.triangles.points, face.triangles.faces.copy()
    is_tip = _points_at(face, tip)[corners]
    is_tip &= ((points[corners].mean(axis=1) - tip) @ cusp.way_out > 0)[:, None]
    rows, places = np.nonzero(is_tip)
    # The tip's triangles go to the edge that leaves, and one more reaches to the edge that arrives.
    last = np.setdiff1d(corners[rows, places - 1], corners[rows, places - 2])[:1]
    params = face.params[corners[is_tip][:1]].repeat(2, axis=0)
    corners[is_tip] = len(points) + 1
    triangles = Triangles(np.r_[points, ends], np.r_[corners, [np.r_[len(points), len(points) + 1, last]]])

    def with_edge(loop: list[Use]) -> Iterator[Use]:
        for use in loop:
            yield from (across, use) if use is cusp.leaving else (use,)

    loops = [list(with_edge(loop)) for loop in face.loops]
    return replace(face, loops=loops, triangles=triangles, params=np.r_[face.params, params])


def opened(solid: Solid, pinches: list[Pinch]) -> Solid:
    """Its faces and edges keep their indices. Each pinch adds a vertex and an edge."""
    vertices, edges, faces = list(solid.vertices), list(solid.edges), list(solid.faces)
    for pinch in pinches:
        tip, numbers = solid.vertices[pinch.vertex], (pinch.vertex, len(vertices))
        shifts = np.array([pinch.shift, -pinch.shift])
        vertices[pinch.vertex] = tip + shifts[0]
        vertices.append(tip + shifts[1])
        for side, (cusp, walls, shift) in enumerate(zip(pinch.cusps, pinch.walls, shifts)):
            for corner in (cusp, *walls):
                edge, end = corner.leaving.edge, int(not corner.leaving.forward)
                edges[edge] = _moved(edges[edge], solid.faces[corner.face], end, numbers[side], shift)
            for wall in {corner.face for corner in walls}:
                mesh = faces[wall].triangles
                points = np.where(_points_at(faces[wall], tip)[:, None], tip + shift, mesh.points)
                faces[wall] = replace(faces[wall], triangles=Triangles(points, mesh.faces))
            across = Use(len(edges), bool(side), cusp.leaving.params[[0, 0]])
            faces[cusp.face] = _blunted(
                faces[cusp.face], cusp, tip, np.array([tip - shift, tip + shift]), across
            )
        edges.append(Edge(numbers, Spline.polynomial([KnotVector.clamped(1)], tip + shifts)))
    return replace(solid, vertices=np.array(vertices), edges=edges, faces=faces) if pinches else solid
