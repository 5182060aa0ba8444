"""Decomposing an arrangement into polygons without holes, flat corners or sides that bend too far.

The method is greedy. Each step takes the straight cut that leaves the best angles, by a score whose weights
are a `Style`. A region without corners, such as a disc, gets an O-grid instead. No style suits every
arrangement, so several are tried.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from volparam.layouts.quads.arrangement import NO_NODE, Loop, area, cross, encloses, free_way, meetings
from volparam.layouts.quads.polygons import CUT, Polygons, Rim
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, batches

# One rational quadratic span follows an arc well up to this angle.
MOST_TURNING = np.radians(125)


@dataclass(frozen=True)
class CutLimits:
    # The cost of a corner that needs another cut, as against 1 for one of 45° or 135°.
    open_corner: float = 3.0
    # A cut that is not needed must leave angles of at least this.
    fair_angle: float = np.radians(25)
    # Any cut must leave this angle, or it runs along the rim.
    narrowest: float = np.radians(0.2)
    # A polygon with more corners is split if it can be, as its centre would have too many patches around it.
    many_corners: int = 6
    # Cuts are tested for crossing the rim so many at a time, and so many in all.
    batch: int = 24
    most_tested: int = 1500
    # How deep pads are, as a share of the way across.
    pad_depth: float = 0.22
    # A ring has no more pads than this, since a side that doubles back turns as much however it is split.
    most_pads: int = 32
    # A polygon takes one step to make and one to be found sound, and another whenever a side of it is split.
    steps_a_polygon: int = 4


LIMITS = CutLimits()


@dataclass(frozen=True)
class Style:
    """The weights of a decomposition.

    Corners from `flat` on are cut, and polygons with an angle whose sine is under `least_sine`. Costs: a new
    node on the `outline` or on a `shared` side, the logarithm of a cut's `length`, and a `triangle`. A `quad`
    is a gain. `eager` cuts sound polygons into quads. `o_grids` and `bumps` put pads under smooth outlines,
    with nodes placed by turning to the share `by_turning`. `noise` blurs all scores.
    """

    flat: float = np.radians(155)
    least_sine: float = 0.1
    outline: float = 1.0
    shared: float = 2.5
    length: float = 1.0
    triangle: float = 2.0
    quad: float = 1.0
    eager: bool = True
    o_grids: bool = True
    bumps: bool = False
    by_turning: float = 0.0
    noise: float = 0.0

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> Style:
        return cls(
            flat=np.radians(rng.uniform(145, 166)),
            least_sine=rng.choice([0.02, 0.1, 0.25]),
            outline=rng.uniform(0, 3),
            shared=rng.uniform(1, 5),
            length=rng.uniform(0.2, 1.6),
            triangle=rng.uniform(0.5, 4),
            quad=rng.uniform(0, 2.5),
            eager=rng.random() < 0.7,
            o_grids=rng.random() < 0.6,
            bumps=rng.random() < 0.3,
            by_turning=rng.uniform(0, 0.5),
            noise=rng.uniform(0, 0.3),
        )


class Decomposer:
    """Cuts some polygons in one style. It looks only at those that the `state` lists as changed."""

    def __init__(self, state: Polygons, style: Style, rng: np.random.Generator) -> None:
        self.state, self.style, self.rng = state, style, rng
        self._settled: set[tuple[int, ...]] = set()
        self._gridded: set[int] = set()

    def _key(self, polygon: int) -> tuple[int, ...]:
        return (polygon, *(piece for loop in self.state.polygons[polygon] for piece, _ in loop))

    def _urgency(self, polygon: int) -> tuple[int, int, int]:
        """Those with holes or many corners go first, so that simple ones take the nodes they are given."""
        loops = self.state.polygons[polygon]
        return -len(loops), -sum(map(len, loops)), polygon

    def _corner_cost(self, angles: Array) -> Array:
        convex = 1.3 * np.log(np.tan(np.clip(angles, 1e-6, self.style.flat) / 2)) ** 2
        convex = np.where(angles > np.pi / 2, np.minimum(convex, LIMITS.open_corner - 0.3), convex)
        return np.where(angles < self.style.flat, convex, LIMITS.open_corner * np.maximum(angles / np.pi, 1))

    def _node_costs(self, rim: Rim) -> Array:
        """What it costs to end a cut at each sample, apart from the angles that it leaves."""
        # Cuts that go on and on through the neighbours get dearer.
        crowding = len(self.state.pieces) / (10 * len(self.state.arrangement.arcs) + 40)
        costs = np.where(rim.shared, self.style.shared + crowding, self.style.outline)
        costs = costs + 0.15 * np.log(4 * rim.share * (1 - rim.share) + 1e-9) ** 2
        # A side that bends too far needs nodes anyway, best at even steps of up to a quarter turn.
        parts = np.ceil(rim.turning / (np.pi / 2) - 0.05)
        uneven = np.abs(rim.share * parts - np.clip(np.round(rim.share * parts), 1, parts - 1))
        costs = np.where(rim.turning > MOST_TURNING, np.where(rim.closed, 0, 2 * uneven) - 1, costs)
        return np.where(rim.node == NO_NODE, costs, -self._corner_cost(rim.angles))

    def _inward_cuts(self, rim: Rim, sources: Array) -> tuple[Array, Array, Array]:
        """The cuts that leave the rim inward at both ends: rows of `sources`, samples, and angles (4, n)."""
        chords, ways = rim.points - rim.points[sources, None], np.exp(1j * rim.headings)
        # Most cuts fail this quick test, which holds wherever the rim has no corner.
        is_corner = rim.node != NO_NODE
        may_leave = (cross(ways[sources, None], chords) > 0) | is_corner[sources, None]
        rows, targets = np.nonzero(may_leave & ((cross(chords, ways) > 0) | is_corner))
        starts, chords = sources[rows], chords[rows, targets]
        here = (np.angle(chords) - rim.headings[starts]) % (2 * np.pi)
        there = (np.angle(-chords) - rim.headings[targets]) % (2 * np.pi)
        angles = np.array([here, rim.angles[starts] - here, there, rim.angles[targets] - there])
        kept = (angles.min(axis=0) >= LIMITS.narrowest) & (np.abs(chords) >= 1e-9 * self.state.size)
        return rows[kept], targets[kept], angles[:, kept]

    def _best_cuts(self, polygon: int, rim: Rim, sources: Array, optional: bool) -> Array:
        """Pairs (n, 2) of samples, the cheapest cut first, whether or not it crosses the rim."""
        style, (rows, ends, angles) = self.style, self._inward_cuts(rim, sources)
        starts, node_costs = sources[rows], self._node_costs(rim)
        scores = self._corner_cost(angles).sum(axis=0) + node_costs[ends] + node_costs[starts]
        scores += style.length * np.log(np.abs(rim.points[ends] - rim.points[starts]))
        # The corners of the two polygons that a cut within one loop makes.
        counts = np.array([len(loop) for loop in self.state.polygons[polygon]])[rim.loop[ends]]
        ranks, is_new = rim.ranks[[starts, ends]], rim.ranks % 1 > 0
        between = np.maximum(np.ceil(ranks.max(axis=0)) - np.floor(ranks.min(axis=0)) - 1, 0).astype(int)
        new = is_new[starts].astype(int) + is_new[ends]
        corners = np.array([between + 2, counts + new - between])
        one_loop = rim.loop[starts] == rim.loop[ends]
        scores += one_loop * (
            style.triangle * (corners == 3) - style.quad * (corners == 4) + 0.3 * style.quad * (corners % 2)
        ).sum(axis=0)
        scores += style.noise * self.rng.standard_normal((len(sources), len(rim.points)))[rows, ends]
        barred = one_loop & ((corners.min(axis=0) < 3) | (rim.piece[starts] == rim.piece[ends]) & (new == 2))
        if optional:
            barred |= (corners.min(axis=0) < 4) | (angles.min(axis=0) < LIMITS.fair_angle)
            barred |= ((rim.node == NO_NODE) & rim.shared)[ends]
        allowed = np.flatnonzero(~barred & np.isfinite(scores))
        best = allowed[np.argsort(scores[allowed])[: LIMITS.most_tested]]
        return np.c_[starts[best], ends[best]]

    def _is_clear(self, rim: Rim, starts: Array, ends: Array) -> Array:
        """Whether each segment keeps off the rim, but for its own ends."""
        along, shares = meetings(starts[:, None], (ends - starts)[:, None], rim.points, rim.steps)
        crossings = (np.abs(along - 0.5) < 0.5 - 1e-6) & (np.abs(shares - 0.5) < 0.5 + 1e-3)
        return crossings.sum(axis=1) == 0

    def _cut(self, polygon: int, rim: Rim, sources: Array, optional: bool = False) -> bool:
        """Make the best cut from one of the rim's samples `sources` (n,). An `optional` one must be fair."""
        cuts = self._best_cuts(polygon, rim, sources, optional)
        for batch in batches(len(cuts), LIMITS.batch):
            for start, end in cuts[batch][self._is_clear(rim, *rim.points[cuts[batch]].T)].tolist():
                nodes = rim.node[[start, end]].tolist()
                if NO_NODE in nodes or not self.state.are_joined(*nodes):
                    self._join(polygon, rim, (start, end))
                    return True
        return False

    def _join(self, polygon: int, rim: Rim, samples: tuple[int, int]) -> None:
        """Make the cut between two samples of the rim."""
        state, loops = self.state, self.state.polygons[polygon]
        # A node can be in a loop twice, so each end is known by the step that leaves it.
        marks = [(int(rim.loop[sample]), int(rim.ranks[sample])) for sample in samples]
        leaving = [loops[loop][rank] for loop, rank in marks]
        for end, sample in enumerate(samples):
            if rim.node[sample] == NO_NODE:
                step, first_new = leaving[end], len(state.pieces)
                state.split(step[0], float(rim.share[sample]))
                pieces = list(range(first_new, len(state.pieces)))
                leaving[end] = (pieces[-1 if step[1] else 0], step[1])
                if (other := leaving[1 - end])[0] == step[0]:
                    leaving[1 - end] = (pieces[0 if other[1] else -1], other[1])
        cut = state.add_cut(*(state.start(step) for step in leaving))
        first, second = (loops[loop] for loop, _ in marks)
        first, second = (
            loop[loop.index(step) :] + loop[: loop.index(step)]
            for loop, step in zip((first, second), leaving)
        )
        others = [loop for number, loop in enumerate(loops) if number not in (marks[0][0], marks[1][0])]
        if marks[0][0] != marks[1][0]:
            state.replace(polygon, [[[*first, (cut, True), *second, (cut, False)], *others]])
            return
        place = first.index(leaving[1])
        halves = [[*first[:place], (cut, False)], [*first[place:], (cut, True)]]
        # The smaller of those that run counterclockwise is a polygon by itself, with the holes in it.
        outlines = [np.concatenate([state.points(step) for step in half]) for half in halves]
        inner = min(range(2), key=lambda half: size if (size := area(outlines[half])) > 0 else np.inf)
        within = [encloses([outlines[inner]], state.points(loop[0])[1:2])[0] for loop in others]
        holes = [loop for loop, inside in zip(others, within) if inside]
        rest = [loop for loop, inside in zip(others, within) if not inside]
        state.replace(polygon, [[halves[inner], *holes], [halves[1 - inner], *rest]])

    def _inset(self, rim: Rim, sample: int, direction: complex) -> complex:
        closed = np.r_[rim.points, rim.points[0]]
        return complex(
            rim.points[sample]
            + LIMITS.pad_depth * free_way([closed], rim.points[sample], direction) * direction
        )

    def _o_grid(self, polygon: int) -> None:
        """An O-grid: a pad under every side, and a smaller polygon within them."""
        state, loop = self.state, self.state.polygons[polygon][0]
        while len(loop) < 4 or max(state.pieces[piece].turning for piece, _ in loop) > 1.3 * MOST_TURNING:
            if len(loop) >= LIMITS.most_pads:
                break
            runs = [self._run(piece) for piece, _ in loop]
            longest = int(np.argmax([run[-1] for run in runs]))
            share = np.interp(runs[longest][-1] / 2, runs[longest], np.linspace(0, 1, len(runs[longest])))
            state.split(loop[longest][0], float(share))
        rim = state.rim(polygon)
        corners = np.flatnonzero(rim.node != NO_NODE)
        bisectors = {k: np.exp(1j * (rim.headings[k] + rim.angles[k] / 2)) for k in corners.tolist()}
        inner = [state.add_node(self._inset(rim, sample, way)) for sample, way in bisectors.items()]
        spokes = [state.add_cut(state.start(step), node) for step, node in zip(loop, inner)]
        core = [state.add_cut(a, b) for a, b in zip(inner, inner[1:] + inner[:1])]
        pads = [
            [[step, (after, True), (side, False), (before, False)]]
            for step, side, before, after in zip(loop, core, spokes, spokes[1:] + spokes[:1])
        ]
        first_pad = len(state.polygons)
        state.replace(polygon, [[[(side, True) for side in core]], *pads])
        self._gridded.add(polygon)
        # Their inner sides may yet have to bend, which is left to the smoothing.
        self._settled |= {
            self._key(number)
            for number in [*range(first_pad, len(state.polygons)), *([polygon] if len(core) == 4 else [])]
        }

    def _run(self, piece: int) -> Array:
        """A measure along a piece, mixed of length and turning."""
        sampled, share = self.state.pieces[piece], self.style.by_turning
        steps = (1 - share) * np.abs(np.diff(sampled.points)) / self.state.size + share * np.abs(
            np.diff(sampled.headings)
        ) / 2
        return np.r_[0, steps.cumsum()]

    def _bump(self, polygon: int, rim: Rim) -> bool:
        """A pad under one rounded corner, which takes the cuts that its two ends need."""
        state, loop = self.state, self.state.polygons[polygon][0]
        corners = np.flatnonzero(rim.node != NO_NODE)
        for rank, step in enumerate(loop):
            ends, piece = corners[[rank, (rank + 1) % len(loop)]], state.pieces[step[0]]
            convex = (piece.headings[-1] - piece.headings[0]) * (1 if step[1] else -1) > 0.5
            cornered = (np.abs(rim.angles[ends] - np.pi) > np.pi - self.style.flat).any()
            if not convex or piece.turning > MOST_TURNING or cornered:
                continue
            outer = rim.points[ends]
            inner = outer + 0.4 * abs(outer[1] - outer[0]) * 1j * np.exp(1j * rim.headings[ends])
            if self._is_clear(rim, np.r_[outer, inner[0]], np.r_[inner, inner[1]]).all():
                nodes = [rim.node[ends[0]], *map(state.add_node, inner), rim.node[ends[1]]]
                cuts = [state.add_cut(int(a), int(b)) for a, b in zip(nodes, nodes[1:])]
                rest = [*loop[:rank], *((cut, True) for cut in cuts), *loop[rank + 1 :]]
                state.replace(polygon, [[rest], [[step, *((cut, False) for cut in cuts[::-1])]]])
                return True
        return False

    def _wants_o_grid(self, polygon: int, rim: Rim, loop: Loop) -> bool:
        """A polygon with fewer than two true corners has no other good way."""
        corners = int((rim.angles < self.style.flat).sum())
        fresh = polygon not in self._gridded and all(self.state.pieces[piece].arc != CUT for piece, _ in loop)
        round_enough = float(rim.angles.max()) < 1.1 * np.pi and len(loop) <= 12
        wanted = self.style.o_grids and (corners <= 1 or len(loop) == 2)
        return fresh and round_enough and (corners == 0 and len(loop) < 4 or wanted)

    def _mend(self, polygon: int) -> bool:
        """One move on a polygon, or it is found sound. False if it needs a move and there is none."""
        state, loops = self.state, self.state.polygons[polygon]
        rim, loop = state.rim(polygon), loops[0]
        nodes = rim.node != NO_NODE
        flat = nodes & (rim.angles >= self.style.flat)
        alone = len(state.polygons) == 1 and len(loops) == 1 and len(loop) == 4
        bent = (rim.turning > MOST_TURNING) & (not alone)
        simple = len(loops) == 1 and len(set(rim.node[nodes].tolist())) == len(loop) > 2
        if simple and not flat.any() and not bent.any():
            sharpest = np.sin(rim.angles[nodes]).min()
            splitting = len(loop) > 4 and (self.style.eager or len(loop) > LIMITS.many_corners)
            if splitting and self._cut(polygon, rim, np.flatnonzero(nodes), optional=True):
                return True
            if state.lowest_sine(loop) > self.style.least_sine * sharpest:
                self._settled.add(self._key(polygon))
                return True
        if len(loops) == 1 and self._wants_o_grid(polygon, rim, loop):
            self._o_grid(polygon)
            return True
        if len(loops) == 1 and self.style.bumps and self._bump(polygon, rim):
            return True
        eighths = (rim.share * 8) % 1 == 0
        between = bent & eighths if len(loops) > 1 or bent.any() else rim.share == 0.5
        choices = [flat, nodes | between, eighths]
        return any(sources.any() and self._cut(polygon, rim, np.flatnonzero(sources)) for sources in choices)

    def run(self, most: int) -> Polygons | None:
        """The polygons, unless they would be more than `most`."""
        state, queue = self.state, list[tuple[int, int, int]]()
        for _ in range(LIMITS.steps_a_polygon * most):
            while state.changed:
                heapq.heappush(queue, self._urgency(state.changed.pop()))
            # Entries go out of date as their polygons change.
            while queue and (
                queue[0] != self._urgency(queue[0][-1]) or self._key(queue[0][-1]) in self._settled
            ):
                heapq.heappop(queue)
            if not queue:
                return state
            tick("cutting a section into blocks")
            if len(state.polygons) > most or not self._mend(queue[0][-1]):
                break
        return None
