"""The caps of a sweep as one drawing: their outline, and the edges that split either cap into faces.

The drawing lies in the first cap. The other cap's edges are carried back into it by mean value coordinates,
and one that then joins the same nodes as an edge of the first cap is drawn with it as one stroke.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from volparam.drawings.drawing import NO_NODE, Drawing, Stroke, encloses, traced
from volparam.drawings.overlay import overlay
from volparam.layouts.sections import flattened, frame_about, inner_points, with_regions
from volparam.meshes.triangles import unit
from volparam.solids.brep import Edge
from volparam.solids.paths import ENDS, Curve, looped, mapped, nearest_shares, part, straight, table
from volparam.solids.skeleton import Skeleton, path_of
from volparam.solids.walls import Sweep
from volparam.spline.arrays import Array

# A stretch of the outline: its sleeve, and the shares of that at its ends.
Span = tuple[int, float, float]
# An edge in space, on the first cap and on the second, if it is on that.
OnCaps = tuple[Curve | None, Curve | None]

# Inner vertices of the two caps are one node if they are drawn within this share of the cap's size.
_SAME_NODE = 0.1
# An edge is carried back at these shares of it.
_CARRIED = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Caps:
    """The `outline` alone, the `spans` of its strokes, and the whole `drawing`.

    Each stroke of that is either in `on_outline` or one of the `edges`.
    """

    outline: Drawing
    spans: list[Span]
    drawing: Drawing
    on_outline: dict[int, Span]
    edges: dict[int, OnCaps] = field(default_factory=dict)


def mean_value_weights(polygons: list[Array], points: Array) -> Array:
    """The weights (points, corners) with which the corners of a region's outline give each of the points."""
    weights = []
    for polygon in polygons:
        # The nudge keeps points off the outline, where the formula is 0 / 0.
        spokes = polygon - points[:, None] + 1e-9 * np.abs(polygon - polygon[0]).max() * np.exp(1j)
        halves = np.tan(np.angle(np.roll(spokes, -1, axis=1) / spokes) / 2)
        weights.append((halves + np.roll(halves, 1, axis=1)) / np.abs(spokes))
    joined = np.concatenate(weights, axis=1)
    return joined / joined.sum(axis=1, keepdims=True)


def outline_polygons(outline: Drawing, spans: list[Span]) -> tuple[list[Array], list[Array]]:
    """Each sleeve's outline as a polygon, and the shares of the sleeve at its corners."""
    strokes, loops = outline.strokes, outline.regions[0]
    shares = [
        np.concatenate(
            [np.linspace(*spans[stroke][1:], len(strokes[stroke].points))[:-1] for stroke, _ in loop]
        )
        for loop in loops
    ]
    return [traced(strokes, loop) for loop in loops], shares


def _first_rings(skeleton: Skeleton, sweep: Sweep) -> list[Curve]:
    bottoms = [[use for wall in sleeve.tiers[0].walls for use in wall.runs[0]] for sleeve in sweep.sleeves]
    return [looped(path_of(skeleton.solid, uses)) for uses in bottoms]


def _last_ring(sweep: Sweep, number: int, shares: Array) -> Array:
    """Where (n, 3) the places at these shares of a sleeve arrive on the second cap."""
    sleeve = sweep.sleeves[number]
    return sleeve.tiers[-1].grid(sleeve.carried(shares, len(sleeve.tiers) - 1), np.ones(1))[:, 0]


def _view_of(skeleton: Skeleton, cap: int, ring: Curve) -> Callable[[Array], Array]:
    """From space to a drawing of a cap, seen along its mean normal."""
    faces = skeleton.solid.faces
    normal = sum(faces[face].triangles.doubled_areas.sum(axis=0) for face in skeleton.members[cap])
    origin, further = ring(ENDS / 64)
    return partial(flattened, origin=origin, frame=frame_about(-unit(np.asarray(normal)), further - origin))


