"""How far the elements' boundary is from the spline's, and what volume it encloses.

The spline is sampled on each outer side of an element, and the samples are projected onto that side. So
points that only slide along the surface do not count. Samples on a patch's edge are projected onto the
element's edge, which makes the largest distance an estimate of the Hausdorff distance from above.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from volparam.elements.hexahedra import quadratic
from volparam.elements.hexahedra.quadratic import dot, shape_slopes, shape_values
from volparam.patches.model import Model
from volparam.patches.subdivision import Elements, Subdivision
from volparam.patches.topology import outward, plane_axes
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, batches, gauss, mesh

# Steps across a side. Eight find the peak of the error within 3%, and four within a quarter.
_STEPS, _FEWER_STEPS, _MANY_SIDES = 8, 4, 100_000
_SIDES_AT_ONCE = 400
# An element's side is nearly affine, so Gauss-Newton needs few steps.
_PROJECTION_STEPS = 3
# Of the normal equations, since a tangent may be held or collapsed.
_DAMPING = 1e-9
# A foot may lie this far into the next element of its patch, for which this element then stands in.
_OVERHANG = 0.25
# An axis is to blame for a distance if its own share is at least this much of the other's.
_BLAME = 0.5


class Deviation(NamedTuple):
    """The `distances` (n,) of the elements' outer sides, and the `volume` within them.

    `intervals` (n, 2) are those that each side spans, and `blamed` (n, 2) marks the ones to cut.
    """

    distances: Array
    intervals: Array
    blamed: Array
    volume: float

    def too_long(self, allowed: float) -> Array:
        """The intervals that keep a side further off than is `allowed`."""
        return self.intervals[self.blamed & (self.distances > allowed)[:, None]]


def _distances(nodes: Array, targets: Array, start: Array, low: Array, high: Array) -> Array:
    """From `targets` (3, n, m) to the sides with these `nodes` (3, n, 9), by Gauss-Newton projection.

    The search begins at the shares `start` (2, 1, m), and keeps between `low` and `high` (2, n, m).
    """
    origin = nodes[..., :1]
    size = np.abs(targets - origin).max(axis=(0, 2))[:, None] + np.finfo(float).tiny
    net, targets = ((nodes - origin) / size).reshape(3, -1, 3, 3), (targets - origin) / size
    shares, nearest = np.broadcast_to(start, low.shape), np.full(low.shape[1:], np.inf)
    for step in range(_PROJECTION_STEPS + 1):
        values = shape_values(shares)
        rows = net @ values[:, 1].swapaxes(0, 1)
        offsets = targets - np.einsum("cnim,inm->cnm", rows, values[:, 0])
        nearest = np.fmin(nearest, dot(offsets, offsets))
        if step == _PROJECTION_STEPS:
            break
        slopes = shape_slopes(shares)
        first = np.einsum("cnim,inm->cnm", rows, slopes[:, 0]) * (low[0] < high[0])
        second = np.einsum("cnim,inm->cnm", net @ slopes[:, 1].swapaxes(0, 1), values[:, 0])
        second *= low[1] < high[1]
        a, b, c = dot(first, first), dot(first, second), dot(second, second)
        damping = _DAMPING * (a + c) + _DAMPING**2
        a, c, p, q = a + damping, c + damping, dot(first, offsets), dot(second, offsets)
        shares = np.clip(shares + np.array([c * p - b * q, a * q - b * p]) / (a * c - b * b), low, high)
    return size * np.sqrt(nearest)


def _limits(ranges: Array, shares: Array) -> tuple[Array, Array]:
    """Between which shares (2, n, m) to seek the foot of each sample, on sides with `ranges` (n, 2, 2)."""
    at_start, at_end = (ranges[..., 0].T == 0)[..., None], (ranges[..., 1].T == 1)[..., None]
    on_edge = at_start & (shares == 0) | at_end & (shares == 1)
    low, high = np.where(at_start, 0, -_OVERHANG), np.where(at_end, 1, 1 + _OVERHANG)
    return np.where(on_edge, shares, low), np.where(on_edge, shares, high)


def _cone_volume(nodes: Array) -> float:
    """Between the origin and sides with these `nodes` (3, n, 9). Three Gauss points a direction are exact."""
    shares, weights = gauss(3)
    columns = [quadratic.on_grid(nodes, [shares] * 2), *quadratic.tangents(nodes, [shares] * 2)]
    return float((quadratic.determinants(columns) @ np.kron(weights, weights)).sum() / 3)


def _of_sides(model: Model, serendipity: bool, steps: int, batch: tuple[int, Elements]) -> Deviation:
    tick("measuring the elements' distance")
    side, elements = batch
    axes, across = plane_axes(side), np.linspace(0, 1, steps + 1)
    grid = [across if axis in axes else np.array([float(side % 2)]) for axis in range(3)]
    samples = elements.points(model, grid).reshape(3, -1, steps + 1, steps + 1)
    samples -= model.points[0, :, None, None, None]
    on_nodes = slice(None, None, steps // 2)
    nodes = samples[..., on_nodes, on_nodes].reshape(3, -1, 9)
    nodes = quadratic.as_serendipity(nodes) if serendipity else nodes
    shares = mesh([across] * 2).T[:, None]
    targets, limits = samples.reshape(3, len(elements), -1), _limits(elements.ranges[:, axes], shares)
    distances = _distances(nodes, targets, shares, *limits).reshape(samples.shape[1:])
    # On a line through nodes, only the axis along which it runs can be to blame.
    by_axis = np.stack(
        [distances[:, :, on_nodes].max(axis=(1, 2)), distances[:, on_nodes].max(axis=(1, 2))], 1
    )
    blamed = by_axis >= _BLAME * by_axis.max(axis=1, keepdims=True)
    volume = outward(side) * _cone_volume(nodes)
    return Deviation(distances.max(axis=(1, 2)), elements.intervals[:, axes], blamed, volume)


def deviation_of(subdivision: Subdivision, serendipity: bool) -> Deviation:
    elements = subdivision.elements
    # In the volume, the two sides of a border between materials cancel.
    on_sides = [elements[marked] for marked in elements.fixed.T]
    work = [
        (k, found[part]) for k, found in enumerate(on_sides) for part in batches(len(found), _SIDES_AT_ONCE)
    ]
    steps = _STEPS if sum(map(len, on_sides)) <= _MANY_SIDES else _FEWER_STEPS
    *arrays, volumes = zip(*parallel_map(partial(_of_sides, subdivision.model, serendipity, steps), work))
    distances, intervals, blamed = map(np.concatenate, arrays)
    return Deviation(distances, intervals, blamed, sum(volumes))
