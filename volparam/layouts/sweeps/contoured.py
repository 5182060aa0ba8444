"""Layers that follow the floors up and down: 2.5-D multi-sweeping between height fields.

As for a layered part, the outlines of all floors are overlaid and get one quad layout. But here each node
has heights of its own. A level lies on its floor where it has one, and between its neighbours elsewhere. The
blocks are then snapped onto the faces, which rounds the cross holes. They get an O-grid wherever that leaves
them flat.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from volparam.geometry.frames import flattened, frame_about, in_plane
from volparam.geometry.paths import ENDS, MIDDLE, Curve, joints, mapped, nearest_shares, straight
from volparam.layouts.blocks.snapping import snapped, with_corners_opened
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe
from volparam.layouts.quads.arrangement import NO_NODE, encloses
from volparam.layouts.quads.few_quads import few_quads
from volparam.layouts.quads.overlay import overlay
from volparam.layouts.quads.subdivision import QuadLayout
from volparam.layouts.sweeps.chords import with_o_grids
from volparam.layouts.sweeps.floors import (
    QUARTER,
    Facing,
    Floor,
    facings,
    floors_of,
    level_edges_in_walls,
    nominal_heights,
)
from volparam.layouts.sweeps.sections import CUSP_SHARE, flat_curves, points_in_regions, stacked, with_regions
from volparam.limits import PATCHES
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class Contouring:
    # Each axis takes a whole quad layout, so only the most promising are tried.
    most_axes: int = 2
    # An overlay of more arcs than this takes long to lay out, and gives more blocks than tetrahedra would.
    most_arcs: int = 250
    # Nor are more blocks than so many a CAD face worth having.
    most_blocks_a_face: int = 25
    # A layout that takes more rounds of styles than this to find has too many blocks.
    quad_rounds: int = 1
    # A floor's height is found in so many steps from the nearest of the seeds. A steep one is damped.
    newton_steps: int = 12
    least_slope: float = 0.05
    seeds: int = 300
    # A shadow is measured in so many steps, and kept as it is if they differ by less than this share.
    shadow_steps: int = 256
    even: float = 0.01


CONTOURING = Contouring()
_TOO_MANY = Declined("the layers have too many blocks")
_OUT_OF_ORDER = Declined("the floors cannot be put in order")


class _Plan:
    """A solid as seen along an axis, with its floors."""

    def __init__(self, virtual: VirtualTopology, facing: Facing, tolerance: float) -> None:
        self.solid = solid = virtual.solid
        self.virtual, self.facing, self.axis, self.tolerance = virtual, facing, facing.axis, tolerance
        self.frame = frame_about(self.axis, solid.edges[0].samples[1] - solid.edges[0].samples[0])
        self.origin = solid.vertices[0] - (solid.vertices[0] @ self.axis) * self.axis
        self.flatten = partial(flattened, origin=self.origin, frame=self.frame)
        self.floors = floors_of(solid, facing)

    def placed(self, places: Array, heights: Array) -> Array:
        """Points (n, 3) above these complex `places` (n,)."""
        return self.origin + in_plane(places) @ self.frame + np.multiply.outer(heights, self.axis)

    def shadow(self, path: Curve) -> Curve:
        """A path in the plan, at an even speed however steeply it rises."""
        from scipy.interpolate import PchipInterpolator

        flat, shares = mapped(path, self.flatten), np.linspace(0, 1, CONTOURING.shadow_steps + 1)
        steps = np.abs(np.diff(places := flat(shares)))
        if steps.sum() - abs(places[-1] - places[0]) < 1e-3 * self.solid.near:
            return straight(places[0], places[-1])
        if np.ptp(steps) < CONTOURING.even * steps.mean():
            return flat
        share_at = PchipInterpolator(joints(steps + 1e-12 * steps.sum()), shares)
        return lambda even: flat(np.clip(share_at(even), 0, 1))

    def heights_on(self, floor: Floor, places: Array) -> Array:
        """By Newton's method. On its outline a floor may be upright, so there the outline tells."""
        face = self.solid.faces[floor.face]
        if face.normal is not None:
            return (
                (face.centre - self.placed(places, np.zeros(len(places))))
                @ face.normal
                / (face.normal @ self.axis)
            )
        seeds, normals = face.frames(face.spread(CONTOURING.seeds))
        seeds = seeds[floor.sign * normals @ self.axis > 0]
        heights = seeds[np.abs(places[:, None] - self.flatten(seeds)).argmin(axis=1)] @ self.axis
        for _ in range(CONTOURING.newton_steps):
            gaps, normals = face.heights(self.placed(places, heights))
            heights = heights - floor.sign * gaps / np.maximum(
                abs(normals @ self.axis), CONTOURING.least_slope
            )
        for (path, _), line in zip(floor.outline, floor.polylines):
            shares, distances = nearest_shares(mapped(path, self.flatten), self.flatten(line), places)
            heights = np.where(distances < self.tolerance, path(shares) @ self.axis, heights)
        for end in np.concatenate([line[[0, -1]] for line in floor.polylines]):
            heights[abs(places - self.flatten(end[None])) < self.solid.near] = end @ self.axis
        return heights


