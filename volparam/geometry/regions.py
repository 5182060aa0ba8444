"""The topology of labelled regions on a closed surface of triangles or quads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import Edges
from volparam.spline.arrays import Array


class Regions(NamedTuple):
    """For each label, how many `pieces` it is in and its `euler` characteristic. `adjacent` has pairs."""

    pieces: Array
    euler: Array
    adjacent: set[tuple[int, int]]

    def differences(self, other: Regions) -> int:
        """0 if the one can be deformed into the other, as far as these counts tell."""
        counts = np.abs(self.pieces - other.pieces).sum() + np.abs(self.euler - other.euler).sum()
        return int(counts) + len(self.adjacent ^ other.adjacent)


class Polygons:
    """`faces` (m, k) of a closed surface."""

    def __init__(self, faces: Array) -> None:
        self.faces, self.beside = faces, Edges(faces).pairs // faces.shape[1]

    def pieces(self, labels: Array) -> Array:
        """A number (m,) for each face, the same for those of one label that are joined."""
        first, second = labels[self.beside]
        return components(len(self.faces), *self.beside[:, first == second])

    def regions(self, labels: Array, count: int) -> Regions:
        """For `labels` (m,) below this `count`."""
        pairs = np.sort(labels[self.beside], axis=0)
        border = pairs[:, pairs[0] != pairs[1]]
        pieces = np.bincount(labels[np.unique(self.pieces(labels), return_index=True)[1]], minlength=count)
        vertices = np.bincount(np.unique(self.faces * count + labels[:, None]) % count, minlength=count)
        edges = np.bincount(pairs[0], minlength=count) + np.bincount(border[1], minlength=count)
        adjacent = {(first, second) for first, second in np.unique(border, axis=1).T.tolist()}
        return Regions(pieces, vertices - edges + np.bincount(labels, minlength=count), adjacent)
