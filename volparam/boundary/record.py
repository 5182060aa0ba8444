"""The boundary that a front end builds, and the record of all that was done to the input on the way."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from volparam.boundary.contacts import Contact, find_contacts
from volparam.boundary.crossing import Crossing, find_crossing, find_seams
from volparam.boundary.facets import Shell
from volparam.boundary.fit_record import FitRecord
from volparam.errors import InputError
from volparam.patches.topology import SIDES, side_name
from volparam.validity.spline_map import SplineMap

_NO_VOLUME = 1e-13  # of the diagonal cubed


@dataclass(frozen=True)
class Gap:
    """The distance between two sides along their common edge: as curves, and at equal parameters."""

    sides: tuple[int, int]
    width: float
    parametric: float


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
class Renumbering:
    """The ids that a model keeps for those `faces` and `bodies` which its input now numbers otherwise."""

    faces: dict[int, int] = field(default_factory=dict)
    bodies: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Boundary:
    """A map with the wanted boundary, whatever its interior. Distances are over the `diagonal`.

    Six faces leave a record in `sides` and `gaps`, patches in `joining`, and a mesh or solid in `fit`.
    With `has_inside`, the interior came with the input or the fit, and is worth judging.
    If it `conforms`, as the patches that volparam made do, its topology lists all that meets. Any air between
    other sides, however narrow, is a slit or a hole.
    It is `uncrossed` if the search for a layout has found so. An earlier layout may need a `renumbering`.
    """

    mapping: SplineMap
    sides: list[Side]
    diagonal: float
    tolerance: float
    gaps: list[Gap] = field(default_factory=list)
    repair_move: float = 0.0
    joining: Joining = field(default_factory=Joining)
    fit: FitRecord | None = None
    has_inside: bool = False
    conforms: bool = False
    uncrossed: bool = False
    renumbering: Renumbering = field(default_factory=Renumbering)

    @classmethod
    def of_model(cls, mapping: SplineMap, tolerance: float) -> Boundary:
        """For a lone patch that stays just as it is."""
        size = mapping.survey.diagonal
        require_volume(mapping.survey.size, size)
        return cls(mapping, [Side("the volume's own")] * 6, size, tolerance)

    @classmethod
    def of_own(cls, mapping: SplineMap, tolerance: float, fit: FitRecord | None = None) -> Boundary:
        """For patches that volparam made, in a fit or in an earlier command."""
        if mapping.model.lone:
            return replace(cls.of_model(mapping, tolerance), fit=fit, conforms=True)
        return cls(mapping, [], mapping.survey.diagonal, tolerance, fit=fit, conforms=True)

    @property
    def deviation(self) -> float:
        """A bound on the distance from the input's faces."""
        of_sides = max((side.deviation for side in self.sides), default=0)
        return of_sides + self.joining.deviation + self.repair_move

    @property
    def six_faced(self) -> bool:
        """Whether `sides` describes the map's own."""
        return bool(self.sides) and self.mapping.model.lone

    def name_of(self, side: int) -> str:
        """A side's name in messages. Sides count through the patches."""
        if self.six_faced:
            return f"face {SIDES[side]} ({self.sides[side].label})"
        return side_name(*divmod(side, 6))

    @cached_property
    def _shell(self) -> Shell:
        return Shell(self.mapping.model, self.diagonal)

    @cached_property
    def seams(self) -> list[tuple[int, int]]:
        model = self.mapping.model
        if self.conforms:
            return [(seam.side, seam.other_side) for seam in model.topology.seams]
        return find_seams(self.mapping.volume, self.diagonal, self.tolerance) if model.lone else []

    @cached_property
    def contacts(self) -> list[Contact]:
        """Where the model does not conform."""
        if self.conforms or self.mapping.model.lone:
            return self.joining.cracks
        known = {frozenset(crack.sides) for crack in self.joining.cracks}
        found = find_contacts(self._shell, self.tolerance)
        return self.joining.cracks + [contact for contact in found if frozenset(contact.sides) not in known]

    @cached_property
    def crossing(self) -> Crossing | None:
        if self.uncrossed:
            return None
        return find_crossing(
            self._shell,
            1 if self.mapping.survey.size > 0 else -1,
            self.seams,
            self.tolerance,
            self.fit is not None,
        )


def require_volume(enclosed: float, size: float) -> None:
    if abs(enclosed) <= _NO_VOLUME * size**3:
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")
