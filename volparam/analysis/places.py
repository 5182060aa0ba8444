"""Places in the parameter cube, as reports and messages name them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline

AXES = "uvw"
SIDES = tuple(f"{axis}={end}" for axis in AXES for end in (0, 1))


def format_point(point: Sequence[float] | Array) -> str:
    noise = 1e-9 * max(abs(x) for x in point)
    return "(" + ", ".join(f"{x if abs(x) > noise else 0:.6g}" for x in point) + ")"


@dataclass(frozen=True)
class Place:
    """A box of parameters from `start` to `end`, often a single one, and its worst spot.

    `det` is det J over the model's volume at `parameter`, which maps to `point`.
    """

    start: tuple[float, ...]
    end: tuple[float, ...]
    parameter: tuple[float, ...]
    point: tuple[float, ...]
    det: float

    @classmethod
    def on(
        cls,
        volume: Spline,
        parameter: Array,
        det: float,
        start: Array | None = None,
        end: Array | None = None,
    ) -> Place:
        point = volume.at(parameter[None])[0][0]
        start, end = (parameter if corner is None else corner for corner in (start, end))
        return cls(
            tuple(start.tolist()),
            tuple(end.tolist()),
            tuple(parameter.tolist()),
            tuple(point.tolist()),
            float(det),
        )

    @property
    def sides(self) -> list[int]:
        """The sides of the cube that the whole box lies on, as indices into SIDES."""
        return [2 * a + int(self.start[a]) for a in range(3) if self.start[a] == self.end[a] in (0.0, 1.0)]

    @property
    def where(self) -> str:
        kind = ("inside", "face", "edge", "corner")[len(self.sides)]
        parts = [SIDES[side] for side in self.sides]
        parts += [
            f"{AXES[a]} from {round(self.start[a], 9):.4g} to {self.end[a]:.4g}"
            for a in range(3)
            if self.end[a] - self.start[a] > 1e-6
        ]
        return f"{kind} {', '.join(parts)}".strip()

    def __str__(self) -> str:
        return f"{self.where}: parameter {format_point(self.parameter)}, point {format_point(self.point)}"

    def as_dict(self) -> dict[str, object]:
        return {
            "where": self.where,
            "parameter": list(self.parameter),
            "point": list(self.point),
            "det": self.det,
        }


def distances_to(place: Place, params: Sequence[Array] | Array) -> Array:
    """Distance in the cube from the place's box; `params` are three arrays that broadcast."""
    gaps = (np.maximum(np.maximum(a - x, x - b), 0) for a, b, x in zip(place.start, place.end, params))
    return np.sqrt(sum(gap * gap for gap in gaps))
