"""The assembled boundary, and the record of all that was done to the faces on the way."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from volparam.analysis.spline_map import SplineMap
from volparam.boundary.arrange import Gap, arrange, measure_gaps
from volparam.boundary.conform import conform
from volparam.boundary.contacts import Contact, find_contacts
from volparam.boundary.crossing import Crossing, find_crossing, find_seams
from volparam.boundary.face import Face
from volparam.boundary.facets import Shell
from volparam.boundary.settle import settled
from volparam.errors import InputError
from volparam.meshes.record import FitRecord
from volparam.patches.model import Model
from volparam.patches.topology import SIDES, side_name
from volparam.spline.measure import diagonal, enclosed_volume, parametric_distance

_NO_VOLUME = 1e-13  # of the diagonal cubed


@dataclass(frozen=True)
class Side:
    """The input face that became one side of the cube. `deviation` is over the diagonal."""

    label: str
    treatment: str = "kept"  # or refitted, rebuilt or settled
    deviation: float = 0.0


@dataclass(frozen=True)
class Joining:
    """What it took to join patches: the `gaps` closed at each interface, and the patches `turned`.

    `cracks` are the whole sides that could not be joined, and `remarks` say where the file's list was wrong.
    """

    gaps: list[float] = field(default_factory=list)
    turned: list[int] = field(default_factory=list)
    deviation: float = 0.0
    cracks: list[Contact] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Boundary:
    """A map with the wanted boundary, whatever its interior. Distances are over the `diagonal`.

    Six faces leave a record in `sides` and `gaps`, patches in `joining`, and a mesh in `fit`.
    """

    mapping: SplineMap
    sides: list[Side]
    diagonal: float
    tolerance: float
    gaps: list[Gap] = field(default_factory=list)
    repair_move: float = 0.0
    joining: Joining = field(default_factory=Joining)
    fit: FitRecord | None = None

    @classmethod
    def of_model(cls, model: Model, tolerance: float) -> Boundary:
        """For a lone patch that stays just as it is."""
        mapping = SplineMap(model)
        size = mapping.survey.diagonal
        require_volume(mapping.survey.size, size)
        return cls(mapping, [Side("the volume's own")] * 6, size, tolerance)

    @property
    def deviation(self) -> float:
        """A bound on the distance from the input's faces."""
        return (
            max((side.deviation for side in self.sides), default=0)
            + self.joining.deviation
            + self.repair_move
        )

    @property
    def six_faced(self) -> bool:
        """Whether `sides` describes the map's own."""
        return bool(self.sides) and self.mapping.model.lone

    def name_of(self, side: int) -> str:
        """A side's name in messages. Sides count through the patches."""
        return (
            f"face {SIDES[side]} ({self.sides[side].label})"
            if self.six_faced
            else side_name(*divmod(side, 6))
        )

    @cached_property
    def _shell(self) -> Shell:
        return Shell(self.mapping.model, self.diagonal)

    @cached_property
    def seams(self) -> list[tuple[int, int]]:
        return (
            find_seams(self.mapping.volume, self.diagonal, self.tolerance) if self.mapping.model.lone else []
        )

    @cached_property
    def contacts(self) -> list[Contact]:
        """Where the model does not conform."""
        if self.mapping.model.lone:
            return self.joining.cracks
        known = {frozenset(crack.sides) for crack in self.joining.cracks}
        found = find_contacts(self._shell, self.tolerance)
        return self.joining.cracks + [contact for contact in found if frozenset(contact.sides) not in known]

    @cached_property
    def crossing(self) -> Crossing | None:
        return find_crossing(
            self._shell, 1 if self.mapping.survey.size > 0 else -1, self.seams, self.tolerance
        )


def require_volume(enclosed: float, size: float) -> None:
    if abs(enclosed) <= _NO_VOLUME * size**3:
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")


def assemble(faces: list[Face], tolerance: float, settle: bool = True) -> Boundary:
    """Arrange six faces into the boundary of one right-handed volume, and `settle` its printing noise."""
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
    require_volume(enclosed, size)
    if enclosed < 0:
        volume, sides = volume.reversed(0), [sides[1], sides[0], *sides[2:]]
        gaps = [Gap((a ^ (a < 2), b), gap.width, gap.parametric) for gap in gaps for a, b in [gap.sides]]
    mapping = SplineMap(volume)
    if settle and (quiet := settled(mapping)):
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
