"""The Bernstein form of det J on knot cells, with a bound on its rounding error."""

from functools import cache

import numpy as np

from volparam.kernels.products import add_products, transform_cells
from volparam.spline.arrays import Array, mesh, outer
from volparam.spline.bernstein import Boxes, binomials
from volparam.spline.tensor import Spline

EPS = float(np.finfo(float).eps)
Orders = tuple[int, ...]

# Laplace's expansion of a 4×4 determinant: rows of the first two columns' minors, and of the others'.
_LEFT_ROWS = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))
_RIGHT_ROWS = ((2, 3), (3, 1), (1, 2), (0, 3), (2, 0), (0, 1))
_CROSS_ROWS = ((1, 2), (2, 0), (0, 1))


def determinant_orders(volume: Spline) -> Orders:
    return tuple((4 if volume.rational else 3) * degree for degree in volume.degrees)


@cache
def _binomial_table(orders: Orders) -> Array:
    return outer([binomials(order - 1) for order in orders])[..., None]


@cache
def _offsets(orders: Orders, within: Orders) -> Array:
    return np.ravel_multi_index(tuple(mesh([np.arange(order) for order in orders]).T), within)


def _sum_of_products(left: Array, right: Array, target: Array | None = None) -> Array:
    """Σ left[t] · right[t] for (terms, *orders, cells) in the binomial-scaled basis."""
    orders = tuple(a + b - 1 for a, b in zip(left.shape[1:4], right.shape[1:4]))
    terms, cells = len(left), left.shape[-1]
    if target is None:
        target = np.zeros((*orders, cells))
    add_products(
        left.reshape(terms, -1, cells), _offsets(left.shape[1:4], orders),
        right.reshape(terms, -1, cells), _offsets(right.shape[1:4], orders), target.reshape(-1, cells),
    )  # fmt: skip
    return target


def _minors(first: Array, second: Array, rows: tuple[tuple[int, int], ...]) -> Array:
    orders = tuple(a + b - 1 for a, b in zip(first.shape[1:4], second.shape[1:4]))
    minors = np.zeros((len(rows), *orders, first.shape[-1]))
    for minor, (i, j) in zip(minors, rows):
        _sum_of_products(first[[i, j]], np.stack([second[j], -second[i]]), minor)
    return minors


def _bezier_nets(volume: Spline, cells: tuple[Array, ...]) -> tuple[Array, Array]:
    """Bézier nets (3 or 4, *orders, cells) scaled into [-1, 1], and the length scale of each."""
    orders = tuple(degree + 1 for degree in volume.degrees)
    corners = [basis.first_functions[index] for basis, index in zip(volume.bases, cells)]
    live = _offsets(orders, volume.shape)[:, None] + np.ravel_multi_index(tuple(corners), volume.shape)
    net = np.ascontiguousarray(volume.points.reshape(-1, 3).take(live, axis=0).transpose(2, 0, 1))
    net -= net[:, :1].copy()
    reach = np.abs(net).max(axis=(0, 1))
    net /= np.where(reach > 0, reach, 1.0)
    if volume.rational:
        weights = volume.weights.take(live)
        weights /= weights.max(axis=0)
        net = np.concatenate([net * weights, weights[None]])
    before = len(net)
    for basis, index, order in zip(volume.bases, cells, orders):
        source = net.reshape(before, order, -1, len(index))
        net = np.zeros(source.shape)
        transform_cells(np.ascontiguousarray(basis.extraction[index].transpose(1, 2, 0)), source, net)
        before *= order
    return net.reshape(-1, *orders, len(reach)), reach


def _rounding_bound(columns: list[Array], degrees: Orders) -> Array:
    """How far a computed coefficient of the columns' determinant can lie from the exact one.

    Each exact coefficient is a convex combination of determinants of the columns' coefficients.
    Those carry the error of the extraction, and the sums that combine them add their own.
    """
    net_error = 8 * (sum(degrees) + 1) * EPS
    sizes = np.array([np.abs(column).max(axis=(0, 1, 2, 3)) for column in columns])
    errors = net_error * np.array([*(2 * degree for degree in degrees), 1])[: len(columns), None]
    upper = sizes + errors
    additions = 8 * np.prod(np.add(degrees, 1)) * (8 if len(columns) == 4 else 1) + 64
    terms = 24 if len(columns) == 4 else 6
    return terms * upper.prod(axis=0) * ((errors / upper).sum(axis=0) + additions * EPS)


def determinant_boxes(volume: Spline, flat_cells: Array, unit: float) -> Boxes:
    """det J / `unit` on the given cells.

    For a rational map the polynomial is that times W⁴, with the weight function W scaled to at
    most 1 on the cell: it has the sign of det J and bounds it from below where positive.
    """
    cells = np.unravel_index(flat_cells, volume.cells)
    net, reach = _bezier_nets(volume, cells)
    columns = [degree * np.diff(net, axis=axis + 1) for axis, degree in enumerate(volume.degrees)]
    if volume.rational:
        columns.append(net)
    error = _rounding_bound(columns, volume.degrees)
    scaled = [column * _binomial_table(column.shape[1:4]) for column in columns]
    if volume.rational:
        left, right = _minors(scaled[0], scaled[1], _LEFT_ROWS), _minors(scaled[2], scaled[3], _RIGHT_ROWS)
        product = _sum_of_products(left[3:], right[3:], _sum_of_products(left[:3], right[:3]))
    else:
        product = _sum_of_products(scaled[0], _minors(scaled[1], scaled[2], _CROSS_ROWS))
    start = np.stack([basis.breaks[index] for basis, index in zip(volume.bases, cells)], axis=1)
    end = np.stack([basis.breaks[index + 1] for basis, index in zip(volume.bases, cells)], axis=1)
    factor = reach**3 / unit / (end - start).prod(axis=1)
    product *= 1 / _binomial_table(product.shape[:3])
    product *= factor
    return Boxes(np.moveaxis(product, -1, 0), error * factor, start, end, flat_cells)
