"""det J along the edges between two fixed sides, where the boundary alone fixes it.

Even samples can step over a narrow dip. So each low local minimum, and each place where det J leaves zero, is
followed by sampling ever smaller intervals around it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from volparam.patches.bundles import patch_bundles
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, triple
from volparam.spline.knots import KnotVector
from volparam.spline.sampling import even_spans
from volparam.spline.tensor import Spline
from volparam.validity.precision import Precision

_SAMPLES = 25
# Each round of zooming looks at this many points, and narrows the search fourfold or more.
_ZOOM_POINTS, _ZOOMS = 9, 8
# A minimum is followed if det J / volume is below the first, or its share of a neighbour below the second.
_LOW, _SHARP = 0.1, 0.5
_ENDS = np.array([0.0, 1.0])

Sampler = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class EdgeProfile:
    """det J / volume (n,) at ascending `params` (n, 4) on one edge along `axis`, its minima among them.

    Up to the size `noise` (n,), it counts as zero.
    """

    axis: int
    params: Array
    det: Array
    noise: Array


def _rims(volume: Spline, axis: int) -> Spline:
    """A small volume with the same J on the four edges along `axis`: the outer two layers across it."""
    for other in (a for a in range(3) if a != axis and volume.shape[a] > 4):
        basis, layers = volume.bases[other], [0, 1, -2, -1]
        first, last = basis.greville[[1, -2]]
        if first < last:
            bases = [
                KnotVector.clamped(1, [first, last]) if a == other else b for a, b in enumerate(volume.bases)
            ]
            volume = Spline(
                tuple(bases), volume.points.take(layers, other), volume.weights.take(layers, other)
            )
    return volume


def _edge_grid(axis: int, params: Array) -> list[Array]:
    return [params if a == axis else _ENDS for a in range(3)]


def edge_tangents(volume: Spline, axis: int, params: Array) -> Array:
    """J (2, 2, n, 3, 3) on the four edges along `axis`."""
    return np.moveaxis(volume.grid_tangents(_edge_grid(axis, params)), axis, 2)


def _zoom(sample: Sampler, edges: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Parameters (n, points) from each `low` to its `high`, and det J and its noise there on its own edge."""
    trial = np.linspace(low, high, _ZOOM_POINTS, axis=1)
    det, noise = (
        values.reshape(4, *trial.shape)[edges, np.arange(len(edges))] for values in sample(trial.ravel())
    )
    return trial, det, noise


def _dips(det: Array, noise: Array) -> Array:
    """A mask of the inner samples (4, n - 2, ...) that are low local minima."""
    before, middle, after = det[:, :-2], det[:, 1:-1], det[:, 2:]
    low_enough = middle < np.maximum(_LOW, _SHARP * np.maximum(before, after))
    dips = (middle < before - 1e-9 * abs(before)) & (middle <= after) & (abs(middle) > noise[:, 1:-1])
    return dips & low_enough


def _minima(sample: Sampler, params: Array, det: Array, noise: Array) -> Array:
    """Parameters of the low minima between the samples."""
    edges, index = np.nonzero(_dips(det, noise))
    low, high, best = params[index], params[index + 2], params[index + 1]
    rows = np.arange(len(index))
    for _ in range(_ZOOMS if len(index) else 0):
        trial, values, _ = _zoom(sample, edges, low, high)
        at = values.argmin(axis=1)
        low, best, high = (trial[rows, np.clip(at + step, 0, _ZOOM_POINTS - 1)] for step in (-1, 0, 1))
    return best


def _ends_of_zeros(sample: Sampler, params: Array, det: Array, noise: Array) -> Array:
    """The last parameters at which det J is still zero, where it leaves zero too gently to be proved."""
    zero = abs(det) <= noise
    edges, index = np.nonzero(zero[:, :-1] != zero[:, 1:])
    inside, outside = params[index + zero[edges, index + 1]], params[index + zero[edges, index]]
    start, rows = inside, np.arange(len(index))
    for _ in range(_ZOOMS // 2 if len(index) else 0):
        trial, values, limits = _zoom(sample, edges, inside, outside)
        beyond = np.maximum((abs(values) > limits).argmax(axis=1), 1)
        inside, outside = trial[rows, beyond - 1], trial[rows, beyond]
    return inside[inside != start]


def _sampler(volume: Spline, axis: int, wanted: Array, unit: float | Array) -> Sampler:
    """det J over `unit` and its noise (4, n, ...) on the `wanted` (4, ...) edges of a patch or a bundle."""
    rims, precision, members = _rims(volume, axis), Precision.of(volume), volume.weights.shape[3:]

    def sample(params: Array) -> tuple[Array, Array]:
        tick("surveying the edges")
        grid = _edge_grid(axis, params)
        tangents = rims.grid_tangents(grid)
        values = triple(tangents), precision.of_determinants(rims, grid, tangents)
        det, noise = (np.moveaxis(value, axis, 2).reshape(4, -1, *members) / unit for value in values)
        return np.where(wanted[:, None], det, 1.0), noise * wanted[:, None]

    return sample


def _profiles(
    patch: int, axis: int, wanted: Array, params: Array, det: Array, noise: Array
) -> Iterator[EdgeProfile]:
    for edge in np.flatnonzero(wanted).tolist():
        places = np.empty((len(params), 4))
        places[:, axis], places[:, [*plane_axes(2 * axis), 3]] = params, (*divmod(edge, 2), patch)
        yield EdgeProfile(axis, places, det[edge], noise[edge])


def _followed(volume: Spline, patch: int, axis: int, wanted: Array, unit: float) -> Iterator[EdgeProfile]:
    sample = _sampler(volume, axis, wanted, unit)
    params = even_spans(volume)[axis].closed_samples(_SAMPLES)
    det, noise = sample(params)
    for search in (_minima, _ends_of_zeros):
        if len(found := search(sample, params, det, noise)):
            params = np.union1d(params, found)
            det, noise = sample(params)
    return _profiles(patch, axis, wanted, params, det, noise)


def edge_profiles(model: Model, axis: int, wanted: Array, units: Array) -> Iterator[EdgeProfile]:
    """The `wanted` (patches, 4) of the edges along `axis`. det J is divided by each patch's unit."""
    for patches, volumes in patch_bundles(model, np.flatnonzero(wanted.any(axis=1))):
        plain: Any = np.zeros(len(patches), dtype=bool)
        if len(patches) > 1:
            params = volumes.bases[axis].closed_samples(_SAMPLES)
            det, noise = _sampler(volumes, axis, wanted[patches].T, units[patches])(params)
            plain = (det > noise).all(axis=(0, 1)) & ~_dips(det, noise).any(axis=(0, 1))
        for member, patch in enumerate(patches.tolist()):
            if plain[member]:
                yield from _profiles(patch, axis, wanted[patch], params, det[..., member], noise[..., member])
            else:
                yield from _followed(model.patch(patch), patch, axis, wanted[patch], units[patch])


def corner_profile(volume: Spline, patch: int, corner: Array, unit: float) -> EdgeProfile:
    """A `corner` (3,) whose three edges are fixed though the sides between them are not."""
    grid = list(corner[:, None].astype(float))
    tangents = volume.grid_tangents(grid)
    det, noise = triple(tangents), Precision.of(volume).of_determinants(volume, grid, tangents)
    return EdgeProfile(
        0, in_patch(patch, corner[None].astype(float)), det.ravel() / unit, noise.ravel() / unit
    )
