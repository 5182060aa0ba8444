"""One patch for a long, bent mesh, such as a rib or a jaw: a box that is swept along its middle.

Geodesic distances from the two ends order the surface's points. Slices of them give a centre line and widths,
and rotation-minimising frames carry a square along it.
"""

from dataclasses import dataclass

import numpy as np

from volparam.geometry.triangles import Triangles, search_tree
from volparam.patches.model import Model
from volparam.spline.arrays import Array, lengths, mesh, unit
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


@dataclass(frozen=True)
class Bending:
    # The way through the shape is found on a graph of so many points, each with so many neighbours.
    samples: int = 6000
    neighbours: int = 10
    # A shape is bent if its middle is this much longer than the way between its ends.
    bent: float = 1.15
    # A slice is about as long as this many times the volume over the area, and there are this many slices.
    slice: float = 4.0
    least_slices: int = 6
    most_slices: int = 60
    # The first net is coarse across, so that it can slide.
    cells_across: int = 2
    # The box's width, in standard deviations of a slice's points. Its corners then lie just inside a tube.
    width: float = 1.8


BENDING = Bending()


def _progress(points: Array) -> Array:
    """How far along (n,) each point of a surface lies, from 0 at one end to 1 at the other.

    It comes from the ways over the surface to the two points that are furthest apart on it.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    steps, neighbours = search_tree(points).query(points, BENDING.neighbours)
    graph = csr_array((steps.ravel(), neighbours.ravel(), BENDING.neighbours * np.arange(len(points) + 1)))
    ways = [np.zeros(len(points))]
    for _ in range(3):
        ways.append(np.nan_to_num(dijkstra(graph, directed=False, indices=ways[-1].argmax()), posinf=0.0))
    return (ways[-2] - ways[-1] - (ways[-2] - ways[-1]).min()) / np.ptp(ways[-2] - ways[-1])


def _frames(tangents: Array, first: Array) -> Array:
    """(n, 2, 3): directions across the unit `tangents` (n, 3) that twist as little as they can."""
    frames = []
    for tangent in tangents:
        first = unit(first - (first @ tangent) * tangent)
        frames.append([first, np.cross(tangent, first)])
    return np.array(frames)


def bent_box(surface: Triangles, degree: int, most: int) -> list[Model]:
    """One model within `most` control points, or none if the shape is not bent."""
    points = surface.spread(BENDING.samples)[0]
    along, step = _progress(points), BENDING.slice * surface.volume / surface.areas.sum()
    # A tube's area gives its length.
    wanted = np.clip(surface.areas.sum() / (np.pi * step**2), BENDING.least_slices, BENDING.most_slices)
    count = min(int(wanted), most // (BENDING.cells_across + degree) ** 2)
    if count <= degree + 2:
        return []
    slices = np.array_split(points[np.argsort(along)], count)
    centres = np.array([ring.mean(axis=0) for ring in slices])
    reached = np.r_[0, lengths(np.diff(centres, axis=0)).cumsum()]
    if reached[-1] < BENDING.bent * lengths(centres[-1] - centres[0]):
        return []
    tangents = unit(np.gradient(centres, axis=0))
    frames = _frames(tangents, np.cross(tangents[0], np.linalg.eigh(np.cov(centres.T))[1][:, 0]) + 1e-6)
    widths = np.array([BENDING.width * (ring @ frame.T).std(axis=0) for ring, frame in zip(slices, frames)])
    across = KnotVector.uniform(degree, BENDING.cells_across + degree)
    lengthwise = KnotVector.uniform(degree, count)
    sections = centres[:, None] + (mesh([across.greville] * 2) - 0.5) @ (widths[..., None] * frames)
    columns = [
        np.interp(lengthwise.greville, reached / reached[-1], column)
        for column in sections.reshape(count, -1).T
    ]
    net = np.reshape(columns, (across.size, across.size, 3, count)).swapaxes(2, 3)
    return [Model.of(Spline.polynomial([across, across, lengthwise], net))]
