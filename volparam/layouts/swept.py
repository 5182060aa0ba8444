"""Two caps joined by walls, as in lofts and pipes: cut a cap into quads, and carry them along.

Points inside a section follow its outline by mean value coordinates, which are exact where it moves rigidly.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from volparam.drawings.drawing import NO_NODE, Drawing, Stroke, traced
from volparam.drawings.quads import Quads
from volparam.drawings.search import few_quads, one_quad
from volparam.layouts.sections import CURVE_SHARE, flattened, frame_about, stacked
from volparam.layouts.wires import Wires
from volparam.meshes.triangles import unit
from volparam.solids.paths import (
    ENDS,
    MIDDLE,
    Curve,
    along_spline,
    joints,
    looped,
    mapped,
    part,
    straight,
    table,
)
from volparam.solids.skeleton import Skeleton, path_of
from volparam.solids.walls import Sweep, sweeps
from volparam.spline.arrays import Array
from volparam.spline.curves import fitted_curve, parabola
from volparam.spline.tensor import Spline

# Tiers of different sleeves that end this close, as a share of the sweep, end in one section.
_SAME_SECTION = 0.03
# Rails inside the solid may stray this many times as far, so that they ask for no knots of their own.
_INNER_SLACK = 3
_MOST_SWEEPS, _LEAST_HEIGHTS = 6, 13


def _mean_value_weights(polygons: list[Array], points: Array) -> Array:
    """The weights (points, corners) with which the corners of a region's outline give each of the points."""
    weights = []
    for polygon in polygons:
        # The nudge keeps points off the outline, where the formula is 0 / 0.
        spokes = polygon - points[:, None] + 1e-9 * np.abs(polygon - polygon[0]).max() * np.exp(1j)
        halves = np.tan(np.angle(np.roll(spokes, -1, axis=1) / spokes) / 2)
        weights.append((halves + np.roll(halves, 1, axis=1)) / np.abs(spokes))
    joined = np.concatenate(weights, axis=1)
    return joined / joined.sum(axis=1, keepdims=True)


def _cap_drawing(skeleton: Skeleton, sweep: Sweep) -> tuple[Drawing, list[tuple[int, float, float]]]:
    """The first cap, seen along its mean normal, and each stroke's sleeve and shares of that."""
    solid = skeleton.solid
    bottoms = [[use for wall in sleeve.tiers[0].walls for use in wall.runs[0]] for sleeve in sweep.sleeves]
    rings = [looped(path_of(solid, uses)) for uses in bottoms]
    normal = sum(
        solid.faces[face].triangles.doubled_areas.sum(axis=0) for face in skeleton.members[sweep.caps[0]]
    )
    origin, further = rings[0](ENDS / 64)
    flatten = partial(
        flattened, origin=origin, frame=frame_about(-unit(np.asarray(normal)), further - origin)
    )
    nodes, strokes, spans, loops = list[complex](), list[Stroke](), [], []
    for number, (sleeve, ring) in enumerate(zip(sweep.sleeves, rings)):
        shares, first = sleeve.corners(skeleton.hidden).tolist(), len(strokes)
        for k, (start, end) in enumerate(itertools.pairwise([*shares, shares[0] + 1] if shares else [0, 1])):
            ends = (len(nodes) + k, len(nodes) + (k + 1) % len(shares)) if shares else (NO_NODE, NO_NODE)
            strokes.append(Stroke(mapped(part(ring, start, end), flatten), ends))
            spans.append((number, start, end))
        nodes += flatten(ring(np.array(shares))).tolist() if shares else []
        loops.append([(stroke, True) for stroke in range(first, len(strokes))])
    return Drawing(np.array(nodes, dtype=complex), strokes, [loops]), spans


