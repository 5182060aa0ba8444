"""det J of a stored volume in exact fractions, with none of volparam's own arithmetic."""

import itertools
from collections.abc import Sequence
from fractions import Fraction

from volparam.spline.tensor import Spline


def _basis(degree: int, knots: Sequence[Fraction], x: Fraction) -> dict[int, tuple[Fraction, Fraction]]:
    """The value and slope of each function that lives at x, by the recurrence of Cox and de Boor."""
    span = max(i for i in range(degree, len(knots) - degree - 1) if knots[i] <= x and knots[i] < knots[i + 1])
    functions = {span: (Fraction(1), Fraction(0))}
    for level in range(1, degree + 1):
        raised = dict.fromkeys(range(span - level, span + 1), (Fraction(0), Fraction(0)))
        for i, (value, slope) in functions.items():
            width = knots[i + level] - knots[i]
            share = (x - knots[i]) / width
            rising = share * value, share * slope + value / width
            raised[i] = raised[i][0] + rising[0], raised[i][1] + rising[1]
            raised[i - 1] = raised[i - 1][0] + value - rising[0], raised[i - 1][1] + slope - rising[1]
        functions = raised
    return functions


def exact_determinant(volume: Spline, parameter: Sequence[float]) -> Fraction:
    factors = [
        _basis(basis.degree, [Fraction(knot) for knot in basis.knots], Fraction(x))
        for basis, x in zip(volume.bases, parameter)
    ]
    # Rows: the derivatives by u, v and w, then the value. Columns: weighted x, y and z, then the weight.
    rows = [[Fraction(0)] * 4 for _ in range(4)]
    for index in itertools.product(*factors):
        (u, du), (v, dv), (w, dw) = (factor[i] for factor, i in zip(factors, index))
        lifted = [Fraction(volume.weights[index]) * Fraction(x) for x in (*volume.points[index], 1.0)]
        for row, share in zip(rows, (du * v * w, u * dv * w, u * v * dw, u * v * w)):
            row[:] = [total + share * x for total, x in zip(row, lifted)]
    *slopes, value = rows
    a, b, c = ([(slope[k] - value[k] * slope[3] / value[3]) / value[3] for k in range(3)] for slope in slopes)
    return sum((a[k] * (b[k - 2] * c[k - 1] - b[k - 1] * c[k - 2]) for k in range(3)), Fraction(0))
