from decimal import Decimal, localcontext

import numpy as np
import pytest

from volparam.optimize.untangling import Next, regularised, untangle


@pytest.mark.parametrize("det", [-1e12, -3.0, 0.0, 1e-9, 2.0])
def test_the_regularised_determinant_loses_no_digits(det):
    numerator, denominator, _ = regularised(np.array(det), 1e-3)
    with localcontext(prec=80):
        exact = (Decimal(det) + (Decimal(det) ** 2 + Decimal(1e-3) ** 2).sqrt()) / 2
    assert numerator / denominator == pytest.approx(float(exact), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("answers", "rounds", "tried", "stopped"),
    [
        ([Next.TIGHTEN, Next.STOP], 0, [4, 2], True),
        ([Next.TIGHTEN] * 9, 0, [4, 2, 1], False),
        ([Next.REPEAT, *[Next.TIGHTEN] * 9], 5, [4, 4, 2, 1, 1], False),
    ],
)
def test_epsilon_falls_only_when_asked(answers, rounds, tried, stopped):
    seen = []

    def minimise(epsilon):
        seen.append(epsilon)
        return answers[len(seen) - 1]

    assert (untangle([4, 2, 1], minimise, rounds), seen) == (stopped, tried)
