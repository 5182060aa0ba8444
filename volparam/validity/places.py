"""Places in a model, as reports and messages name them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from volparam.patches.model import Model
from volparam.patches.space import Where
from volparam.patches.topology import AXES, SIDES
from volparam.runtime.wording import format_point
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class Place:
    """A box of parameters from `start` to `end`, often a single one, and its worst spot.

    `det` is det J over the patch's volume at `parameter`, which maps to `point`. The `patch` is `named`
    only where the model has several.
    """

    start: tuple[float, ...]
    end: tuple[float, ...]
    parameter: tuple[float, ...]
    point: tuple[float, ...]
    det: float
    patch: int = 0
    named: bool = False

    @classmethod
    def on(
        cls, model: Model, params: Array, det: float, start: Array | None = None, end: Array | None = None
    ) -> Place:
        """The place at `params` (4,)."""
        point, parameter = model.at(params[None])[0][0], params[:3]
        start, end = (parameter if corner is None else corner[:3] for corner in (start, end))
        return cls(
            tuple(start.tolist()),
            tuple(end.tolist()),
            tuple(parameter.tolist()),
            tuple(point.tolist()),
            float(det),
            int(params[3]),
            model.space.count > 1,
        )

    @property
    def params(self) -> Array:
        return np.array([*self.parameter, self.patch])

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
        patch = f"patch {self.patch}, " if self.named else ""
        return f"{patch}{kind} {', '.join(parts)}".strip()

    def __str__(self) -> str:
        return f"{self.where}: parameter {format_point(self.parameter)}, point {format_point(self.point)}"

    def as_dict(self) -> dict[str, object]:
        return {
            "where": self.where,
            "patch": self.patch,
            "parameter": list(self.parameter),
            "point": list(self.point),
            "det": self.det,
        }


def distances_to(place: Place, where: Where) -> Array:
    """Distance in the cube from the place's box. Other patches are infinitely far."""
    gaps = (np.maximum(np.maximum(a - x, x - b), 0) for a, b, x in zip(place.start, place.end, where))
    return np.sqrt(sum((gap * gap for gap in gaps), np.where(where[3] == place.patch, 0, np.inf)))
