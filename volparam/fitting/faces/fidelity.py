"""How well a model follows a solid, face by face."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.fitting.base import Fidelity
from volparam.fitting.faces.hausdorff import Deviation, deviation_of
from volparam.fitting.faces.sets import AREA_TOLERANCE, area_errors
from volparam.patches.model import Model
from volparam.shapes.solid.brep import SAME
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, lengths
from volparam.validity.sizes import material_volumes
from volparam.validity.spline_map import SplineMap

# A face is tiny if it must be followed to within this share of the tolerance.
_TINY = 0.25
# The volume may be off by this many times the tolerance, all over the boundary.
_VOLUME_SLACK = 3
# Each body of an assembly should have its volume within this share, however small it is.
_BODY_VOLUME = 9e-4
# If no layout keeps to what the size of a face allows, one may stray so many times further.
_MOST_STRAYING = 3
# A leg of a control net is due to a step if it is under so many tolerances long, and as near to it.
_SHORT = 3


def _resolves_a_step(model: Model, features: Features) -> bool:
    """Whether the blocks follow a step, by a short edge or by knots that crowd there."""
    steps = [face.triangles for face in itertools.compress(features.solid.faces, features.steps)]
    if not steps:
        return False
    lines = (np.moveaxis(net, axis, 0) for net in model.space.numbers for axis in range(3))
    legs = np.concatenate([np.c_[line[:-1].ravel(), line[1:].ravel()] for line in lines])
    ends = model.points[legs]
    reach = _SHORT * features.length
    short = ends[lengths(ends[:, 1] - ends[:, 0]) < reach].mean(axis=1)
    return bool(len(short)) and any(step.distances(short).min() < reach for step in steps)


@dataclass(frozen=True)
class FaceFidelity(Fidelity):
    """Of a `mapping` whose sides lie across the `straddled` edges (a mask), if that is given.

    It is `faithful` if those are only edges that blocks need not follow.
    """

    mapping: SplineMap
    virtual: VirtualTopology
    features: Features
    straddled: Array | None = None
    faithful: bool = True

    @cached_property
    def _deviation(self) -> Deviation:
        return deviation_of(self.mapping.model, self.virtual, self.features)

    @property
    def distance(self) -> Distance:
        return self._deviation.distance

    @property
    def rough_distance(self) -> float:
        return self.distance.largest

    @property
    def within_tolerance(self) -> bool:
        return self.distance.largest <= self.features.tolerance

    @cached_property
    def strays(self) -> Array:
        """For each face, the distance from it over the distance that its own size allows."""
        return self._deviation.by_face / np.maximum(self.features.allowed, np.finfo(float).tiny)

    @cached_property
    def area_errors(self) -> Array:
        labels = None if self.straddled is None else self.virtual.solid.face_groups(self.straddled)
        return area_errors(self.mapping.model, self.features, labels)

    @property
    def missed(self) -> Array:
        """A mask of the faces that it strays from, or whose area their sides lack."""
        return self.excess > 1

    @cached_property
    def _has_the_volume(self) -> bool:
        """The volume shows blocks that cover some of the solid twice."""
        solid = self.virtual.solid
        allowed = (
            _VOLUME_SLACK * max(self.features.tolerance, 1e-5) * solid.diagonal * solid.surface.areas.sum()
        )
        if abs(self.mapping.survey.size - solid.volume) > allowed:
            return False
        return all(abs(error) * solid.volumes[body] <= allowed for body, error in self.volume_errors.items())

    @cached_property
    def volume_errors(self) -> dict[int, float]:
        """By what share each of an assembly's bodies is too large."""
        wanted = self.virtual.solid.volumes
        found = material_volumes(self.mapping.model) if wanted else {}
        return {body: found.get(body, 0.0) / volume - 1 for body, volume in wanted.items()}

    @cached_property
    def excess(self) -> Array:
        """For each face, the largest share of what is allowed: of distance, area, or its body's volume."""
        solid, excess = self.virtual.solid, np.maximum(self.strays, self.area_errors / AREA_TOLERANCE)
        for body, error in self.volume_errors.items():
            faces = solid.faces_of(body)
            # A gap that was closed leaves the place of a border in doubt.
            doubt = (
                (solid.same - SAME)
                * solid.diagonal
                * sum(solid.faces[k].area for k in faces if solid.borders[k])
            )
            allowed = _BODY_VOLUME + max(doubt, 0.0) / solid.volumes[body]
            excess[faces] = np.maximum(excess[faces], abs(error) / allowed)
        return excess

    @property
    def close(self) -> bool:
        return self._has_the_volume and self.within_tolerance and self.strays.max() <= _MOST_STRAYING

    @property
    def covers_twice(self) -> bool:
        return not self._has_the_volume and self.within_tolerance

    @property
    def misses(self) -> int:
        return int(self.missed.sum()) + (not self.faithful)

    @cached_property
    def keeps_steps(self) -> bool:
        return _resolves_a_step(self.mapping.model, self.features)

    @property
    def has_tiny_faces(self) -> bool:
        return bool(self.features.allowed.min() < _TINY * self.features.length)