def _outline(sweep: Sweep, rings: list[Curve], hidden: Array) -> tuple[Drawing, list[Span]]:
    """From the `rings` in the drawing, with a node at each rail that is not hidden."""
    nodes, strokes, spans, loops = list[complex](), list[Stroke](), [], []
    for number, (sleeve, ring) in enumerate(zip(sweep.sleeves, rings)):
        shares, first = sleeve.corners(hidden).tolist(), len(strokes)
        for k, (start, end) in enumerate(itertools.pairwise([*shares, shares[0] + 1] if shares else [0, 1])):
            ends = (len(nodes) + k, len(nodes) + (k + 1) % len(shares)) if shares else (NO_NODE, NO_NODE)
            strokes.append(Stroke(part(ring, start, end), ends))
            spans.append((number, start, end))
        nodes += ring(np.array(shares)).tolist() if shares else []
        loops.append([(stroke, True) for stroke in range(first, len(strokes))])
    return Drawing(np.array(nodes, dtype=complex), strokes, [loops]), spans


def _inner_edges(skeleton: Skeleton, cap: int, hidden: Array) -> list[Edge]:
    solid = skeleton.solid
    inner = [all(skeleton.group[face] == cap for face, _ in users) for users in solid.users]
    return [solid.edges[edge] for edge in np.flatnonzero(inner & ~hidden)]


def _is_closed(path: Curve, near: float) -> bool:
    return bool(np.linalg.norm(np.diff(path(ENDS), axis=0)) < near)


class _WayBack:
    """From the second cap to the drawing, in which the outline's `rings` lie."""

    def __init__(self, skeleton: Skeleton, sweep: Sweep, rings: list[Curve], caps: Caps) -> None:
        self._rings, self._near = rings, skeleton.solid.near
        self._last_rings = [partial(_last_ring, sweep, number) for number in range(len(rings))]
        self._view = _view_of(skeleton, sweep.caps[1], self._last_rings[0])
        polygons, shares = outline_polygons(caps.outline, caps.spans)
        self._corners = np.concatenate(polygons)
        self._last_polygons = [self._view(ring(own)) for ring, own in zip(self._last_rings, shares)]
        self.same_node = _SAME_NODE * np.abs(self._corners - self._corners[0]).max()

    def _inside(self, points: Array) -> Array:
        return mean_value_weights(self._last_polygons, self._view(points)) @ self._corners

    def _node(self, vertex: Array, inner_nodes: list[complex]) -> complex:
        for ring, last_ring in zip(self._rings, self._last_rings):
            share, distance = nearest_shares(last_ring, table(last_ring), vertex[None])
            if distance[0] < 3 * self._near:
                return complex(ring(share)[0])
        place = complex(self._inside(vertex[None])[0])
        nearest = min(inner_nodes, key=lambda node: abs(node - place), default=place)
        return nearest if abs(nearest - place) < self.same_node else place

    def drawn(self, edge: Edge, inner_nodes: list[complex]) -> Curve:
        """The edge in the drawing. Its ends snap to the outline, or to any of these nodes that is near."""
        from scipy.interpolate import CubicSpline

        places = self._inside(edge.path(_CARRIED))
        if edge.ends[0] != edge.ends[1]:
            ends = np.array([self._node(vertex, inner_nodes) for vertex in edge.path(ENDS)])
            places += straight(*(ends - places[[0, -1]]))(_CARRIED)
        return CubicSpline(_CARRIED, places)


def _alongside(path: Curve, other: Curve, near: float, reach: float) -> tuple[float, float] | None:
    """The shares of the `other` path at the ends of this one, if the two are to be one stroke."""
    if _is_closed(path, near) and _is_closed(other, near):
        shares, distances = nearest_shares(other, table(other), path(_CARRIED))
        turns = np.sign(np.diff(np.unwrap(shares, period=1)[[0, -1]])[0])
        return (shares[0], shares[0] + turns) if distances.max() < reach else None
    for first, last in ((0.0, 1.0), (1.0, 0.0)):
        apart = np.abs(path(_CARRIED) - part(other, first, last)(_CARRIED))
        if apart[[0, -1]].max() < 3 * near and apart.max() < 2 * reach:
            return first, last
    return None


