"""A reader of BEXT that keeps to libMesh's rules, and a Poisson solver on what it reads."""

import itertools
import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg


class Bext(NamedTuple):
    """Each of the `blocks` has its elements' nodes (e, n) and their Bernstein coefficients (e, n, m)."""

    points: np.ndarray
    weights: np.ndarray
    degree: int
    blocks: list
    listed: dict


def read_bext(path):
    text = path.read_text(encoding="ascii")
    first, *lines = (line for line in text.splitlines() if line.strip() and not line.startswith("$#"))
    assert first.startswith("B E X T 2.0")
    lines = iter(lines)

    def take(count, kind):
        """A list starts a line. Its fields must read alike by their columns and by the blanks between."""
        (width, per_line), words = (8, 10) if kind is int else (24, 5), []
        while len(words) < count:
            line = next(lines).rstrip()
            assert len(line) == width * len(line.split()) == width * min(per_line, count - len(words))
            words += line.split()
        return np.array(words, dtype=kind)

    _, node_count, element_count, vector_count, has_weights = take(5, int)
    nodes = np.array([take(4, float) for _ in range(node_count)])
    heads = [take(7, int) for _ in range(take(1, int)[0])]
    (degree,) = {int(each) for head in heads for each in head[4:]}
    assert has_weights and sum(head[1] for head in heads) == element_count
    assert all(head[0] == 1 and head[2] == head[3] for head in heads)
    ids = [np.array([[take(head[2], int), take(head[3], int)] for _ in range(head[1])]) - 1 for head in heads]
    assert take(2, int).tolist() == [1, 0] and take(2, int).tolist() == [vector_count, (degree + 1) ** 3]
    vectors = np.array([take((degree + 1) ** 3, float) for _ in range(vector_count)])
    assert next(lines, None) is None and all((np.diff(each[:, 0]) > 0).all() for each in ids)
    listed = {
        (what, int(number)): np.array(members.replace("$#", "").split(), dtype=int) - 1
        for what, number, members in re.findall(r"^\$# \w+ of (\w+) (\d+).*\n((?:\$#[ \d]+\n)+)", text, re.M)
    }
    return Bext(
        nodes[:, :3], nodes[:, 3], degree, [(each[:, 0], vectors[each[:, 1]]) for each in ids], listed
    )


def bernstein(degrees, axes):
    """Values and the three derivatives (4, m, q) on the grid of the `axes`, the first fastest in both."""
    tables = []
    for degree, x in zip(degrees, axes):
        t, rest = np.polynomial.Polynomial([0, 1]), np.polynomial.Polynomial([1, -1])
        basis = [math.comb(degree, k) * t**k * rest ** (degree - k) for k in range(degree + 1)]
        tables.append([[each.deriv(order)(np.asarray(x)) for each in basis] for order in (0, 1)])
    orders = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    return np.array([np.kron(tables[2][w], np.kron(tables[1][v], tables[0][u])) for u, v, w in orders])


def functions(bext, nodes, operators, axes):
    """The rational functions (e, q, n), their derivatives (e, q, 3, n), the points and the tangents."""
    weighted = (bext.weights[nodes][..., None] * operators)[:, None] @ bernstein([bext.degree] * 3, axes)
    weighted = np.moveaxis(weighted, -1, 1)
    sums = weighted.sum(axis=-1, keepdims=True)
    values = weighted[:, :, 0] / sums[:, :, 0]
    slopes = (weighted[:, :, 1:] - values[:, :, None] * sums[:, :, 1:]) / sums[:, :, :1]
    return values, slopes, values @ bext.points[nodes], slopes @ bext.points[nodes][:, None]


def sides_of(bext):
    """For each block and side, its elements' keys. libMesh joins Bézier points whose sums are identical."""
    order = bext.degree + 1
    for (nodes, operators), axis, end in itertools.product(bext.blocks, range(3), (0, 1)):
        on_side = operators.reshape(*nodes.shape, *[order] * 3).take(-end, 4 - axis).reshape(*nodes.shape, -1)
        keys = [
            frozenset((own[column != 0].tobytes(), column[column != 0].tobytes()) for column in columns.T)
            for own, columns in zip(nodes, on_side)
        ]
        yield nodes, operators, axis, end, keys


def free_sides(bext):
    """As `sides_of`, but for the elements alone that have no neighbour there."""
    sides = list(sides_of(bext))
    uses = Counter(key for *_, keys in sides for key in keys)
    for nodes, operators, axis, end, keys in sides:
        if (free := np.array([uses[key] == 1 for key in keys])).any():
            yield nodes[free], operators[free], axis, end


def _rule(count):
    x, weights = np.polynomial.legendre.leggauss(count)
    return (x + 1) / 2, weights / 2


def _side_terms(bext, nodes, operators, axis, end):
    """The functions, the points and the outward vector areas at Gauss points."""
    x, weights = _rule(bext.degree + 2)
    values, _, points, tangents = functions(
        bext, nodes, operators, [[end] if k == axis else x for k in range(3)]
    )
    normals = np.cross(tangents[:, :, axis - 2], tangents[:, :, axis - 1]) * (2 * end - 1)
    return values, points, normals * np.kron(weights, weights)[:, None]


def free_area(bext):
    return sum(np.linalg.norm(_side_terms(bext, *side)[2], axis=-1).sum() for side in free_sides(bext))


def poisson(bext, wave, is_boundary=None):
    """The volume, and the L² error over the norm for u = cos(wave·x) with a Robin condition on the boundary.

    That is the free sides whose points pass `is_boundary`. Any others are cracks, which let no heat through.
    """
    size, x, weights = len(bext.points), *_rule(bext.degree + 2)
    matrix, load, samples = sparse.csr_array((size, size)), np.zeros(size), []

    def add(nodes, local, forces):
        nonlocal matrix, load
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        matrix += sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
        load += np.bincount(nodes.ravel(), forces.ravel(), size)

    for nodes, operators in bext.blocks:
        values, slopes, points, tangents = functions(bext, nodes, operators, [x] * 3)
        volumes = np.linalg.det(tangents) * np.kron(weights, np.kron(weights, weights))
        assert volumes.min() > 0
        gradients = (np.linalg.inv(tangents) @ slopes * np.sqrt(volumes)[..., None, None]).reshape(
            len(nodes), -1, nodes.shape[1]
        )
        exact = np.cos(points @ wave)
        add(nodes, gradients.swapaxes(1, 2) @ gradients, (wave @ wave * exact * volumes)[:, None] @ values)
        samples.append((nodes, values, exact, volumes))
    rate = np.linalg.norm(wave)
    for side in free_sides(bext):
        values, points, normals = _side_terms(bext, *side)
        normals = normals * (is_boundary(points)[:, None, None] if is_boundary else 1)
        areas = rate * np.linalg.norm(normals, axis=-1)
        flux = areas * np.cos(points @ wave) - normals @ wave * np.sin(points @ wave)
        add(side[0], (values * areas[..., None]).swapaxes(1, 2) @ values, flux[:, None] @ values)
    solution, _ = cg(matrix, load, rtol=1e-11, M=sparse.diags_array(1 / matrix.diagonal()))
    sums = np.zeros(3)
    for nodes, values, exact, volumes in samples:
        errors = (values @ solution[nodes][..., None])[..., 0] - exact
        sums += [volumes.sum(), (volumes * errors**2).sum(), (volumes * exact**2).sum()]
    return sums[0], np.sqrt(sums[1] / sums[2])
