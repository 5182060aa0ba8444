"""The caps of a sweep as one planar arrangement: their outline, and the edges that split either cap.

The arrangement lies in the first cap. The other cap's edges are imprinted on it by mean value coordinates,
and one that then joins the same nodes as an edge of the first cap shares an arc with it.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from volparam.geometry.frames import flattened, frame_about
from volparam.geometry.mean_value import mean_value_weights
from volparam.geometry.paths import ENDS, Curve, looped, mapped, nearest_shares, part, straight, table
from volparam.layouts.quads.arrangement import NO_NODE, Arc, Arrangement, area, encloses, traced
from volparam.layouts.quads.overlay import overlay
from volparam.layouts.sweeps.sections import points_in_regions, with_regions
from volparam.layouts.sweeps.walls import Sweep
from volparam.shapes.solid.brep import Edge
from volparam.shapes.solid.virtual_topology import VirtualTopology, path_of
from volparam.spline.arrays import Array, unit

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
    """The `outline` alone, the `spans` of its arcs, and the whole `arrangement`.

    Each arc of that is either in `on_outline` or one of the `edges`.
    """

    outline: Arrangement
    spans: list[Span]
    arrangement: Arrangement
    on_outline: dict[int, Span]
    edges: dict[int, OnCaps] = field(default_factory=dict)


def outline_polygons(outline: Arrangement, spans: list[Span]) -> tuple[list[Array], list[Array]]:
    """Each sleeve's outline as a polygon, and the shares of the sleeve at its corners."""
    arcs, loops = outline.arcs, outline.regions[0]
    shares = [
        np.concatenate([np.linspace(*spans[arc][1:], len(arcs[arc].points))[:-1] for arc, _ in loop])
        for loop in loops
    ]
    return [traced(arcs, loop) for loop in loops], shares


def _first_rings(virtual: VirtualTopology, sweep: Sweep) -> list[Curve]:
    bottoms = [[use for wall in sleeve.tiers[0].walls for use in wall.runs[0]] for sleeve in sweep.sleeves]
    return [looped(path_of(virtual.solid, uses)) for uses in bottoms]


def _last_ring(sweep: Sweep, number: int, shares: Array) -> Array:
    """Where (n, 3) the places at these shares of a sleeve arrive on the second cap."""
    sleeve = sweep.sleeves[number]
    return sleeve.tiers[-1].grid(sleeve.carried(shares, len(sleeve.tiers) - 1), np.ones(1))[:, 0]


def _view_of(virtual: VirtualTopology, cap: int, ring: Curve) -> Callable[[Array], Array]:
    """From space to an arrangement of a cap, seen along its mean normal."""
    faces = virtual.solid.faces
    normal = sum(faces[face].triangles.doubled_areas.sum(axis=0) for face in virtual.members[cap])
    origin, further = ring(ENDS / 64)
    return partial(flattened, origin=origin, frame=frame_about(-unit(np.asarray(normal)), further - origin))


def _outline(sweep: Sweep, rings: list[Curve], hidden: Array) -> tuple[Arrangement, list[Span]]:
    """From the `rings` in the arrangement, with a node at each rail that is not hidden."""
    nodes, arcs, spans, loops = list[complex](), list[Arc](), [], []
    for number, (sleeve, ring) in enumerate(zip(sweep.sleeves, rings)):
        shares, first = sleeve.corners(hidden).tolist(), len(arcs)
        for k, (start, end) in enumerate(itertools.pairwise([*shares, shares[0] + 1] if shares else [0, 1])):
            ends = (len(nodes) + k, len(nodes) + (k + 1) % len(shares)) if shares else (NO_NODE, NO_NODE)
            arcs.append(Arc(part(ring, start, end), ends))
            spans.append((number, start, end))
        nodes += ring(np.array(shares)).tolist() if shares else []
        loops.append([(arc, True) for arc in range(first, len(arcs))])
    return Arrangement(np.array(nodes, dtype=complex), arcs, [loops]), spans


def is_seen_whole(outline: Arrangement) -> bool:
    """Whether no hole runs the way that the rim does, as one on the far side of a ball would."""
    return sum(area(traced(outline.arcs, loop)) > 0 for loop in outline.regions[0]) <= 1


def _inner_edges(virtual: VirtualTopology, cap: int, hidden: Array) -> list[Edge]:
    solid = virtual.solid
    inner = [all(virtual.group[face] == cap for face, _ in users) for users in solid.users]
    return [solid.edges[edge] for edge in np.flatnonzero(inner & ~hidden)]


