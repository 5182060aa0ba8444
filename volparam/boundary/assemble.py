"""The assembled boundary, and the record of all that was done to the faces on the way."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from volparam.analysis.spline_map import SplineMap
from volparam.boundary.arrange import Gap, arrange, measure_gaps
from volparam.boundary.conform import conform
from volparam.boundary.crossing import Crossing, find_crossing, find_seams
from volparam.boundary.face import Face
from volparam.boundary.settle import settled
from volparam.errors import InputError
from volparam.spline.measure import diagonal, enclosed_volume, parametric_distance
from volparam.spline.tensor import Spline

_NO_VOLUME = 1e-13  # of the diagonal cubed


@dataclass(frozen=True)
class Side:
    """The input face that became one side of the cube. `deviation` is over the diagonal."""

    label: str
    treatment: str = "kept"  # or refitted, rebuilt or settled
    deviation: float = 0.0


@dataclass(frozen=True)
class Boundary:
    """A map with the wanted boundary, whatever its interior. Distances are over the `diagonal`."""

    mapping: SplineMap
    sides: list[Side]
    diagonal: float
    tolerance: float
    gaps: list[Gap] = field(default_factory=list)
    repair_move: float = 0.0

    @classmethod
    def of_volume(cls, volume: Spline, tolerance: float) -> Boundary:
        mapping = SplineMap(volume)
        size = mapping.survey.diagonal
        _require_volume(mapping.survey.size, size)
        return cls(mapping, [Side("the volume's own")] * 6, size, tolerance)

    @property
    def deviation(self) -> float:
        """A bound on the distance from the input's faces."""
        return max(side.deviation for side in self.sides) + self.repair_move

    @cached_property
    def seams(self) -> list[tuple[int, int]]:
        return find_seams(self.mapping.volume, self.diagonal, self.tolerance)

    @cached_property
    def crossing(self) -> Crossing | None:
        sign = 1 if self.mapping.survey.size > 0 else -1
        return find_crossing(self.mapping.volume, self.diagonal, sign, self.seams, self.tolerance)


def _require_volume(enclosed: float, size: float) -> None:
    if abs(enclosed) <= _NO_VOLUME * size**3:
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")


def assemble(faces: list[Face], tolerance: float) -> Boundary:
    """Arrange six faces into the boundary of one right-handed volume."""
    size = diagonal([face.surface for face in faces])
    if size < 1e-60:
        raise InputError("the faces enclose zero volume, as all their points coincide; check the coordinates")
    arranged = arrange(faces, size)
    gaps = measure_gaps(arranged, size, tolerance)
    conformed = conform(arranged, gaps, size, tolerance)
    sides = []
    for number, face in enumerate(arranged):
        deviation = (conformed.deviations[number] + face.deviation) / size
        if face.cap:
            sides.append(
                Side(face.label, "rebuilt", deviation + max(g.width for g in gaps if number in g.sides))
            )
        else:
            sides.append(Side(face.label, "refitted" if number in conformed.refitted else "kept", deviation))
    volume = conformed.volume
    enclosed = enclosed_volume(volume)
    _require_volume(enclosed, size)
    if enclosed < 0:
        volume, sides = volume.reversed(0), [sides[1], sides[0], *sides[2:]]
        gaps = [Gap((a ^ (a < 2), b), gap.width, gap.parametric) for gap in gaps for a, b in [gap.sides]]
    mapping = SplineMap(volume)
    if quiet := settled(mapping):
        moves = [parametric_distance(*pair) / size for pair in zip(volume.sides(), quiet.volume.sides())]
        moved = [
            Side(side.label, "settled" if side.treatment == "kept" else side.treatment, side.deviation + move)
            if move
            else side
            for side, move in zip(sides, moves)
        ]
        if max(side.deviation for side in moved) <= tolerance:
            mapping, sides = quiet, moved
    return Boundary(mapping, sides, size, tolerance, gaps)