def _stretch(path: Curve, first: float, last: float, near: float) -> Curve:
    """As `part`. Shares beyond the ends go on round a closed path."""
    return part(looped(path) if _is_closed(path, near) else path, first, last)


def _place_on(paths: list[Curve], stroke: Stroke, near: float) -> tuple[int, float, float]:
    """The path that a stroke is a piece of, and the shares of it at the stroke's ends."""
    found = [nearest_shares(path, table(path), stroke.points) for path in paths]
    number = int(np.argmin([distances.max() for _, distances in found]))
    shares = np.unwrap(found[number][0], period=1) if _is_closed(paths[number], near) else found[number][0]
    return number, float(shares[0]), float(shares[-1])


def _reversed(drawing: Drawing, turned: set[int]) -> Drawing:
    """With these strokes running the other way."""
    strokes = [
        Stroke(part(stroke.path, 1, 0), stroke.ends[::-1]) if number in turned else stroke
        for number, stroke in enumerate(drawing.strokes)
    ]
    regions = [
        [[(stroke, forward != (stroke in turned)) for stroke, forward in loop] for loop in region]
        for region in drawing.regions
    ]
    return Drawing(drawing.nodes, strokes, regions)


def _with_edges(caps: Caps, rings: list[Curve], paths: list[Curve], edges: list[OnCaps], near: float) -> Caps:
    """The outline overlaid with the `paths`, which are these `edges` in the drawing."""
    ends = [path(ENDS) for path in paths if not _is_closed(path, near)]
    outline = caps.outline.strokes
    drawing = overlay(
        [*(stroke.path for stroke in outline), *paths],
        np.concatenate([caps.outline.nodes, *ends]),
        3 * near,
        0.0,
    )
    drawing = with_regions(drawing, encloses([stroke.points for stroke in outline], inner_points(drawing)))
    on_outline, on_caps, turned = {}, {}, set()
    for number, stroke in enumerate(drawing.strokes):
        source, first, last = _place_on([*rings, *paths], stroke, near)
        if first > last:
            first, last = last, first
            turned.add(number)
        if source < len(rings):
            on_outline[number] = (source, first, last)
        else:
            on_first, on_second = (
                edge and _stretch(edge, first, last, near) for edge in edges[source - len(rings)]
            )
            on_caps[number] = (on_first, on_second)
    return replace(caps, drawing=_reversed(drawing, turned), on_outline=on_outline, edges=on_caps)


def caps_of(skeleton: Skeleton, sweep: Sweep, hidden: Array) -> Caps:
    """The caps are groups of the `skeleton`, and blocks must follow all their edges that are not `hidden`."""
    near, rings = skeleton.solid.near, _first_rings(skeleton, sweep)
    view = _view_of(skeleton, sweep.caps[0], rings[0])
    rings = [mapped(ring, view) for ring in rings]
    outline, spans = _outline(sweep, rings, hidden)
    caps = Caps(outline, spans, outline, dict(enumerate(spans)))
    first_edges, second_edges = (_inner_edges(skeleton, cap, hidden) for cap in sweep.caps)
    if not first_edges and not second_edges:
        return caps
    paths = [mapped(edge.path, view) for edge in first_edges]
    edges: list[OnCaps] = [(edge.path, None) for edge in first_edges]
    on_rim = {
        end for loop in skeleton.outline(sweep.caps[0]) for use in loop for end in skeleton.solid.ends(use)
    }
    inner_vertices = sorted({end for edge in first_edges for end in edge.ends} - on_rim)
    inner_nodes = view(skeleton.solid.vertices[inner_vertices]).tolist()
    way_back = _WayBack(skeleton, sweep, rings, caps)
    for edge in second_edges:
        drawn = way_back.drawn(edge, inner_nodes)
        for number, (on_first, on_second) in enumerate(edges):
            if not on_second and (shares := _alongside(paths[number], drawn, near, way_back.same_node)):
                edges[number] = (on_first, _stretch(edge.path, *shares, near))
                break
        else:
            paths.append(drawn)
            edges.append((None, edge.path))
    return _with_edges(caps, rings, paths, edges, near)
