"""What a run with --initial starts from, and what results remember so that they can serve as such a start."""

import base64
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from volparam.boundary.fit_record import FitRecord
from volparam.options import Options
from volparam.patches.model import Model
from volparam.spline.arrays import Array

# Shapes whose signatures differ by less than this share of their size are the same. Files round their digits.
_SAME_SHAPE = 1e-8
_UPPER = np.triu_indices(3)


class Signature(NamedTuple):
    """Moments that do not depend on the order in a file, and that any real change of a shape alters."""

    volume: float
    area: float
    centre: Array
    covariance: Array

    def as_list(self) -> list[float]:
        return [self.volume, self.area, *self.centre.tolist(), *self.covariance[_UPPER].tolist()]

    @classmethod
    def all_in(cls, entry: Any) -> list["Signature"]:
        """None unless the `entry` is a list of what `as_list` gives."""
        with suppress(TypeError, ValueError, OverflowError):
            rows = np.array(entry, dtype=float).reshape(-1, 11)
            if np.isfinite(rows).all():
                return [
                    cls(row[0], row[1], row[2:5], row[[5, 6, 7, 6, 8, 9, 7, 9, 10]].reshape(3, 3)) for row in rows
                ]
        return []

    def distance(self, other: "Signature") -> float:
        """The largest difference of two moments, as a share of what the size of the shape makes usual."""
        size = np.sqrt(self.area)
        usual = np.r_[self.volume, self.area, [size] * 3, [self.area] * 6]
        return float(np.abs(np.subtract(self.as_list(), other.as_list()) / usual).max())


class Origin(NamedTuple):
    """The control `points` (n, 3) and the `fit` of the first result in a row that --initial has carried on.

    Exports choose their elements on that one, and so number them alike for the whole row.
    """

    points: Array
    fit: FitRecord | None

    def as_dict(self) -> dict[str, Any]:
        points = base64.b64encode(self.points.astype("<f8").tobytes()).decode()
        return {"points": points, **({"fit": self.fit.as_dict()} if self.fit else {})}

    @classmethod
    def from_dict(cls, entry: Any) -> "Origin | None":
        """None unless the `entry` is one that `as_dict` could have given."""
        with suppress(KeyError, TypeError, ValueError):
            points = np.frombuffer(base64.b64decode(entry["points"]), "<f8").reshape(-1, 3)
            if np.isfinite(points).all():
                return cls(points, FitRecord.from_dict(entry.get("fit")))
        return None

    def fits(self, model: Model) -> bool:
        """It does not once knots have been added."""
        return self.points.shape == model.points.shape


@dataclass(frozen=True)
class Earlier:
    """A `model` to start from, which messages call by its `name`.

    Unless it is an unedited result, nothing else is known. That has the `options` of its stages and any
    `fit`, with the `signatures` of the loose pieces of its shape. It `has_same_input` if the files are equal.
    """

    model: Model
    name: str
    fit: FitRecord | None = None
    options: dict[str, Any] = field(default_factory=dict)
    signatures: list[Signature] = field(default_factory=list)
    origin: Origin | None = None
    has_same_input: bool = False

    def followed(self, options: Options) -> bool:
        """Whether its last two stages had these options."""
        return all(
            options.settings(stage).items() <= dict(self.options.get(stage) or {}).items()
            for stage in ("bijective", "mips")
        )

    def nearest(self, signature: Signature) -> Signature | None:
        return min(self.signatures, key=signature.distance, default=None)

    def had(self, signature: Signature) -> bool:
        """Whether the piece with this signature is unchanged."""
        nearest = self.nearest(signature)
        return signature.distance(nearest) <= _SAME_SHAPE if nearest else self.has_same_input
