"""An arrangement while it is being decomposed: polygons with curved sides, and the moves that change them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.layouts.quads.arrangement import NO_NODE, Arrangement, Loop, Step, cross
from volparam.spline.arrays import Array
from volparam.spline.blend import coons_grid

CUT = -1
# A piece is sampled in this range of steps.
# A step turns by at most so much, and is at most this share of the size.
_LEAST_STEPS, _MOST_STEPS, _STEP_TURN, _STEP_LENGTH = 8, 128, np.radians(8), 0.03
# The samples at which a four-sided patch is tested for folds.
SHARES = np.linspace(0, 1, 9)


def resampled(values: Array, shares: Array) -> Array:
    return np.interp(shares, np.linspace(0, 1, len(values)), values)


@dataclass(frozen=True, eq=False)
class Piece:
    """The `span` of a `arc` between two nodes, or a straight CUT, with its `points` and `headings`."""

    ends: tuple[int, int]
    arc: int
    span: tuple[float, float]
    points: Array
    headings: Array

    @cached_property
    def turning(self) -> float:
        return float(np.abs(np.diff(self.headings)).sum())


@dataclass(frozen=True)
class Rim:
    """Samples (n,) around a polygon, loop after loop. Each starts a segment, which `steps` to the next.

    `angles` are the polygon's there. A sample is on a `piece`, at a `share` of it, and may be a `node`.
    `ranks` count the nodes along its `loop`, with a half between two.
    """

    points: Array
    steps: Array
    headings: Array
    angles: Array
    node: Array
    piece: Array
    share: Array
    loop: Array
    ranks: Array


def lowest_sine(sides: list[Array]) -> float:
    """The worst angle in the Coons patch of four polylines that follow one another counterclockwise."""
    bottom, right, top, left = (resampled(side, SHARES) for side in sides)
    grid = coons_grid([bottom, right, top[::-1], left[::-1]], SHARES, SHARES)
    along, across = np.diff(grid, axis=0), np.diff(grid, axis=1)
    along, across = along / np.abs(along), across / np.abs(across)
    return float(
        np.min([cross(a, b) for a in (along[:, 1:], along[:, :-1]) for b in (across[1:], across[:-1])])
    )


class Polygons:
    """Each of the `polygons` is a list of loops of `pieces`, and lies in one of the `regions`."""

    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement, self.nodes = arrangement, list(arrangement.nodes)
        self.size = float(
            np.abs((everything := np.concatenate([s.points for s in arrangement.arcs])) - everything[0]).max()
        )
        self.pieces = [self._piece(arc.ends, number, (0, 1)) for number, arc in enumerate(arrangement.arcs)]
        self.polygons = [[list(loop) for loop in region] for region in arrangement.regions]
        self.regions = list(range(len(arrangement.regions)))

    def _piece(self, ends: tuple[int, int], arc: int, span: tuple[float, float]) -> Piece:
        if arc == CUT:
            points = np.array([self.nodes[end] for end in ends])
            headings = np.angle(np.diff(points)).repeat(2)
            span = (0, 1)
        else:
            points, headings = self.arrangement.arcs[arc].points, self.arrangement.arcs[arc].headings
        steps = _LEAST_STEPS
        while True:
            laps, shares = np.divmod(np.linspace(*span, steps + 1), 1 + 1e-12)
            turned = resampled(headings, shares) + laps * (headings[-1] - headings[0])
            piece = Piece(ends, arc, span, resampled(points, shares), turned)
            coarse = (
                np.abs(np.diff(piece.headings)).max() > _STEP_TURN
                or abs(piece.points[1] - piece.points[0]) > _STEP_LENGTH * self.size
            )
            if not coarse or steps >= _MOST_STEPS:
                break
            steps *= 2
        if ends[0] != NO_NODE:
            piece.points[[0, -1]] = [self.nodes[end] for end in ends]
        return piece

    def add_node(self, point: complex) -> int:
        self.nodes.append(point)
        return len(self.nodes) - 1

    def add_cut(self, start: int, end: int) -> int:
        self.pieces.append(self._piece((start, end), CUT, (0, 1)))
        return len(self.pieces) - 1

    def start(self, step: Step) -> int:
        return self.pieces[step[0]].ends[not step[1]]

    def points(self, step: Step) -> Array:
        return self.pieces[step[0]].points[:: 1 if step[1] else -1]

    def uses(self) -> Array:
        """How many times each piece is in a loop."""
        used = [piece for polygon in self.polygons for loop in polygon for piece, _ in loop]
        return np.bincount(used, minlength=len(self.pieces))

    def split(self, number: int, share: float) -> int:
        """Put a node on a piece, in every polygon that has it. Returns the node."""
        piece = self.pieces[number]
        first, last = piece.span
        at = first + share * (last - first)
        on_cut = piece.arc == CUT
        if on_cut:
            point = resampled(piece.points, np.array([share]))
        else:
            point = self.arrangement.arcs[piece.arc].path(np.array([at]))
        node = self.add_node(point[0])
        if piece.ends[0] == NO_NODE:
            halves = [self._piece((node, node), piece.arc, (at, at + 1))]
        else:
            halves = [
                self._piece((piece.ends[0], node), piece.arc, (first, at)),
                self._piece((node, piece.ends[1]), piece.arc, (at, last)),
            ]
        numbers = range(len(self.pieces), len(self.pieces) + len(halves))
        self.pieces += halves
        for loop in (loop for polygon in self.polygons for loop in polygon):
            for forward in (True, False):
                if (number, forward) in loop:
                    place = loop.index((number, forward))
                    loop[place : place + 1] = [(piece, forward) for piece in numbers[:: 1 if forward else -1]]
        return node

    def replace(self, polygon: int, loops: list[list[Loop]]) -> None:
        """Put these polygons in the place of one."""
        self.polygons[polygon] = loops[0]
        self.polygons += loops[1:]
        self.regions += [self.regions[polygon]] * (len(loops) - 1)

    def rim(self, polygon: int) -> Rim:
        rows = []
        for number, loop in enumerate(self.polygons[polygon]):
            headings = [
                self.pieces[p].headings if forward else self.pieces[p].headings[::-1] + np.pi
                for p, forward in loop
            ]
            for rank, step in enumerate(loop):
                points, count = self.points(step), len(headings[rank]) - 1
                first = np.arange(count) == 0
                # A sharp turn is a cusp if it is leftward by a hair.
                turn = (
                    (headings[rank][0] - headings[rank - 1][-1] + np.pi - 1e-4) % (2 * np.pi) - np.pi + 1e-4
                )
                shares = np.arange(count) / count
                geometry = points[:-1], np.diff(points), headings[rank][:-1], np.pi - turn * first
                nodes = np.where(first, self.start(step), NO_NODE)
                on_piece = np.full(count, step[0]), shares if step[1] else 1 - shares
                rows.append((*geometry, nodes, *on_piece, np.full(count, number), rank + 0.5 * ~first))
        return Rim(*map(np.concatenate, zip(*rows)))

    def lowest_sine(self, loop: Loop) -> float:
        """The worst angle in a four-sided polygon, or in the patches around the centre of any other."""
        sides = [self.points(step) for step in loop]
        if len(loop) == 4:
            return lowest_sine(sides)
        middles = [side[len(side) // 2] for side in sides]
        centre = np.mean(middles)
        sines = []
        for k, (side, before) in enumerate(zip(sides, [sides[-1], *sides])):
            inward, outward = np.array([middles[k], centre]), np.array([centre, middles[k - 1]])
            sines.append(
                lowest_sine([side[: len(side) // 2 + 1], inward, outward, before[len(before) // 2 :]])
            )
        return min(sines)
