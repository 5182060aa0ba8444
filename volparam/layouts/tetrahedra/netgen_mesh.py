"""Netgen's triangles on a solid's faces. This runs in a child process, as `mesher.py` explains."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import Edges
from volparam.layouts.tetrahedra.mesher import corners_of
from volparam.runtime.files import scratch_file
from volparam.spline.arrays import Array

# Segments on an edge, at least. Below 1, a short edge does not make the elements round it small.
_SEGMENTS_AN_EDGE = 0.3
# With more, a face was not meshed.
_MOST_OPEN_EDGES = 8


class Fineness(NamedTuple):
    """Netgen's elements a radius of curvature, its grading, and its elements across a narrow face."""

    per_radius: float
    grading: float
    across_narrows: float


class Skin(NamedTuple):
    """Outward `triangles` (m, 3) of `points` (n, 3), each on one of the `faces` (m,).

    The `segments` (k, 2) along CAD edges need list only those that have the same face on both sides.
    """

    points: Array
    triangles: Array
    faces: Array
    segments: Array


def _halve_twin_edges(shape: Any) -> None:
    """Two edges with the same ends would otherwise become one segment, and the face between them none."""
    by_ends = defaultdict(list)
    for edge in dict.fromkeys(edge for solid in shape.solids for edge in solid.edges):
        by_ends[frozenset(tuple(vertex.p) for vertex in edge.vertices)].append(edge)
    for edge in (edge for twins in by_ends.values() if len(twins) > 1 for edge in twins):
        if edge.mass > 0:
            edge.maxh = edge.mass / 2


def _with_pinholes_closed(skin: Skin) -> Skin:
    """Netgen may give up on the last few triangles of a face, as at a pole. They are cut as a fan."""
    edges = Edges(skin.triangles)
    if not 0 < len(edges.open) <= _MOST_OPEN_EDGES:
        return skin
    starts, ends = edges.starts[edges.open], edges.ends[edges.open]
    holes = components(len(skin.points), starts, ends)[starts]
    apexes = starts[(holes[:, None] == holes).argmax(axis=1)]
    kept = (starts != apexes) & (ends != apexes)
    triangles = np.r_[skin.triangles, np.c_[ends, starts, apexes][kept]]
    return skin._replace(triangles=triangles, faces=np.r_[skin.faces, skin.faces[edges.open[kept] // 3]])


def mesh_faces(native: bytes, face_count: int, fineness: Fineness) -> Skin:
    """Triangles on the faces of a `Solid.native`, in Open CASCADE's unit."""
    from netgen import meshing, occ

    meshing.SetMessageImportance(0)
    with scratch_file("solid.brep", native) as path:
        shape = occ.OCCGeometry(str(path)).shape
    for index, face in enumerate(list(shape.faces)[:face_count]):
        face.name = str(index)
    _halve_twin_edges(shape)
    solids = list(shape.solids)
    mesh = occ.OCCGeometry(occ.Compound(solids) if solids[1:] else solids[0]).GenerateMesh(
        curvaturesafety=fineness.per_radius,
        grading=fineness.grading,
        closeedgefac=fineness.across_narrows or None,
        segmentsperedge=_SEGMENTS_AN_EDGE,
        perfstepsend=meshing.MeshingStep.MESHSURFACE,
        parallel_meshing=False,
    )
    face_of_region = np.array([int(name) for name in mesh.GetRegionNames(dim=2)])
    faces = face_of_region[mesh.Elements2D().NumPy()["index"] - 1]
    triangles, segments = corners_of(mesh.Elements2D(), 3), corners_of(mesh.Elements1D(), 2)
    return _with_pinholes_closed(Skin(np.array(mesh.Coordinates()), triangles, faces, segments))
