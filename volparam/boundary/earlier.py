"""What a run with --initial starts from, and what results remember so that they can serve as such a start."""

import base64
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from volparam.boundary.fit_record import FitRecord
from volparam.options import Options
from volparam.patches.model import Model
from volparam.runtime.checksum import digest_of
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
        """Empty unless the `entry` is a list of what `as_list` gives."""
        with suppress(TypeError, ValueError, OverflowError):
            rows = np.array(entry, dtype=float).reshape(-1, 11)
            if np.isfinite(rows).all():
                return [
                    cls(row[0], row[1], row[2:5], row[[5, 6, 7, 6, 8, 9, 7, 9, 10]].reshape(3, 3))
                    for row in rows
                ]
        return []

    def distance(self, other: "Signature") -> float:
        """The largest difference of two moments, as a share of what the size of the shape makes usual."""
        size = np.sqrt(self.area)
        usual = np.r_[self.volume, self.area, [size] * 3, [self.area] * 6]
        return float(np.abs(np.subtract(self.as_list(), other.as_list()) / usual).max())


def _packed(values: Array) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8")


class Origin(NamedTuple):
    """The control `points` (n, 3) and the `fit` of the first result in a row that --initial has carried on.

    Exports choose their elements on that one, and so number them alike for the whole row. `weights` has those
    of its rational patches, end to end.
    """

    points: Array
    weights: Array
    fit: FitRecord | None

    @classmethod
    def of(cls, model: Model, fit: FitRecord | None) -> "Origin":
        weights = [net for net in model.space.weights if np.ptp(net)]
        return cls(model.points, np.concatenate([[], *weights], axis=None), fit)

    @property
    def _digest(self) -> str:
        return digest_of([each.astype("<f8").tobytes() for each in (self.points, self.weights)])

    def as_dict(self) -> dict[str, Any]:
        fit = {"fit": self.fit.as_dict()} if self.fit else {}
        return {
            "points": _packed(self.points),
            "weights": _packed(self.weights),
            "digest": self._digest,
            **fit,
        }

    @classmethod
    def from_dict(cls, entry: Any) -> "Origin | None":
        """None unless the `entry` is one that `as_dict` could have given."""
        with suppress(KeyError, TypeError, ValueError):
            points, weights = _unpacked(entry["points"]).reshape(-1, 3), _unpacked(entry["weights"])
            origin = cls(points, weights, FitRecord.from_dict(entry.get("fit")))
            return origin if origin._digest == entry["digest"] else None
        return None

    def fits(self, model: Model) -> bool:
        """It does not once knots have been added."""
        own = self.of(model, None)
        return self.points.shape == own.points.shape and self.weights.shape == own.weights.shape

    def model_like(self, model: Model) -> Model:
        """It with the knots and the topology of a `model` that it `fits`."""
        model, rest, patches = model.with_points(self.points), self.weights, []
        if not len(rest):
            return model
        for patch in model.patches:
            if np.ptp(patch.weights):
                own, rest = np.split(rest, [patch.weights.size])
                patch = replace(patch, weights=own.reshape(patch.shape))
            patches.append(patch)
        return model.with_patches(patches)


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
    input_digest: str | None = None
    has_same_input: bool = False

    def followed(self, options: Options) -> bool:
        """Whether its last two stages had these options."""
        return all(
            options.settings(stage).items() <= self.options.get(stage, {}).items()
            for stage in ("bijective", "mips")
        )

    def nearest(self, signature: Signature) -> Signature | None:
        return min(self.signatures, key=signature.distance, default=None)

    def had(self, signature: Signature) -> bool:
        """Whether the piece with this signature is unchanged."""
        nearest = self.nearest(signature)
        return signature.distance(nearest) <= _SAME_SHAPE if nearest else self.has_same_input
