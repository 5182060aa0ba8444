"""PNG, SVG and PDF, drawn without a display: the boundary, a cut-away and a histogram."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure

from volparam.spline.arrays import Array, lengths
from volparam.views.scene import FACE_COLOURS, FIELD_TITLES, Scene, longest_axis

_MARK_STYLES = {
    "det J = 0 forced": ("#1a1a1a", "o"),
    "det J < 0 forced": ("#c000c0", "D"),
    "faces cross": ("#e00000", "X"),
}
_FOLD_STYLE = ("#e00000", "o")
_LIGHT = np.array([-0.3, 0.5, 0.81])
_TURN, _TILT = np.radians(32), np.radians(20)


def _camera(points: Array) -> Array:
    """Rows right, up and towards the viewer: z is up, and the view is oblique to the broad side."""
    broad_in_x = np.ptp(points[..., 0]) >= np.ptp(points[..., 1])
    heading = (-np.pi / 2 if broad_in_x else 0) + _TURN
    towards = np.array([np.cos(heading) * np.cos(_TILT), np.sin(heading) * np.cos(_TILT), np.sin(_TILT)])
    right = np.array([-np.sin(heading), np.cos(heading), 0])
    return np.array([right, np.cross(towards, right), towards])


def _corners(sheet: Array) -> Array:
    """The four corner values of each quad of a sheet (m, n, ...), as (quads, 4, ...)."""
    stacked = np.stack([sheet[:-1, :-1], sheet[1:, :-1], sheet[1:, 1:], sheet[:-1, 1:]], axis=2)
    return stacked.reshape(-1, *stacked.shape[2:])


def _draw_sheets(axes: Any, scene: Scene, seen: Array, sheets: list[tuple[tuple[Any, ...], Array]]) -> None:
    """Paint sheets of the lattice from back to front. Each is its index and its quads' colours (n, 3)."""
    on_knot = [np.isin(np.arange(len(params)), knots) for params, knots in zip(scene.params, scene.knots)]
    polygons, depths, fills, outlines = [], [], [], []
    for index, colours in sheets:
        quads = _corners(seen[index])
        normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
        light = 0.6 + 0.4 * np.abs(normals @ _LIGHT) / np.maximum(lengths(normals), 1e-300)
        shaded = np.c_[colours * light[:, None], np.ones(len(quads))]
        polygons.append(quads[..., :2])
        depths.append(quads[..., 2].mean(axis=1))
        fills.append(shaded)
        outlines.append(shaded)
        # Knot lines are degenerate quads, so that they hide and are hidden like the rest.
        marked = [flags[part] for flags, part in zip(on_knot, index) if isinstance(part, slice)]
        for axis, flags in enumerate(marked):
            rows = np.moveaxis(seen[index], axis, 0)[flags]
            ends = np.stack([rows[:, :-1], rows[:, 1:]], axis=2).reshape(-1, 2, 3)
            polygons.append(ends[:, [0, 1, 1, 0], :2])
            depths.append(ends[..., 2].max(axis=1) + np.percentile(np.ptp(quads[..., 2], axis=1), 70))
            fills.append(np.zeros((len(ends), 4)))
            outlines.append(np.tile((0.1, 0.1, 0.15, 0.7), (len(ends), 1)))
    order = np.argsort(np.concatenate(depths))
    polygon, fill, outline = (np.concatenate(parts)[order] for parts in (polygons, fills, outlines))
    axes.add_collection(
        PolyCollection(list(polygon), facecolors=fill, edgecolors=outline, linewidths=0.4, rasterized=True)
    )
    axes.update_datalim(seen.reshape(-1, 3)[:, :2])
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()


def _layer(axis: int, position: int, block: list[slice] | None = None) -> tuple[Any, ...]:
    return tuple(position if a == axis else block[a] if block else slice(None) for a in range(3))


def _cut_away(seen: Array, knots: list[Array]) -> list[tuple[Any, ...]]:
    """The sheets of what is left when the part that most hides the inside is taken away."""
    middles = [
        int(k[np.abs(k - size / 2).argmin()]) if len(k) > 2 else size // 2
        for k, size in zip(knots, seen.shape)
    ]
    nearer = [seen[..., 2].take(-1, axis).mean() - seen[..., 2].take(0, axis).mean() for axis in range(3)]
    facing = []
    for axis in range(3):
        quads = _corners(seen[_layer(axis, middles[axis])])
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


def _draw_field(figure: Figure, axes: Any, scene: Scene, seen: Array, field: str) -> None:
    low, high = scene.colour_range(field)
    scale = ScalarMappable(
        LogNorm(low, high) if field == "kappa" else Normalize(low, high),
        "viridis" if field == "kappa" else "viridis_r",
    )
    values = np.clip(scene.fields[field], low, high)
    sheets = [
        (index, scale.to_rgba(_corners(values[index]).mean(axis=1))[:, :3])
        for index in _cut_away(seen, scene.knots)
    ]
    _draw_sheets(axes, scene, seen, sheets)
    bar = figure.colorbar(scale, ax=axes, shrink=0.7, extend="max" if field == "kappa" else "neither")
    if field == "kappa":
        bar.set_ticks(ticks := np.geomspace(low, high, 5).tolist(), labels=[f"{tick:.3g}" for tick in ticks])
        bar.minorticks_off()
    axes.set_title(f"{FIELD_TITLES[field]} on iso-surfaces")


def _draw_histogram(axes: Any, scene: Scene) -> None:
    centres, shares = scene.histogram()
    axes.bar(centres, shares, 0.95 * (centres[1] - centres[0]), color="#4f7fb0")
    folded = 100 * float(np.isnan(scene.distortion).mean())
    axes.set_title("volume distortion" + f" ({folded:.2g}% folded)" * (folded > 0))
    axes.set(xlabel="log₂ (det J / volume)", ylabel="% of the parameter cube")
    axes.spines[["top", "right"]].set_visible(False)


def render(scene: Scene, field: str, kind: str) -> bytes:
    """The picture as a file of this `kind`: png, svg or pdf."""
    panels = 3 if scene.fields else 1
    figure = Figure(figsize=(13, 4.8) if scene.fields else (7, 6), dpi=130, layout="constrained")
    figure.suptitle(scene.title, parse_math=False, usetex=False, fontweight="bold")
    axes = figure.subplots(1, panels, squeeze=False, width_ratios=[1, 1.15, 0.75][:panels])[0]
    camera = _camera(scene.points)
    seen = scene.points @ camera.T
    sides = [_layer(axis, end) for axis in range(3) for end in (0, -1)]
    sheets = [
        (index, np.tile(to_rgb(colour), (len(_corners(seen[index])), 1)))
        for index, colour in zip(sides, FACE_COLOURS)
    ]
    _draw_sheets(axes[0], scene, seen, sheets)
    axes[0].set_title("boundary")
    _draw_marks(axes[0], scene, camera)
    if scene.fields:
        _draw_field(figure, axes[1], scene, seen, field)
        _draw_histogram(axes[2], scene)
    output = io.BytesIO()
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with matplotlib.rc_context({"svg.hashsalt": "volparam"}):
        figure.savefig(output, format=kind, metadata=undated)
    return output.getvalue()
