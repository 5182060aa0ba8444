"""Finding which sides of a model's patches are one surface, and checking those that a file lists.

Corners cannot tell: two halves of a ring share all four. So sides are compared at a grid of parameters.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from volparam.boundary.contacts import Contact
from volparam.errors import InputError
from volparam.patches.bundles import patch_bundles
from volparam.patches.model import Model
from volparam.patches.topology import (
    TURNS,
    Interface,
    Topology,
    as_table,
    axis_links,
    facing_points,
    layer,
    side_name,
)
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.runtime.wording import listing
from volparam.spline.arrays import EPS, Array, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.measure import parametric_distance
from volparam.spline.tensor import Spline

_PROBES = np.linspace(0, 1, 7)
# However wide the tolerance, a gap is at most this share of the smallest extent of the patches beside it.
_OF_THE_PATCH = 0.25
# Whole sides within this many tolerances, and this share of that extent, were meant to meet.
_CRACK_TOLERANCES, _CRACK_OF_THE_PATCH = 20, 0.05
_ROUNDING = 1e-12
# So many pairs of sides fit the cache.
_PAIRS_AT_ONCE = 256


@dataclass(frozen=True)
class Matches:
    """The `interfaces` with their `gaps` over the diagonal, the `cracks`, and `remarks` on the list."""

    interfaces: list[Interface]
    gaps: list[float]
    cracks: list[Contact]
    remarks: list[str]


class _Sides:
    """Every side's `samples` (patches, 6, n, n, 3), and its patch's smallest `extent` (patches,)."""

    def __init__(self, apart: Model, diagonal: float) -> None:
        count, largest = apart.space.count, 0.0
        self.samples = np.empty((count, 6, len(_PROBES), len(_PROBES), 3))
        self.extent, self.collapsed = np.empty(count), np.empty((count, 6), dtype=bool)
        for patches, volumes in patch_bundles(apart, np.arange(count)):
            tick("matching sides")
            grids = volumes.grid([_PROBES] * 3)
            samples = np.array([layer(grids, side) for side in range(6)])
            self.samples[patches] = np.moveaxis(samples, 3, 0)
            spans = [lengths(np.diff(grids, axis=a)).sum(axis=a).mean(axis=(0, 1)) for a in range(3)]
            self.extent[patches], largest = np.min(spans, axis=0), max(largest, np.abs(grids).max())
            across = samples[:, 1:, 1:] - samples[:, :-1, :-1], samples[:, 1:, :-1] - samples[:, :-1, 1:]
            areas = lengths(np.cross(*across)).sum(axis=(1, 2))
            self.collapsed[patches] = (areas <= 1e-9 * areas.max(axis=0)).T
        self.noise = _ROUNDING * diagonal + 8 * EPS * largest

    def _misfits(self, pairs: Array) -> Array:
        """How far apart (n, 8) the `pairs` (n, 4) of sides are in each of the turns."""
        first, second = (
            np.ascontiguousarray(np.moveaxis(self.samples[tuple(end.T)], 0, -1))
            for end in (pairs[:, :2], pairs[:, 2:])
        )
        offsets = (first - Interface(0, 0, 0, 0, *turn).aligned(second) for turn in TURNS)
        return np.sqrt([np.einsum("ijkn,ijkn->ijn", each, each).max(axis=(0, 1)) for each in offsets]).T

    def best_turns(self, pairs: Array) -> tuple[list[Interface], Array]:
        """For `pairs` (n, 4) of patch, side, patch and side: the turn that fits each best, and how well."""
        batches = np.split(pairs, range(_PAIRS_AT_ONCE, len(pairs), _PAIRS_AT_ONCE))
        misfits = np.concatenate(parallel_map(self._misfits, batches))
        turns = [TURNS[best] for best in misfits.argmin(axis=1).tolist()]
        interfaces = [Interface._make([*pair, *turn]) for pair, turn in zip(pairs.tolist(), turns)]
        return interfaces, misfits.min(axis=1)

    def near_pairs(self, reach: Array) -> Array:
        """The pairs (n, 4) of sides whose centres are within `reach` (patches,) of each other."""
        from scipy.spatial import KDTree

        sides = np.argwhere(~self.collapsed)
        centres = self.samples.mean(axis=(2, 3))[~self.collapsed]
        # A side that has more partners than this is refused anyway.
        distances, partners = KDTree(centres).query(centres, 8)
        sides_at, rank = np.nonzero(
            (distances <= reach[sides[:, :1]]) & (partners > np.arange(len(sides))[:, None])
        )
        return np.c_[sides[sides_at], sides[partners[sides_at, rank]]]


def facing_sides(patches: Sequence[Spline], interface: Interface) -> tuple[Spline, Spline]:
    """The two sides, with the other's parameters turned to run like this one's."""
    first, other = (patches[patch].side(*divmod(side, 2)) for patch, side in interface.ends)
    swapped = other.transposed((1, 0)) if interface.swap else other
    return first, swapped.reversed(*(axis for axis in (0, 1) if interface.flips[axis]))


def side_distance(first: Spline, second: Spline, enough: float) -> float:
    """The distance at equal parameters, or the control points' bound on it if that is small `enough`."""
    if first.shape == second.shape and first.degrees == second.degrees:
        knots = max(np.abs(a.knots - b.knots).max() for a, b in zip(first.bases, second.bases))
        ratios, bound = first.weights / second.weights, lengths(first.points - second.points).max()
        if max(knots, np.ptp(ratios) / ratios.max()) <= _ROUNDING and bound <= enough:
            return float(bound)
    return parametric_distance(first, second)


