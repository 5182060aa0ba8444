"""Finding which sides of a model's patches are one surface, and checking those that a file lists.

Corners cannot tell: two halves of a ring share all four. So sides are compared at a grid of parameters.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volparam.boundary.contacts import Contact
from volparam.errors import InputError
from volparam.patches.model import Model
from volparam.patches.topology import TURNS, Interface, Topology, layer, side_name
from volparam.runtime.monitor import tick
from volparam.runtime.wording import listing
from volparam.spline.arrays import EPS, Array, lengths
from volparam.spline.measure import parametric_distance
from volparam.spline.tensor import Spline

_PROBES = np.linspace(0, 1, 7)
# However wide the tolerance, a gap is at most this share of the smallest extent of the patches beside it.
_OF_THE_PATCH = 0.25
# Whole sides within this many tolerances, and this share of that extent, were meant to meet.
_CRACK_TOLERANCES, _CRACK_OF_THE_PATCH = 20, 0.05
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Matches:
    """The `interfaces` with their `gaps` over the diagonal, the `cracks`, and `remarks` on the list."""

    interfaces: list[Interface]
    gaps: list[float]
    cracks: list[Contact]
    remarks: list[str]


class _Sides:
    """Every side's `samples` (patches, 6, n, n, 3), and its patch's smallest `extent` (patches,)."""

    def __init__(self, patches: Sequence[Spline], diagonal: float) -> None:
        grids = np.array(Model.of(patches).grids(lambda _: _PROBES))
        by_patch = np.moveaxis(grids, 0, -2)
        self.samples = np.array([np.moveaxis(layer(by_patch, side), -2, 0) for side in range(6)]).swapaxes(
            0, 1
        )
        spans = [lengths(np.diff(grids, axis=a)).sum(axis=a).mean(axis=(1, 2)) for a in (1, 2, 3)]
        self.extent = np.min(spans, axis=0)
        self.noise = _ROUNDING * diagonal + 8 * EPS * np.abs(grids).max()
        corners = self.samples
        across = (
            corners[:, :, 1:, 1:] - corners[:, :, :-1, :-1],
            corners[:, :, 1:, :-1] - corners[:, :, :-1, 1:],
        )
        areas = lengths(np.cross(*across)).sum(axis=(2, 3))
        self.collapsed = areas <= 1e-9 * areas.max(axis=1, keepdims=True)

    def best_turns(self, pairs: Array) -> tuple[list[Interface], Array]:
        """For `pairs` (n, 4) of patch, side, patch and side: the turn that fits each best, and how well."""
        first, second = (
            np.moveaxis(self.samples[tuple(end.T)], 0, 2) for end in (pairs[:, :2], pairs[:, 2:])
        )
        turned = (Interface(0, 0, 0, 0, *turn).aligned(second) for turn in TURNS)
        misfits = np.array([lengths(first - other).max(axis=(0, 1)) for other in turned])
        turns = [TURNS[best] for best in misfits.argmin(axis=0).tolist()]
        return [Interface._make([*pair, *turn]) for pair, turn in zip(pairs.tolist(), turns)], misfits.min(
            axis=0
        )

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


def _refuse_shared_sides(interfaces: Sequence[Interface]) -> None:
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


def match_sides(patches: Sequence[Spline], listed: Topology, diagonal: float, tolerance: float) -> Matches:
    """The listed interfaces, and any others within `tolerance` times the diagonal."""
    sides = _Sides(patches, diagonal)
    allowed = tolerance * diagonal + sides.noise

    def gap_of(interface: Interface) -> float:
        tick("matching sides")
        return side_distance(*facing_sides(patches, interface), allowed)

    given = list({frozenset(each.ends): each for each in listed.interfaces}.values())
    _refuse_shared_sides(given)
    interfaces = sides.best_turns(np.array([each[:4] for each in given], dtype=int).reshape(-1, 4))[0]
    remarks = []
    for number, (said, best) in enumerate(zip(given, interfaces)):
        if said != best and gap_of(said) <= allowed:
            interfaces[number] = said
        elif said != best:
            remarks.append(f"{said} meet in another orientation than the file says")
    gaps = [gap_of(interface) / diagonal for interface in interfaces]
    _refuse_gaping(interfaces, [gap * (gap * diagonal > sides.noise) for gap in gaps], tolerance)

    closing = np.minimum(allowed, _OF_THE_PATCH * sides.extent + sides.noise)
    reach = np.maximum(closing, np.minimum(_CRACK_TOLERANCES * allowed, _CRACK_OF_THE_PATCH * sides.extent))
    known, cracks = {frozenset(each.ends) for each in given}, []
    for interface, misfit in zip(*sides.best_turns(sides.near_pairs(reach))):
        both = [interface.patch, interface.other_patch]
        if frozenset(interface.ends) in known or misfit > reach[both].min():
            continue
        gap = gap_of(interface)
        centre = sides.samples[interface.ends[0]][len(_PROBES) // 2, len(_PROBES) // 2]
        declared = bool(given) and all(listed.boundary_ids[end] for end in interface.ends)
        if gap <= closing[both].min() and not declared:
            interfaces.append(interface)
            gaps.append(gap / diagonal)
            if given:
                remarks.append(f"{interface} meet, though the file does not list them; they are joined")
        else:
            kind = "declared" if gap <= closing[both].min() else "gap"
            cracks.append(Contact(kind, interface.ends, gap / diagonal, tuple(centre.tolist())))
    _refuse_shared_sides(interfaces)
    joined = {end for interface in interfaces for end in interface.ends}
    return Matches(interfaces, gaps, [crack for crack in cracks if not joined & set(crack.sides)], remarks)
