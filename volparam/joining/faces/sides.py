"""How the sides of the cube meet, and a face placed between its neighbours."""

import itertools
from dataclasses import dataclass

from volparam.formats.shapes import Face
from volparam.spline.arrays import Array, side_index
from volparam.spline.tensor import Spline


@dataclass(frozen=True)
class Placement:
    """A face fitted to its neighbours, and its largest distance from the given one.

    If that is not good enough, `coarse_cells` lists per axis the cells to halve before another try.
    """

    surface: Spline
    deviation: float
    refitted: bool = False
    coarse_cells: list[Array] | None = None


def with_edges(face: Spline, edges: dict[int, Spline]) -> Spline:
    """The face with its outer rows replaced. `edges` are keyed as in `Spline.sides`."""
    points, weights = face.points.copy(), face.weights.copy()
    for number, edge in edges.items():
        index = side_index(*divmod(number, 2))
        points[index], weights[index] = edge.points, edge.weights
    return Spline(face.bases, points, weights)


def shared_edge(side: int, other: int) -> int:
    """Which of the four edges of `side` it shares with `other`. Both number as in `Spline.sides`."""
    axis, end = divmod(other, 2)
    return 2 * (axis - (axis > side // 2)) + end


def neighbours(side: int) -> list[int]:
    """The sides across edges 0 to 3 of `side`."""
    return [other for other in range(6) if other // 2 != side // 2]


def edge_towards(faces: list[Face], side: int, other: int) -> Spline:
    return faces[side].surface.side(*divmod(shared_edge(side, other), 2))


ADJACENT_SIDES = [(a, b) for a, b in itertools.combinations(range(6), 2) if a // 2 != b // 2]
