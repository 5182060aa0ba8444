"""PNG, SVG and PDF, drawn without a display: the boundary, a cut-away and a histogram."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array, lengths
from volparam.views.cells import ELEMENT_EDGE, KNOT_LINE, PATCH_EDGE, Cells, corners_of
from volparam.views.cut import widest_cut
from volparam.views.groups import GroupScene
from volparam.views.scene import (
    ELEMENT_COLOURS,
    FACE_COLOURS,
    FIELD_TITLES,
    PATCH_COLOURS,
    Histogram,
    Scene,
    longest_axis,
)

_MARK_STYLES = {
    "det J = 0 forced": ("#1a1a1a", "o"),
    "det J < 0 forced": ("#c000c0", "D"),
    "farthest": ("#e00000", "P"),
    "faces cross": ("#e00000", "X"),
}
_FOLD_STYLE = ("#e00000", "o")
_INK, _THIN = (0.1, 0.1, 0.15, 0.7), 0.4
_LINE_WIDTHS = {KNOT_LINE: _THIN / 2, ELEMENT_EDGE: _THIN, PATCH_EDGE: 3 * _THIN}
_TITLES = {PATCH_COLOURS: "patches", ELEMENT_COLOURS: "elements"}
_LIGHT = np.array([-0.3, 0.5, 0.81])
# What can be seen is found on a square of so many pixels. A group gets a tag if it has so many of them.
_PIXELS, _POINTS_A_PIXEL, _LEAST_PIXELS = 120, 30, 12
_LONGEST_TAG, _MOST_LISTED = 40, 90
_TURN, _TILT = np.radians(32), np.radians(20)


def _camera(points: Array) -> Array:
    """Rows right, up and towards the viewer: z is up, and the view is oblique to the broad side."""
    broad_in_x = np.ptp(points[..., 0]) >= np.ptp(points[..., 1])
    heading = (-np.pi / 2 if broad_in_x else 0) + _TURN
    towards = np.array([np.cos(heading) * np.cos(_TILT), np.sin(heading) * np.cos(_TILT), np.sin(_TILT)])
    right = np.array([-np.sin(heading), np.cos(heading), 0])
    return np.array([right, np.cross(towards, right), towards])


def _shaded(polygons: Array, colours: Array) -> Array:
    spokes = polygons[:, 1:] - polygons[:, :1]
    normals = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    light = 0.6 + 0.4 * np.abs(normals @ _LIGHT) / np.maximum(lengths(normals), 1e-300)
    return np.c_[colours * light[:, None], np.ones(len(polygons))]


def _paint(axes: Any, seen: Array, layers: list[tuple[Array, ...]]) -> None:
    """Paint from back to front. Each layer has its polygons, depths, fills, outlines and line widths."""
    shapes, *styles = zip(*layers)
    polygons = [polygon for layer in shapes for polygon in layer]
    depths, fills, outlines, widths = map(np.concatenate, styles)
    order = np.argsort(depths)
    style: dict[str, Any] = {
        "facecolors": fills[order],
        "edgecolors": outlines[order],
        "linewidths": widths[order],
    }
    axes.add_collection(PolyCollection([polygons[k] for k in order], rasterized=True, **style))
    axes.update_datalim(seen.reshape(-1, 3)[:, :2])
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()


def _surface(polygons: Array, colours: Array) -> tuple[Array, ...]:
    shaded = _shaded(polygons, colours)
    return polygons[..., :2], polygons[..., 2].mean(axis=1), shaded, shaded, np.full(len(polygons), _THIN)


def _lines(ends: Array, lift: float | Array, width: float) -> tuple[Array, ...]:
    """Lines (n, 2, 3) are degenerate quads, so that they hide and are hidden like the rest."""
    count, depths = len(ends), ends[..., 2].max(axis=1) + lift
    quads, inks = ends[:, [0, 1, 1, 0], :2], np.tile(_INK, (count, 1))
    return quads, depths, np.zeros((count, 4)), inks, np.full(count, width)


def _outlined(edges: Array, kinds: Array, colours: Array) -> list[tuple[Array, ...]]:
    """The layers of quads that have these `edges` (n, 4, 2, 3), with a line along each of some `kinds`."""
    polygons = edges.reshape(-1, 8, 3)
    layers, lift = [_surface(polygons, colours)], np.ptp(polygons[..., 2], axis=1) / 2
    for kind, width in _LINE_WIDTHS.items():
        quad, edge = np.nonzero((kinds == kind) & np.ptp(edges, axis=2).any(axis=2))
        layers.append(_lines(edges[quad, edge], lift[quad], width))
    return layers


def _draw_cells(axes: Any, cells: Cells, camera: Array, colours_of: Callable[[Array], Array]) -> None:
    """The boundary, in the colours (n, 3) of its quads (n,). Leaving out the back keeps it from showing."""
    seen, shown = cells.points @ camera.T, np.flatnonzero(cells.facing(camera[2]))
    edges = seen[cells.quads[shown][:, [(0, 1), (1, 2), (2, 3), (3, 0)]]]
    _paint(axes, seen, _outlined(edges, cells.edges[shown], colours_of(shown)))


def _mean_colours(cells: Cells, values: Array, scale: ScalarMappable, quads: Array) -> Array:
    return scale.to_rgba(values[cells.quads[quads]].mean(axis=1))[:, :3]


def _draw_cut(axes: Any, cells: Cells, camera: Array, values: Array, scale: ScalarMappable) -> None:
    """The section faces the viewer and all else lies behind it, so it is painted last."""
    cut, seen = widest_cut(cells, values, camera[2]), cells.points @ camera.T
    shown = cells.facing(camera[2])[cut.quads]
    quads, edges = cut.quads[shown], cut.edges[shown, ..., :3] @ camera.T
    _paint(axes, seen, _outlined(edges, cells.edges[quads], _mean_colours(cells, values, scale, quads)))
    colours = scale.to_rgba(cut.section[:, 0, 3])[:, :3]
    _paint(axes, seen, [_surface(cut.section[..., :3] @ camera.T, colours)])
    _paint(axes, seen, [_lines(cut.lines[..., :3] @ camera.T, 0.0, _LINE_WIDTHS[cells.edges.max()])])


def _draw_sheets(axes: Any, scene: Scene, seen: Array, sheets: list[tuple[tuple[Any, ...], Array]]) -> None:
    """Paint sheets of the lattice from back to front. Each is its index and its quads' colours (n, 3)."""
    on_knot = [np.isin(np.arange(len(params)), knots) for params, knots in zip(scene.params, scene.knots)]
    layers = []
    for index, colours in sheets:
        quads = corners_of(seen[index])
        layers.append(_surface(quads, colours))
        marked = [flags[part] for flags, part in zip(on_knot, index) if isinstance(part, slice)]
        for axis, flags in enumerate(marked):
            rows = np.moveaxis(seen[index], axis, 0)[flags]
            ends = np.stack([rows[:, :-1], rows[:, 1:]], axis=2).reshape(-1, 2, 3)
            layers.append(_lines(ends, np.percentile(np.ptp(quads[..., 2], axis=1), 70), _THIN))
    _paint(axes, seen, layers)


