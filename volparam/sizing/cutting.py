"""Cutting sheets to suit a size field.

An interval's demand is the number of pieces that it needs: its length in space over the wanted size, on the
line through the model where that is largest. It is measured on a probe, a subdivision that is fine enough to
see the field but is bounded in size, and the cuts then share it out equally.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.errors import InputError
from volparam.patches.connected import COLLAPSED
from volparam.patches.subdivision import Subdivision
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.sizing.field import EXCESS, Limits, SizeField
from volparam.spline.arrays import Array, extent, lengths, unit


@dataclass(frozen=True)
class CutSettings:
    # A probe is refined until each interval has this demand, or it has so many elements, in so many rounds.
    probe_demand: float = 0.6
    probe_elements: int = 12_000
    probe_rounds: int = 5
    # An interval is cut into at most so many at a time, as the demand changes once it is cut.
    most_pieces_a_round: int = 4
    # A larger count is not worth stating in a refusal.
    astronomical: float = 1e15
    # The most rounds of cuts for turns, and of those for the user's limits.
    turn_rounds: int = 4
    limit_rounds: int = 20
    # A hairpin in a knot line turns at any size. So cuts for turns stop at this count or this growth.
    turn_elements: int = 100_000
    turn_growth: int = 8
    # An edge that is over its limit gets a little more demand than that, so that the rounds end.
    margin: float = 1.003


CUTS = CutSettings()


class Cut(NamedTuple):
    """A `subdivision`, and the `demand` (k,) of its intervals."""

    subdivision: Subdivision
    demand: Array

    @property
    def size(self) -> float:
        """The number of elements once the demand is met."""
        return self.subdivision.size_with(self.subdivision.whole_pieces(self.demand))

    def met(self) -> "Cut":
        return Cut(*self.subdivision.equidistributed(self.demand))

    def at_least(self, demand: Array) -> "Cut":
        return Cut(self.subdivision, np.maximum(self.demand, demand))


class _Edges(NamedTuple):
    """The edges along one axis of n patches that are cut alike, as `points` (n, count, steps + 1, a, b, 3).

    They lie in the `intervals` (n, count), and `ids` (n, 2, 2) are those of the four sides round them.
    """

    intervals: Array
    points: Array
    ids: Array

    @property
    def lengths(self) -> Array:
        """(n, count, a, b). Richardson's extrapolation makes up for what the chords cut off."""
        fine, coarse = (lengths(np.diff(self.points[:, :, ::k], axis=2)).sum(axis=2) for k in (1, 2))
        return fine + (fine - coarse) / 3

    def on_sides(self, values: Array, inside: float) -> Array:
        """For each edge (n, 1, a, b), the least of the `values` (n, 2, 2) of the sides that it lies on."""
        found = np.full((len(values), 1, *self.points.shape[3:5]), inside)
        for end in (0, 1):
            found[:, 0, -end] = np.minimum(found[:, 0, -end], values[:, 0, end, None])
            found[:, 0, :, -end] = np.minimum(found[:, 0, :, -end], values[:, 1, end, None])
        return found


def _edges_of(subdivision: Subdivision, steps: int) -> Iterator[_Edges]:
    ids = subdivision.model.topology.boundary_ids.reshape(-1, 3, 2)
    for axis in range(3):
        for patches, intervals, points in subdivision.grids([steps if k == axis else 1 for k in range(3)]):
            tick("choosing the sizes")
            lines = np.moveaxis(np.moveaxis(points, 0, -1), axis + 1, 1)
            windows = np.lib.stride_tricks.sliding_window_view(lines, steps + 1, axis=1)[:, ::steps]
            yield _Edges(intervals[axis], np.moveaxis(windows, -1, 2), ids[patches][:, plane_axes(2 * axis)])


def _raise(demand: Array, edges: _Edges, wanted: Array) -> None:
    """To the most that is `wanted` (n, count, a, b) by any of the edges in an interval."""
    np.maximum.at(demand, edges.intervals, wanted.max(axis=(2, 3)))


def _turn_demand(subdivision: Subdivision, turn: float) -> Array:
    """For no edge on the boundary to turn by more than this angle. Even in a flat side, that distorts."""
    demand, least = np.zeros(len(subdivision)), COLLAPSED * extent(subdivision.model.points)
    for edges in _edges_of(subdivision, 2) if turn < np.inf else ():
        first, second = np.moveaxis(np.diff(edges.points, axis=2), 2, 0)
        # The chords of its halves make half the angle that an arc turns by.
        angles = 4 * np.arcsin(np.minimum(lengths(unit(second) - unit(first)) / 2, 1))
        angles[np.minimum(lengths(first), lengths(second)) <= least] = 0
        _raise(demand, edges, angles / edges.on_sides(np.where(edges.ids > 0, turn, np.inf), np.inf))
    return demand


