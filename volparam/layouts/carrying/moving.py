"""Moving a model onto a changed solid: its vertices, then its edges, its faces and its inside.

A site on an edge keeps its share of that edge's length. A face follows its rim, first by an affine map and
then harmonically, and is projected. So a cylinder that grows or moves stays exact. Last, control points slide
wherever a face or an edge is straight, and the inside follows, so that small features keep their shape.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.layouts.carrying.matching import Match, Matching, Track
from volparam.layouts.carrying.skin import ModelSkin, Path
from volparam.optimize.morphing import least_strained
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import Array, extent, groups_of, lengths, unit

# A closed edge is first tried from so many starts, and the best is then refined in so many steps.
_STARTS, _START_STEPS = 64, 4
_SHARE_STEP = 1e-5
# A rim decides how its face stretches only in directions in which it has this share of the face's extent.
_DECIDING = 0.1
# A face is straight in a direction if its normals lean that way by less than this, at so many places.
_STRAIGHT, _NORMALS = 1e-6, 24


def _misfit(old: Array, new: Array) -> Array:
    """How unlike the points (n, 3) each row of `new` (..., n, 3) is, apart from a shift."""
    return (new - old).var(axis=-2).sum(axis=-1)


def _round_a_loop(old: Array, shares: Array, track: Track) -> Array:
    """A closed edge has no ends to go by. It starts where the sites turn least about their centre."""
    starts = np.arange(_STARTS)[:, None] / _STARTS
    trials = np.r_[starts + shares, starts - shares]
    trial = trials[_misfit(old, track.curve(trials.ravel() % 1).reshape(len(trials), -1, 3)).argmin()]
    steps = _SHARE_STEP * np.array([[-1], [0], [1]])
    for _ in range(_START_STEPS):
        before, here, after = track.curve((trial + steps).ravel() % 1).reshape(3, -1, 3)
        speeds = (after - before) / (2 * _SHARE_STEP)
        speeds, moves = speeds - speeds.mean(axis=0), here - old
        size = extent(old) / extent(here)
        trial = trial - np.clip(
            np.vdot(moves, speeds) / (size * np.vdot(speeds, speeds)), -1 / _STARTS, 1 / _STARTS
        )
    return track.curve(trial % 1)


def _along_an_edge(old: Array, path: Path, track: Track) -> Array:
    """Where the sites (k, 3) of a `path` go."""
    if path.chain.is_closed and track.chain.is_closed:
        points = _round_a_loop(old[:-1], path.shares[:-1], track)
        return np.r_[points, points[:1]]
    both_ways = track.curve(np.r_[path.shares, 1 - path.shares]).reshape(2, -1, 3)
    return both_ways[_misfit(old, both_ways).argmin()]


def _edge_moves(skin: ModelSkin, match: Match) -> tuple[Array, Array]:
    """Those (n, 3) of the sites on edges, and a mask of these. A vertex takes the mean of its edges' ends."""
    sums, counts = np.zeros(skin.sites.shape), np.zeros(len(skin.sites))
    for path, track in match.pairs:
        tick("moving the edges")
        old = skin.sites[path.numbers]
        np.add.at(sums, path.numbers, _along_an_edge(old, path, track) - old)
        np.add.at(counts, path.numbers, 1)
    return sums / np.maximum(counts, 1)[:, None], counts > 0


def _affine_moves(sites: Array, on_rim: Array, rim_moves: Array) -> Array:
    """For all `sites` (n, 3) of a face, the affine field that is nearest to the moves of those `on_rim`."""
    spreads, axes = np.linalg.eigh(np.cov(sites.T))
    is_wide = spreads > _STRAIGHT * spreads.max()
    whitened = (sites - sites[on_rim].mean(axis=0)) @ (axes[:, is_wide] / np.sqrt(spreads[is_wide]))
    shift = rim_moves.mean(axis=0)
    return shift + whitened @ np.linalg.lstsq(whitened[on_rim], rim_moves - shift, rcond=_DECIDING)[0]