def _node_heights(plan: _Plan, nodes: Array, corners: Array, levels: Array, floor_at: Array) -> Array | None:
    """Those (levels, nodes) of each level. `floor_at` (levels, n) is -1 off the floors, for `corners` (n, k).

    None if two floors lie the other way round than their levels do.
    """
    heights = np.full((len(levels), len(nodes)), np.nan)
    for number, floor in enumerate(plan.floors):
        level, covered = np.nonzero(floor_at == number)
        if len(on_it := np.unique(corners[covered])):
            heights[level[0], on_it] = plan.heights_on(floor, nodes[on_it])
    for column in heights.T:
        known = np.isfinite(column)
        if (np.diff(column[known]) < plan.solid.near).any():
            return None
        column[:] = levels + (
            np.interp(levels, levels[known], (column - levels)[known]) if known.any() else 0
        )
    return heights


def _wall_faces(plan: _Plan, quads: QuadLayout, filled: Array, heights: Array) -> dict[tuple[int, int], int]:
    """The face of each upright outer side. It is a cylinder across the axis between two of its rulings."""
    first_block, ends, sides = np.r_[0, filled.sum(axis=1).cumsum()], [], []
    for layer, in_layer in enumerate(filled):
        on_arcs: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for quad, side, span in quads.outline_sides():
            if in_layer[quad]:
                on_arcs.setdefault(span, []).append((first_block[layer] + in_layer[:quad].sum(), side))
        for span, (end, *others) in on_arcs.items():
            if not others:
                ends.append(end)
                sides.append((quads.path(*span)(MIDDLE)[0], heights[layer : layer + 2, span].mean()))
    places, rises = map(np.array, zip(*sides))
    among = plan.facing.walls or plan.facing.cylinders_across
    faces = plan.solid.nearest_faces(plan.placed(places, rises), among)
    for floor in plan.floors:
        for path in (path for path, edge in floor.outline if edge is None):
            start, end = plan.flatten(path(ENDS))
            along = (places - start) / (end - start)
            on_ruling = (abs(along.imag * (end - start)) < plan.tolerance) & (abs(along.real - 0.5) < 0.5)
            # Above and below the cylinder, a wall on the same line belongs to another face.
            normals = plan.solid.faces[floor.face].heights(plan.placed(places, rises))[1]
            faces[on_ruling & (abs(normals @ plan.axis) < QUARTER)] = floor.face
    return dict(zip(ends, faces.tolist()))


def _stack(plan: _Plan, quads: QuadLayout, floor_at: Array, filled: Array, heights: Array) -> Wireframe:
    """`filled` (layers, quads) marks the blocks."""
    count = len(quads.nodes)
    blocks = np.concatenate(
        [stacked(quads.squares[layer], k, k + 1, count) for k, layer in enumerate(filled)]
    )
    side_faces = _wall_faces(plan, quads, filled, heights)
    for block, (layer, quad) in enumerate(np.argwhere(filled).tolist()):
        for end in (0, 1):
            if (floor := floor_at[layer + end, quad]) >= 0:
                side_faces[block, 4 + end] = plan.floors[floor].face
    curves, used = {}, set(np.unique(blocks).tolist())
    for (a, b), curve in flat_curves(quads, plan.tolerance).items():
        places = curve.points[:, 0] + 1j * curve.points[:, 1]
        for k, level in enumerate(heights):
            if {a + k * count, b + k * count} <= used:
                rises = np.interp(curve.bases[0].greville, ENDS, level[[a, b]])
                curves[a + k * count, b + k * count] = curve.with_points(plan.placed(places, rises))
    points = np.concatenate([plan.placed(quads.nodes, level) for level in heights])
    return Wireframe("contoured", blocks, points, curves, side_faces)