def _sections(sweep: Sweep) -> tuple[Array, list[Array]]:
    """The shares of the sweep at which layers of blocks meet, and at which each sleeve's tiers do."""
    own = [joints([tier.height for tier in sleeve.tiers]) for sleeve in sweep.sleeves]
    if len({len(ends) for ends in own}) == 1:
        return own[0], [own[0]] * len(own)
    common = max(own, key=len)
    for ends in own:
        for k in range(1, len(ends) - 1):
            free = common[
                (common > ends[k - 1]) & (common < ends[k + 1]) & (np.abs(common - ends[k]) < _SAME_SECTION)
            ]
            ends[k] = free[np.abs(free - ends[k]).argmin()] if len(free) else ends[k]
        common = np.union1d(common, ends)
    return common, own


class _Carrier:
    """Takes the places of a cap's drawing along the sweep. A layer's parameter runs from 0 to 1."""

    def __init__(
        self, skeleton: Skeleton, sweep: Sweep, quads: Quads, spans: list[tuple[int, float, float]]
    ) -> None:
        self.skeleton, self.sweep, self.quads, self.spans = skeleton, sweep, quads, spans
        self.sections, self._tier_ends = _sections(sweep)
        strokes = quads.drawing.strokes
        self._outlines = [traced(strokes, loop) for loop in quads.drawing.regions[0]]
        self._outline_shares = [
            np.concatenate([np.linspace(*spans[own][1:], len(strokes[own].points))[:-1] for own, _ in loop])
            for loop in quads.drawing.regions[0]
        ]
        self._known: dict[int, Curve] = {}

    def _tier(self, sleeve: int, layer: int) -> int:
        return int(np.searchsorted(self._tier_ends[sleeve], self.sections[layer : layer + 2].mean())) - 1

    def on_wall(self, sleeve: int, shares: Array, layer: int, up: Array) -> Array:
        tier, own = self._tier(sleeve, layer), self.sweep.sleeves[sleeve]
        heights = np.interp(
            np.interp(up, ENDS, self.sections[layer : layer + 2]),
            self._tier_ends[sleeve][tier : tier + 2],
            ENDS,
        )
        return own.tiers[tier].grid(own.carried(shares, tier), heights)

    def wall_face(self, sleeve: int, share: float, layer: int) -> int:
        tier, own = self._tier(sleeve, layer), self.sweep.sleeves[sleeve]
        return own.tiers[tier].walls[own.tiers[tier].wall_at(own.carried(np.array([share]), tier))[0]].face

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
        return outline[0] + np.tensordot(_mean_value_weights(self._outlines, places), outline - outline[0], 1)

    def on_sleeve(self, ends: tuple[int, int]) -> tuple[int, float, float]:
        """The sleeve of a side on the outline, and the shares of it at the side's ends."""
        stroke, first, last = self.quads.spans[ends]
        sleeve, start, end = self.spans[stroke]
        return sleeve, start + first * (end - start), start + last * (end - start)


def _section(carrier: _Carrier, section: int, error: float) -> tuple[Array, dict[tuple[int, int], Spline]]:
    """The nodes and sides of the quads, where two layers meet or at a cap."""
    quads, last = carrier.quads, len(carrier.sections) - 1
    layer, up = min(section, last - 1), np.array([float(section == last)])
    cap = carrier.sweep.caps[section == last] if section in (0, last) else None
    faces = [] if cap is None else carrier.skeleton.members[cap]

    def placed(places: Array) -> Array:
        points = carrier.inside(places, layer, up)[:, 0]
        return carrier.skeleton.solid.onto(faces, points) if faces else points

    points, curves = placed(quads.nodes), {}
    for ends in quads.spans:
        sleeve, start, end = carrier.on_sleeve(ends)
        ring = partial(carrier.on_wall, sleeve, layer=layer, up=up)
        curves[ends] = fitted_curve(mapped(part(ring, start, end), np.squeeze), error)
        points[list(ends)] = curves[ends].points[[0, -1]]
    for a, b in quads.bends:
        curves[a, b] = parabola(points[a], placed(quads.path(a, b)(MIDDLE))[0], points[b])
        if cap is not None and not carrier.skeleton.is_flat(cap):
            on_cap = mapped(along_spline(curves[a, b]), partial(carrier.skeleton.solid.onto, faces))
            curves[a, b] = fitted_curve(on_cap, error)
    return points, curves


