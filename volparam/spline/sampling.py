"""Where to sample a spline, so that nothing hides between the samples.

Uneven weights squeeze most of a cell's extent in space into a sliver of its parameters. Samples
that are even in each knot cell would miss that sliver, so cells are first halved toward it.
"""

import numpy as np

from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# Within this ratio of weights, ten Gauss points integrate a span to about 1e-9.
EVEN_RATIO = 4.0
# Per axis. A limit of 1e12 on weights takes about 40 spans at each end of a cell.
_MOST_ADDED_SPANS = 256


def dense_params(basis: KnotVector, at_least: int, per_cell: int = 1) -> Array:
    """At least `at_least` steps in all and `per_cell` in each cell, the knots among them."""
    return basis.subdivisions(max(per_cell, -(-at_least // basis.cells)))


def _weight_lines(spline: Spline, axis: int) -> Array:
    """The rows of weights along an axis, (size, rows). Of a volume, only those on its faces."""
    weights = np.moveaxis(spline.weights, axis, 0)
    if spline.dimension == 3:
        weights = np.concatenate([weights[:, [0, -1]], weights[:, :, [0, -1]].swapaxes(1, 2)], axis=2)
    return weights.reshape(len(weights), -1)


def _resolved(basis: KnotVector, lines: Array) -> KnotVector:
    spans = basis
    while lines.max() > EVEN_RATIO * lines.min():
        start, end = spans.breaks[:-1], spans.breaks[1:]
        cells = basis.cell_of(start)
        live = basis.first_functions[cells, None] + np.arange(basis.degree + 1)
        bezier = basis.extraction_on(cells, start, end) @ lines[live]
        ratios = (bezier.max(axis=1) / bezier.min(axis=1)).max(axis=1)
        uneven = np.flatnonzero((ratios > EVEN_RATIO) & (end - start > 4 * np.spacing(end)))
        room = basis.cells + _MOST_ADDED_SPANS - spans.cells
        if not len(uneven) or not room:
            break
        spans = spans.bisected(uneven[np.argsort(-ratios[uneven])[:room]])
    return spans


def even_spans(spline: Spline) -> list[KnotVector]:
    """Per axis, the knots with more added until the weights are nearly even across each span."""
    if not spline.rational:
        return list(spline.bases)
    return [_resolved(basis, _weight_lines(spline, axis)) for axis, basis in enumerate(spline.bases)]


def slabs(params: list[Array], most_points: int = 200_000) -> list[slice]:
    """Ranges of the first axis that cut a grid into parts of modest memory."""
    rows = max(most_points // int(np.prod([len(x) for x in params[1:]])), 1)
    return [slice(start, start + rows) for start in range(0, len(params[0]), rows)]
