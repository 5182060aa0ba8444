"""Giving each facet a label, so that the labels make a polycube at every node and distort it least.

It is an integer program: each facet takes one label, and each node one of the combinations that are valid
there. At first a facet may take only the labels near its normal. Where that leaves a node invalid, its facets
are cut finer and may turn by a right angle, which flattens a ramp or a sharp tip into its surroundings.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from volparam.layouts.labelled.axes import DIRECTIONS
from volparam.layouts.labelled.facets import Facets, cut_by_plane
from volparam.layouts.labelled.network import Network, network_of
from volparam.layouts.labelled.pricing import Pricing
from volparam.layouts.labelled.program import Program
from volparam.layouts.obstacle import ObstacleError
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class LabellingSettings:
    # The least cosine between a facet's normal and its label: at first, if the planes find no order, and at
    # an invalid node.
    near: float = 0.3
    wider: float = 0.1
    far: float = -0.25
    # What a facet costs that turns by a right angle, and how much more if it is all of the surface.
    turn: float = 1.5
    turn_by_area: float = 60.0
    # A facet that turns far drags its neighbours by its extent, which is over that of the surface.
    far_by_extent: float = 100.0
    # If that costs more than this, it is cut, so that a smaller piece can turn instead.
    dear: float = 4.0
    # What a label costs more once it has led to no polycube.
    avoided: float = 8.0
    # An invalid node costs more than any way of mending it.
    invalid: float = 100.0
    # A node with more combinations of labels takes too long to price.
    most_combinations: int = 700
    # While some nodes are invalid, their facets are cut through them or this share of the way to the next.
    cuts: tuple[float, ...] = (0.0, 0.5, 0.0, 0.3)
    # More invalid nodes than this are not all mended, and trying takes long.
    most_invalid: int = 40
    # A plane cuts a facet if their normals have a cosine below this.
    across: float = 0.75
    # A cut goes through the vertices within this share of the way to the next node.
    snapping: float = 0.05


LABELLING = LabellingSettings()


class Labelling:
    """The best `labels` (facets,) for one network, and the nodes that they leave `invalid`.

    The facets at the `loose` nodes may turn far, and the others stay `near`.
    """

    def __init__(self, pricing: Pricing, loose: set[int], near: float) -> None:
        self.pricing, facets = pricing, pricing.network.facets
        self._around = {node: pricing.network.facets_at(node) for node in pricing.network.corners}
        self._loose, self._is_far = sorted(loose & set(self._around)), facets.alignments < near
        alignments, weights = facets.alignments, LABELLING.turn_by_area * facets.areas / facets.areas.sum()
        self._prices = (1 - alignments) * (LABELLING.turn + weights[:, None])
        extents = np.sqrt(facets.areas / facets.areas.sum())
        self._prices += LABELLING.far_by_extent * extents[:, None] * self._is_far
        least = np.minimum(near, alignments.max(axis=1))
        least[[facet for node in self._loose for facet in self._around[node]]] = LABELLING.far
        self._allowed = alignments >= least[:, None]
        self._tables = {node: self._combinations(node) for node in self._around}
        self._solve()

    def _combinations(self, node: int) -> list[tuple[tuple[int, ...], float]]:
        """The valid ones of the labels round a node, with their prices."""
        tick("labelling the faces")
        facets = self._around[node]
        options = [
            sorted(np.flatnonzero(self._allowed[facet]).tolist(), key=self._prices[facet].__getitem__)
            for facet in facets
        ]
        while math.prod(map(len, options)) > LABELLING.most_combinations:
            max(options, key=len).pop()
        priced = (
            (labels, self.pricing.node(node, dict(zip(facets, labels))).price)
            for labels in itertools.product(*options)
        )
        return [(labels, price) for labels, price in priced if price < LABELLING.invalid]

    def _solve(self) -> None:
        program, slacks = Program(), []
        allowed = np.flatnonzero(self._allowed)
        choices = dict(zip(allowed.tolist(), program.choices(self._prices.flat[allowed]).tolist()))
        for facet, own in enumerate(self._allowed):
            program.require({choices[6 * facet + label]: 1 for label in np.flatnonzero(own).tolist()}, 1, 1)
        for node, facets in self._around.items():
            slacks.append(program.amount(LABELLING.invalid))
            users, combinations = dict[int, dict[int, float]](), [slacks[-1]]
            for labels, price in self._tables[node]:
                combinations.append(program.amount(price))
                for facet, label in zip(facets, labels):
                    users.setdefault(choices[6 * facet + label], {})[combinations[-1]] = 1
            program.require(dict.fromkeys(combinations, 1), 1, 1)
            for choice, terms in users.items():
                program.require(terms | {choice: -1}, most=0)
        values = program.solved()
        self.invalid = [node for node, slack in zip(self._around, values[slacks]) if slack > 0.5]
        self.labels: Array = allowed[values[: len(allowed)] > 0.5] % 6
        self.price = program.price_of(values)

    @property
    def strained(self) -> list[int]:
        """The loose nodes at which a large facet has turned far."""
        is_strained = (self._is_far & (self._prices > LABELLING.dear))[range(len(self.labels)), self.labels]
        return [node for node in self._loose if is_strained[self._around[node]].any()]

    def avoids(self, facets: Array) -> bool:
        """Choose again, with the labels of these `facets` dear. Returns whether new ones are valid."""
        before = self.labels
        self._prices[facets, before[facets]] += LABELLING.avoided
        self._allowed[facets] |= self.pricing.network.facets.alignments[facets] >= LABELLING.far
        for node in (node for node, around in self._around.items() if np.isin(around, facets).any()):
            self._tables[node] = self._combinations(node)
        self._solve()
        return not self.invalid and not np.array_equal(before, self.labels)


def _cut_at(network: Network, nodes: list[int], share: float) -> Facets:
    """The facets at these `nodes`, cut across the axes this `share` of the way to the nearest other node."""
    facets, points = network.facets, network.facets.triangles.points
    for node in nodes:
        far_ends = [network.arcs[end // 2].vertices[end % 2 - 1] for end in network.ends_at(node)]
        offsets = points[far_ends] - points[node]
        radius = max(lengths(offsets).min(), 1e-6)
        # A plane beside the node must lie toward one of its arcs.
        ways = np.flatnonzero((unit(offsets) @ DIRECTIONS.T).max(axis=0) > 0.5) if share else range(0, 6, 2)
        for way in ways:
            touching = facets.facets[(facets.triangles.faces == node).any(axis=1)]
            crossed = np.isin(
                facets.facets, touching[abs(facets.alignments[touching, way]) < LABELLING.across]
            )
            point = points[node] + share * radius * DIRECTIONS[way]
            facets = cut_by_plane(facets, crossed, point, DIRECTIONS[way | 1], LABELLING.snapping * radius)
    return facets


def valid_labelling(
    facets: Facets, cad_vertices: Array, materials: Array, near: float = LABELLING.near
) -> Labelling:
    """That of the `facets`, with further cuts where it needs them. Raises ObstacleError."""
    loose, found = set[int](), list[Labelling]()
    for share in (*LABELLING.cuts, None):
        network = network_of(facets, cad_vertices)
        found.append(labelling := Labelling(Pricing(network, materials), loose, near))
        at_fault = sorted({*labelling.invalid, *labelling.strained})
        if share is None or not 0 < len(at_fault) <= LABELLING.most_invalid:
            break
        loose.update(at_fault)
        facets = _cut_at(network, at_fault, share)
    if valid := [each for each in found if not each.invalid]:
        return min(valid, key=lambda each: each.price)
    around = [facet for node in labelling.invalid for facet in network.facets_at(node)]
    raise ObstacleError("no labels make a polycube at some vertices", network.facets.face_of[around])
