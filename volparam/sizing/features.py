"""The sizes that a shape needs for an analysis: small in thin walls, at holes and fillets, and in corners.

Nothing is solved, so each rule stands for a cause of error that the geometry shows. The numbers in a
`Resolution` come from the natural frequencies and stresses that `benchmarks/accuracy.py` measures.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volparam.geometry.triangles import bounding_balls, spread_shares
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.sizing.field import Limits, SizeField, Sources
from volparam.sizing.surface import CurvedSurface
from volparam.spline.arrays import Array, batches, lengths, positions_in_runs, unit

# Rays for the thickness start from so many triangles by area, and as many by number to find small features.
_RAYS, _RAYS_AT_ONCE = 1500, 500
# A ray must meet its wall within the angle of this cosine, or it only cuts a corner.
_OPPOSITE = 0.7
# The thin edge of a wedge carries no load, so it counts as thick as it is this share of the diagonal away.
_WEDGE_REACH = 0.06
# An edge is a re-entrant corner from this angle on, and gets the full refinement from the second.
_LEAST_CORNER, _FULL_CORNER = np.radians(25), np.radians(80)
# An element's side that sags by less than this share of the diagonal may owe that to the fit.
_LEAST_SAG = 3e-5
# Each kind of feature has at most about so many sources.
_MOST_SOURCES = 60_000


class Resolution(NamedTuple):
    """The sizes for one kind of element. D is the diagonal, t a wall's thickness and R a radius."""

    # Of D, anywhere. It resolves the waves of the lowest modes.
    overall: float
    # Of D, times t / D to the `wall_power`. A thin wall has shorter waves, and long elements lock in it.
    wall: float
    wall_power: float
    # Of √(t R), which is the length over which a curved shell's bending dies away.
    shell: float
    # Of √(t R), where a wall is thinnest between faces that curve apart. A notch hinge bends within that.
    neck: float
    # Of R, across a concave face, where stress peaks. So it is an angle.
    concave: float
    # Of the size round about, across a re-entrant edge, where stress is singular.
    corner: float
    # Of D. No feature gets smaller elements, so that engraving does not take them all.
    smallest: float
    # The rise of the size with the distance from a feature.
    growth: float
    # How far an edge on the boundary may turn, in radians.
    turn: float

    def coarser(self, factor: float) -> "Resolution":
        """With each size so many times as large."""
        sizes = ("overall", "wall", "shell", "neck", "concave", "smallest")
        return self._replace(**{name: factor * getattr(self, name) for name in sizes})

    def in_walls(self, thickness: Array, diagonal: float) -> Array:
        return self.wall * diagonal * (thickness / diagonal) ** self.wall_power

    def without_features(self) -> "Resolution":
        """For a scan, whose small bumps and kinks are the fit's as much as the shape's."""
        return self._replace(shell=np.inf, neck=np.inf, concave=np.inf, corner=np.inf, turn=np.pi / 2)


def _across(surface: CurvedSurface, points: Array, normals: Array) -> tuple[Array, Array]:
    """The lengths (k,) of rays into the model from `points` with these `normals`, and the triangles hit."""
    from volparam.geometry.ray_kernels import first_hits  # numba is slow to load

    flat = surface.flat
    corners = (flat.points[flat.faces] - flat.points[0]) / flat.diagonal
    balls = bounding_balls(corners)
    origins = (points - flat.points[0]) / flat.diagonal
    spans, hits = np.full((len(points), 2), np.inf), np.zeros((len(points), 2), dtype=np.intp)

    def follow(rays: slice) -> None:
        tick("measuring the walls")
        first_hits(origins[rays], normals[rays], corners, balls, hits[rays], spans[rays])

    parallel_map(follow, batches(len(points), _RAYS_AT_ONCE))
    return spans[:, 0] * flat.diagonal, hits[:, 0]


def _thickness(surface: CurvedSurface, triangles: Array) -> tuple[Array, Array]:
    """How far (k,) the opposite wall is from these `triangles`, or infinity, and its own triangle there."""
    flat, normals = surface.flat, surface.normals[triangles]
    spans, opposite = _across(surface, flat.points[flat.faces[triangles]].mean(axis=1), normals)
    cosines = np.einsum("nc,nc->n", normals, surface.normals[opposite])
    wedges = _WEDGE_REACH * flat.diagonal * np.arccos(np.minimum(-cosines, 1))
    return np.where(cosines < -_OPPOSITE, np.maximum(spans, wedges), np.inf), opposite


def _for_rays(count: int) -> Array:
    """So many of `count` places as get a ray, evenly spread."""
    return np.linspace(0, count - 1, min(count, _RAYS)).astype(int)


def _at_most(counts: Array) -> Array:
    """Whole `counts` of sources, scaled down if they are too many."""
    return np.ceil(counts * min(1.0, _MOST_SOURCES / max(counts.sum(), 1.0))).astype(int)


def _covering(surface: CurvedSurface, sizes: Array, axes: Array | None = None) -> Sources:
    """Sources over the triangles that have finite `sizes` (n,), less than a size apart."""
    counts = _at_most(4 * surface.flat.areas / sizes**2 + 2 * lengths(surface.chords).max(axis=1) / sizes)
    triangles = np.repeat(np.arange(len(counts)), counts)
    points = surface.points_at(triangles, spread_shares(np.arange(len(triangles))))
    return Sources(points, sizes[triangles], np.zeros_like(points) if axes is None else axes[triangles])


