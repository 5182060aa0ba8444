"""From polygons to a conforming quad layout, by midpoint subdivision.

A polygon that is not four-sided is split at its centre and the middles of its sides. A four-sided one is
split only in the directions in which that reaches it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from volparam.geometry.connectivity import halved_sides
from volparam.geometry.paths import Curve, part, straight
from volparam.layouts.quads.arrangement import Arrangement, Loop
from volparam.layouts.quads.polygons import CUT, Polygons
from volparam.spline.arrays import Array
from volparam.spline.blend import coons_grid

Ends = tuple[int, int]


@dataclass(frozen=True)
class QuadLayout:
    """`corners` (n, 4) number the `nodes` counterclockwise, and each quad lies in one of the `regions`.

    A side, by its ends, either has an arc and two shares of it in `spans`, or is a parabola whose middle
    is off its chord by its entry in `bends`.
    """

    arrangement: Arrangement
    nodes: Array
    corners: Array
    regions: Array
    spans: dict[Ends, tuple[int, float, float]]
    bends: dict[Ends, complex] = field(default_factory=dict)

    @property
    def sides(self) -> list[Ends]:
        return [*self.spans, *self.bends]

    @property
    def squares(self) -> Array:
        """The corners (n, 2, 2) by u and v."""
        return self.corners[:, [[0, 3], [1, 2]]]

    def path(self, start: int, end: int) -> Curve:
        if (start, end) in self.spans:
            arc, first, last = self.spans[start, end]
            return part(self.arrangement.arcs[arc].path, first, last)
        if (start, end) not in self.bends:
            return part(self.path(end, start), 1, 0)
        chord, bend = straight(self.nodes[start], self.nodes[end]), self.bends[start, end]
        return lambda shares: chord(shares) + 4 * shares * (1 - shares) * bend

    def outline_sides(self) -> Iterator[tuple[int, int, tuple[int, int]]]:
        """Each side that lies on an arc: its quad, its number as the side of a block, and its span's ends."""
        for quad, (a, b, c, d) in enumerate(self.corners.tolist()):
            for side, ends in enumerate([(d, a), (b, c), (a, b), (c, d)]):
                # An arc may run either way round its region.
                yield from ((quad, side, span) for span in (ends, ends[::-1]) if span in self.spans)

    def grid(self, quad: int, u: Array, v: Array) -> Array:
        """A quad's Coons patch at parameters that run from 0 to 1."""
        a, b, c, d = self.corners[quad].tolist()
        return coons_grid(
            [self.path(a, b)(u), self.path(b, c)(v), self.path(d, c)(u), self.path(a, d)(v)], u, v
        )


def _halved_pieces(state: Polygons) -> Array:
    """A mask of the pieces that get a node in their middle."""
    loops = [[piece for piece, _ in polygon[0]] for polygon in state.polygons]
    # Sides are known by their ends, so two with the same ends must part.
    ends = {piece: frozenset(state.pieces[piece].ends) for piece in state.live_pieces()}
    counts = Counter(ends.values())
    return halved_sides(len(state.pieces), loops, [piece for piece in ends if counts[ends[piece]] > 1])


def quad_count(state: Polygons) -> int:
    halved = _halved_pieces(state)
    loops = [polygon[0] for polygon in state.polygons]
    return sum(
        len(loop) if len(loop) != 4 else int((1 + halved[loop[0][0]]) * (1 + halved[loop[1][0]]))
        for loop in loops
    )


def _split_polygon(state: Polygons, loop: Loop, middles: dict[int, int]) -> list[list[int]]:
    starts = [state.start(step) for step in loop]
    halves = [middles.get(piece) for piece, _ in loop]
    if None not in halves:
        around = np.array([state.nodes[middles[piece]] for piece, _ in loop])
        corners = np.array([state.nodes[node] for node in starts])
        centre = state.add_node(around.sum() / 2 - corners.sum() / 4 if len(loop) == 4 else around.mean())
        return [[starts[k], middles[loop[k][0]], centre, middles[loop[k - 1][0]]] for k in range(len(loop))]
    for k in range(2):
        if halves[k] is not None:
            a, b, c, d = starts[k:] + starts[:k]
            first, second = middles[loop[k][0]], middles[loop[k + 2][0]]
            return [[a, first, second, d], [first, b, c, second]]
    return [starts]


def quads_of(state: Polygons) -> QuadLayout:
    """This adds nodes to the `state`."""
    halved, middles = _halved_pieces(state), {}
    spans: dict[Ends, tuple[int, float, float]] = {}
    for number in state.live_pieces():
        piece = state.pieces[number]
        nodes, shares = list(piece.ends), list(piece.span)
        if halved[number]:
            shares.insert(1, sum(shares) / 2)
            on_cut = piece.arc == CUT
            if on_cut:
                point = piece.points.mean()
            else:
                point = state.arrangement.arcs[piece.arc].path(np.array(shares[1:2]))[0]
            middles[number] = state.add_node(point)
            nodes.insert(1, middles[number])
        if piece.arc != CUT:
            spans |= {
                (nodes[k], nodes[k + 1]): (piece.arc, shares[k], shares[k + 1]) for k in range(len(nodes) - 1)
            }
    split = [_split_polygon(state, polygon[0], middles) for polygon in state.polygons]
    corners = np.array([quad for quads in split for quad in quads])
    pairs = np.sort(np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    bends = {(a, b): 0j for a, b in pairs.tolist() if (a, b) not in spans and (b, a) not in spans}
    regions = np.repeat(state.regions, [len(quads) for quads in split])
    return QuadLayout(state.arrangement, np.array(state.nodes), corners, regions, spans, bends)