def _layer(axis: int, position: int, block: list[slice] | None = None) -> tuple[Any, ...]:
    return tuple(position if a == axis else block[a] if block else slice(None) for a in range(3))


def _sides() -> list[tuple[Any, ...]]:
    return [_layer(axis, end) for axis in range(3) for end in (0, -1)]


def _cut_away(seen: Array, knots: list[Array]) -> list[tuple[Any, ...]]:
    """The sheets of what is left when the part that most hides the inside is taken away."""
    middles = [
        int(k[np.abs(k - size / 2).argmin()]) if len(k) > 2 else size // 2
        for k, size in zip(knots, seen.shape)
    ]
    nearer = [seen[..., 2].take(-1, axis).mean() - seen[..., 2].take(0, axis).mean() for axis in range(3)]
    facing = []
    for axis in range(3):
        quads = corners_of(seen[_layer(axis, middles[axis])])
        facing.append(np.abs(np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])[:, 2]).sum())
    cut = int(np.argmax(facing))
    across = longest_axis(seen) if longest_axis(seen) != cut else (cut + 1) % 3
    kept = [slice(None)] * 3
    kept[cut] = slice(0, middles[cut] + 1) if nearer[cut] > 0 else slice(middles[cut], None)
    sheets = [_layer(cut, middles[cut]), _layer(cut, 0 if nearer[cut] > 0 else -1)]
    sheets += [_layer(axis, end, kept) for axis in range(3) if axis != cut for end in (0, -1)]
    return sheets + [_layer(across, int(share * (seen.shape[across] - 1))) for share in (0.25, 0.5, 0.75)]


