import itertools
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest

from sample_inputs.generate import small_shapes
from sample_inputs.sculpt import fitted
from tests.support.measures import random_params, scipy_jacobians
from tests.support.shapes import cube, curved_volume, moved
from volparam.patches.model import Model
from volparam.spline.arrays import mesh, triple
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.certificate import certify
from volparam.validity.determinant import determinant_boxes
from volparam.validity.spline_map import SplineMap


def certified(volume):
    return certify(Model.of(volume), np.ones(1))


def times(a, b):
    """Polynomials are dictionaries from exponents to fractions."""
    product = defaultdict(Fraction)
    for (i, x), (j, y) in itertools.product(a.items(), b.items()):
        product[i[0] + j[0], i[1] + j[1], i[2] + j[2]] += x * y
    return product


def combined(terms):
    total = defaultdict(Fraction)
    for factor, polynomial in terms:
        for powers, value in polynomial.items():
            total[powers] += factor * value
    return total


def exact_basis(basis, cell, axis):
    """Cox-de Boor in the cell's own coordinate."""
    knots, span = [Fraction(knot) for knot in basis.knots], basis.first_functions[cell] + basis.degree
    power = tuple(int(a == axis) for a in range(3))
    functions = {span: {(0, 0, 0): Fraction(1)}}
    for level in range(1, basis.degree + 1):
        terms = defaultdict(list)
        for i, function in functions.items():
            width = knots[i + level] - knots[i]
            rising = times(
                function,
                {(0, 0, 0): (knots[span] - knots[i]) / width, power: (knots[span + 1] - knots[span]) / width},
            )
            terms[i].append((1, rising))
            terms[i - 1] += [(1, function), (-1, rising)]
        functions = {i: combined(parts) for i, parts in terms.items()}
    return functions


def determinant(rows):
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:k] + row[k + 1 :] for row in rows[1:]] for k in range(len(rows)))
    return combined(((-1) ** k, times(rows[0][k], determinant(minor))) for k, minor in enumerate(minors))


def exact_coefficients(volume, cell, orders):
    factors = [exact_basis(basis, index, axis) for axis, (basis, index) in enumerate(zip(volume.bases, cell))]
    live = {
        index: times(times(factors[0][index[0]], factors[1][index[1]]), factors[2][index[2]])
        for index in itertools.product(*factors)
    }
    heaviest = max(Fraction(volume.weights[index]) for index in live)
    lifted = [
        combined(
            (Fraction(volume.weights[i]) / heaviest * Fraction([*volume.points[i], 1][k]), f)
            for i, f in live.items()
        )
        for k in range(3 + volume.rational)
    ]
    rows = [
        [
            {tuple(e - (a == axis) for a, e in enumerate(p)): v * p[axis] for p, v in part.items() if p[axis]}
            for part in lifted
        ]
        for axis in range(3)
    ]
    polynomial = {p: v for p, v in determinant(rows + [lifted] * volume.rational).items() if v}
    size = math.prod(Fraction(b.breaks[c + 1]) - Fraction(b.breaks[c]) for b, c in zip(volume.bases, cell))
    return {
        index: sum(
            v * math.prod(Fraction(math.comb(i, e), math.comb(n - 1, e)) for i, e, n in zip(index, p, orders))
            for p, v in polynomial.items()
        )
        / size
        for index in np.ndindex(*orders)
    }


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_coefficients_agree_with_exact_fractions_within_the_margin(rational, offset):
    bases = [
        KnotVector.clamped(2, [0.3]),
        KnotVector.clamped(1, [0.7]),
        KnotVector.clamped(1 if rational else 3, [0.45]),
    ]
    volume = curved_volume(rational, bases=bases)
    volume = volume.with_points(
        volume.points + np.random.default_rng(2).normal(0, 0.3, volume.points.shape) + offset
    )
    boxes = determinant_boxes(Model.of(volume), np.array([5]), np.ones(1))
    exact = exact_coefficients(volume, (1, 0, 1), boxes.orders)
    worst = max(abs(Fraction(boxes.coefficients[0][index]) - value) for index, value in exact.items())
    assert 0 < worst <= boxes.error[0] < 1e-9 * np.abs(boxes.coefficients).max()


def dipped(depth, centre=0.37137):
    """det J = (u - centre)² - depth, exactly."""

    def shape(points):
        u, v, w = (points.T + 1) / 2
        return np.c_[(u - centre) ** 3 / 3 - depth * u, v, w]

    return fitted(shape, [KnotVector.clamped(3), KnotVector.clamped(1), KnotVector.clamped(2)])


def test_a_fold_that_dense_sampling_misses_is_caught():
    volume = dipped(1e-7)
    assert triple(volume.grid_tangents([np.linspace(0, 1, 101), *[np.linspace(0, 1, 21)] * 2])).min() > 0
    certificate = certified(volume)
    assert certificate.verdict == "folded" and not certificate.valid
    assert abs(certificate.fold.parameter[0] - 0.37137) < math.sqrt(1e-7)


def test_a_near_miss_is_proved_and_touching_zero_is_not():
    certificate = certified(dipped(-1e-6))
    assert certificate.verdict == "proved" and 0 < certificate.lower_bound <= 1e-6
    assert certified(dipped(0.0)).verdict == "undecided"
    assert not certified(dipped(1e-10)).valid


@pytest.mark.parametrize("seed", range(12))
def test_verdicts_hold_against_sampling(seed):
    random, volume = np.random.default_rng(seed), curved_volume(rational=seed % 2)
    volume = volume.with_points(volume.points + random.normal(0, 0.008 * seed, volume.points.shape))
    certificate = certified(volume)
    if certificate.valid:
        assert (
            0 < certificate.lower_bound <= np.linalg.det(scipy_jacobians(volume, random_params(5000))).min()
        )
    else:
        assert certificate.fold.det < 0
        assert triple(volume.at([certificate.fold.parameter])[1]) == pytest.approx(certificate.fold.det)


def test_reproving_changed_cells_equals_proving_all():
    first = SplineMap(cube(2, 9))
    assert first.certificate.valid
    folded = first.with_points(moved(first.volume, (3, 4, 5), [0.6, 0, 0]).points.reshape(-1, 3))
    assert folded.certificate.verdict == "folded"
    assert np.array_equal(folded.certificate.cell_bounds < 0, certified(folded.volume).cell_bounds < 0)
    assert folded.with_points(first.volume.points.reshape(-1, 3)).certificate.verdict == "proved"


@pytest.mark.parametrize("name", ["cylinder", "wedge"])
def test_forced_zeros_are_singular_but_do_not_excuse_a_fold(name):
    volume = small_shapes()[name]
    volume = volume if SplineMap(volume).survey.size > 0 else volume.reversed(0)
    assert SplineMap(volume).certificate.verdict == "singular"
    outward = volume.points[0, 0, 1] - volume.points[2, 2, 1]
    assert SplineMap(moved(volume, (1, 1, 1), outward)).certificate.verdict == "folded"


def test_a_zero_on_a_face_that_the_boundary_does_not_force_is_not_valid():
    bases = [KnotVector.clamped(2), KnotVector.clamped(2), KnotVector.clamped(2)]
    volume = Spline.polynomial(bases, mesh([basis.greville for basis in bases]).reshape(3, 3, 3, 3))
    # The centre point weighs 1/4 in G_u at the middle of the face u=0, which this move cancels.
    assert certified(moved(volume, (1, 1, 1), [-2.0, 0, 0])).verdict == "undecided"
