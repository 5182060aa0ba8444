"""What the layouts need to know of a mesh's shape: how thick it is, and how wide its gaps are.

From each vertex, one ray goes inward and one outward to the next wall. The first one's length is the shape
diameter. Both also serve as chords, which tie the walls together while the mesh is bent.
"""

from functools import cached_property

import numpy as np

from volparam.geometry.links import Links, edge_links
from volparam.geometry.ray_kernels import first_hits
from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.shapes.mesh.crossing import separated
from volparam.shapes.mesh.remeshing import remeshed
from volparam.spline.arrays import Array, batches, lengths, unit

INWARD, OUTWARD = 0, 1
_RAYS_AT_ONCE = 1000
# A stand-in for a mesh stays within the first of these shares of its diagonal that takes at most so many
# triangles. A rough scan needs the later ones. Its edges are no longer than those of so many squares.
_ERRORS, _MOST_TRIANGLES, _SQUARES = (1e-3, 2e-3, 3e-3, 5e-3), 12_000, 1500
# Walls of the stand-in that cross are drawn apart by up to so many such errors.
_SEPARATION = 4
# Thicknesses count as within these shares of the diagonal, and are smoothed over this share.
_THINNEST, _THICKEST, _THICKNESS_BLUR = 0.012, 0.2, 0.012
# Chords through the air count up to this share of the diagonal, and with this share of the solid's weight.
_WIDEST_GAP, _AIR = 0.08, 0.25
# Only every so-manyth vertex has a chord, unless it is short. More would fill the factorised matrices.
_CHORD_STRIDE, _SHORT = 5, 0.02
# A chord must meet its wall within the angle of this cosine, or it only cuts a corner.
_OPPOSITE = 0.5


def _first_walls(mesh: Triangles) -> tuple[Array, Array]:
    """From each vertex, `INWARD` and `OUTWARD`: how far (n, 2) the next wall is, if any, and its triangle."""
    points, normals, corners = mesh.points.copy(), mesh.vertex_normals, mesh.points[mesh.faces]
    centres = corners.mean(axis=1)
    balls = np.r_[centres.T, [lengths(corners - centres[:, None]).max(axis=1) ** 2]].copy()
    spans, hits = np.full((len(points), 2), np.inf), np.zeros((len(points), 2), dtype=np.intp)

    def follow(rays: slice) -> None:
        tick("measuring the mesh's shape")
        first_hits(points[rays], normals[rays], corners, balls, hits[rays], spans[rays])

    parallel_map(follow, batches(len(points), _RAYS_AT_ONCE))
    return spans, hits


class Thickness:
    """A `mesh` with fair triangles, its edges as links, and how thick it is.

    `spans` (n, 2) lead from each vertex to a wall that faces it, and are infinite where none does.
    """

    def __init__(self, mesh: Triangles) -> None:
        self.mesh, (spans, self._hits) = mesh, _first_walls(mesh)
        self.areas = mesh.summed_at_points(mesh.areas[:, None])[:, 0] / 3
        cosines = np.einsum("nc,nkc->nk", mesh.vertex_normals, unit(mesh.doubled_areas)[self._hits])
        self.spans = np.where(cosines < -_OPPOSITE, spans, np.inf)

    @cached_property
    def edges(self) -> Links:
        return edge_links(self.mesh)

    @cached_property
    def sizes(self) -> Array:
        """At each vertex (n, 2), the thickness of the solid and that of the air, smoothed."""
        diagonal = self.mesh.diagonal
        masses = self.areas / (_THICKNESS_BLUR * diagonal) ** 2
        # Means of inverses, so that the rim of a plate counts as thin too.
        inverses = 1 / np.clip(self.spans, _THINNEST * diagonal, _THICKEST * diagonal)
        return 1 / self.edges.solver(masses)(masses[:, None] * inverses)

    def chords(self, way: int, least: float) -> Links:
        """Links `INWARD` or `OUTWARD`, as stiff as what lies between. None counts as under `least` long."""
        mesh, spans = self.mesh, self.spans[:, way]
        strides = np.where(spans < _SHORT * mesh.diagonal, 1, _CHORD_STRIDE)
        near = spans < (_WIDEST_GAP * mesh.diagonal if way == OUTWARD else np.inf)
        starts = np.flatnonzero(near & (np.arange(len(spans)) % strides == 0))
        ends = mesh.faces[self._hits[starts, way]]
        nearest = lengths(mesh.points[ends] - mesh.points[starts, None]).argmin(axis=1)
        weights = (strides * self.areas)[starts] / np.maximum(spans[starts], least) ** 2
        return Links(np.c_[starts, ends[np.arange(len(ends)), nearest]], weights * (_AIR if way else 1))


def thickness_of(surface: Triangles) -> Thickness:
    """That of a stand-in with a few thousand fair triangles, whatever triangles the `surface` has."""
    stand_in, longest = surface, np.sqrt(surface.areas.sum() / _SQUARES)
    for error in np.multiply(_ERRORS, surface.diagonal):
        if len((stand_in := remeshed(stand_in, error, longest)).faces) <= _MOST_TRIANGLES:
            break
    return Thickness(separated(stand_in, _SEPARATION * error)[0])