def _rail(carrier: _Carrier, node: int, layer: int, ends: Array) -> Curve:
    """The way of a node through a layer, between its `ends` (2, 3)."""
    side = next((side for side in carrier.quads.spans if node in side), None)

    def way(up: Array) -> Array:
        if side is None:
            return carrier.inside(carrier.quads.nodes[[node]], layer, up)[0]
        sleeve, *shares = carrier.on_sleeve(side)
        return carrier.on_wall(sleeve, np.array([shares[side.index(node)]]), layer, up)[0]

    correction = straight(*(ends - way(ENDS)))
    return lambda up: way(up) + correction(up)


def _wires(carrier: _Carrier, error: float) -> Wires:
    quads, layers = carrier.quads, len(carrier.sections) - 1
    count, per_layer = len(quads.nodes), len(quads.corners)
    sections = [_section(carrier, section, error) for section in range(layers + 1)]
    points = np.concatenate([own for own, _ in sections])
    curves = {
        (a + k * count, b + k * count): curve
        for k, (_, own) in enumerate(sections)
        for (a, b), curve in own.items()
    }
    homes, on_outline = {}, {node for ends in quads.spans for node in ends}
    for layer in range(layers):
        for node in np.unique(quads.corners).tolist():
            ends = (node + layer * count, node + (layer + 1) * count)
            own_error = error if node in on_outline else _INNER_SLACK * error
            curves[ends] = fitted_curve(_rail(carrier, node, layer, points[list(ends)]), own_error)
        for quad, side, ends in quads.outline_sides():
            sleeve, start, end = carrier.on_sleeve(ends)
            homes[layer * per_layer + quad, side] = carrier.wall_face(sleeve, (start + end) / 2, layer)
    for quad, end in itertools.product(range(per_layer), range(2)):
        homes[end * (layers - 1) * per_layer + quad, 4 + end] = carrier.skeleton.members[
            carrier.sweep.caps[end]
        ][0]

    def inside(block: int, params: list[Array]) -> Array:
        layer, quad = divmod(block, per_layer)
        places = quads.grid(quad, *params[:2])
        return carrier.inside(places.ravel(), layer, params[2]).reshape(*places.shape, -1, 3)

    blocks = np.concatenate([stacked(quads.squares, layer, layer + 1, count) for layer in range(layers)])
    return Wires("swept", blocks, points, curves, homes, inside)


def swept(
    skeleton: Skeleton, tolerance: float, stepped: bool = False, single: bool = False
) -> Iterator[Wires]:
    """Layouts from the simplest caps on. If `single`, each is one block, which may be singular.

    They are `stepped` if several walls follow one another from cap to cap.
    """

    def effort(sweep: Sweep) -> tuple[int, int, int]:
        corners = sum(abs(len(sleeve.corners(skeleton.hidden)) - 4) for sleeve in sweep.sleeves)
        curved = [not skeleton.is_flat(cap) for cap in sweep.caps]
        return (1 + corners) * max(len(sleeve.tiers) for sleeve in sweep.sleeves), sum(curved), curved[0]

    found = [
        own for own in sweeps(skeleton) if any(len(sleeve.tiers) > 1 for sleeve in own.sleeves) == stepped
    ]
    for sweep in sorted(found, key=effort)[:_MOST_SWEEPS]:
        drawing, spans = _cap_drawing(skeleton, sweep)
        if quads := one_quad(drawing) if single else few_quads(drawing):
            yield _wires(_Carrier(skeleton, sweep, quads, spans), CURVE_SHARE * tolerance)
