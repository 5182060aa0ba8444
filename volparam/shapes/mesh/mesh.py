"""A triangle mesh as a `Shape`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

from volparam.formats.marks import Marks
from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.sharp_edges import sharp_points
from volparam.spline.arrays import Array, groups_of


class MeshFace(NamedTuple):
    triangles: Triangles


class MeshEdge(NamedTuple):
    samples: Array


@dataclass(frozen=True)
class Mesh:
    """One body within a closed `surface`, which is its one face. Its labels count through the `marks`."""

    noun: ClassVar[str] = "mesh"
    bodies: ClassVar[tuple[tuple[int, ...], ...]] = ((0,),)
    surface: Triangles
    handles: int
    cavities: int
    marks: list[Marks] = field(default_factory=lambda: [()])

    @property
    def genus(self) -> int:
        return self.handles - self.cavities

    @property
    def faces(self) -> list[MeshFace]:
        return [MeshFace(self.surface)]

    @cached_property
    def edges(self) -> list[MeshEdge]:
        """The sharp edges that run in long, smooth curves, as designed ones do."""
        sharp = sharp_points(self.surface, designed=True)
        return [MeshEdge(sharp.points[rows]) for rows in groups_of(sharp.chains) if len(rows)]

    def onto(self, faces: Sequence[int], points: Array) -> Array:
        return points - self.surface.offsets(points)
