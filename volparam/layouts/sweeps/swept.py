"""Sweeping: a quad layout of one cap, carried along the walls to the other.

Points inside a section follow its outline by mean value coordinates, which are exact where it moves rigidly.
Each tier of walls gives one layer of blocks.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from volparam.geometry.mean_value import mean_value_weights
from volparam.geometry.paths import ENDS, MIDDLE, Curve, along_spline, joints, mapped, part, straight, table
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe
from volparam.layouts.quads.few_quads import few_quads, one_quad
from volparam.layouts.quads.subdivision import QuadLayout
from volparam.layouts.sweeps.caps import Caps, caps_of, is_seen_whole, outline_polygons
from volparam.layouts.sweeps.sections import CURVE_SHARE, stacked
from volparam.layouts.sweeps.walls import Sweep, sweeps
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array
from volparam.spline.curves import fitted_curve, parabola
from volparam.spline.tensor import Spline

# Tiers of different sleeves that end this close, as a share of the sweep, end in one section.
_SAME_SECTION = 0.03
# Rails inside the solid may stray this many times as far, so that they ask for no knots of their own.
_INNER_SLACK = 3
_MOST_SWEEPS, _LEAST_HEIGHTS = 6, 13


def _sections(sweep: Sweep) -> tuple[Array, list[Array]]:
    """The shares of the sweep at which layers of blocks meet, and at which each sleeve's tiers do."""
    tier_ends = [joints([tier.height for tier in sleeve.tiers]) for sleeve in sweep.sleeves]
    if len({len(ends) for ends in tier_ends}) == 1:
        return tier_ends[0], [tier_ends[0]] * len(tier_ends)
    common = max(tier_ends, key=len)
    for ends in tier_ends:
        for k in range(1, len(ends) - 1):
            free = common[
                (common > ends[k - 1]) & (common < ends[k + 1]) & (np.abs(common - ends[k]) < _SAME_SECTION)
            ]
            ends[k] = free[np.abs(free - ends[k]).argmin()] if len(free) else ends[k]
        common = np.union1d(common, ends)
    return common, tier_ends


