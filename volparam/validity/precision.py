"""What counts as zero on a boundary whose coordinates are rounded.

det J and a face's normal are products of tangents, and any size of them can be meant. So neither
meets a threshold of its own. Each tangent is uncertain by a little, and a product is zero if that
much could make it so.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volparam.spline.arrays import EPS, Array, along_each, cofactors_of, lengths
from volparam.spline.tensor import Spline

# Ten printed digits leave a tangent this far off, as a share of its length or of the model's size.
DIGITS = 5e-10
# Weights further apart than this shorten tangents on purpose, so less is put down to the digits.
_PLAIN_WEIGHT_RATIO = 100.0


@dataclass(frozen=True)
class Precision:
    """A tangent is uncertain by DIGITS of its length, by `speed`, and by what it would gain if the
    control points moved by `position`. Those of a bundle have an entry for each member."""

    speed: Array
    position: Array

    @classmethod
    def of(cls, volume: Spline) -> Precision:
        faces, members = volume.sides(), volume.weights.shape[3:]
        points = np.concatenate([face.points.reshape(-1, *members, 3) for face in faces])
        weights = np.concatenate([face.weights.reshape(-1, *members) for face in faces])
        evenness = np.minimum(1.0, _PLAIN_WEIGHT_RATIO * weights.min(axis=0) / weights.max(axis=0))
        size = lengths(np.ptp(points, axis=0))
        return cls(DIGITS * size * evenness, 4 * EPS * np.maximum(np.abs(points).max(axis=(0, -1)), size))

    def on_grid(self, spline: Spline, params: Sequence[Array], speeds: Array) -> Array:
        """The uncertainty (*counts, dimension) of tangents whose lengths are `speeds`."""
        slopes = [np.abs(basis.matrix(x, 1)) for basis, x in zip(spline.bases, params)]
        if spline.rational:
            values = [basis.matrix(x) for basis, x in zip(spline.bases, params)]
            weight = along_each(values, spline.weights)
            gains = [
                along_each([*values[:axis], slope, *values[axis + 1 :]], spline.weights) / weight
                for axis, slope in enumerate(slopes)
            ]
        else:
            sums = np.ix_(*(slope.sum(axis=1) for slope in slopes), *[[0]] * np.ndim(self.speed))
            gains = list(np.broadcast_arrays(*sums[: len(slopes)]))
        return DIGITS * speeds + self.speed[..., None] + self.position[..., None] * np.stack(gains, axis=-1)

    def of_determinants(self, volume: Spline, params: Sequence[Array], tangents: Array) -> Array:
        """The size (*counts) up to which det J is zero, where the volume has these `tangents`."""
        cofactors = lengths(cofactors_of(tangents))
        return (self.on_grid(volume, params, lengths(tangents)) * cofactors).sum(axis=-1)

    def of_normals(self, face: Spline, params: Sequence[Array], speeds: Array) -> Array:
        """The length (*counts) up to which a normal is zero, where the face's tangents have these lengths."""
        errors = self.on_grid(face, params, speeds)
        return errors[..., 0] * speeds[..., 1] + errors[..., 1] * speeds[..., 0]