def _net_distances(apart: Model, interfaces: Sequence[Interface]) -> Array:
    """The control points' bound (n,) on each gap, as in `side_distance`, or else infinity."""
    space, table, bounds = apart.space, as_table(interfaces), np.full(len(interfaces), np.inf)
    weights = np.concatenate(space.weights, axis=None)
    for rows, here, there in facing_points(np.array([net.shape for net in space.weights]), table):
        if here.shape == there.shape:
            ratios = weights[here] / weights[there]
            alike = np.ptp(ratios, axis=(1, 2)) <= _ROUNDING * ratios.max(axis=(1, 2))
            bounds[rows[alike]] = lengths(apart.points[here] - apart.points[there]).max(axis=(1, 2))[alike]

    @cache
    def same_knots(first: KnotVector, second: KnotVector, against: int) -> bool:
        knots = second.reversed().knots if against else second.knots
        return first.knots.shape == knots.shape and np.abs(first.knots - knots).max() <= _ROUNDING

    bases = [basis for axes in space.bases for basis in axes]
    links = axis_links(table).reshape(-1, 3).tolist()
    same = np.array([same_knots(bases[axis], bases[other], against) for axis, other, against in links])
    return np.where(same.reshape(-1, 2).all(axis=1), bounds, np.inf)


def _refuse_shared_sides(interfaces: Sequence[Interface]) -> None:
    table = as_table(interfaces)
    if np.bincount((6 * table[:, [0, 2]] + table[:, [1, 3]]).ravel()).max(initial=0) <= 1:
        return
    partners = defaultdict(list)
    for interface in interfaces:
        for end, other in itertools.permutations(interface.ends):
            partners[end].append(other)
    for end, others in partners.items():
        if len(others) > 1:
            names = "; ".join(side_name(*side) for side in [end, *others][:4])
            raise InputError(
                f"{len(others) + 1} sides lie on one interface: {names}\n"
                "An interface joins exactly two; remove the patch or the interface that is there twice"
            )


def _refuse_gaping(interfaces: Sequence[Interface], gaps: Sequence[float], tolerance: float) -> None:
    gaping = sorted(((gap, each) for gap, each in zip(gaps, interfaces) if gap > tolerance), reverse=True)
    if gaping:
        widest, lines = gaping[0][0], [f"{each}: {gap:.2g} of the diagonal" for gap, each in gaping]
        remedy = (
            f"or close them with --tolerance {1.2 * widest:.2g}" if widest < 0.05 else "or correct the list"
        )
        raise InputError(
            f"{len(gaping)} listed interface{'s gape' if len(gaping) > 1 else ' gapes'} by more than "
            f"--tolerance {tolerance:g}, at equal parameters:\n{listing(lines)}\n"
            f"Make the sides meet, {remedy}"
        )


