"""The planar arrangement of curves that may cross, touch or repeat each other.

Polylines nominate crossings, and Newton's method finds them on the true curves. The curves are split there,
and repeats dropped. Walking along the arcs and always taking the next one clockwise then traces each region.
A cusp would force det J = 0, so it is opened within the tolerance.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from volparam.geometry.paths import ENDS, MIDDLE, Curve, chained, looped, nearest_shares, part, velocities
from volparam.layouts.quads.arrangement import (
    NO_NODE,
    Arc,
    Arrangement,
    Loop,
    Step,
    area,
    box_round,
    cross,
    encloses,
    inner_points,
    meetings,
    near_boxes,
    traced,
)
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array

# Curves whose directions differ by less than this touch or coincide, and do not cross.
_TANGENT = 0.02
_NEWTON_STEPS = 5
# Arcs that meet within this angle of 180° are one smooth curve.
_SMOOTH = np.radians(4)
# A corner under this angle is a cusp.
_CUSP = np.radians(0.3)


class _Nodes:
    """Points that are numbered as they come. Those within `near` of each other are one."""

    def __init__(self, near: float) -> None:
        self.near, self.points = near, np.zeros(0, dtype=complex)

    def number(self, point: complex) -> int:
        distances = np.abs(self.points - point)
        if distances.min(initial=np.inf) <= self.near:
            return int(distances.argmin())
        self.points = np.append(self.points, point)
        return len(self.points) - 1


def _without_repeats(arcs: Sequence[Arc], near: float) -> list[Arc]:
    kept, middles = [], dict[frozenset[int], list[complex]]()
    for arc in arcs:
        middle, known = arc.path(MIDDLE)[0], middles.setdefault(frozenset(arc.ends), [])
        # Equal curves may differ a little in speed.
        if all(abs(middle - other) > near + 1e-4 * arc.length for other in known):
            kept.append(arc)
            known.append(middle)
    return kept


def _crossings(first: Arc, second: Arc, near: float) -> Array:
    a, b = first.points, second.points
    shares, others = meetings(a[:-1, None], np.diff(a)[:, None], b[:-1], np.diff(b))
    rows, columns = np.nonzero((np.abs(shares - 0.5) <= 0.51) & (np.abs(others - 0.5) <= 0.51))
    s = np.clip((rows + shares[rows, columns]) / (len(a) - 1), 0, 1)
    t = np.clip((columns + others[rows, columns]) / (len(b) - 1), 0, 1)
    # Where curves merely follow one another, the ends are nodes already.
    inner = (np.abs(s - 0.5) < 0.5 - 1e-6) & (np.abs(t - 0.5) < 0.5 - 1e-6)
    s, t = s[inner], t[inner]
    for _ in range(_NEWTON_STEPS):
        if not len(s):
            return np.zeros(0, dtype=complex)
        speed, other_speed = velocities(first.path, s), velocities(second.path, t)
        steep = np.abs(cross(speed, other_speed)) > _TANGENT * np.abs(speed * other_speed)
        moves = meetings(first.path(s), speed, second.path(t), other_speed)
        s, t = (np.clip(shares + move, 0, 1)[steep] for shares, move in zip((s, t), moves))
    points = first.path(s) if len(s) else np.zeros(0, dtype=complex)
    return points[np.abs(points - second.path(t)) < near] if len(s) else points


def _split_at_nodes(arc: Arc, nodes: _Nodes) -> list[Arc]:
    reach = np.abs(np.diff(arc.points)).max() + nodes.near
    close = np.flatnonzero(np.abs(nodes.points - arc.points[0]) < arc.length + reach)
    close = close[np.abs(nodes.points[close, None] - arc.points).min(axis=1) < reach]
    if not len(close := np.setdiff1d(close, arc.ends)):
        return [arc]
    shares, distances = nearest_shares(arc.path, arc.points, nodes.points[close])
    on_it = sorted(zip(shares[distances < nodes.near].tolist(), close[distances < nodes.near].tolist()))
    stops = [(0.0, arc.ends[0]), *on_it, (1.0, arc.ends[1])]
    pairs = itertools.pairwise(stops)
    return [Arc(part(arc.path, s, t), (a, b)) for (s, a), (t, b) in pairs] if on_it else [arc]


def _leaving(arcs: Sequence[Arc]) -> dict[int, list[Step]]:
    """For each node, the arcs that leave it, counterclockwise."""
    found: dict[int, list[Step]] = {}
    for number, arc in enumerate(arcs):
        for node, forward in zip(arc.ends, (True, False)):
            found.setdefault(node, []).append((number, forward))
    found.pop(NO_NODE, None)
    for steps in found.values():
        # Arcs that leave in one direction have parted a little way on.
        way = 0.05 * min(arcs[arc].length for arc, _ in steps)
        chords = [np.diff(_away(arcs, step)(ENDS * way / arcs[step[0]].length))[0] for step in steps]
        steps[:] = [steps[index] for index in np.argsort(np.angle(chords))]
    return found


def _away(arcs: Sequence[Arc], step: Step) -> Curve:
    return arcs[step[0]].path if step[1] else part(arcs[step[0]].path, 1, 0)


def _direction(arcs: Sequence[Arc], step: Step) -> complex:
    headings = arcs[step[0]].headings
    return complex(np.exp(1j * headings[0]) if step[1] else -np.exp(1j * headings[-1]))


def _far_end(arcs: Sequence[Arc], step: Step) -> int:
    return arcs[step[0]].ends[step[1]]


def _joined_at(arcs: list[Arc], node: int) -> list[Arc]:
    """Without this node, if just one smooth curve passes through it."""
    every = itertools.product(range(len(arcs)), (True, False))
    steps = [(number, forward) for number, forward in every if arcs[number].ends[not forward] == node]
    if len(steps) != 2 or abs(np.angle(-_direction(arcs, steps[0]) / _direction(arcs, steps[1]))) > _SMOOTH:
        return arcs
    first, second = steps
    if first[0] == second[0]:
        whole = Arc(looped(arcs[first[0]].path), (NO_NODE, NO_NODE))
    else:
        path = chained([part(_away(arcs, first), 1, 0), _away(arcs, second)])
        whole = Arc(path, (_far_end(arcs, first), _far_end(arcs, second)))
    return [arc for number, arc in enumerate(arcs) if number not in (first[0], second[0])] + [whole]


def _blunted(arcs: list[Arc], nodes: _Nodes, node: int, cusp: tuple[Step, Step], gap: float) -> list[Arc]:
    """The straighter arc of a cusp ends on the other one instead, where they are `gap` apart."""
    moved, kept = sorted(cusp, key=lambda step: np.ptp(arcs[step[0]].headings) / arcs[step[0]].length)
    paths = [_away(arcs, step) for step in (moved, kept)]
    spans = [arcs[step[0]].length for step in (moved, kept)]
    ways = min(spans) * np.geomspace(1e-4, 0.3, 200)
    tips = [path(ways / span) for path, span in zip(paths, spans)]
    index = max(int(np.searchsorted(np.maximum.accumulate(np.abs(tips[0] - tips[1])), gap)) - 1, 0)
    if (new := nodes.number(tips[1][index])) == node or moved[0] == kept[0]:
        return arcs
    rest, shift = part(paths[0], ways[index] / spans[0], 1), tips[1][index] - tips[0][index]
    others = [arc for number, arc in enumerate(arcs) if number not in (moved[0], kept[0])]
    shifted = Arc(lambda shares: rest(shares) + (1 - shares) * shift, (new, _far_end(arcs, moved)))
    before = Arc(part(paths[1], 0, ways[index] / spans[1]), (node, new))
    after = Arc(part(paths[1], ways[index] / spans[1], 1), (new, _far_end(arcs, kept)))
    return _joined_at([*others, shifted, before, after], node)


def _without_cusps(arcs: list[Arc], nodes: _Nodes, gap: float) -> list[Arc]:
    """Where an arc branches off another at a tangent, it does so at a small angle instead."""
    leaving = _leaving(arcs)
    for node in list(leaving):
        for _ in range(2):  # a node may have a cusp on either side
            steps = leaving[node] if len(leaving.get(node, [])) > 2 else []
            for pair in zip(steps, steps[1:] + steps[:1]):
                if abs(np.angle(_direction(arcs, pair[0]) / _direction(arcs, pair[1]))) < _CUSP:
                    arcs = _blunted(arcs, nodes, node, pair, gap)
                    leaving = _leaving(arcs)
                    break
            else:
                break
    return arcs


def _loops(arcs: Sequence[Arc]) -> list[Loop]:
    """Every loop that has a region on its left: at each node it takes the next arc clockwise."""
    leaving, loops, seen = _leaving(arcs), [], set[Step]()
    for step in itertools.product(range(len(arcs)), (True, False)):
        loop = []
        while step not in seen:
            seen.add(step)
            loop.append(step)
            if around := leaving.get(_far_end(arcs, step)):
                step = around[around.index((step[0], not step[1])) - 1]
        loops += [loop] if loop else []
    return loops


def regions_of(arcs: list[Arc]) -> list[list[Loop]]:
    """Each counterclockwise loop, with the clockwise ones that are its holes."""
    loops = _loops(arcs)
    polygons = [traced(arcs, loop) for loop in loops]
    areas = [area(polygon) for polygon in polygons]
    regions = {number: [loops[number]] for number in np.argsort(areas).tolist() if areas[number] > 0}
    holes = [loop for loop, size in zip(loops, areas) if size <= 0]
    outlines = np.array(list(regions), dtype=int)
    boxes = np.reshape([box_round(polygons[number]) for number in outlines], (-1, 4))
    for hole, beside in zip(holes, inner_points(arcs, holes)):
        for number in outlines[near_boxes(boxes, beside)].tolist():
            if encloses([np.r_[polygons[number], polygons[number][0]]], beside[None])[0]:
                regions[number].append(hole)
                break
    return list(regions.values())


def overlay(
    paths: Sequence[Curve], corners: Array, near: float, gap: float, keep: Callable[[Arc], bool] | None = None
) -> Arrangement:
    """The regions between the `paths`, of which only the arcs that `keep` accepts count.

    Points within the length `near` are one. A smooth curve keeps a node only at the `corners` (n,). Cusps are
    opened by moving a curve up to `gap`.
    """
    nodes = _Nodes(near)
    needed = {nodes.number(corner) for corner in corners}
    arcs = [
        Arc(path, (nodes.number(ends[0]), nodes.number(ends[1]))) for path in paths for ends in [path(ENDS)]
    ]
    arcs = _without_repeats([arc for arc in arcs if arc.length > 2 * near], near)
    boxes = np.array([arc.box for arc in arcs])
    reaches = (boxes[:, None, :2] <= boxes[:, 2:] + near).all(axis=2)
    for first, second in np.argwhere(np.triu(reaches & reaches.T, 1)).tolist():
        tick("overlaying the sections")
        for point in _crossings(arcs[first], arcs[second], near):
            nodes.number(point)
    arcs = _without_repeats([piece for arc in arcs for piece in _split_at_nodes(arc, nodes)], near)
    arcs = list(filter(keep, arcs))
    for node in sorted(set(range(len(nodes.points))) - needed):
        arcs = _joined_at(arcs, node)
    arcs = _without_cusps(arcs, nodes, gap)
    return Arrangement(nodes.points, arcs, regions_of(arcs))
