"""Which face of a changed solid each region of the earlier model belongs on, and which edges each chain.

CAD systems number faces anew when a part changes. So regions are paired by their moments, as an assignment
problem, and a pairing counts only if the same regions then meet along the same chains.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from volparam.errors import FacesDifferError
from volparam.geometry.paths import Curve, chained, joints, part
from volparam.layouts.carrying.outline import CREASE, Chain, Moments, chains_of
from volparam.layouts.carrying.skin import ModelSkin, Path
from volparam.layouts.solids import SolidProblem
from volparam.runtime.wording import counted, face_list, format_point
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.virtual_topology import normals_along
from volparam.spline.arrays import Array, groups_of

# Against a move by the radius of the whole shape, what counts as much: a change of the mean normal, that of
# the logarithm of the area, and any change of the materials.
_NORMAL, _AREA, _MATERIAL = 1.0, 0.1, 1e3
# A chain that is under so many tolerances long may have been merged away.
_SHORT = 4.0


class Track(NamedTuple):
    """A `chain` of a solid's edges, as one `curve` by length."""

    chain: Chain
    curve: Curve
    length: float


class Match(NamedTuple):
    """The region `of_faces` (faces,), and the `pairs` of a model's path and the track that it belongs on."""

    of_faces: Array
    pairs: list[tuple[Path, Track]]


def cheapest_pairing(costs: Array) -> Array:
    """A column for each row of the `costs`, no two the same, by the Hungarian method."""
    from scipy.optimize import linear_sum_assignment  # it is slow to load, and fresh runs do not need it

    return linear_sum_assignment(costs)[1]


def _tracks(solid: Solid, regions: Array) -> Iterator[Track]:
    met = [tuple(sorted({int(regions[face]) for face, _ in users})) for users in solid.users]
    for chain in chains_of([edge.ends for edge in solid.edges], met):
        edges = [solid.edges[edge] for edge in chain.segments]
        paths = [
            edge.path if forward else part(edge.path, 1, 0) for edge, forward in zip(edges, chain.forward)
        ]
        spans = [edge.exact_length for edge in edges]
        yield Track(chain, chained(paths, joints(spans)), sum(spans))


def _descriptors(moments: Moments) -> Array:
    """A row for each region, which does not change if the whole shape is moved or scaled."""
    shares = moments.areas / moments.areas.sum()
    arms = moments.centres - shares @ moments.centres
    size = np.sqrt(shares @ ((arms**2).sum(axis=1) + moments.radii**2))
    lengths = np.c_[arms, moments.radii, moments.bulges] / size
    return np.c_[lengths, _NORMAL * moments.normals, _AREA * np.log(shares), _MATERIAL * moments.materials]