def _merely_near(pairs: Array, exact: Array, known: Array, listed: Topology) -> Array:
    """A mask of the `pairs` (n, 4) that are not `exact` (n,), and whose sides both have their places already.

    Those are the sides of very flat patches. The `known` (m, 4) interfaces are the listed ones.
    """
    joined = np.zeros(listed.boundary_ids.shape, dtype=bool)
    joined[tuple(np.r_[known, pairs[exact]].reshape(-1, 2).T)] = True
    placed = joined | (listed.boundary_ids > 0) if len(known) else joined
    ends = pairs[:, ::2], pairs[:, 1::2]
    return ~exact & placed[ends].all(axis=1) & joined[ends].any(axis=1)


def match_sides(apart: Model, listed: Topology, diagonal: float, tolerance: float) -> Matches:
    """The listed interfaces of patches still `apart`, and others within `tolerance` times the diagonal."""
    sides = _Sides(apart, diagonal)
    allowed = tolerance * diagonal + sides.noise

    def gap_of(interface: Interface) -> float:
        tick("matching sides")
        return side_distance(*facing_sides(apart.patches, interface), allowed)

    def gaps_of(interfaces: list[Interface]) -> list[float]:
        bounds = _net_distances(apart, interfaces).tolist()
        return [bound if bound <= allowed else gap_of(each) for each, bound in zip(interfaces, bounds)]

    given = list({frozenset(each.ends): each for each in listed.interfaces}.values())
    _refuse_shared_sides(given)
    interfaces = sides.best_turns(np.array([each[:4] for each in given], dtype=int).reshape(-1, 4))[0]
    remarks = []
    for number, (said, best) in enumerate(zip(given, interfaces)):
        if said != best and gap_of(said) <= allowed:
            interfaces[number] = said
        elif said != best:
            remarks.append(f"{said} meet in another orientation than the file says")
    gaps = [gap / diagonal for gap in gaps_of(interfaces)]
    _refuse_gaping(interfaces, [gap * (gap * diagonal > sides.noise) for gap in gaps], tolerance)

    closing = np.minimum(allowed, _OF_THE_PATCH * sides.extent + sides.noise)
    reach = np.maximum(closing, np.minimum(_CRACK_TOLERANCES * allowed, _CRACK_OF_THE_PATCH * sides.extent))
    pairs, known, cracks = sides.near_pairs(reach), as_table(given), []
    partner = np.full(listed.boundary_ids.shape, -1)
    for here, there in ((0, 2), (2, 0)):
        partner[known[:, here], known[:, here + 1]] = 6 * known[:, there] + known[:, there + 1]
    pairs = pairs[partner[pairs[:, 0], pairs[:, 1]] != 6 * pairs[:, 2] + pairs[:, 3]]
    turned, misfits = sides.best_turns(pairs)
    near = misfits <= reach[pairs[:, ::2]].min(axis=1)
    near &= ~_merely_near(pairs, misfits <= sides.noise, known[:, :4], listed)
    found, widest = list(itertools.compress(turned, near)), closing[pairs[near, ::2]].min(axis=1).tolist()
    for interface, gap, closes in zip(found, gaps_of(found), widest):
        declared = bool(given) and all(listed.boundary_ids[end] for end in interface.ends)
        if gap <= closes and not declared:
            interfaces.append(interface)
            gaps.append(gap / diagonal)
            if given:
                remarks.append(f"{interface} meet, though the file does not list them; they are joined")
        else:
            kind = "declared" if gap <= closes else "gap"
            centre = sides.samples[interface.ends[0]][len(_PROBES) // 2, len(_PROBES) // 2]
            cracks.append(Contact(kind, interface.ends, gap / diagonal, tuple(centre.tolist())))
    _refuse_shared_sides(interfaces)
    joined = {end for interface in interfaces for end in interface.ends} if cracks else set()
    return Matches(interfaces, gaps, [crack for crack in cracks if not joined & set(crack.sides)], remarks)
