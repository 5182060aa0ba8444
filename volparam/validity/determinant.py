"""The Bernstein form of det J, with a bound on its rounding error.

`determinant_boxes` is fast, and bounds the error of all coefficients of a cell alike.
`enclose_determinant` costs several times as much and bounds each on its own, which is what decides
a cell where det J or the weights span many orders of magnitude.
"""

from functools import cache

import numpy as np

from volparam.kernels.products import add_products
from volparam.patches.model import Model
from volparam.patches.stack import Stack
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import EPS, Array, along_batch, binomials, lengths, outer
from volparam.spline.bernstein import Boxes
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.cell_nets import CellNets, Orders, net_rounding, offsets
from volparam.validity.precision import DIGITS, Precision

# Laplace's expansion of a 4×4 determinant: rows of the first two columns' minors, and of the others'.
_LEFT_ROWS = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))
_RIGHT_ROWS = ((2, 3), (3, 1), (1, 2), (0, 3), (2, 0), (0, 1))
_CROSS_ROWS = ((1, 2), (2, 0), (0, 1))
# Pairs of coefficients to multiply between two looks at the clock: about a tenth of a second.
_PRODUCTS_PER_TICK = 100_000_000
_LONG_RUN = 64


def determinant_orders(volume: Spline | Stack) -> Orders:
    return tuple((4 if volume.rational else 3) * degree for degree in volume.degrees)


@cache
def _binomial_table(orders: Orders) -> Array:
    return outer([binomials(order - 1) for order in orders])[..., None]


