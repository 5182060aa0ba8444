"""How closely each face of a solid must be followed, and which faces are too small to be followed at all.

A share of the diagonal alone would let a small hole in a long rod become a square.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.geometry.triangles import search_tree
from volparam.shapes.solid.brep import LEAST_TOLERANCE, CadFace, Solid
from volparam.shapes.solid.probes import Probes, probes_on
from volparam.shapes.solid.virtual_topology import outline
from volparam.spline.arrays import Array, extent, lengths


@dataclass(frozen=True)
class FeatureSettings:
    # A face is followed to within these shares of its radius of curvature and of its width.
    of_radius: float = 0.01
    of_width: float = 0.03
    # A shift of all its edges by this share of its width changes its area by twice that share.
    keeping_area: float = 0.004
    # No model can be nearer to a face than its own edges are. It may be so many times further.
    gaps: float = 2.5
    # Such a gap explains a distance of up to so many times its width.
    explained: float = 1.5
    # The curvature is sampled at so many places, over this step in parameter.
    samples: int = 40
    step: float = 1e-3
    # It counts where this share of the area has less, as the tip of a cone has no bound.
    most_of_the_area: float = 0.9
    # The wall of a hole or a pin reaches so many times further than a rim of it does.
    slender: float = 2.0
    # Faces whose normals have a cosine below this are the two sides of a slit or of a thin wall.
    opposed: float = -0.5
    # A feature is resolved if it is so many times the distance within which points are one, and is passed
    # over if that distance is so many times its width.
    resolved: float = 10.0
    passed_over: float = 1.2


FEATURES = FeatureSettings()
_GAP_SHARES = np.linspace(0, 1, 33)


def _curvature(face: CadFace) -> float:
    """How fast the normal turns along the parameter lines."""
    if face.normal is not None:
        return 0.0
    params = np.clip(face.spread(FEATURES.samples), FEATURES.step, 1 - 2 * FEATURES.step)
    points, normals = face.frames(params)
    rates = []
    for step in FEATURES.step * np.eye(2):
        moved, turned = face.frames(params + step)
        rates.append(lengths(turned - normals) / np.maximum(lengths(moved - points), 1e-300))
    return float(np.quantile(np.max(rates, axis=0), FEATURES.most_of_the_area))


@dataclass(frozen=True, eq=False)
class Features:
    """The faces of a `solid` against a `tolerance`, which is over the diagonal. Arrays go by face."""

    solid: Solid
    tolerance: float

    @property
    def length(self) -> float:
        """The tolerance as a length."""
        return self.tolerance * self.solid.diagonal

    @cached_property
    def widths(self) -> Array:
        """Twice the area over the outline's length: the width of a strip, and the radius of a disc."""
        solid, outlines = self.solid, np.zeros(len(self.solid.faces))
        for edge, users in zip(solid.edges, solid.users):
            faces = [face for face, _ in users]
            outlines[[face for face in faces if faces.count(face) == 1]] += edge.length
        areas = np.array([face.area for face in solid.faces])
        return 2 * areas / np.maximum(outlines, areas / solid.diagonal)

    def _gap(self, face: CadFace) -> float:
        """How far its edges lie off it."""
        paths = [self.solid.edges[use.edge].path for loop in face.loops for use in loop]
        points = np.concatenate([face.triangles.points[:1], *(path(_GAP_SHARES) for path in paths)])
        return float(np.abs(face.heights(points)[0]).max())

    @cached_property
    def widest_gap(self) -> float:
        """How far an edge lies off one of its faces, over the diagonal. No model can be near both."""
        return max(map(self._gap, self.solid.faces)) / self.solid.diagonal

    def gaps_explain(self, distance: float) -> bool:
        """Whether a misfit by this share of the diagonal is the solid's own doing."""
        return self.tolerance < distance < FEATURES.explained * self.widest_gap

    @cached_property
    def _wanted(self) -> Array:
        """The distance allowed to each face, if it is kept."""
        solid = self.solid
        radii = 1 / np.maximum([_curvature(face) for face in solid.faces], 1 / solid.diagonal)
        wanted = np.minimum(FEATURES.of_radius * radii, FEATURES.of_width * self.widths)
        for index in np.flatnonzero(wanted < self.length).tolist():
            face = solid.faces[index]
            strip_in_doubt = self.widths[index] / 2 * face.area_in_doubt / face.area
            least = max(
                FEATURES.gaps * max(self._gap(face), strip_in_doubt), LEAST_TOLERANCE * solid.diagonal
            )
            wanted[index] = max(wanted[index], least)
        return np.minimum(wanted, self.length)

    def _is_tube(self, faces: Array, within: Array) -> bool:
        """Whether narrow faces, joined by the edges `within` (a mask), are the wall of a hole or a pin."""
        solid = self.solid
        reach = extent(np.concatenate([solid.faces[face].triangles.points for face in faces]))
        rims = (
            extent(np.concatenate([solid.samples(use.edge) for use in loop]))
            for loop in outline(solid, faces.tolist(), within)
        )
        return reach > max(self.length, FEATURES.slender * min(rims, default=0.0))

    @cached_property
    def slivers(self) -> Array:
        """A mask of the faces that may be merged away: narrower than their neighbours must be followed."""
        narrow, beside = self.widths < self.length, self.solid.neighbours[0]
        room = np.full(len(narrow), self.length)
        np.minimum.at(room, beside, np.where(narrow, np.inf, self._wanted)[beside[:, ::-1]])
        slivers = self.widths < room
        within = self.at_edges(slivers) & ~self.solid.junctions
        groups = self.solid.face_groups(within)
        for group in np.unique(groups[slivers]):
            slivers[groups == group] = not self._is_tube(np.flatnonzero(groups == group), within)
        return slivers

    def cosine_across(self, face: int) -> float:
        """That between the normals of the faces at a narrow face's two longest edges."""
        solid = self.solid
        uses = [use for loop in solid.faces[face].loops for use in loop]
        longest = sorted(uses, key=lambda use: -solid.edges[use.edge].length)[:2]
        points = solid.path(longest[0])(np.array([0.5]))
        normals = [solid.faces[solid.across(use)[0]].heights(points)[1][0] for use in longest]
        return float(normals[0] @ normals[-1])

    @cached_property
    def steps(self) -> Array:
        """The slivers that should be merged away. The floor of a slit and the rim of a foil need not be."""
        steps = self.slivers.copy()
        for face in np.flatnonzero(steps).tolist():
            steps[face] = self.cosine_across(face) >= FEATURES.opposed
        return steps

    @cached_property
    def allowed(self) -> Array:
        """How far a model may be from each face, as a length."""
        return np.where(self.slivers, self.length, self._wanted)

    @cached_property
    def strictest(self) -> Array:
        """A distance within which no shift of a face's edges changes its area by 1%."""
        keeping_area = np.maximum(FEATURES.keeping_area * self.widths, LEAST_TOLERANCE * self.solid.diagonal)
        return np.minimum(self.allowed, keeping_area)

    @cached_property
    def resolutions(self) -> list[float]:
        """Shares of the diagonal within which a layout may take points for one, in the order to try them.

        Besides the usual one, a finer one may keep the smallest feature, and a coarser one pass over steps.
        """
        solid = self.solid
        apart = search_tree(solid.vertices).query(solid.vertices, 2)[0][:, 1]
        sizes = np.r_[apart, [extent(edge.samples) for edge in solid.edges], self.widths] / solid.diagonal
        finer = sizes[sizes > LEAST_TOLERANCE].min() / FEATURES.resolved
        coarser = FEATURES.passed_over * self.widths[self.steps].max(initial=0) / solid.diagonal
        return list(dict.fromkeys([min(finer, solid.same), solid.same, max(coarser, solid.same)]))

    @cached_property
    def probes(self) -> Probes:
        return probes_on(self.solid)

    def at_edges(self, by_face: Array) -> Array:
        """For each edge, the least of its faces' values."""
        (pairs, edges), least = self.solid.neighbours, by_face[self.solid.beside[:, 0]]
        np.minimum.at(least, edges, by_face[pairs].min(axis=1))
        return least