class _Carrier:
    """Takes a cap's quad layout along the sweep. A layer's parameter, `up`, runs from 0 to 1."""

    def __init__(self, virtual: VirtualTopology, sweep: Sweep, quads: QuadLayout, caps: Caps) -> None:
        self.virtual, self.sweep, self.quads, self.caps = virtual, sweep, quads, caps
        self.sections, self._tier_ends = _sections(sweep)
        self._outlines, self._outline_shares = outline_polygons(caps.outline, caps.spans)
        self.outline_sides = [ends for ends, span in quads.spans.items() if span[0] in caps.on_outline]
        self._known: dict[int, Curve] = {}

    def _tier(self, sleeve: int, layer: int) -> int:
        return int(np.searchsorted(self._tier_ends[sleeve], self.sections[layer : layer + 2].mean())) - 1

    def on_wall(self, sleeve: int, shares: Array, layer: int, up: Array) -> Array:
        """Points (len(shares), len(up), 3) at these `shares` of the way round a sleeve."""
        tier, walls = self._tier(sleeve, layer), self.sweep.sleeves[sleeve]
        of_sweep = np.interp(up, ENDS, self.sections[layer : layer + 2])
        heights = np.interp(of_sweep, self._tier_ends[sleeve][tier : tier + 2], ENDS)
        return walls.tiers[tier].grid(walls.carried(shares, tier), heights)

    def wall_face(self, sleeve: int, share: float, layer: int) -> int:
        tier, walls = self._tier(sleeve, layer), self.sweep.sleeves[sleeve]
        return (
            walls.tiers[tier].walls[walls.tiers[tier].wall_at(walls.carried(np.array([share]), tier))[0]].face
        )

    def _rising_outline(self, layer: int) -> Curve:
        """From heights to points (outline, heights, 3). It only guides inner points, so it may be rough."""
        from scipy.interpolate import CubicSpline

        if layer not in self._known:
            rail = table(lambda up: self.on_wall(0, MIDDLE, layer, up)[0])
            up = np.linspace(0, 1, max(len(rail) // 4, _LEAST_HEIGHTS))
            rings = [
                self.on_wall(sleeve, shares, layer, up) for sleeve, shares in enumerate(self._outline_shares)
            ]
            self._known[layer] = CubicSpline(up, np.concatenate(rings), axis=1)
        return self._known[layer]

    def inside(self, places: Array, layer: int, up: Array) -> Array:
        """Points (len(places), len(up), 3)."""
        outline = self._rising_outline(layer)(up)
        return outline[0] + np.tensordot(mean_value_weights(self._outlines, places), outline - outline[0], 1)

    def on_sleeve(self, ends: tuple[int, int]) -> tuple[int, float, float]:
        """The sleeve of a side on the outline, and the shares of it at the side's ends."""
        arc, first, last = self.quads.spans[ends]
        sleeve, start, end = self.caps.on_outline[arc]
        return sleeve, start + first * (end - start), start + last * (end - start)


def _section(carrier: _Carrier, section: int, error: float) -> tuple[Array, dict[tuple[int, int], Spline]]:
    """The nodes and sides of the quads, where two layers meet or at a cap."""
    quads, last = carrier.quads, len(carrier.sections) - 1
    layer, up = min(section, last - 1), np.array([float(section == last)])
    cap = carrier.sweep.caps[section == last] if section in (0, last) else None
    faces = [] if cap is None else carrier.virtual.members[cap]

    def placed(places: Array) -> Array:
        points = carrier.inside(places, layer, up)[:, 0]
        return carrier.virtual.solid.onto(faces, points) if faces else points

    points, curves = placed(quads.nodes), {}
    for ends in carrier.outline_sides:
        sleeve, start, end = carrier.on_sleeve(ends)
        ring = partial(carrier.on_wall, sleeve, layer=layer, up=up)
        curves[ends] = fitted_curve(mapped(part(ring, start, end), np.squeeze), error)
        points[list(ends)] = curves[ends].points[[0, -1]]
    for ends, (arc, start, end) in quads.spans.items() if faces else ():
        if edge := carrier.caps.edges.get(arc, (None, None))[section == last]:
            curves[ends] = fitted_curve(part(edge, start, end), error)
            points[list(ends)] = curves[ends].points[[0, -1]]
    for a, b in (ends for ends in quads.sides if ends not in curves):
        curves[a, b] = parabola(points[a], placed(quads.path(a, b)(MIDDLE))[0], points[b])
        if cap is not None and not carrier.virtual.is_flat(cap):
            on_cap = mapped(along_spline(curves[a, b]), partial(carrier.virtual.solid.onto, faces))
            curves[a, b] = fitted_curve(on_cap, error)
    return points, curves


def _rail(carrier: _Carrier, node: int, layer: int, ends: Array) -> Curve:
    """The way of a node through a layer, between its `ends` (2, 3)."""
    side = next((side for side in carrier.outline_sides if node in side), None)

    def way(up: Array) -> Array:
        if side is None:
            return carrier.inside(carrier.quads.nodes[[node]], layer, up)[0]
        sleeve, *shares = carrier.on_sleeve(side)
        return carrier.on_wall(sleeve, np.array([shares[side.index(node)]]), layer, up)[0]

    correction = straight(*(ends - way(ENDS)))
    return lambda up: way(up) + correction(up)


def _wireframe(carrier: _Carrier, error: float) -> Wireframe:
    quads, layers = carrier.quads, len(carrier.sections) - 1
    count, per_layer = len(quads.nodes), len(quads.corners)
    sections = [_section(carrier, section, error) for section in range(layers + 1)]
    points = np.concatenate([nodes for nodes, _ in sections])
    curves = {
        (a + k * count, b + k * count): curve
        for k, (_, sides) in enumerate(sections)
        for (a, b), curve in sides.items()
    }
    side_faces, on_outline = {}, {node for ends in carrier.outline_sides for node in ends}
    for layer in range(layers):
        for node in np.unique(quads.corners).tolist():
            ends = (node + layer * count, node + (layer + 1) * count)
            rail_error = error if node in on_outline else _INNER_SLACK * error
            curves[ends] = fitted_curve(_rail(carrier, node, layer, points[list(ends)]), rail_error)
        for quad, side, ends in quads.outline_sides():
            if ends in carrier.outline_sides:
                sleeve, start, end = carrier.on_sleeve(ends)
                side_faces[layer * per_layer + quad, side] = carrier.wall_face(
                    sleeve, (start + end) / 2, layer
                )
    # On caps that are split, the nearest face is the right one.
    for quad, end in itertools.product(range(per_layer), range(2)) if not carrier.caps.edges else ():
        cap = carrier.virtual.members[carrier.sweep.caps[end]]
        side_faces[end * (layers - 1) * per_layer + quad, 4 + end] = cap[0]

    def inside(block: int, params: list[Array]) -> Array:
        layer, quad = divmod(block, per_layer)
        places = quads.grid(quad, *params[:2])
        return carrier.inside(places.ravel(), layer, params[2]).reshape(*places.shape, -1, 3)

    blocks = np.concatenate([stacked(quads.squares, layer, layer + 1, count) for layer in range(layers)])
    return Wireframe("swept", blocks, points, curves, side_faces, inside)


def swept(virtual: VirtualTopology, tolerance: float, stepped: bool = False, single: bool = False) -> Layouts:
    """Layouts from the simplest caps on. If `single`, each is one block, which may be singular.

    They are `stepped` if several walls follow one another from cap to cap.
    """

    # A flat cap may be split into several faces, whose edges the blocks then follow.
    whole_caps = virtual if single else virtual.with_planes_whole()

    def effort(sweep: Sweep) -> tuple[int, int, int]:
        corners = sum(abs(len(sleeve.corners(virtual.hidden)) - 4) for sleeve in sweep.sleeves)
        curved = [not whole_caps.is_flat(cap) for cap in sweep.caps]
        return (1 + corners) * max(len(sleeve.tiers) for sleeve in sweep.sleeves), sum(curved), curved[0]

    every = sweeps(whole_caps)
    found = [sweep for sweep in every if any(len(sleeve.tiers) > 1 for sleeve in sweep.sleeves) == stepped]

    def wireframes() -> Iterator[Wireframe]:
        for sweep in sorted(found, key=effort)[:_MOST_SWEEPS]:
            caps = caps_of(whole_caps, sweep, virtual.hidden)
            if not is_seen_whole(caps.outline):
                continue
            if quads := one_quad(caps.arrangement) if single else few_quads(caps.arrangement):
                yield _wireframe(_Carrier(whole_caps, sweep, quads, caps), CURVE_SHARE * tolerance)

    return wireframes() if found else Declined("no two caps are joined by rings of four-sided walls")
