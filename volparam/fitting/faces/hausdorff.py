"""The Hausdorff distance between a model's boundary and a solid, measured on the true surfaces.

Samples of each outer side are projected onto the face that it belongs on, and samples of the solid's faces
and edges onto the sides. The second way finds any feature that the blocks leave out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.geometry.triangles import search_tree
from volparam.patches.bundles import side_bundles
from volparam.patches.model import Model
from volparam.runtime.monitor import tick
from volparam.shapes.solid.brep import DEFLECTION, Solid
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, box_of, extent, groups_of, lengths, mesh, off_box
from volparam.spline.measure import project
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

End = tuple[int, int]

# A side is sampled in at least so many steps each way, and so many in each cell.
_STEPS, _STEPS_A_CELL = 8, 4
# About so many of the samples are held against the faces' triangles too.
_ON_TRIANGLES = 6000
# A point is first projected onto the sides of so many samples near it.
_NEAR_SAMPLES = 4
# Triangles are trusted to this many times their deflection, or how far their centres stray.
_TRIANGLE_SLACK = 5


class Deviation(NamedTuple):
    """The `distance` over the diagonal, and the largest one at each face (faces,) as a length."""

    distance: Distance
    by_face: Array


def side_params(side: Spline) -> list[Array]:
    return [dense_params(basis, _STEPS, _STEPS_A_CELL) for basis in side.bases]


class SideSamples:
    """The `grids` (m, n, 3) of some outer sides of a `model`, by their `ends`, and all their `points`."""

    def __init__(self, model: Model, ends: Sequence[End]) -> None:
        self._model, self.ends = model, ends
        wanted = np.zeros((model.space.count, 6), dtype=bool)
        grids = dict[End, Array]()
        params = dict[End, Array]()
        wanted[tuple(np.reshape(ends, (-1, 2)).T.astype(int))] = True
        for side, bundle, faces in side_bundles(model, wanted):
            lines = side_params(faces)
            keys = [(patch, side) for patch in bundle.patches.tolist()]
            grids |= zip(keys, np.moveaxis(faces.grid(lines), 2, 0))
            params |= dict.fromkeys(keys, mesh(lines))
        self.grids, self._params = [grids[end] for end in ends], [params[end] for end in ends]
        self.points = np.concatenate([np.zeros((0, 3)), *(grid.reshape(-1, 3) for grid in self.grids)])
        self.owners = np.repeat(np.arange(len(ends)), [len(each) for each in self._params])

    def misses(self, virtual: VirtualTopology) -> Array:
        """The vectors (n, 3) from the points to the faces of their sides' boundary ids."""
        ids = np.array([self._model.topology.boundary_ids[end] for end in self.ends], dtype=int)
        vectors = np.zeros(self.points.shape)
        for members, rows in zip(virtual.members, groups_of(virtual.group[ids - 1][self.owners])):
            if len(rows):
                tick("measuring the distance to the solid")
                vectors[rows] = virtual.solid.onto(members, self.points[rows]) - self.points[rows]
        return vectors

    def _distances_from(self, points: Array, starts: Array, precision: float) -> Array:
        """From `points` (n, 3) to the sides of the samples `starts` (n,), by a search from there."""
        found, params = np.zeros(len(points)), np.concatenate(self._params)
        for end, rows in zip(self.ends, groups_of(self.owners[starts])):
            if len(rows):
                side = self._model.faces_with_ids[end]
                found[rows] = project(side, points[rows], params[starts[rows]], precision)[1]
        return found

    def _starts_within(self, points: Array, reaches: Array) -> tuple[Array, Array]:
        """Pairs of a point and its nearest sample, on each side whose box is within the point's reach."""
        tree, first, pairs = search_tree(points), 0, [np.zeros((2, 0), dtype=int)]
        for end, grid in zip(self.ends, self.grids):
            box, samples = box_of(self._model.faces_with_ids[end].points), grid.reshape(-1, 3)
            rows = np.array(
                tree.query_ball_point(box.mean(axis=0), extent(box) / 2 + reaches.max()), dtype=int
            )
            if len(rows) and len(rows := rows[off_box(points[rows], box) < reaches[rows]]):
                pairs.append(np.array([rows, first + search_tree(samples).query(points[rows])[1]]))
            first += len(samples)
        return tuple(np.concatenate(pairs, axis=1))

    def distances(self, points: Array, enough: Array | float) -> Array:
        """From `points` (n, 3), never too small: to the sides with the nearest samples, and unless one of
        those is near `enough`, to every other side whose box is nearer."""
        found, precision = np.full(len(points), np.inf), float(np.min(enough)) / 100
        if not self.ends:
            return found
        nearest = search_tree(self.points).query(points, _NEAR_SAMPLES)[1]
        keys = len(self.ends) * np.arange(len(points))[:, None] + self.owners[nearest]
        rows, ranks = np.divmod(np.unique(keys, return_index=True)[1], _NEAR_SAMPLES)
        np.minimum.at(found, rows, self._distances_from(points[rows], nearest[rows, ranks], precision))
        if len(far := np.flatnonzero(found > enough)):
            rows, starts = self._starts_within(points[far], found[far])
            np.minimum.at(found, far[rows], self._distances_from(points[far[rows]], starts, precision))
        return found