def _sum_of_products(left: Array, right: Array, target: Array | None = None) -> Array:
    """Σ left[t] · right[t] for (terms, *orders, cells) in the binomial-scaled basis."""
    orders = tuple(a + b - 1 for a, b in zip(left.shape[1:4], right.shape[1:4]))
    terms, cells = len(left), left.shape[-1]
    if target is None:
        target = np.zeros((*orders, cells))
    # With many cells, one coefficient a run is long enough, and stays in the cache.
    row = right.shape[3] if cells < _LONG_RUN else 1
    left_at, right_at = offsets(left.shape[1:4], orders), offsets(right.shape[1:4], orders)[::row].copy()
    left, right = left.reshape(terms, -1, cells), np.ascontiguousarray(right.reshape(terms, -1, row * cells))
    step, tiled = max(_PRODUCTS_PER_TICK // right[0].size, 1), np.empty((terms, row * cells))
    for start in range(0, len(left_at), step):
        tick("proving")
        part = np.ascontiguousarray(left[:, start : start + step])
        add_products(part, left_at[start : start + step], right, right_at, target.reshape(-1), tiled)
    return target


def _minors(first: Array, second: Array, rows: tuple[tuple[int, int], ...], sign: int) -> Array:
    orders = tuple(a + b - 1 for a, b in zip(first.shape[1:4], second.shape[1:4]))
    minors = np.zeros((len(rows), *orders, first.shape[-1]))
    for minor, (i, j) in zip(minors, rows):
        _sum_of_products(first[[i, j]], np.stack([second[j], sign * second[i]]), minor)
    return minors


def _expanded(columns: list[Array], sign: int = -1) -> Array:
    """The determinant (cells, *orders) of three or four `columns` (rows, *orders, cells) of polynomials.

    With `sign` 1 it is the permanent: the same products, all added.
    """
    scaled = [column * _binomial_table(column.shape[1:4]) for column in columns]
    if len(columns) == 4:
        left = _minors(scaled[0], scaled[1], _LEFT_ROWS, sign)
        right = _minors(scaled[2], scaled[3], _RIGHT_ROWS, sign)
        product = _sum_of_products(left[3:], right[3:], _sum_of_products(left[:3], right[:3]))
    else:
        product = _sum_of_products(scaled[0], _minors(scaled[1], scaled[2], _CROSS_ROWS, sign))
    product *= 1 / _binomial_table(product.shape[:3])
    return np.moveaxis(product, -1, 0)


def _sum_rounding(degrees: Orders, rational: bool) -> float:
    """The error of a coefficient of the determinant, relative to the sum of its terms' sizes."""
    additions = (64 if rational else 8) * int(np.prod(np.add(degrees, 1))) + 64
    return additions * EPS


def _rounding_bound(columns: list[Array], degrees: Orders) -> Array:
    """How far a computed coefficient of the columns' determinant can lie from the exact one.

    Each exact coefficient is a convex combination of determinants of the columns' coefficients.
    Those carry the error of the extraction, and the sums that combine them add their own.
    """
    sizes = np.array([np.abs(column).max(axis=(0, 1, 2, 3)) for column in columns])
    errors = net_rounding(degrees) * np.array([*(2 * degree for degree in degrees), 1])[: len(columns), None]
    upper = sizes + errors
    terms = 24 if len(columns) == 4 else 6
    return (
        terms
        * upper.prod(axis=0)
        * ((errors / upper).sum(axis=0) + _sum_rounding(degrees, len(columns) == 4))
    )


def determinant_boxes(model: Model, cells: Array, units: Array) -> Boxes:
    """det J over each patch's entry in `units`, on some `cells` of the patches of one stack.

    For a rational map the polynomial is that times W⁴, with the weight function W scaled to at
    most 1 on the cell: it has the sign of det J and bounds it from below where positive.
    """
    found = CellNets.of(model, cells, units)
    columns = [degree * np.diff(found.nets, axis=axis + 1) for axis, degree in enumerate(found.degrees)]
    if len(found.nets) == 4:
        columns.append(found.nets)
    coefficients = _expanded(columns)
    coefficients *= found.factor[:, None, None, None]
    error = _rounding_bound(columns, found.degrees) * found.factor
    return Boxes(coefficients, error, found.start, found.end, cells)


def _principal_frames(matrices: list[Array], points: Array, weights: Array) -> Array:
    """The live `points` about each box's own centre and along its principal axes.

    Where heavy weights press a box flat, its thin coordinates are then small numbers, and not
    differences of large ones.
    """
    influence = weights * along_batch(
        [matrix.sum(axis=1)[..., None] for matrix in matrices], np.ones((len(points), 1, 1, 1))
    )
    shares = influence.reshape(len(points), -1, 1) / influence.sum(axis=(1, 2, 3))[:, None, None]
    listed = points.reshape(len(points), -1, 3)
    first = listed[:, :1]
    offsets = listed - (first + (shares * (listed - first)).sum(axis=1, keepdims=True))
    frames = np.linalg.eigh(offsets.swapaxes(1, 2) @ (shares * offsets))[1]
    frames[:, :, 0] *= np.sign(np.linalg.det(frames))[:, None]
    return (offsets @ frames).reshape(points.shape)


def _slope_matrices(basis: KnotVector, cells: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """From live control points to the Bézier points of the derivative, and the same with all signs plus.

    Differences are taken first, so a small box loses no digits.
    """
    degree, live = basis.degree, basis.first_functions[cells, None] + np.arange(basis.degree)
    lower = KnotVector(degree - 1, basis.knots[1:-1]).extraction_on(cells, start, end)
    lower = lower * (degree / (basis.knots[live + degree + 1] - basis.knots[live + 1]))[:, None]
    ahead, behind = np.eye(degree, degree + 1, 1), np.eye(degree, degree + 1)
    return lower @ (ahead - behind), lower @ (ahead + behind)


def enclose_determinant(
    volume: Spline, flat_cells: Array, start: Array, end: Array, unit: float, noise: Precision | None = None
) -> tuple[Boxes, Array, Array]:
    """As `determinant_boxes`, on boxes within the cells of one patch, with W scaled to at most 1 on each box.

    Returns the polynomials, a bound on each coefficient's error (n, *orders), and the largest ratio
    of weights along each axis (n, 3). With `noise`, the bound is on what that could cause instead.

    If each entry of a matrix A is off by at most R, its determinant is off by at most
    perm(|A| + R) - perm(|A|). Products of Bernstein polynomials combine their coefficients with
    positive factors, so that holds coefficient by coefficient.
    """
    matrices, points, weights = volume.pieces(flat_cells, start, end)
    points, degrees = _principal_frames(matrices, points, weights), volume.degrees
    reach = np.abs(points).max(axis=(1, 2, 3, 4), initial=1e-100)
    points = points / reach[:, None, None, None, None]
    weights = (
        weights[..., None] / along_batch(matrices, weights).max(axis=(1, 2, 3))[:, None, None, None, None]
    )
    net = np.concatenate([points * weights, weights], axis=-1)
    # A point's rounding error is a share of its distance from the centre.
    sizes = np.concatenate([lengths(points)[..., None].repeat(3, axis=-1) * weights, weights], axis=-1)
    errors = 2 * net_rounding(degrees) * sizes
    if noise:
        errors = EPS * sizes
        errors[..., :3] += (noise.position / reach)[:, None, None, None, None] * weights
    columns, radii, values = [], [], along_batch(matrices, net)
    for axis, (basis, cells) in enumerate(zip(volume.bases, np.unravel_index(flat_cells, volume.cells))):
        slopes, gains = _slope_matrices(basis, cells, start[:, axis], end[:, axis])
        columns.append(along_batch([*matrices[:axis], slopes, *matrices[axis + 1 :]], net))
        radii.append(along_batch([*matrices[:axis], gains, *matrices[axis + 1 :]], errors))
        if noise:
            speed = (noise.speed / reach)[:, None, None, None] * np.delete(values[..., 3], -1, axis + 1)
            radii[-1][..., :3] += 2 * (DIGITS * lengths(columns[-1][..., :3]) + speed)[..., None]
    count = 4 if volume.rational else 3
    columns, radii = (
        [array.swapaxes(0, -1)[:count] for array in arrays[:count]]
        for arrays in ([*columns, values], [*radii, along_batch(matrices, errors)])
    )
    unsigned = [np.abs(column) for column in columns]
    tasks = [(columns, -1), (unsigned, 1), ([size + radius for size, radius in zip(unsigned, radii)], 1)]
    determinant, plain, widened = parallel_map(lambda task: _expanded(*task), tasks)
    # Three expansions are rounded, each by at most half of the bound that counts whole units of EPS.
    error = widened * (1 + 1.5 * _sum_rounding(degrees, volume.rational)) - plain
    factor, weight = (reach**3 / unit)[:, None, None, None], values[..., 3]
    ratios = [(weight.max(axis=axis) / weight.min(axis=axis)).max(axis=(1, 2)) for axis in (1, 2, 3)]
    boxes = Boxes(determinant * factor, np.zeros(len(start)), start, end, flat_cells)
    return boxes, error * factor, np.stack(ratios, axis=1)
