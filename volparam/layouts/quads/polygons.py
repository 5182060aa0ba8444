"""An arrangement while it is being decomposed: polygons with curved sides, and the moves that change them."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.layouts.quads.arrangement import NO_NODE, Arrangement, Loop, Step, cross
from volparam.spline.arrays import Array, positions_in_runs
from volparam.spline.blend import coons_grid

CUT = -1
# A piece is sampled in this range of steps.
# A step turns by at most so much, and is at most this share of the size.
_LEAST_STEPS, _MOST_STEPS, _STEP_TURN, _STEP_LENGTH = 8, 128, np.radians(8), 0.03
_HAIR = 1e-4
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
    `ranks` count the nodes along its `loop`, with a half between two. The piece has this `turning`, may be
    `shared` with another polygon, and may be a `closed` curve without a node.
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
    turning: Array
    shared: Array
    closed: Array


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
    """Each of the `polygons` is a list of loops of `pieces`, and lies in one of the `regions`.

    `users` lists the polygons of each piece, once for each time that it is in a loop. `changed` gathers the
    polygons whose loops have changed. So no move need look at more than its own neighbourhood.
    """

    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement, self.nodes = arrangement, list(arrangement.nodes)
        everything = np.concatenate([arc.points for arc in arrangement.arcs])
        self.size = float(np.abs(everything - everything[0]).max())
        self.pieces, self.users = list[Piece](), list[list[int]]()
        self._between: dict[frozenset[int], list[int]] = defaultdict(list)
        for number, arc in enumerate(arrangement.arcs):
            self._add_piece(arc.ends, number, (0, 1))
        self.polygons = [[list(loop) for loop in region] for region in arrangement.regions]
        self.regions, self.changed = list(range(len(arrangement.regions))), set[int]()
        for polygon in self.regions:
            self._enter(polygon)

    def _enter(self, polygon: int) -> None:
        self.changed.add(polygon)
        for piece, _ in itertools.chain(*self.polygons[polygon]):
            self.users[piece].append(polygon)

    def _add_piece(self, ends: tuple[int, int], arc: int, span: tuple[float, float]) -> int:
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
        self._between[frozenset(ends)].append(len(self.pieces))
        self.pieces.append(piece)
        self.users.append([])
        return len(self.pieces) - 1

    def add_node(self, point: complex) -> int:
        self.nodes.append(point)
        return len(self.nodes) - 1

    def add_cut(self, start: int, end: int) -> int:
        return self._add_piece((start, end), CUT, (0, 1))

    def are_joined(self, first: int, second: int) -> bool:
        """Whether some polygon has a side between these nodes."""
        return any(self.users[piece] for piece in self._between[frozenset((first, second))])

    def start(self, step: Step) -> int:
        return self.pieces[step[0]].ends[not step[1]]

    def points(self, step: Step) -> Array:
        return self.pieces[step[0]].points[:: 1 if step[1] else -1]

    def live_pieces(self) -> list[int]:
        return [piece for piece, users in enumerate(self.users) if users]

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
            halves = [self._add_piece((node, node), piece.arc, (at, at + 1))]
        else:
            halves = [
                self._add_piece((piece.ends[0], node), piece.arc, (first, at)),
                self._add_piece((node, piece.ends[1]), piece.arc, (at, last)),
            ]
        users, self.users[number] = self.users[number], []
        self.changed.update(users)
        for half in halves:
            self.users[half] = list(users)
        for loop in (loop for polygon in set(users) for loop in self.polygons[polygon]):
            for forward in (True, False):
                if (number, forward) in loop:
                    place = loop.index((number, forward))
                    loop[place : place + 1] = [(half, forward) for half in halves[:: 1 if forward else -1]]
        return node

    def replace(self, polygon: int, loops: list[list[Loop]]) -> None:
        """Put these polygons in the place of one."""
        for piece, _ in itertools.chain(*self.polygons[polygon]):
            self.users[piece].remove(polygon)
        first_new = len(self.polygons)
        self.polygons[polygon] = loops[0]
        self.polygons += loops[1:]
        self.regions += [self.regions[polygon]] * (len(loops) - 1)
        for number in (polygon, *range(first_new, len(self.polygons))):
            self._enter(number)

    def rim(self, polygon: int) -> Rim:
        loops = self.polygons[polygon]
        steps, sizes = list(itertools.chain(*loops)), np.array([len(loop) for loop in loops])
        pieces, outlines = [self.pieces[piece] for piece, _ in steps], [self.points(step) for step in steps]
        headings = [
            piece.headings if forward else piece.headings[::-1] + np.pi
            for piece, (_, forward) in zip(pieces, steps)
        ]
        # By step: its loop, its rank in that, and the angle by which the rim turns at its start.
        loop, rank = np.arange(len(loops)).repeat(sizes), positions_in_runs(sizes)
        before = np.arange(len(steps)) - 1 + (rank == 0) * sizes[loop]
        leaving, arriving = np.array([each[[0, -1]] for each in headings]).T
        # A sharp turn is a cusp if it is leftward by a hair.
        turn = (leaving - arriving[before] + np.pi - _HAIR) % (2 * np.pi) - np.pi + _HAIR
        counts = np.array([len(each) - 1 for each in headings])
        step, index = np.arange(len(steps)).repeat(counts), positions_in_runs(counts)
        numbers, is_forward = np.array(steps).T[:, step]
        is_node, shares = index == 0, index / counts[step]
        return Rim(
            points=np.concatenate([each[:-1] for each in outlines]),
            steps=np.concatenate([each[1:] - each[:-1] for each in outlines]),
            headings=np.concatenate([each[:-1] for each in headings]),
            angles=np.pi - turn[step] * is_node,
            node=np.where(is_node, np.array([self.start(each) for each in steps])[step], NO_NODE),
            piece=numbers,
            share=np.where(is_forward, shares, 1 - shares),
            loop=loop[step],
            ranks=rank[step] + 0.5 * ~is_node,
            turning=np.array([piece.turning for piece in pieces])[step],
            shared=np.array([len(self.users[piece]) > 1 for piece, _ in steps])[step],
            closed=np.array([piece.ends[0] == NO_NODE for piece in pieces])[step],
        )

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