def _is_bent(surface: CurvedSurface) -> Array:
    sags = np.abs(surface.heights).max(axis=1) * surface.lattice.steps**2
    return sags > _LEAST_SAG * surface.flat.diagonal


def _walls(surface: CurvedSurface, resolution: Resolution) -> Sources:
    flat, curvatures = surface.flat, surface.curvatures
    by_number = _for_rays(len(flat.faces))
    points, by_area = flat.spread(_RAYS)
    triangles = np.r_[by_area, by_number]
    points = np.r_[points, flat.points[flat.faces[by_number]].mean(axis=1)]
    distinct, labels = np.unique(triangles, return_inverse=True)
    thickness = _thickness(surface, distinct)[0][labels]
    sizes = resolution.in_walls(thickness, flat.diagonal)
    curvature = (np.maximum(curvatures.highest, -curvatures.lowest) * _is_bent(surface))[triangles]
    # A wall that is thicker than its radius is no shell.
    shells = (curvature > 0) & (thickness < 1 / np.maximum(curvature, 1e-300))
    sizes[shells] = np.minimum(
        sizes[shells], resolution.shell * np.sqrt(thickness[shells] / curvature[shells])
    )
    return Sources.round(points, np.maximum(sizes, resolution.smallest * flat.diagonal))


def _concave_faces(surface: CurvedSurface, resolution: Resolution) -> Sources:
    diagonal, (_, concave, along) = surface.flat.diagonal, surface.curvatures
    tight = _is_bent(surface) & (concave > resolution.concave / (resolution.overall * diagonal))
    sizes = np.full(len(concave), np.inf)
    sizes[tight] = np.maximum(resolution.concave / concave[tight], resolution.smallest * diagonal)
    return _covering(surface, sizes, along)


def _necks(surface: CurvedSurface, resolution: Resolution) -> Sources:
    """The two faces' curvatures add up to the second derivative of the thickness, and cancel in a shell."""
    diagonal, curvatures = surface.flat.diagonal, surface.curvatures
    concave = np.flatnonzero(_is_bent(surface) & (curvatures.highest * diagonal > 1))
    here = concave[_for_rays(len(concave))]
    thickness, there = _thickness(surface, here)
    bends = np.cross(surface.normals[here], curvatures.along[here])
    widening = curvatures.highest[here] + curvatures.toward(there, bends)
    sizes, widens = np.full(len(surface.normals), np.inf), widening > 0
    sizes[here[widens]] = resolution.neck * np.sqrt(thickness[widens] / widening[widens])
    return _covering(surface, np.maximum(sizes, resolution.smallest * diagonal), curvatures.along)


def _size_at_creases(
    surface: CurvedSurface, resolution: Resolution, around: SizeField, creases: Array, middles: Array
) -> Array:
    """That `around` them. What a notch leaves counts as a wall, though its faces are not parallel."""
    sizes, chosen = around.at(middles), _for_rays(len(creases))
    bisectors = unit(surface.normals[surface.flat.edges.pairs[:, creases[chosen]] // 3].sum(axis=0))
    ligaments = _across(surface, middles[chosen], bisectors)[0]
    sizes[chosen] = np.minimum(sizes[chosen], resolution.in_walls(ligaments, surface.flat.diagonal))
    return sizes


def _corners(surface: CurvedSurface, resolution: Resolution, around: SizeField) -> Sources:
    sharp = np.flatnonzero(surface.creases > _LEAST_CORNER)
    triangles, edges = np.divmod(surface.flat.edges.pairs[0, sharp], 3)
    starts = surface.flat.points[surface.flat.faces[triangles, edges]]
    chords = surface.chords[triangles, edges]
    shares = resolution.corner ** np.minimum(surface.creases[sharp] / _FULL_CORNER, 1)
    sizes = shares * _size_at_creases(surface, resolution, around, sharp, starts + chords / 2)
    sizes = np.maximum(sizes, resolution.smallest * surface.flat.diagonal)
    counts = _at_most(2 * lengths(chords) / sizes)
    rows = np.repeat(np.arange(len(counts)), counts)
    along = (positions_in_runs(counts) + 0.5) / counts[rows]
    return Sources(starts[rows] + along[:, None] * chords[rows], sizes[rows], unit(chords)[rows])


def asked_field(surface: CurvedSurface, limits: Limits, growth: float) -> SizeField:
    """The user's `limits` alone, graded away from their groups."""
    sizes = limits.on(surface.boundary_ids)
    sources = _covering(surface, np.where(sizes < limits.largest, sizes, np.inf))
    return SizeField(limits.largest, growth, [sources], limits)


def analysis_field(surface: CurvedSurface, limits: Limits, resolution: Resolution) -> SizeField:
    """The sizes fit for analysis, within the `limits`."""
    overall, walls = resolution.overall * surface.flat.diagonal, _walls(surface, resolution)
    corners = _corners(surface, resolution, SizeField(overall, resolution.growth, [walls]))
    asked = asked_field(surface, limits, resolution.growth)
    sources = [*asked.sources, _concave_faces(surface, resolution), _necks(surface, resolution)]
    sources += [corners, walls]
    return replace(asked, largest=min(overall, limits.largest), sources=sources)
