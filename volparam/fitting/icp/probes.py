"""Points on a model's boundary, as linear functions of its control points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from volparam.fitting.icp.grids import Grids
from volparam.geometry.triangles import search_tree
from volparam.patches.model import Model
from volparam.patches.topology import outward
from volparam.spline.arrays import Array, lengths, mesh, unit

# Probes on an edge of two sides are one within this distance, in a model of about size 1.
_SAME_PLACE = 1e-9


@dataclass(frozen=True)
class Cloud:
    """`points` (n, 3) with unit `normals`, which stand for discs of these `areas` and `radii` (n,)."""

    points: Array
    normals: Array
    areas: Array
    radii: Array

    def __getitem__(self, chosen: Array | slice) -> Cloud:
        return Cloud(self.points[chosen], self.normals[chosen], self.areas[chosen], self.radii[chosen])

    def keys(self, reach: float) -> Array:
        """Points in six dimensions, where a unit of difference in the normals counts as `reach`."""
        return np.c_[self.points, reach * self.normals] if reach else self.points

    def gaps_to(self, points: Array) -> Array:
        """About how far each of the `points` (n, 3) is from its own disc."""
        offsets = points - self.points
        height = np.abs((offsets * self.normals).sum(axis=1))
        sideways = np.sqrt(np.maximum(lengths(offsets) ** 2 - height**2, 0)) - self.radii
        return np.hypot(height, np.maximum(sideways, 0))


def sparse_rows(indices: Array, entries: Array, columns: int) -> Any:
    """A sparse matrix with these `entries` (n, m) in the columns `indices` (n, m)."""
    from scipy.sparse import csr_array

    starts = np.arange(len(indices) + 1) * indices.shape[1]
    matrix = csr_array((entries.flatten(), indices.flatten(), starts), shape=(len(indices), columns))
    matrix.eliminate_zeros()
    return matrix


class Probes(Grids):
    """Grids whose `values` are a sparse matrix of the control points."""

    def __init__(self, model: Model, wanted: int, least_steps: int) -> None:
        super().__init__(model, wanted, least_steps)
        self._steps = np.concatenate([mesh([np.gradient(line) for line in lines]) for lines in self._lines])
        self._signs = np.array([outward(side) for side in range(6)])[self.sides, None]
        indices, values, derivatives = model.design(self.params)
        self.values = sparse_rows(indices, values, model.space.size)
        along = np.take_along_axis(derivatives, self.axes[..., None], axis=1)
        self._slopes = [sparse_rows(indices, along[:, axis], model.space.size) for axis in (0, 1)]

    def cloud(self, points: Array) -> Cloud:
        first, second = (slope @ points * step[:, None] for slope, step in zip(self._slopes, self._steps.T))
        normals = self._signs * np.cross(first, second)
        diagonal = np.maximum(lengths(first + second), lengths(first - second))
        return Cloud(self.values @ points, unit(normals), lengths(normals), diagonal / 2)

    def unit_slopes(self, points: Array, chosen: Array) -> list[Any]:
        """Rows for the two tangents of the `chosen` probes, scaled so that at `points` they have length 1."""
        rows = [slope[chosen] for slope in self._slopes]
        return [
            matrix.multiply(1 / np.maximum(lengths(matrix @ points), 1e-12)[:, None]).tocsr()
            for matrix in rows
        ]

    @cached_property
    def _inward(self) -> Array:
        """(n, 2): 1 or -1 along an axis at whose start or end a probe lies, and 0 otherwise."""
        along = np.take_along_axis(self.params, self.axes, axis=1)
        return (along == 0) * 1.0 - (along == 1)

    def edges(self, points: Array) -> tuple[Array, Array]:
        """The probes (m,) on the sides' edges, with the edge's unit tangent (m, 3). A corner comes twice."""
        probes, across = np.nonzero(self._inward)
        tangents = np.array([slope[probes] @ points for slope in self._slopes])
        return probes, unit(tangents[1 - across, np.arange(len(probes))])

    def _twins(self, places: Array, tangents: Array) -> Array:
        """The pairs (k, 2) of rows of `edges`, with these `places` and `tangents`, that lie on one edge."""
        border, across = np.nonzero(self._inward)
        # At a corner, the way in which an edge leaves tells it from the others.
        leaving = self._inward[border, 1 - across, None] * tangents
        return search_tree(np.c_[places, leaving]).query_pairs(_SAME_PLACE, output_type="ndarray")

    def borders(self, model: Model) -> tuple[Array, Array, Array, Array]:
        """The probes (n,) where the boundary id changes, as in `BorderPoints` their steps and ids, and the
        normals (n, 2, 3) on the two sides.
        """
        (border, across), points = np.nonzero(self._inward), model.points
        ids, cloud = self.boundary_ids(model)[border], self.cloud(points)
        pairs, normals = self._twins(cloud.points[border], self.edges(points)[1]), cloud.normals
        pairs = pairs[ids[pairs[:, 0]] != ids[pairs[:, 1]]]
        pairs = np.take_along_axis(pairs, ids[pairs].argsort(axis=1), axis=1)
        rows, across, each = border[pairs[:, 0]], across[pairs[:, 0]], np.arange(len(pairs))
        slopes = np.array([slope[rows] @ points for slope in self._slopes])
        # The two ends of an edge stand for half a step each.
        widths = self._steps[rows, 1 - across] / (1 + np.abs(self._inward[rows, 1 - across]))
        steps, inward = slopes[1 - across, each] * widths[:, None], slopes[across, each]
        sides = (np.cross(steps, inward) * normals[rows]).sum(axis=1) * self._inward[rows, across]
        return rows, steps * np.sign(sides)[:, None], ids[pairs], normals[border[pairs]]

    def creases(self, points: Array) -> tuple[Any, Array, Array, Array]:
        """Where two sides meet: rows that sum their unit tangents away from the edge, and the mean normal.

        The boundary is smooth there if the two are orthogonal. Each place (n, 3) and tangent follow.
        """
        border, across = np.nonzero(self._inward)
        cloud, inward = self.cloud(points)[border], self._inward[border]
        tangents = self.edges(points)[1]
        pairs = self._twins(cloud.points, tangents)
        first, second = self.unit_slopes(points, border)
        signs = inward * np.eye(2)[across]
        away = (first.multiply(signs[:, :1]) + second.multiply(signs[:, 1:])).tocsr()
        rows, normals = away[pairs[:, 0]] + away[pairs[:, 1]], unit(cloud.normals[pairs].sum(axis=1))
        return rows, normals, cloud.points[pairs[:, 0]], tangents[pairs[:, 0]]