def _limit_demand(subdivision: Subdivision, limits: Limits, steps: int) -> Array:
    demand = np.zeros(len(subdivision))
    for edges in _edges_of(subdivision, steps) if limits else ():
        _raise(demand, edges, edges.lengths / edges.on_sides(limits.on(edges.ids), limits.largest))
    return demand


def _field_demand(subdivision: Subdivision, field: SizeField) -> Array:
    groups = list(_edges_of(subdivision, 2))
    middles = np.concatenate([edges.points[:, :, 1].reshape(-1, 3) for edges in groups])
    chords = np.concatenate(
        [(edges.points[:, :, 2] - edges.points[:, :, 0]).reshape(-1, 3) for edges in groups]
    )
    sizes, demand = field.at(middles, unit(chords)), np.zeros(len(subdivision))
    for edges in groups:
        found = edges.lengths
        own, sizes = np.split(sizes, [found.size])
        limited = edges.on_sides(field.limits.on(edges.ids), np.inf)
        _raise(demand, edges, found / np.minimum(own.reshape(found.shape), limited))
    return demand


def gently_turning(subdivision: Subdivision, turn: float) -> Subdivision:
    """With the intervals split in which an edge on the boundary turns by more than this angle."""
    most = max(CUTS.turn_elements, CUTS.turn_growth * subdivision.size)
    for _ in range(CUTS.turn_rounds):
        pieces = np.ceil(subdivision.symmetric(_turn_demand(subdivision, turn * EXCESS))).astype(int)
        pieces = np.maximum(pieces, 1)
        if pieces.max() == 1 or subdivision.size_with(pieces) > most:
            break
        subdivision = subdivision.split(pieces)
    return subdivision


def _finer_probe(probe: Subdivision, demand: Array) -> Subdivision:
    """Split where the demand is highest, as far as the bound on its size allows."""
    aim, demand = CUTS.probe_demand, probe.symmetric(demand)
    while (pieces := np.clip(np.ceil(demand / aim), 1, CUTS.most_pieces_a_round)).max() > 1:
        if probe.size_with(pieces) <= CUTS.probe_elements:
            return probe.split(pieces.astype(int))
        aim *= 1.25
    return probe


def demand_of(probe: Subdivision, field: SizeField, turn: float = np.inf) -> Cut:
    """What the `field` wants, and the boundary if no edge may `turn` further. Nothing large is made yet."""
    demand = _field_demand(probe, field)
    for _ in range(CUTS.probe_rounds):
        if (finer := _finer_probe(probe, demand)) is probe:
            break
        probe, demand = finer, _field_demand(finer, field)
    return Cut(probe, demand).at_least(_turn_demand(probe, turn))


def check_count(count: float, limit: int, what: str, remedy: str, exact: bool = True) -> None:
    if not count <= limit:
        number = f"{count:.0f}" if exact else f"about {count:.0f}"
        number = number if count < CUTS.astronomical else f"more than {CUTS.astronomical:g}"
        raise InputError(f"the export would have {number} {what}, over the limit of {limit}; {remedy}")


def is_over(subdivision: Subdivision, limits: Limits, steps: int) -> bool:
    """Whether an edge, measured in so many `steps`, is over a limit."""
    return bool(_limit_demand(subdivision, limits, steps).max() > EXCESS)


def within_limits(cut: Cut, limits: Limits, steps: int = 2) -> Cut:
    """A `cut` that is met, with more cuts wherever an edge, measured in so many `steps`, is over a limit."""
    for _ in range(CUTS.limit_rounds):
        measured = _limit_demand(cut.subdivision, limits, steps)
        if measured.max() <= EXCESS:
            return cut
        cut = cut.at_least(measured * np.where(measured > EXCESS, CUTS.margin, 1)).met()
    # Unlike moving the cuts, halving cannot make another edge too long.
    while (over := cut.subdivision.symmetric(_limit_demand(cut.subdivision, limits, steps) > EXCESS)).any():
        cut = Cut(cut.subdivision.split(1 + over), np.repeat(cut.demand / (1 + over), 1 + over))
    return cut
