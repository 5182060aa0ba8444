"""Splitting one facet of a cell into quads, at its centre and the middles of its chains."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from volparam.geometry.frames import flattened, frame_about, in_plane
from volparam.geometry.paths import MIDDLE, mapped, part
from volparam.layouts.cut_up.bending import worst_sine
from volparam.layouts.cut_up.cells import Cells, Facet
from volparam.layouts.quads.arrangement import Arc, Arrangement
from volparam.layouts.quads.smoothing import smoothed
from volparam.layouts.quads.subdivision import QuadLayout
from volparam.spline.arrays import Array, unit
from volparam.spline.blend import coons_grid

_SHARES = np.linspace(0, 1, 7)
# A flat facet needs no smoothing if its quads keep this share of the sine of its worst corner.
_FAIR_SHARE = 0.3
# The search smooths hundreds of facets, and the stages move the hubs again.
_LEAST_GAIN = 1e-4


@dataclass(frozen=True)
class Hub:
    """A facet's `centre`, the middles (n, 3) of the `spokes` to its chains, and its worst angle's `sine`."""

    centre: Array
    spokes: Array
    sine: float


def _plain_hub(cells: Cells, facet: Facet, sides: Array) -> Hub:
    """With straight spokes, laid onto the facet. `sides` (chains, samples, 3) run round it."""
    solid = cells.solid
    middles, half = sides[:, len(_SHARES) - 1], len(_SHARES)
    centre = middles.sum(axis=0) / 2 - sides[:, 0].mean(axis=0) if len(sides) == 4 else middles.mean(axis=0)
    centre = solid.onto(facet.faces, centre[None])[0]
    spokes = centre + _SHARES[:, None] * (middles - centre)[:, None]
    spokes = solid.onto(facet.faces, spokes.reshape(-1, 3)).reshape(spokes.shape)
    rims = [
        [side[:half], spokes[k, ::-1], spokes[k - 1, ::-1], sides[k - 1, : half - 2 : -1]]
        for k, side in enumerate(sides)
    ]
    grids = np.array([coons_grid(rim, _SHARES, _SHARES) for rim in rims])
    heights, normals = solid.heights(facet.faces, grids.reshape(-1, 3))
    points, normals = grids - (heights[:, None] * normals).reshape(grids.shape), normals.reshape(grids.shape)
    along, across = (unit(np.gradient(points, axis=axis, edge_order=2)) for axis in (1, 2))
    return Hub(centre, spokes[:, half // 2], float((np.cross(along, across) * normals).sum(axis=-1).min()))


def _smooth_hub(cells: Cells, facet: Facet, normal: Array, centre: Array) -> Hub:
    frame, count = frame_about(normal, cells.direction(facet.loops[0][0])), len(facet.loops[0])
    paths = [
        mapped(cells.path(link), partial(flattened, origin=centre, frame=frame)) for link in facet.loops[0]
    ]
    # Corners have even numbers, and the middles odd ones.
    nodes = np.concatenate([path(np.array([0, 0.5])) for path in paths])
    arcs = [
        Arc(part(paths[k // 2], k % 2 / 2, (k % 2 + 1) / 2), (k, (k + 1) % len(nodes)))
        for k in range(len(nodes))
    ]
    hub = len(nodes)
    corners = np.array([[k, k + 1, hub, (k - 1) % hub] for k in range(0, hub, 2)])
    spans = {arc.ends: (k, 0.0, 1.0) for k, arc in enumerate(arcs)}
    spokes = {(k, hub): 0j for k in range(1, hub, 2)}
    start = QuadLayout(Arrangement(nodes, arcs, []), np.r_[nodes, 0], corners, np.zeros(count), spans, spokes)
    quads, sine = smoothed(start, _LEAST_GAIN)
    middles = [quads.path(*ends)(MIDDLE)[0] for ends in quads.bends]
    points = centre + in_plane(np.array([quads.nodes[hub], *middles])) @ frame
    return Hub(points[0], points[1:], sine)


def hub_of(cells: Cells, facet: Facet) -> Hub:
    """For a facet with one loop of three chains or more."""
    bends = [cells.bends.get((chain, forward)) for chain, _ in facet.loops[0] for forward in (True, False)]
    faces = tuple(id(cells.solid.faces[face]) for face in facet.faces)
    key = (faces, tuple(facet.loops[0]), tuple(bend and bend[0].tobytes() for bend in bends))
    if key in cells.known:
        return cells.known[key]
    sides = np.array([cells.path(link)(np.linspace(0, 1, 2 * len(_SHARES) - 1)) for link in facet.loops[0]])
    # A plane that is tried again makes other faces, most of them with the same outlines as before.
    outline = (
        facet.number,
        ((sides - cells.solid.vertices[0]) / cells.solid.near).round(2).astype(int).tobytes(),
    )
    if outline not in cells.known:
        hub, normal = _plain_hub(cells, facet, sides), cells.normal(facet)
        if facet.number and normal is not None and hub.sine < _FAIR_SHARE * worst_sine(cells, facet):
            hub = _smooth_hub(cells, facet, normal, hub.centre)
        cells.known[outline] = hub
    return cells.known.setdefault(key, cells.known[outline])
