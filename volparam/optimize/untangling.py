"""Untangling by regularisation: the loop that volumes, flat faces and quad layouts share.

A distortion energy divides by det J, and so is undefined on a folded map. With χ = (det J + √(det J² + ε²)) /
2 in its place, it is finite everywhere and charges a fold more the smaller ε is. Minimising it for ever
smaller ε, each time from the last result, squeezes the folds out. The method is that of Garanzha and others,
"Foldover-free maps in 50 lines of code" (arXiv 2102.03069), which Gmsh's Winslow untangler follows too.
"""

from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np

from volparam.runtime.monitor import counting
from volparam.spline.arrays import Array


class Next(Enum):
    """What to do after a round of untangling."""

    STOP = "the folds are gone, or nothing helps"
    REPEAT = "the minimum for this ε is not reached yet"
    TIGHTEN = "go on with the next ε"


def untangle(epsilons: Sequence[float], minimise: Callable[[float], Next], rounds: int = 0) -> bool:
    """Call `minimise` with falling `epsilons`. Returns whether it asked to stop.

    There is one round for each ε, or at most so many `rounds`, in which the last ε serves again.
    """
    tightened = 0
    for _ in counting("untangling, round {} of at most {}", range(rounds or len(epsilons))):
        if (step := minimise(epsilons[min(tightened, len(epsilons) - 1)])) is Next.STOP:
            return True
        tightened += step is Next.TIGHTEN
    return False


def regularised(det: Array, epsilon: float) -> tuple[Array, Array, Array]:
    """χ(det, ε) as a numerator and a denominator in which nothing cancels, and √(det² + ε²)."""
    root = np.hypot(det, epsilon)
    total = np.abs(det) + root
    return np.where(det > 0, total, epsilon**2), np.where(det > 0, 2.0, 2 * total), root
