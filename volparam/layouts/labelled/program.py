"""A mixed integer linear program, written down term by term."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from volparam.layouts.obstacle import ObstacleError
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array

# With up to so many choices undecided, a search of so many branches settles them.
_FEW, _MOST_BRANCHES = 80, 30
# Until then, choices are made one by one, so many times.
_MOST_DIVES = 30
_WHOLE = 1e-6


class Program:
    """Its variables lie between 0 and 1, and are known by their numbers. Their total price is minimised."""

    def __init__(self) -> None:
        self._prices, self._is_whole = list[float](), list[bool]()
        self._entries, self._limits = list[tuple[int, int, float]](), list[tuple[float, float]]()

    def choices(self, prices: Array) -> Array:
        """New variables that are 0 or 1, one for each of the `prices` (n,)."""
        self._prices += prices.tolist()
        self._is_whole += [True] * len(prices)
        return np.arange(len(self._prices) - len(prices), len(self._prices))

    def amount(self, price: float) -> int:
        """A new variable that may be a fraction."""
        self._prices.append(price)
        self._is_whole.append(False)
        return len(self._prices) - 1

    def require(self, terms: Mapping[int, float], least: float = -np.inf, most: float = np.inf) -> None:
        """`terms` has a factor for each of some variables."""
        self._entries += [(len(self._limits), variable, factor) for variable, factor in terms.items()]
        self._limits.append((least, most))

    def price_of(self, values: Array) -> float:
        return float(values @ self._prices)

    def solved(self) -> Array:
        """The value of each variable. Raises ObstacleError.

        It keeps the choices that the linear relaxation makes, and searches only the others, as in the
        heuristic RENS. A full search can take minutes, and HiGHS bounds that only by the clock.
        """
        rows, columns, factors = zip(*self._entries)
        matrix = sparse.csr_array((factors, (rows, columns)), (len(self._limits), len(self._prices)), float)
        constraints, is_whole = (
            LinearConstraint(matrix, *np.transpose(self._limits)),
            np.array(self._is_whole),
        )
        low, high = np.zeros(len(is_whole)), np.ones(len(is_whole))
        for _ in range(_MOST_DIVES):
            tick("solving an integer program")
            if (values := milp(self._prices, bounds=(low, high), constraints=constraints).x) is None:
                break
            doubts = np.where(is_whole, np.abs(values - values.round()), 0)
            if not len(undecided := np.flatnonzero(doubts > _WHOLE)):
                return values
            if len(undecided) <= _FEW:
                decided = is_whole & (doubts <= _WHOLE)
                bounds = np.where(decided, values.round(), [low, high])
                options = {"node_limit": _MOST_BRANCHES}
                found = milp(
                    self._prices,
                    integrality=is_whole,
                    bounds=bounds,
                    constraints=constraints,
                    options=options,
                )
                if found.x is not None:
                    return found.x
            likeliest = undecided[np.argmax(values[undecided])]
            low[is_whole & (values > 1 - _WHOLE)], low[likeliest] = 1, 1
        raise ObstacleError("no choice is left to try")