class Matching:
    """Between the `skin` of an earlier model and the solid of a `problem`. Its regions are called groups."""

    def __init__(self, skin: ModelSkin, problem: SolidProblem) -> None:
        self._skin, self._problem, self._solid = skin, problem, problem.solid

    @cached_property
    def _groups(self) -> Array:
        """That (faces,) of each face. Those with ids come first, in their order."""
        solid, ids = self._solid, self._problem.face_ids.of_faces
        is_smooth = ~solid.junctions & solid.borders[solid.beside].all(axis=1)
        for edge in np.flatnonzero(is_smooth):
            first, second = (normals_along(solid, *user) for user in solid.users[edge])
            # Faces that face the same way run along their edge in opposite directions.
            sign = 1 if len({use.forward for _, use in solid.users[edge]}) == 2 else -1
            is_smooth[edge] = (sign * first * second).sum(axis=1).max() > np.cos(CREASE)
        labels = np.where(ids > 0, ids, ids.max() + 1 + solid.face_groups(is_smooth))
        return np.unique(labels, return_inverse=True)[1]

    def moments(self, regions: Array) -> Moments:
        """Those of the solid, for the `regions` (faces,) of its faces."""
        solid, surface = self._solid, self._solid.surface
        faces = np.repeat(np.arange(len(regions)), [len(face.triangles.faces) for face in solid.faces])
        signs = np.sign(np.subtract(*solid.materials_beside.T))[faces, None]
        materials = np.sort(solid.materials_beside[np.unique(regions, return_index=True)[1]], axis=1)
        return Moments.of(
            regions[faces], np.mean(surface.corners(), axis=0), signs * surface.doubled_areas / 2, materials
        )

    @cached_property
    def _ids(self) -> Array:
        """That of each region of the model."""
        return self._skin.ids[np.unique(self._skin.regions, return_index=True)[1]]

    def _pairings(self) -> Iterator[Array]:
        """The group (regions,) of each region: by their moments, and then by their ids as well."""
        old, new = self._skin.moments(self._skin.regions), self.moments(self._groups)
        if len(old.areas) > len(new.areas):
            raise FacesDifferError(f"it had {counted(len(old.areas), 'face')}, and now has {len(new.areas)}")
        costs = cdist(_descriptors(old), _descriptors(new), "sqeuclidean")
        yield cheapest_pairing(costs)
        ids = self._problem.face_ids.of_faces[np.unique(self._groups, return_index=True)[1]]
        yield cheapest_pairing(costs + _MATERIAL * (self._ids[:, None] != ids))

    def _of_faces(self, pairing: Array) -> Array:
        """A face without sides of its own joins a neighbour, if it is a sliver or that has a shared id."""
        solid, slivers = self._solid, self._problem.features.slivers
        of_groups = np.full(self._groups.max() + 1, -1)
        of_groups[pairing] = np.arange(len(pairing))
        regions, is_shared = of_groups[self._groups], self._ids >= self._problem.face_ids.first_free
        pairs, edges = solid.neighbours
        longest_first = pairs[np.argsort([-solid.edges[edge].length for edge in edges], kind="stable")]
        waiting = np.c_[longest_first, longest_first[:, ::-1]].reshape(-1, 2)
        while (is_bare := regions < 0).any():
            face, neighbour = waiting.T
            joins = is_bare[face] & ~is_bare[neighbour] & (slivers[face] | is_shared[regions[neighbour]])
            if not joins.any():
                ids = sorted({solid.id_of(face) for face in np.flatnonzero(is_bare).tolist()})
                where = format_point(solid.faces[is_bare.argmax()].centre)
                raise FacesDifferError(f"it had nothing like {face_list(ids)}, near {where}", ids)
            regions[face[joins.argmax()]] = regions[neighbour[joins.argmax()]]
        return regions

    def _unpaired(
        self, regions: tuple[int, ...], of_faces: Array, point: Array, is_new: bool
    ) -> FacesDifferError:
        ids = sorted(
            {self._solid.id_of(face) for face in np.flatnonzero(np.isin(of_faces, regions)).tolist()}
        )
        change = "now meet" if is_new else "no longer meet"
        return FacesDifferError(f"{face_list(ids)} {change} near {format_point(point)}", ids)

    def along_edges(self, of_sides: Array, of_faces: Array) -> Match:
        """For these regions of the sides and of the faces. Raises FacesDifferError."""
        by_regions = defaultdict[tuple[int, ...], tuple[list[Path], list[Track]]](lambda: ([], []))
        for path in self._skin.paths(of_sides):
            by_regions[path.chain.regions][0].append(path)
        for track in _tracks(self._solid, of_faces):
            by_regions[track.chain.regions][1].append(track)
        pairs, short = list[tuple[Path, Track]](), _SHORT * self._problem.features.length
        for regions, (paths, tracks) in by_regions.items():
            if len(paths) != len(tracks):
                paths = [path for path in paths if path.length > short]
                tracks = [track for track in tracks if track.length > short]
            old = np.reshape([self._skin.sites[path.numbers].mean(axis=0) for path in paths], (-1, 3))
            new = np.reshape([track.curve(np.linspace(0, 1, 9)).mean(axis=0) for track in tracks], (-1, 3))
            if len(old) != len(new):
                is_new = len(new) > len(old)
                point = (
                    tracks[-1].curve(np.array([0.5]))[0] if is_new else self._skin.sites[paths[-1].numbers[1]]
                )
                raise self._unpaired(regions, of_faces, point, is_new)
            pairs += zip(paths, [tracks[k] for k in cheapest_pairing(cdist(old, new, "sqeuclidean"))])
        return Match(of_faces, pairs)

    def best(self) -> Match:
        """For the regions of the skin. Raises FacesDifferError."""
        refusals = []
        for pairing in self._pairings():
            try:
                return self.along_edges(self._skin.regions, self._of_faces(pairing))
            except FacesDifferError as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def renumbered(self, match: Match) -> dict[int, int]:
        """For each id that the solid has, the one that the model has there."""
        ids = self._problem.face_ids.of_faces
        # A sliver that was merged away has no id in the model.
        is_kept = (ids > 0) & ~self._problem.features.slivers
        is_kept |= (ids > 0) & (np.bincount(match.of_faces, is_kept)[match.of_faces] == 0)
        return dict(zip(ids[is_kept].tolist(), self._ids[match.of_faces[is_kept]].tolist()))

    def members(self, match: Match) -> list[list[int]]:
        """The faces that each region is to lie on."""
        slivers = self._problem.features.slivers
        return [
            (faces if slivers[faces].all() else faces[~slivers[faces]]).tolist()
            for faces in groups_of(match.of_faces)
        ]
