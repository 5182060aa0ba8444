"""What a result remembers of the fit that made its boundary."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from volparam.errors import printable

# A tolerance is suggested with this much room above the distance reached.
_ROOM = 1.1
_FAILED = "It is the best attempt of a fit that failed; fit the input again"


@dataclass(frozen=True)
class Distance:
    """The `largest` and the `rms` distance over the mesh's diagonal, and the `point` at which it is largest.

    That point is `on` the "mesh" or "solid", or on the "spline".
    """

    largest: float
    rms: float
    point: tuple[float, ...]
    on: str


@dataclass(frozen=True)
class FitRecord:
    """The `distance` to the mesh or solid, and the `tolerance` that was asked for.

    A fit that is no result has a `remedy`, and one read from a checkpoint is `resumed`.
    It is `of` a "mesh" or a "solid", and names its kind of `layout`. If that was a fallback, `blocking_faces`
    are the numbers of those that kept a solid from getting blocks. If a trial of stage 2 had a part in the
    choice, `trial` has its options. A mesh is `machined` if it was laid out as the solid that it shows.
    """

    distance: Distance
    tolerance: float
    remedy: str | None = None
    resumed: bool = False
    layout: str | None = None
    blocking_faces: tuple[int, ...] | None = None
    of: str = "solid"
    trial: dict[str, object] | None = None
    machined: bool = False

    @property
    def is_labelled_polycube(self) -> bool:
        """Whether some of it is a polycube of a solid's faces. That of a scan is made in another way."""
        return "polycube" in (self.layout or "") and (self.of == "solid" or self.machined)

    def as_dict(self) -> dict[str, Any]:
        fallback = self.blocking_faces is not None
        return {
            "distance_max": self.distance.largest,
            "distance_rms": self.distance.rms,
            "farthest_point": list(self.distance.point),
            "farthest_on": self.distance.on,
            "tolerance": self.tolerance,
            "accepted": self.remedy is None,
            **({"layout": self.layout} if self.layout else {}),
            **({"of": self.of} if self.of == "mesh" else {}),
            **({"machined": True} if self.machined else {}),
            **({"trial": self.trial} if self.trial else {}),
            **({"fallback": True, "blocking_faces": list(self.blocking_faces or ())} if fallback else {}),
        }

    @classmethod
    def from_dict(cls, entry: Any) -> FitRecord | None:
        """None unless the `entry` is one that `as_dict` could have given."""
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            x, y, z = map(float, entry["farthest_point"])
            largest, rms, tolerance = (
                float(entry[key]) for key in ("distance_max", "distance_rms", "tolerance")
            )
            finite = np.isfinite([x, y, z, largest, rms, tolerance]).all()
            if finite and entry["farthest_on"] in ("mesh", "solid", "spline"):
                distance = Distance(largest, rms, (x, y, z), entry["farthest_on"])
                layout = printable(entry["layout"])[:40] if "layout" in entry else None
                faces = tuple(map(int, entry["blocking_faces"])) if "blocking_faces" in entry else None
                remedy = None if entry["accepted"] else _FAILED
                # The fits of meshes once named no layout.
                of = "mesh" if entry.get("of") == "mesh" or not layout else "solid"
                trial = dict(entry["trial"]) if "trial" in entry else None
                return cls(distance, tolerance, remedy, False, layout, faces, of, trial, "machined" in entry)
        return None


def suggested_tolerance(reached: float) -> float:
    """Rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(_ROOM * reached)) - 1)
    return math.ceil(_ROOM * reached / unit) * unit
