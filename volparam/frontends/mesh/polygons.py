"""Flat polygons that are not convex. A fan would fold over in them, so they are cut by ear clipping."""

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.frames import flattened, frame_about
from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, unit

# Triangles lie in one plane if their unit normals' cross product is shorter than this.
_COPLANAR = 1e-3
# Ear clipping takes a time that is cubic in the corners at worst.
_MOST_CORNERS = 2000


def _is_ear(ring: Array, corner: int) -> bool:
    """Whether an anticlockwise polygon (n,) can lose the triangle at this corner."""
    ring = np.roll(ring, 1 - corner)
    sides = np.roll(ring[:3], -1) - ring[:3]
    inside = (((ring[3:, None] - ring[:3]) * sides.conj()).imag >= 0).all(axis=1)
    return bool((sides[1] * sides[0].conj()).imag > 1e-9 * abs(sides[0] * sides[1]) and not inside.any())


def _ears(ring: Array) -> Array | None:
    """Triangles (n - 2, 3) of an anticlockwise polygon (n,), or None if it crosses itself."""
    left, triangles = list(range(len(ring))), []
    while len(left) > 3:
        tick("cutting a polygon into triangles")
        if (ear := next((k for k in range(len(left)) if _is_ear(ring[left], k)), None)) is None:
            return None
        triangles.append([left[ear - 1], left[ear], left[(ear + 1) % len(left)]])
        left = left[ear + 1 :] + left[:ear]
    return np.array([*triangles, left])


def _recut(mesh: Triangles, rows: Array) -> Array | None:
    """Other triangles within the outline of these, if that is one loop."""
    edges = Triangles(mesh.points, mesh.faces[rows]).edges
    following = dict(zip(edges.starts[edges.open].tolist(), edges.ends[edges.open].tolist()))
    if not 3 <= len(following) == len(edges.open) <= _MOST_CORNERS:
        return None
    loop = [next(iter(following))]
    while loop[-1] in following:
        loop.append(following.pop(loop[-1]))
    if following or loop.pop() != loop[0]:
        return None
    normal, points = unit(mesh.doubled_areas[rows].sum(axis=0)), mesh.points[loop]
    ears = _ears(flattened(points, points[0], frame_about(normal, points[1] - points[0])))
    return None if ears is None else np.array(loop)[ears]


def with_polygons_unfolded(mesh: Triangles) -> Triangles:
    """For a labelled mesh whose triangles are turned alike."""
    assert mesh.labels is not None
    pairs, normals = mesh.edges.pairs // 3, unit(mesh.doubled_areas)
    flat = lengths(np.cross(*normals[pairs])) < _COPLANAR
    flat &= mesh.labels[pairs[0]] == mesh.labels[pairs[1]]
    if not (folded := flat & (np.einsum("nc,nc->n", *normals[pairs]) < 0)).any():
        return mesh
    flat &= mesh.areas[pairs].min(axis=0) > 0
    polygons, kept, parts = components(len(normals), *pairs[:, flat]), np.ones(len(normals), dtype=bool), []
    for polygon in np.unique(polygons[pairs[0, folded]]).tolist():
        if (faces := _recut(mesh, rows := np.flatnonzero(polygons == polygon))) is not None:
            parts.append(np.c_[faces, np.full(len(faces), mesh.labels[rows[0]])])
            kept[rows] = False
    table = np.concatenate([np.c_[mesh.faces, mesh.labels][kept], *parts])
    return Triangles(mesh.points, table[:, :3].copy(), labels=table[:, 3]).part()
