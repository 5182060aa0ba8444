"""How a mesh's triangles meet: its half-edges, and which of them are twins."""

import numpy as np

from volparam.spline.arrays import Array


def edge_keys(pairs: Array) -> Array:
    """A number for each pair (..., 2) of vertices, the same either way round."""
    return pairs.min(axis=-1) * 2**31 + pairs.max(axis=-1)


class Edges:
    """The `starts` and `ends` of a mesh's edges, three for each triangle in turn.

    `pairs` (2, n) are those that exactly two triangles share, and `open` those that no other has.
    """

    def __init__(self, faces: Array) -> None:
        self.starts, self.ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
        keys = np.minimum(self.starts, self.ends) * (faces.max() + 1) + np.maximum(self.starts, self.ends)
        order = np.argsort(keys)
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        uses = np.diff(firsts, append=len(keys))
        self.count, self.open = len(firsts), np.sort(order[firsts[uses == 1]])
        self.pairs = np.array([order[firsts[uses == 2]], order[firsts[uses == 2] + 1]])
