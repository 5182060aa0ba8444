"""What a result remembers of the fit that made its boundary."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from volparam.meshes.distance import Distance


@dataclass(frozen=True)
class FitRecord:
    """The `distance` to the mesh, and the `tolerance` that was asked for.

    A fit that is no result has a `remedy`, and one read from a checkpoint is `resumed`.
    """

    distance: Distance
    tolerance: float
    remedy: str | None = None
    resumed: bool = False

    def as_dict(self) -> dict[str, Any]:
        return {
            "distance_max": self.distance.largest,
            "distance_rms": self.distance.rms,
            "farthest_point": list(self.distance.point),
            "farthest_on": self.distance.on,
            "tolerance": self.tolerance,
            "accepted": self.remedy is None,
        }

    @classmethod
    def from_dict(cls, entry: Any) -> FitRecord | None:
        """None unless the `entry` is one that `as_dict` could have given."""
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            x, y, z = map(float, entry["farthest_point"])
            largest, rms, tolerance = (
                float(entry[key]) for key in ("distance_max", "distance_rms", "tolerance")
            )
            if (
                entry["farthest_on"] in ("mesh", "spline")
                and np.isfinite([x, y, z, largest, rms, tolerance]).all()
            ):
                remedy = (
                    None
                    if entry["accepted"]
                    else "It is the best attempt of a fit that failed; fit the mesh again"
                )
                return cls(Distance(largest, rms, (x, y, z), entry["farthest_on"]), tolerance, remedy)
        return None