def _is_closed(path: Curve, near: float) -> bool:
    return bool(np.linalg.norm(np.diff(path(ENDS), axis=0)) < near)


class _WayBack:
    """From the second cap to the arrangement, in which the outline's `rings` lie."""

    def __init__(self, virtual: VirtualTopology, sweep: Sweep, rings: list[Curve], caps: Caps) -> None:
        self._rings, self._near = rings, virtual.solid.near
        self._last_rings = [partial(_last_ring, sweep, number) for number in range(len(rings))]
        self._view = _view_of(virtual, sweep.caps[1], self._last_rings[0])
        polygons, shares = outline_polygons(caps.outline, caps.spans)
        self._corners = np.concatenate(polygons)
        self._last_polygons = [
            self._view(ring(at_corners)) for ring, at_corners in zip(self._last_rings, shares)
        ]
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
        """The edge in the first cap's plane. Its ends snap to the outline, or to these nodes if near."""
        from scipy.interpolate import CubicSpline

        places = self._inside(edge.path(_CARRIED))
        if edge.ends[0] != edge.ends[1]:
            ends = np.array([self._node(vertex, inner_nodes) for vertex in edge.path(ENDS)])
            places += straight(*(ends - places[[0, -1]]))(_CARRIED)
        return CubicSpline(_CARRIED, places)


def _alongside(path: Curve, other: Curve, near: float, reach: float) -> tuple[float, float] | None:
    """The shares of the `other` path at the ends of this one, if the two are to be one arc."""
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


def _place_on(paths: list[Curve], arc: Arc, near: float) -> tuple[int, float, float]:
    """The path that an arc is a piece of, and the shares of it at the arc's ends."""
    found = [nearest_shares(path, table(path), arc.points) for path in paths]
    number = int(np.argmin([distances.max() for _, distances in found]))
    shares = np.unwrap(found[number][0], period=1) if _is_closed(paths[number], near) else found[number][0]
    return number, float(shares[0]), float(shares[-1])


def _reversed(arrangement: Arrangement, turned: set[int]) -> Arrangement:
    """With these arcs running the other way."""
    arcs = [
        Arc(part(arc.path, 1, 0), arc.ends[::-1]) if number in turned else arc
        for number, arc in enumerate(arrangement.arcs)
    ]
    regions = [
        [[(arc, forward != (arc in turned)) for arc, forward in loop] for loop in region]
        for region in arrangement.regions
    ]
    return Arrangement(arrangement.nodes, arcs, regions)


def _with_edges(caps: Caps, rings: list[Curve], paths: list[Curve], edges: list[OnCaps], near: float) -> Caps:
    """The outline overlaid with the `paths`, which are these `edges` in the arrangement."""
    ends = [path(ENDS) for path in paths if not _is_closed(path, near)]
    outline = caps.outline.arcs
    arrangement = overlay(
        [*(arc.path for arc in outline), *paths], np.concatenate([caps.outline.nodes, *ends]), 3 * near, 0.0
    )
    arrangement = with_regions(
        arrangement, encloses([arc.points for arc in outline], points_in_regions(arrangement))
    )
    on_outline, on_caps, turned = {}, {}, set()
    for number, arc in enumerate(arrangement.arcs):
        source, first, last = _place_on([*rings, *paths], arc, near)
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
    return replace(caps, arrangement=_reversed(arrangement, turned), on_outline=on_outline, edges=on_caps)


def caps_of(virtual: VirtualTopology, sweep: Sweep, hidden: Array) -> Caps:
    """The caps are groups of the `virtual` topology. Blocks follow those of their edges not `hidden`."""
    near, rings = virtual.solid.near, _first_rings(virtual, sweep)
    view = _view_of(virtual, sweep.caps[0], rings[0])
    rings = [mapped(ring, view) for ring in rings]
    outline, spans = _outline(sweep, rings, hidden)
    caps = Caps(outline, spans, outline, dict(enumerate(spans)))
    first_edges, second_edges = (_inner_edges(virtual, cap, hidden) for cap in sweep.caps)
    if not first_edges and not second_edges:
        return caps
    paths = [mapped(edge.path, view) for edge in first_edges]
    edges: list[OnCaps] = [(edge.path, None) for edge in first_edges]
    on_rim = {
        end for loop in virtual.outline(sweep.caps[0]) for use in loop for end in virtual.solid.ends(use)
    }
    inner_vertices = sorted({end for edge in first_edges for end in edge.ends} - on_rim)
    inner_nodes = view(virtual.solid.vertices[inner_vertices]).tolist()
    way_back = _WayBack(virtual, sweep, rings, caps)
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