def misses(model: Model, virtual: VirtualTopology, wanted: list[End]) -> dict[End, Array]:
    """For these outer sides, the vectors (m, n, 3) from their samples to the faces of their boundary ids."""
    samples = SideSamples(model, wanted)
    parts = np.split(samples.misses(virtual), np.bincount(samples.owners).cumsum())
    return {end: part.reshape(grid.shape) for end, part, grid in zip(wanted, parts, samples.grids)}


def _beyond_faces(solid: Solid, points: Array) -> Array:
    """How much further (n,) the `points` are from the solid's triangles than those may stray."""
    slack = _TRIANGLE_SLACK * DEFLECTION * solid.diagonal
    distances = solid.surface.distances(points)
    if (far := distances > slack).any():
        # Among long, thin triangles the search may miss the nearest. Each face's own search is finer.
        by_face = [face.triangles.distances(points[far]) for face in solid.faces]
        distances[far] = np.min([distances[far], *by_face], axis=0)
        slack += _TRIANGLE_SLACK * max(face.straying for face in solid.faces)
    return distances - slack


def deviation_of(model: Model, virtual: VirtualTopology, features: Features) -> Deviation:
    """Each outer side is measured against the face of its boundary id, and the solid against all sides."""
    solid, samples = virtual.solid, SideSamples(model, list(model.faces_with_ids))
    points, from_model = samples.points, lengths(samples.misses(virtual))
    # A surface goes on beyond its face, and the triangles do not.
    few = slice(None, None, 1 + len(points) // _ON_TRIANGLES)
    from_model[few] = np.maximum(from_model[few], _beyond_faces(solid, points[few]))
    probes, beside, spread = features.probes
    enough = np.minimum(from_model.max(), features.allowed[beside].min(axis=1) / 2)
    from_solid = samples.distances(probes, np.maximum(enough, 1e-10 * solid.diagonal))
    by_face = np.zeros(len(solid.faces))
    under = model.topology.boundary_ids[model.topology.with_ids] - 1
    np.maximum.at(by_face, under[samples.owners], from_model)
    np.maximum.at(by_face, beside, from_solid[:, None])
    rms = np.sqrt(np.mean(from_solid[: spread or None] ** 2))
    on, places, found = max(
        [("solid", probes, from_solid), ("spline", points, from_model)], key=lambda way: way[2].max()
    )
    farthest = tuple(places[found.argmax()].tolist())
    distance = Distance(float(found.max() / solid.diagonal), float(rms / solid.diagonal), farthest, on)
    return Deviation(distance, by_face)
