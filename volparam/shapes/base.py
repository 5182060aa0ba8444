"""The interface of every shape. A layout method that needs no more than this serves solids and meshes."""

from collections.abc import Sequence
from typing import ClassVar, Protocol

from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array


class Face(Protocol):
    """A smooth piece of the boundary, or all of it if no pieces are known."""

    @property
    def triangles(self) -> Triangles: ...


class Edge(Protocol):
    """A curve along which the boundary may be sharp."""

    @property
    def samples(self) -> Array:
        """Points (n, 3) along it."""


class Shape(Protocol):
    """A closed shape in its file's frame and unit. Messages call it by the `noun`."""

    noun: ClassVar[str]

    @property
    def bodies(self) -> Sequence[Sequence[int]]:
        """The indices of each body's faces."""

    @property
    def faces(self) -> Sequence[Face]: ...

    @property
    def edges(self) -> Sequence[Edge]: ...

    @property
    def surface(self) -> Triangles:
        """The triangles of all faces, facing outward."""

    @property
    def genus(self) -> int:
        """The number of handles. A cavity counts as -1."""

    def onto(self, faces: Sequence[int], points: Array) -> Array:
        """The `points` (n, 3), each projected onto the nearest of these faces."""