def _draw_marks(axes: Any, scene: Scene, camera: Array) -> None:
    for name, points in scene.marks.items():
        colour, marker = _MARK_STYLES.get(name, _FOLD_STYLE)
        size = 20 if len(points) > 20 else 50
        axes.scatter(
            *(points @ camera.T)[:, :2].T,
            s=size,
            c=colour,
            marker=marker,
            edgecolors="white",
            linewidths=0.4,
            label=name,
            zorder=3,
        )
    if scene.marks:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=2, frameon=False)


def draw_inside(axes: Any, scene: Scene, field: str) -> ScalarMappable:
    """A cut-away coloured by the `field`, on matplotlib's `axes`. Returns the scale of the colours."""
    camera = _camera(scene.points)
    low, high = scene.colour_range(field)
    scale = ScalarMappable(
        LogNorm(low, high) if field == "kappa" else Normalize(low, high),
        "viridis_r" if field == "orthogonality" else "viridis",
    )
    values, seen = np.clip(scene.fields[field], low, high), scene.points @ camera.T
    on_boundary = field == "distance"
    if (cells := scene.cells) and on_boundary:
        _draw_cells(axes, cells, camera, partial(_mean_colours, cells, values, scale))
    elif cells:
        _draw_cut(axes, cells, camera, values, scale)
    else:
        sheets = [
            (index, scale.to_rgba(corners_of(values[index]).mean(axis=1))[:, :3])
            for index in (_sides() if on_boundary else _cut_away(seen, scene.knots))
        ]
        _draw_sheets(axes, scene, seen, sheets)
    return scale


def _draw_field(figure: Figure, axes: Any, scene: Scene, field: str) -> None:
    scale = draw_inside(axes, scene, field)
    bar = figure.colorbar(scale, ax=axes, shrink=0.7, extend="max" if field == "kappa" else "neither")
    if field == "kappa":
        ticks = np.geomspace(*scene.colour_range(field), 5).tolist()
        bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
        bar.minorticks_off()
    inside = "a cut" if scene.cells else "iso-surfaces"
    axes.set_title(f"{FIELD_TITLES[field]} on {'the boundary' if field == 'distance' else inside}")


def _draw_boundary(axes: Any, scene: Scene, camera: Array) -> None:
    axes.set_title(_TITLES.get(scene.palette, "boundary") if scene.cells else "boundary")
    if cells := scene.cells:
        palette = np.array([to_rgb(colour) for colour in scene.palette])
        _draw_cells(axes, cells, camera, lambda quads: palette[cells.patch[quads] % len(palette)])
        return
    seen = scene.points @ camera.T
    sheets = [
        (index, np.tile(to_rgb(colour), (len(corners_of(seen[index])), 1)))
        for index, colour in zip(_sides(), FACE_COLOURS)
    ]
    _draw_sheets(axes, scene, seen, sheets)


