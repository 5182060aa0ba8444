"""Quadratic penalties on the control points, in the form that the fitting energy sums."""

from typing import Any

import numpy as np

from volparam.fitting.icp.probes import Probes
from volparam.kernels import pointwise
from volparam.spline.arrays import Array

# The elastic energy is about 1, so this lets it win about 1% of the volume.
_VOLUME_STIFFNESS = 1e3


def projectors(directions: Array) -> Array:
    """Metrics (n, 3, 3) that measure along unit `directions` (n, 3) only."""
    return directions[:, :, None] * directions[:, None]


class QuadraticPenalty:
    """Σ ‖row · G - goal‖², each term in a metric of its own."""

    def __init__(self, rows: Any, attached: Array, goals: Array, metrics: Array) -> None:
        """Term k has row `attached[k]` of the sparse `rows`, `goals[k]` (3,) and `metrics[k]` (3, 3)."""
        count, linear = rows.shape[0], np.einsum("nij,nj->ni", metrics, goals)
        summed = [np.bincount(attached, column, count) for column in np.c_[metrics.reshape(-1, 9), linear].T]
        self._metrics, self._linear = np.reshape(summed[:9], (3, 3, count)), np.array(summed[9:])
        self._rows, self._columns, self._rest = rows, rows.T.tocsr(), float(np.vdot(goals, linear))

    @classmethod
    def one_each(cls, rows: Any, metrics: Array, goals: Array | None = None) -> "QuadraticPenalty":
        """A term for each row, toward its goal or zero."""
        return cls(
            rows, np.arange(len(metrics)), np.zeros((len(metrics), 3)) if goals is None else goals, metrics
        )

    def sweep(self, points: Array, output: int) -> tuple[float, Array]:
        """The energy, and the `output` (n, 3) as the kernels give it."""
        values = np.ascontiguousarray((self._rows @ points).T)
        forces = np.einsum("ijn,jn->in", self._metrics, values) - self._linear
        energy = float(np.vdot(values, forces - self._linear)) + self._rest
        if output <= pointwise.GRADIENT:
            return energy, 2 * (self._columns @ forces.T)
        others = [0, 1, 2] if output == pointwise.STIFFNESS_DIAGONAL else [1, 2, 0]
        return energy, 2 * (self._columns.power(2) @ self._metrics[[0, 1, 2], others].T)


class LinearPenalty:
    """`stiffness` times the square of an error that is `error` at the control points `start` (n, 3), and
    changes by this `slope` (n, 3).
    """

    def __init__(self, slope: Array, start: Array, error: float, stiffness: float) -> None:
        self._slope, self._start, self._error, self._stiffness = slope, start, error, stiffness

    def sweep(self, points: Array, output: int) -> tuple[float, Array]:
        """As for `QuadraticPenalty`."""
        slope = self._slope
        error = self._error + float(np.vdot(slope, points - self._start))
        energy = self._stiffness * error**2
        if output <= pointwise.GRADIENT:
            return energy, 2 * self._stiffness * error * slope
        others = [0, 1, 2] if output == pointwise.STIFFNESS_DIAGONAL else [1, 2, 0]
        return energy, 2 * self._stiffness * slope * slope[:, others]


def volume_penalty(probes: Probes, points: Array, error: float) -> LinearPenalty:
    """On the `error` of the volume. To be half as thick again costs a thin wall next to nothing otherwise."""
    skin = probes.cloud(points)
    return LinearPenalty(
        probes.values.T @ (skin.areas[:, None] * skin.normals), points, error, _VOLUME_STIFFNESS
    )
