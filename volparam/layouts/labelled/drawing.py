"""The labelled network as an orthogonal drawing: straight segments along the axes, with no lengths yet.

Facets that no cut parts are one region. Nodes that must have one coordinate in common lie in one plane.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.geometry.paths import joints
from volparam.layouts.labelled.axes import AROUND
from volparam.layouts.labelled.facets import Facets
from volparam.layouts.labelled.flattening import flattened
from volparam.layouts.labelled.pricing import Pricing
from volparam.layouts.obstacle import ObstacleError
from volparam.spline.arrays import Array, lengths

# A segment is known by so many points.
_SHARES = np.linspace(0, 1, 17)
# The bends of an arc lie this share of the way from where its heading calls for them to even steps.
_EVENNESS = 0.3
# An arc is slanted from this many right angles on.
_SLANTED = 0.2


class Segment(NamedTuple):
    """It runs up an `axis` between two `nodes`. `path` (k, 6) has its true points beside the flattened ones.

    `flanks` are the regions beside it, each with whether it is on the left.
    """

    axis: int
    nodes: tuple[int, int]
    path: Array
    flanks: tuple[tuple[int, bool], ...]

    @property
    def true(self) -> Array:
        return self.path[:, :3]

    @property
    def flat(self) -> Array:
        return self.path[:, 3:]


def along_path(path: Array, shares: Array) -> Array:
    """The points (n, k) at these `shares` of a polyline, whose first three columns give its length."""
    run = joints(lengths(np.diff(path[:, :3], axis=0)) + 1e-300)
    return np.stack([np.interp(shares, run, column) for column in path.T], axis=1)


@dataclass(frozen=True, eq=False)
class Drawing:
    """Each of the `facets` is in one of the `regions` (facets,), which have `labels` (regions,).

    The nodes count from 0, and some are `pinned` (a mask) to CAD vertices.
    """

    facets: Facets
    regions: Array
    labels: Array
    segments: list[Segment]
    pinned: Array

    @cached_property
    def faces(self) -> Array:
        """That (regions,) of each region."""
        return self.facets.face_of[np.unique(self.regions, return_index=True)[1]]

    @cached_property
    def outlines(self) -> list[list[tuple[int, bool]]]:
        """Each region's segments, with whether it is on their left."""
        outlines: list[list[tuple[int, bool]]] = [[] for _ in self.labels]
        for number, segment in enumerate(self.segments):
            for region, on_left in segment.flanks:
                outlines[region].append((number, on_left))
        return outlines

    @cached_property
    def ends(self) -> Array:
        """The nodes (segments, 2) of each segment."""
        return np.array([segment.nodes for segment in self.segments])

    @cached_property
    def planes(self) -> Array:
        """The plane (nodes, 3) that each node has across each axis. Planes count on through all axes."""
        links = [
            3 * np.array(segment.nodes) + axis
            for segment in self.segments
            for axis in range(3)
            if axis != segment.axis
        ]
        for outline, label in zip(self.outlines, self.labels):
            links += [3 * self.ends[[outline[0][0], number], 0] + label // 2 for number, _ in outline]
        return joined_by(3 * len(self.pinned), np.array(links)).reshape(-1, 3)

    @cached_property
    def region_planes(self) -> Array:
        firsts = self.ends[[outline[0][0] for outline in self.outlines], 0]
        return self.planes[firsts, self.labels // 2]

    @cached_property
    def targets(self) -> Array:
        """Where (planes,) each plane belongs: at the mean of its flattened segments, or else of its node."""
        planes, values, weights = [], [], []
        for segment in self.segments:
            length = lengths(segment.flat[-1] - segment.flat[0]) + 1e-6
            is_along = np.arange(3) == segment.axis
            planes.append(self.planes[list(segment.nodes)])
            values.append(np.where(is_along, segment.flat[[0, -1]], segment.flat.mean(axis=0)))
            weights.append(np.tile(np.where(is_along, 1e-12, length), (2, 1)))
        return np.bincount(np.ravel(planes), np.ravel(values) * np.ravel(weights)) / np.bincount(
            np.ravel(planes), np.ravel(weights)
        )

    def regions_beside(self, segments: list[int]) -> list[int]:
        return [region for number in segments for region, _ in self.segments[number].flanks]


def _legs(
    pricing: Pricing, number: int, labels: dict[int, int], ways: list[int], with_jogs: bool
) -> tuple[list[int], Array]:
    """The directions in which an arc runs in turn, between the `ways` at its ends, and the shares of each."""
    arc = pricing.network.arcs[number]
    label, is_free = labels[arc.flanks[0].facet], len(pricing.arc(number, labels).directions) > 1
    first, last = (pricing.heading_at(2 * number + end, 0, label, ways[end], is_free) for end in (0, 1))
    slant = pricing.course(number, 0, label).mean - first
    if with_jogs and is_free and first == last and abs(slant) > _SLANTED:
        aside = AROUND[label][(first + (1 if slant > 0 else -1)) % 4]
        return [ways[0], aside, ways[1]], np.linspace(0, 1, 4)
    sense, steps = (1 if last >= first else -1), lengths(arc.steps) + 1e-300
    headings = np.arange(first, last + sense, sense)
    true_headings = pricing.course(number, 0, label).headings
    called_for = (sense * true_headings < sense * headings[1:, None] - 0.5) @ steps / steps.sum()
    even = np.linspace(0, 1, len(headings) + 1)
    shares = (1 - _EVENNESS) * np.r_[0, called_for, 1] + _EVENNESS * even
    return [AROUND[label][heading % 4] for heading in headings], shares


def _merged(pieces: list[Segment], pinned: set[int]) -> list[Segment]:
    """Two pieces in a line become one, unless a third ends between them or the node is `pinned`."""
    valences = np.bincount(np.ravel([piece.nodes for piece in pieces]))
    arriving = {(piece.nodes[1], piece.axis) for piece in pieces}
    onward = {
        piece.nodes[0]: piece
        for piece in pieces
        if (node := piece.nodes[0]) not in pinned and valences[node] == 2 and (node, piece.axis) in arriving
    }
    segments = []
    for piece in (piece for piece in pieces if piece.nodes[0] not in onward):
        run = [piece]
        while run[-1].nodes[1] in onward:
            run.append(onward[run[-1].nodes[1]])
        path = along_path(np.concatenate([each.path for each in run]), _SHARES)
        segments.append(piece._replace(nodes=(piece.nodes[0], run[-1].nodes[1]), path=path))
    return segments


def drawing_of(pricing: Pricing, labels: Array, jogged: Collection[int] = ()) -> Drawing:
    """For `labels` (facets,) that are valid at every node.

    The arcs that are `jogged` get two bends if they slant between equal labels, so their ends share no plane.
    """
    network, by_facet = pricing.network, dict(enumerate(labels.tolist()))
    facets = network.facets
    directions = {
        end: way for node in network.corners for end, way in pricing.node(node, by_facet).directions.items()
    }
    unused = [arc for number, arc in enumerate(network.arcs) if 2 * number not in directions]
    regions = joined_by(len(labels), [[flank.facet for flank in arc.flanks] for arc in unused])
    points = np.c_[facets.triangles.points, flattened(facets, labels)]
    pieces, next_node = [], len(points)
    for number, arc in enumerate(network.arcs):
        if 2 * number not in directions:
            continue
        ways, shares = _legs(
            pricing, number, by_facet, [directions[2 * number + end] for end in (0, 1)], number in jogged
        )
        nodes = [int(arc.vertices[0]), *range(next_node, next_node + len(ways) - 1), int(arc.vertices[-1])]
        next_node += len(ways) - 1
        for leg, way in enumerate(ways):
            path = along_path(points[arc.vertices], np.interp(_SHARES, [0, 1], shares[leg : leg + 2]))
            flanks = tuple((int(regions[each.facet]), each.forward == way % 2) for each in arc.flanks)
            start, end = nodes[leg : leg + 2]
            is_up = way % 2 == 1
            pieces.append(
                Segment(
                    way // 2, (start, end) if is_up else (end, start), path if is_up else path[::-1], flanks
                )
            )
    if not (segments := _merged(pieces, network.pinned) if pieces else []):
        raise ObstacleError("all faces have one label")
    used, ends = np.unique([segment.nodes for segment in segments], return_inverse=True)
    segments = [segment._replace(nodes=tuple(pair)) for segment, pair in zip(segments, ends.tolist())]
    region_labels = labels[np.unique(regions, return_index=True)[1]]
    return Drawing(facets, regions, region_labels, segments, np.isin(used, list(network.pinned)))