def _draw_histogram(axes: Any, histogram: Histogram) -> None:
    centres = histogram.centres
    axes.bar(centres, histogram.shares, 0.95 * (centres[1] - centres[0]), color="#4f7fb0")
    axes.set(title=histogram.title, xlabel=histogram.across, ylabel=histogram.up)
    axes.spines[["top", "right"]].set_visible(False)


def draw_outside(axes: Any, scene: Scene) -> None:
    """The boundary and the marks, on matplotlib's `axes`."""
    camera = _camera(scene.points)
    _draw_boundary(axes, scene, camera)
    _draw_marks(axes, scene, camera)


def _saved(figure: Figure, kind: str) -> bytes:
    output = io.BytesIO()
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with matplotlib.rc_context({"svg.hashsalt": "volparam"}):
        figure.savefig(output, format=kind, metadata=undated)
    return output.getvalue()


def _figure(title: str, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    figure.suptitle(title, parse_math=False, usetex=False, fontweight="bold")
    return figure


def render(scene: Scene, field: str, kind: str) -> bytes:
    """The picture as a file of this `kind`: png, svg or pdf."""
    panels = 3 if scene.fields else 1
    figure = _figure(scene.title, (13, 4.8) if scene.fields else (7, 6))
    axes = figure.subplots(1, panels, squeeze=False, width_ratios=[1, 1.15, 0.75][:panels])[0]
    draw_outside(axes[0], scene)
    if scene.histogram:
        _draw_field(figure, axes[1], scene, field)
        _draw_histogram(axes[2], scene.histogram)
    return _saved(figure, kind)


def _tag_places(cells: Cells, camera: Array) -> dict[int, Array]:
    """For each patch that can be seen, the point (2,) of the picture that is furthest within it."""
    from scipy.ndimage import distance_transform_edt

    seen = Triangles(cells.points @ camera.T, cells.quads[:, :3])
    points, triangles = seen.spread(_POINTS_A_PIXEL * _PIXELS**2)
    low, width = points[:, :2].min(axis=0), np.ptp(points[:, :2], axis=0).max() / (_PIXELS - 1)
    order = np.argsort(points[:, 2])
    shown = np.full((_PIXELS + 2, _PIXELS + 2), -1)
    shown[tuple(1 + ((points[order, :2] - low) / width).astype(int).T)] = cells.patch[triangles[order]]
    places = {}
    for patch in np.flatnonzero(np.bincount(shown[shown >= 0]) >= _LEAST_PIXELS).tolist():
        depths = distance_transform_edt(shown == patch)
        places[patch] = low + width * (np.array(np.unravel_index(depths.argmax(), depths.shape)) - 0.5)
    return places


def render_groups(scene: GroupScene, kind: str) -> bytes:
    """From the front and from behind, with a legend for those that neither shows."""
    figure, cells = _figure(scene.title, (13, 6.5)), scene.cells
    palette, front = np.array([to_rgb(colour) for colour in scene.colours]), _camera(cells.points)
    plain: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 8}
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
    cameras = {"from above": front, "from below and behind": front * [[-1], [1], [-1]]}
    for axes, (title, camera) in zip(figure.subplots(1, 2), cameras.items()):
        _draw_cells(axes, cells, camera, lambda quads: palette[cells.patch[quads]])
        axes.set_title(title)
        for patch, place in _tag_places(cells, camera).items():
            axes.text(*place, scene.tags[patch][:_LONGEST_TAG], ha="center", va="center", bbox=box, **plain)
    # If not all fit in, those with names do.
    listed = sorted(sorted(range(len(palette)), key=lambda k: scene.tags[k].isdecimal())[:_MOST_LISTED])
    handles = [Patch(color=scene.colours[patch], label=scene.tags[patch][:_LONGEST_TAG]) for patch in listed]
    legend = figure.legend(
        handles=handles, loc="outside right center", ncols=1 + len(listed) // 31, frameon=False
    )
    for text in legend.get_texts():
        text.set(**plain)
    return _saved(figure, kind)