def _along(plan: _Plan, most: int) -> Wireframe | Declined:
    solid, floors, hidden = plan.solid, plan.floors, plan.virtual.hidden
    if isinstance(level_edges := level_edges_in_walls(plan.virtual, plan.facing), Declined):
        return level_edges
    nominal = nominal_heights(solid, floors, plan.axis)
    levels = np.sort(np.r_[nominal, [solid.edges[edge].samples[0] @ plan.axis for edge in level_edges]])
    levels = levels[np.r_[True, np.diff(levels) > solid.near]]
    paths = [path for floor in floors for path, edge in floor.outline if edge is None or not hidden[edge]]
    paths = [plan.shadow(path) for path in paths + [solid.edges[edge].path for edge in level_edges]]
    shown = np.concatenate([[], *(edge.ends for edge, hide in zip(solid.edges, hidden) if not hide)]).astype(
        int
    )
    corners = plan.flatten(solid.vertices[np.bincount(shown, minlength=len(solid.vertices)) > 2])
    arrangement = overlay(paths, corners, solid.near, CUSP_SHARE * plan.tolerance)
    if len(arrangement.arcs) > CONTOURING.most_arcs:
        return Declined("the overlaid floors have too many arcs")
    probes = points_in_regions(arrangement)
    floor_at = np.full((len(levels), len(probes)), -1)
    entering = np.zeros((len(levels), len(probes)), dtype=int)
    for number, (floor, height) in enumerate(zip(floors, nominal)):
        level = abs(levels - height).argmin()
        covered = encloses(list(map(plan.flatten, floor.polylines)), probes)
        floor_at[level, covered] = number
        entering[level, covered] -= floor.sign
    filled = entering.cumsum(axis=0)
    if filled[-1].any() or not filled.any() or not np.isin(filled, (0, 1)).all():
        return Declined("the floors do not close the layers")
    kept = filled.max(axis=0) > 0
    # The arcs' own ends mostly show such floors already, and spare the search for quads.
    sides = [
        (region, arc)
        for region in np.flatnonzero(kept)
        for loop in arrangement.regions[region]
        for arc, _ in loop
    ]
    ends = np.array([(region, *arrangement.arcs[arc].ends) for region, arc in sides])
    ends = ends[ends[:, 1] != NO_NODE]
    if _node_heights(plan, arrangement.nodes, ends[:, 1:], levels, floor_at[:, ends[:, 0]]) is None:
        return _OUT_OF_ORDER
    # A region with n arcs round it takes at least n / 2 - 1 quads.
    fewest = np.maximum(np.bincount([region for region, _ in sides], minlength=len(kept)) / 2 - 1, 1)
    if filled[:-1].sum(axis=0) @ fewest > most:
        return _TOO_MANY
    if not (quads := few_quads(with_regions(arrangement, kept), CONTOURING.quad_rounds)):
        return Declined("no quad layout was found for the overlaid floors")
    floor_at, filled = floor_at[:, kept][:, quads.regions], filled[:-1, kept][:, quads.regions] > 0
    if filled.sum() > most:
        return _TOO_MANY
    if (heights := _node_heights(plan, quads.nodes, quads.corners, levels, floor_at)) is None:
        return _OUT_OF_ORDER
    wireframe = snapped(plan.virtual, _stack(plan, quads, floor_at, filled, heights), plan.tolerance)
    if isinstance(wireframe, Declined):
        return wireframe
    if not (gridded := with_o_grids(plan.virtual, wireframe, plan.tolerance, most)):
        return Declined("the O-grids have too many blocks")
    return with_corners_opened(plan.virtual, gridded, plan.tolerance)


def contoured(virtual: VirtualTopology, tolerance: float, fewer_than: int = PATCHES) -> Layouts:
    """A layout for each of the most promising axes that will do."""
    most = min(CONTOURING.most_blocks_a_face * len(virtual.solid.faces), fewer_than - 1)
    found = facings(virtual.solid)
    # Without a slanted face the part is layered, and has been tried as such.
    fitting = [facing for facing in found if not facing.in_the_way and facing.slanted][: CONTOURING.most_axes]
    if not fitting:
        return Declined(
            "no axis has only floors, walls and cylinders across it", found[0].in_the_way if found else ()
        )

    def wireframes() -> Iterator[Wireframe]:
        for facing in fitting:
            if isinstance(answer := _along(_Plan(virtual, facing, tolerance), most), Wireframe):
                yield answer

    return wireframes()
