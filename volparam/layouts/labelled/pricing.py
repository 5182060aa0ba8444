"""What a choice of labels costs at each arc and node of the network, or that it makes no polycube there.

Each facet is turned flat onto the plane of its label, and each arc then gets the direction of an axis. A
corner's angle changes by what its two arcs turned. If every corner keeps at least one right angle, each
outline closes by itself, so validity is a matter of single nodes. The price is the distortion of the angles.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from volparam.layouts.labelled.axes import AROUND, DIRECTIONS, PLANES, RIGHT_ANGLE, turned_to
from volparam.layouts.labelled.network import Corner, Network
from volparam.spline.arrays import Array, lengths, unit

Labels = Mapping[int, int]


@dataclass(frozen=True)
class Prices:
    # A cut that is used takes a plane of the grid, or two.
    cut: float = 1.0
    # For an arc at a right angle to its direction.
    slant: float = 1.0
    # What it costs besides if it runs nearly across that, by this many right angles.
    across: float = 3.0
    aslant: float = 0.8
    # A corner of more right angles than this is flat. Between equal labels it takes a sheet of its own.
    flat: float = 1.7
    own_sheet: float = 2.0
    # For each squared right angle by which one block is to be reflex.
    reflex: float = 6.0
    # In right angles: how far an arc between two labels may run from its direction, in the mean and at all.
    mean_slant: float = 1.2
    steepest_slant: float = 1.7
    # An arc that turns by less than this is best drawn without a bend.
    nearly_straight: float = 1.1


PRICES = Prices()


def angle_price(angle: float, blocks: int) -> float:
    """For an `angle` that so many `blocks` share."""
    each = angle / blocks
    return blocks * (1 - math.sin(min(each, 2) * RIGHT_ANGLE) + PRICES.reflex * max(each - 2, 0) ** 2)


class Course(NamedTuple):
    """An arc in the plane of a label: its `headings` (k,), their `mean`, and the best for its two ends."""

    headings: Array
    mean: float
    wanted: tuple[float, float]


class ArcChoice(NamedTuple):
    """The `directions` that an arc may take at either end. A cut that is not used has none."""

    price: float
    directions: tuple[int, ...]


class NodeChoice(NamedTuple):
    """The direction in which each arc that is used runs at its end here, from its first end to its second."""

    price: float
    directions: dict[int, int]


def nearest_heading(label: int, direction: int, wanted: float) -> int:
    """That of a direction, give or take whole turns."""
    heading = AROUND[label].index(direction)
    return heading + 4 * round((wanted - heading) / 4)


class Pricing:
    """For a `network` whose faces have the `materials` (faces, 2) behind and in front of them."""

    def __init__(self, network: Network, materials: Array) -> None:
        self.network, self._materials = network, materials[network.facets.face_of]
        self.course, self._wedges, self._arc = (
            cache(self._course),
            cache(self._wedges_at),
            cache(self._choice),
        )

    def _course(self, arc: int, flank: int, label: int) -> Course:
        steps, normals = self.network.arcs[arc].steps, self.network.arcs[arc].flanks[flank].normals
        x, y = PLANES[label] @ turned_to(DIRECTIONS[label], normals, steps).T
        headings, weights = np.arctan2(y, x) / RIGHT_ANGLE, lengths(steps) + 1e-300
        headings[1:] -= 4 * np.round(np.diff(headings) / 4).cumsum()
        # The offset breaks ties at 45° alike at both ends.
        mean = float(headings @ weights / weights.sum()) + 1e-3
        is_straight = np.ptp(headings) < PRICES.nearly_straight
        return Course(headings, mean, (mean, mean) if is_straight else (headings[0], headings[-1]))

    def _wedges_at(self, number: int) -> list[tuple[int, int, float, bool]]:
        """Round an arc: each two flanks that follow one another, their angle, and whether it is material."""
        arc = self.network.arcs[number]
        tangents = unit(arc.steps)
        ways = [np.cross(each.normals, tangents) * (1 if each.forward else -1) for each in arc.flanks]
        across = np.cross(tangents, ways[0])
        angles = [
            math.atan2(np.vdot(way, across), np.vdot(way, ways[0])) / RIGHT_ANGLE % 4 for way in ways[1:]
        ]
        order, turns = [0, *(1 + np.argsort(angles)).tolist(), 0], np.diff([0, *sorted(angles), 4]).tolist()
        is_material = [bool(self._materials[each.facet, int(each.forward)]) for each in arc.flanks]
        return [(a, b, turn, is_material[a]) for (a, b), turn in zip(itertools.pairwise(order), turns)]

    def _wedge_price(self, number: int, labels: tuple[int, ...], direction: int) -> float:
        flanks, price, total = self.network.arcs[number].flanks, 0.0, 0
        headings = [AROUND[direction].index(label) + 2 * each.forward for label, each in zip(labels, flanks)]
        for first, second, angle, is_material in self._wedges(number):
            if not (blocks := (headings[second] - headings[first]) % 4):
                return math.inf
            total += blocks
            price += angle_price(angle, blocks) if is_material else 0.0
        return price if total == 4 else math.inf

    def _slant_price(self, number: int, labels: tuple[int, ...], direction: int) -> float:
        price = 0.0
        for flank, label in enumerate(labels):
            course = self.course(number, flank, label)
            heading = nearest_heading(label, direction, course.mean)
            slant = abs(heading - course.mean)
            if slant > PRICES.mean_slant or np.abs(course.headings - heading).max() > PRICES.steepest_slant:
                return math.inf
            price += PRICES.slant * (slant**2 + course.headings.var()) + PRICES.across * (
                slant > PRICES.aslant
            )
        return price

    def _choice(self, number: int, labels: tuple[int, ...]) -> ArcChoice:
        is_cut = self.network.arcs[number].is_cut
        if is_cut and len(set(labels)) == 1:
            return ArcChoice(0.0, ())
        free = [way for way in range(6) if all(way // 2 != label // 2 for label in labels)]
        if len(free) == 4:
            return ArcChoice(self._wedge_price(number, labels, free[0]), tuple(free))
        prices = [(self._slant_price(number, labels, way), way) for way in free]
        price, direction = min(prices, default=(math.inf, 0))
        if price < math.inf:
            price += self._wedge_price(number, labels, direction) + is_cut * PRICES.cut
        return ArcChoice(price, (direction,))

    def arc(self, number: int, labels: Labels) -> ArcChoice:
        return self._arc(number, tuple(labels[flank.facet] for flank in self.network.arcs[number].flanks))

    def heading_at(self, end: int, flank: int, label: int, direction: int, is_free: bool) -> int:
        """That with which an arc runs at one `end`. One that `is_free` may bend on the way to the other."""
        course = self.course(end // 2, flank, label)
        return nearest_heading(label, direction, course.wanted[end % 2] if is_free else course.mean)

    def _true_heading(self, end: int, flank: int, label: int) -> float:
        return float(self.course(end // 2, flank, label).headings[-(end % 2)])

    def _whole_corners(self, node: int, labels: Labels, used: Mapping[int, ArcChoice]) -> list[Corner]:
        """Those between the ends that are `used`, with the angle between their true headings."""
        corners, found = self.network.corners[node], []
        following = {corner.ends[0]: corner for corner in corners}
        for first in (corner for corner in corners if corner.ends[0] in used):
            last, angle = first, first.angle
            while last.ends[1] not in used:
                last = following[last.ends[1]]
                angle += last.angle
            ends, flanks = (first.ends[0], last.ends[1]), (first.flanks[0], last.flanks[1])
            start, stop = (self._true_heading(*each, labels[first.facet]) for each in zip(ends, flanks))
            turn = stop - start + 2 * (ends[0] % 2 + ends[1] % 2)
            found.append(Corner(first.facet, ends, flanks, turn + 4 * round((angle - turn) / 4)))
        return found

    def _price_of(
        self, corners: list[Corner], labels: Labels, used: Mapping[int, ArcChoice], directions: dict[int, int]
    ) -> float:
        """Infinite if a corner closes, or if two leave the node the same way."""
        price, taken = 0.0, [direction ^ end % 2 for end, direction in directions.items()]
        for corner in corners:
            label, turns = labels[corner.facet], []
            for end, flank in zip(corner.ends, corner.flanks):
                is_free = len(used[end].directions) > 1
                heading = self.heading_at(end, flank, label, directions[end], is_free)
                turns.append(heading - self._true_heading(end, flank, label))
                if is_free:
                    slant = heading - self.course(end // 2, flank, label).wanted[end % 2]
                    price += PRICES.slant * slant**2 / 2
            if not 1 <= (blocks := round(corner.angle + turns[1] - turns[0])) <= 4:
                return math.inf
            price += angle_price(max(corner.angle, 0), blocks)
            if corner.angle > PRICES.flat * blocks and any(
                len(used[end].directions) > 1 for end in corner.ends
            ):
                price += PRICES.own_sheet
            first = AROUND[label].index(directions[corner.ends[0]] ^ corner.ends[0] % 2)
            taken += [AROUND[label][(first + step) % 4] for step in range(1, blocks)]
        return price if len(set(taken)) == len(taken) else math.inf

    def node(self, node: int, labels: Labels) -> NodeChoice:
        """The cheapest, with half the price of each arc that ends here."""
        choices = {end: self.arc(end // 2, labels) for end in self.network.ends_at(node)}
        best, of_arcs = NodeChoice(math.inf, {}), sum(choice.price for choice in choices.values()) / 2
        if of_arcs == math.inf:
            return best
        used = {end: choice for end, choice in choices.items() if choice.directions}
        corners = self._whole_corners(node, labels, used)
        for ways in itertools.product(*(choice.directions for choice in used.values())):
            if len({way ^ end % 2 for end, way in zip(used, ways)}) == len(ways):
                directions = dict(zip(used, ways))
                if (price := of_arcs + self._price_of(corners, labels, used, directions)) < best.price:
                    best = NodeChoice(price, directions)
        return best
