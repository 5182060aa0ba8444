"""What the layouts need to know of a mesh's shape: how thick it is, and how wide its gaps are.

From each vertex, one ray goes inward and one outward to the next wall. The first one's length is the shape
diameter. Both also serve as chords, which tie the walls together while the mesh is bent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.links import Links, edge_links
from volparam.geometry.ray_kernels import first_hits
from volparam.geometry.triangles import Triangles, bounding_balls
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.shapes.mesh.crossing import separated
from volparam.shapes.mesh.remeshing import remeshed
from volparam.spline.arrays import Array, batches, lengths, unit

INWARD, OUTWARD = 0, 1


@dataclass(frozen=True)
class ThicknessSettings:
    # A thread takes so many at a time.
    rays_at_once: int = 1000
    # A stand-in for a mesh stays within the first of these shares of its diagonal that takes at most so many
    # triangles. A rough scan needs the later ones. Its edges are no longer than those of so many squares.
    errors: tuple[float, ...] = (1e-3, 2e-3, 3e-3, 5e-3)
    most_triangles: int = 12_000
    squares: int = 1500
    # Walls of the stand-in that cross are drawn apart by up to so many such errors.
    separation: int = 4
    # Thicknesses count as within these shares of the diagonal, and are smoothed over this share.
    thinnest: float = 0.012
    thickest: float = 0.2
    thickness_blur: float = 0.012
    # Chords through the air count up to this share of the diagonal, and with that share of the weight.
    widest_gap: float = 0.08
    air: float = 0.25
    # Only every so-manyth vertex has a chord, unless it is short. More would fill the factorised matrices.
    chord_stride: int = 5
    short: float = 0.02
    # A chord must meet its wall within the angle of this cosine, or it only cuts a corner.
    opposite: float = 0.5


THICKNESS = ThicknessSettings()


def _first_walls(mesh: Triangles) -> tuple[Array, Array]:
    """From each vertex, `INWARD` and `OUTWARD`: how far (n, 2) the next wall is, if any, and its triangle."""
    points, normals, corners = mesh.points.copy(), mesh.vertex_normals, mesh.points[mesh.faces]
    balls = bounding_balls(corners)
    spans, hits = np.full((len(points), 2), np.inf), np.zeros((len(points), 2), dtype=np.intp)

    def follow(rays: slice) -> None:
        tick("measuring the mesh's shape")
        first_hits(points[rays], normals[rays], corners, balls, hits[rays], spans[rays])

    parallel_map(follow, batches(len(points), THICKNESS.rays_at_once))
    return spans, hits


class Thickness:
    """A `mesh` with fair triangles, its edges as links, and how thick it is.

    `spans` (n, 2) lead from each vertex to a wall that faces it, and are infinite where none does.
    """

    def __init__(self, mesh: Triangles) -> None:
        self.mesh, (spans, self._hits) = mesh, _first_walls(mesh)
        self.areas = mesh.summed_at_points(mesh.areas[:, None])[:, 0] / 3
        cosines = np.einsum("nc,nkc->nk", mesh.vertex_normals, unit(mesh.doubled_areas)[self._hits])
        self.spans = np.where(cosines < -THICKNESS.opposite, spans, np.inf)

    @cached_property
    def edges(self) -> Links:
        return edge_links(self.mesh)

    @cached_property
    def sizes(self) -> Array:
        """At each vertex (n, 2), the thickness of the solid and that of the air, smoothed."""
        diagonal = self.mesh.diagonal
        masses = self.areas / (THICKNESS.thickness_blur * diagonal) ** 2
        # Means of inverses, so that the rim of a plate counts as thin too.
        inverses = 1 / np.clip(self.spans, THICKNESS.thinnest * diagonal, THICKNESS.thickest * diagonal)
        return 1 / self.edges.solver(masses)(masses[:, None] * inverses)

    def chords(self, way: int, least: float) -> Links:
        """Links `INWARD` or `OUTWARD`, as stiff as what lies between. None counts as under `least` long."""
        mesh, spans = self.mesh, self.spans[:, way]
        strides = np.where(spans < THICKNESS.short * mesh.diagonal, 1, THICKNESS.chord_stride)
        near = spans < (THICKNESS.widest_gap * mesh.diagonal if way == OUTWARD else np.inf)
        starts = np.flatnonzero(near & (np.arange(len(spans)) % strides == 0))
        ends = mesh.faces[self._hits[starts, way]]
        nearest = lengths(mesh.points[ends] - mesh.points[starts, None]).argmin(axis=1)
        weights = (strides * self.areas)[starts] / np.maximum(spans[starts], least) ** 2
        return Links(
            np.c_[starts, ends[np.arange(len(ends)), nearest]], weights * (THICKNESS.air if way else 1)
        )


def thickness_of(surface: Triangles) -> Thickness:
    """That of a stand-in with a few thousand fair triangles, whatever triangles the `surface` has."""
    stand_in, longest = surface, np.sqrt(surface.areas.sum() / THICKNESS.squares)
    for error in np.multiply(THICKNESS.errors, surface.diagonal):
        if len((stand_in := remeshed(stand_in, error, longest)).faces) <= THICKNESS.most_triangles:
            break
    return Thickness(separated(stand_in, THICKNESS.separation * error)[0])
