"""What an export has to achieve, in the model's own lengths."""

import math
from dataclasses import dataclass

from volparam.boundary.fit_record import FitRecord
from volparam.errors import NotProvedError
from volparam.patches.split_tetrahedra import is_unstructured
from volparam.patches.subdivision import Subdivision
from volparam.runtime.wording import counted
from volparam.sizing.cutting import gently_turning
from volparam.sizing.features import Resolution, analysis_field
from volparam.sizing.field import Limits, SizeField
from volparam.sizing.surface import CurvedSurface, curved_surface
from volparam.validity.spline_map import SplineMap

# Elements keep within this share of the diagonal of the spline.
_DISTANCE = 1e-3
# That alone would let a slender part lose over 1% of its volume, so the volume must agree this well too.
# It is 0.1% less some room for the spline's own distance from a solid.
_VOLUME = 8e-4
# The elements of a scan may stray by this share of the fit's own distance.
_OF_FIT = 0.5
# So few elements are solved in a second, and are not worth saving.
_FEW_ELEMENTS = 800
# No side turns by more than 40° before the surface is sampled on it.
_SAMPLED_TURN = 0.7


@dataclass(frozen=True)
class Brief:
    """The `mapping` to export, the user's `limits`, and the `fit` that made it, if that is known.

    If it was carried from another map, its elements are those that the brief for that `origin` gives.
    """

    mapping: SplineMap
    limits: Limits = Limits()
    fit: FitRecord | None = None
    origin: "Brief | None" = None

    @property
    def diagonal(self) -> float:
        return self.mapping.survey.diagonal

    @property
    def is_scan(self) -> bool:
        return bool(self.fit and self.fit.of == "mesh" and not self.fit.machined)

    @property
    def is_split_tetrahedra(self) -> bool:
        """Or whether one of its loose pieces is."""
        return bool(self.fit and "unstructured" in (self.fit.layout or "")) or is_unstructured(
            self.mapping.model
        )

    @property
    def distance(self) -> float:
        """How far the elements may be from the spline, as a length."""
        of_scan = _OF_FIT * self.fit.distance.largest if self.fit and self.is_scan else 0.0
        return max(_DISTANCE, of_scan) * self.diagonal

    def accepts_volume(self, volume: float, elements: float) -> bool:
        """Once they are many, a scan's elements may lose as much more of it as they may stray further."""
        slack = self.distance / (_DISTANCE * self.diagonal) if elements > _FEW_ELEMENTS else 1.0
        return abs(volume / self.mapping.survey.size - 1) <= slack * _VOLUME

    def first_cut(self, across_smooth_knots: bool) -> Subdivision:
        """The knot cells, split where the boundary turns much. Seams are joined, as a solver sees them."""
        knots = Subdivision.at_knots(self.mapping.model.with_seams_joined(), across_smooth_knots)
        return gently_turning(knots, _SAMPLED_TURN)

    def resolved(self, resolution: Resolution) -> Resolution:
        """As it applies here. A largest size above the usual one makes all sizes larger alike."""
        if resolution.overall * self.diagonal < self.limits.largest < math.inf:
            resolution = resolution.coarser(self.limits.largest / (resolution.overall * self.diagonal))
        return resolution.without_features() if self.is_scan else resolution

    def field(self, surface: CurvedSurface, resolution: Resolution) -> SizeField:
        """The sizes fit for analysis, within the limits, from the outer `surface`."""
        return analysis_field(surface, self.limits, self.resolved(resolution))


def outer_surface(subdivision: Subdivision) -> CurvedSurface:
    return curved_surface(subdivision, subdivision.elements.outer)


def not_carried(count: int) -> NotProvedError:
    return NotProvedError(
        f"with the numbers of the earlier result, {counted(count, 'element')} cannot be proved, as the "
        "change is too large; try a smaller --size, or `volparam run` on this result, which numbers them anew"
    )