def _harmonic(skin: ModelSkin, legs: Array, jumps: Array, unknown: Array) -> Array:
    """Moves (n, 3) of the `unknown` sites (a mask), which make up for the `jumps` (m, 3) along the `legs`."""
    spans = lengths(skin.sites[legs[:, 1]] - skin.sites[legs[:, 0]])
    roots = (spans / spans.max() + _STRAIGHT) ** -0.5
    entries = np.outer(roots, [-1, 1]).ravel(), (np.arange(len(legs)).repeat(2), legs.ravel())
    differences = sparse.csc_array(entries, (len(legs), len(unknown)))[:, unknown]
    moves, laplacian = np.zeros(skin.sites.shape), sparse.csc_array(differences.T @ differences)
    if unknown.any():
        factors = splu(laplacian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        moves[unknown] = factors.solve(differences.T @ (-roots[:, None] * jumps))
    return moves


class Mover:
    """Moves a `skin`, whose sides are in these `regions` (k,), onto a solid as the `match` says."""

    def __init__(
        self, skin: ModelSkin, regions: Array, matching: Matching, match: Match, solid: Solid
    ) -> None:
        self._skin, self._regions, self._solid = skin, regions, solid
        self._matching, self._match = matching, match
        self._members = matching.members(match)
        sides, sites = skin.incidence.T
        self._sites = [np.unique(sites[rows]) for rows in groups_of(regions[sides])]

    def _closed_face_moves(self, region: int) -> Array:
        """A sphere or a torus has no rim, and goes by its centre and its size."""
        old, new = self._skin.moments(self._regions), self._matching.moments(self._match.of_faces)
        arms = self._skin.sites[self._sites[region]] - old.centres[region]
        return new.centres[region] - old.centres[region] + (new.radii[region] / old.radii[region] - 1) * arms

    @cached_property
    def _tips(self) -> dict[int, Array]:
        """The site at the tip of each cone, which only its seam leads to, and where that tip is now."""
        solid, tips = self._solid, {}
        on_tracks = {
            end
            for _, track in self._match.pairs
            for edge in track.chain.segments
            for end in solid.edges[edge].ends
        }
        for faces, sites in zip(self._members, self._sites):
            for face in (solid.faces[index] for index in faces if solid.faces[index].kind == "cone"):
                ends = {end for loop in face.loops for use in loop for end in solid.edges[use.edge].ends}
                points, normals = face.frames(face.spread(_NORMALS))
                axis = np.linalg.eigh(np.cov(normals.T))[1][:, 0]
                for tip in solid.vertices[sorted(ends - on_tracks)]:
                    # All tangent planes of a cone pass through its tip.
                    if np.abs(((tip - points) * normals).sum(axis=1)).max() < solid.near:
                        heights = self._skin.sites[sites] @ axis * np.sign((tip - face.centre) @ axis)
                        tips[int(sites[heights.argmax()])] = tip
        return tips

    @cached_property
    def at_vertices(self) -> Array:
        """A mask of the sites at the ends of edges and the tips of cones."""
        mask = np.zeros(len(self._skin.sites), dtype=bool)
        mask[list(self._tips)] = True
        for path, _ in self._match.pairs:
            mask[path.numbers[[0, -1]]] |= not path.chain.is_closed
        return mask

    def _site_moves(self) -> Array:
        skin, (moves, on_edges) = self._skin, _edge_moves(self._skin, self._match)
        for site, tip in self._tips.items():
            moves[site], on_edges[site] = tip - skin.sites[site], True
        owners, unknown = np.zeros(len(moves), dtype=int), np.zeros(len(moves), dtype=bool)
        affine: list[Array] = []
        for region, sites in enumerate(self._sites):
            if (on_rim := on_edges[sites]).any():
                # A tip is one site, and says as much as the whole rim.
                votes = np.where(np.isin(sites, list(self._tips)), on_rim.sum(), on_rim)
                given = np.arange(len(sites)).repeat(votes)
                affine.append(_affine_moves(skin.sites[sites], given, moves[sites[given]]))
                unknown[sites[~on_rim]] = True
            else:
                affine.append(self._closed_face_moves(region))
            owners[sites[~on_rim]], moves[sites[~on_rim]] = region, affine[-1][~on_rim]
        # What a face's affine map misses at its rim fades out over that face.
        legs = skin.legs[unknown[skin.legs].any(axis=1)]
        legs = np.where(unknown[legs[:, :1]], legs, legs[:, ::-1])
        jumps, to_rim = np.zeros((len(legs), 3)), np.flatnonzero(on_edges[legs[:, 1]])
        for sites, field, rows in zip(self._sites, affine, groups_of(owners[legs[to_rim, 0]])):
            rims = legs[to_rim[rows], 1]
            jumps[to_rim[rows]] = moves[rims] - field[np.searchsorted(sites, rims).clip(0, len(sites) - 1)]
        moves += _harmonic(skin, legs, jumps, unknown) if len(legs) else 0
        for faces, sites in zip(self._members, self._sites):
            tick("moving the faces")
            if len(inner := sites[~on_edges[sites]]):
                moves[inner] = self._solid.onto(faces, skin.sites[inner] + moves[inner]) - skin.sites[inner]
        return moves

    def _normals_of(self, faces: Sequence[int]) -> Array:
        own = [self._solid.faces[face] for face in faces]
        return np.concatenate([each.frames(each.spread(_NORMALS))[1] for each in own])

    def _freedom(self) -> Array:
        """For each control point (n, 3, 3), the projector onto the moves that keep it on all its faces."""
        held = np.zeros((len(self._skin.sites), 3, 3))
        for faces, sites in zip(self._members, self._sites):
            normals = self._normals_of(faces)
            held[sites] += normals.T @ normals / len(normals)
        for path, track in self._match.pairs:
            steps = unit(np.diff(track.curve(np.linspace(0, 1, _NORMALS)), axis=0))
            held[path.numbers] += np.eye(3) - steps.T @ steps / len(steps)
        held[self.at_vertices] += np.eye(3)
        freedom, on_skin = np.tile(np.eye(3), (len(held), 1, 1)), np.flatnonzero(held.any(axis=(1, 2)))
        leanings, axes = np.linalg.eigh(held[on_skin])
        freedom[on_skin] = (axes * (leanings < _STRAIGHT**2)[:, None]) @ axes.swapaxes(1, 2)
        return freedom

    def moved(self) -> Model:
        model, moves = self._skin.model, self._skin.control_moves(self._site_moves())
        return model.with_points(model.points + least_strained(model, moves, self._freedom()))
