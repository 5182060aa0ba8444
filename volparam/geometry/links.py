"""Weighted links between vertices, and the Poisson problems that they pose."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array

# Cotangent weights are kept in this range, against needles.
_WEIGHT_RANGE = (0.05, 4.0)


@dataclass(frozen=True)
class Links:
    """`pairs` (n, 2) of vertices with `weights` (n,)."""

    pairs: Array
    weights: Array

    def differences(self, count: int) -> Any:
        """The sparse matrix from values at `count` vertices to the second's less the first's."""
        from scipy.sparse import csr_array

        signs, starts = np.tile([-1.0, 1.0], len(self.pairs)), 2 * np.arange(len(self.pairs) + 1)
        return csr_array((signs, self.pairs.flatten(), starts), shape=(len(self.pairs), count))

    def laplacian(self, count: int) -> Any:
        differences = self.differences(count)
        return differences.T @ differences.multiply(self.weights[:, None]).tocsr()

    def solver(self, masses: Array) -> Any:
        """The inverse of the links' Laplacian plus a diagonal of `masses`, as a function."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        matrix = self.laplacian(len(masses)) + diags_array(masses)
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve

    def __add__(self, other: "Links") -> "Links":
        return Links(np.r_[self.pairs, other.pairs], np.r_[self.weights, other.weights])


def edge_links(mesh: Triangles) -> Links:
    """The edges, with cotangent weights."""
    corners, edges = mesh.points[mesh.faces], mesh.edges
    apexes = np.roll(corners, 1, axis=1)
    products = ((corners - apexes) * (np.roll(corners, -1, axis=1) - apexes)).sum(axis=2)
    cotangents = (products / (2 * mesh.areas[:, None] + 1e-300)).ravel()
    pairs = np.c_[edges.starts, edges.ends][edges.pairs[0]]
    return Links(pairs, np.clip(cotangents[edges.pairs].mean(axis=0), *_WEIGHT_RANGE))
