"""One layout of a solid, pulled onto its faces and judged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.analysis.quality import folded_share
from volparam.analysis.spline_map import SplineMap
from volparam.meshes.distance import Distance
from volparam.meshes.triangles import unit
from volparam.patches.model import Model
from volparam.solids.distance import distance
from volparam.solids.skeleton import Skeleton
from volparam.spline.arrays import mesh, triple

# A layout is good enough if its boundary allows this scaled Jacobian, and no more than this share folds.
_FAIR_ANGLE, _FEW_FOLDS = 0.1, 0.01
# The stages untangle a start with up to this share folded. More is a sign of blocks that cannot work.
_MOST_FOLDS = 0.15
# The volume may be off by this many times the tolerance, all over the boundary.
_VOLUME_SLACK = 3
_SIDE_PROBES = mesh([np.array([0.5, 0.03, 0.97])] * 2)


@dataclass(frozen=True)
class Trial:
    """A layout of this `kind`. The `tolerance` is over the diagonal."""

    kind: str
    mapping: SplineMap
    skeleton: Skeleton
    tolerance: float

    @property
    def count(self) -> int:
        return self.mapping.model.space.count

    @cached_property
    def distance(self) -> Distance:
        return distance(self.mapping.model, self.skeleton)

    @cached_property
    def close(self) -> bool:
        """Whether it is the solid. The volume shows blocks that cover some of it twice."""
        solid = self.skeleton.solid
        allowed = _VOLUME_SLACK * max(self.tolerance, 1e-5) * solid.diagonal * solid.surface.areas.sum()
        return (
            abs(self.mapping.survey.size - solid.volume) <= allowed
            and self.distance.largest <= self.tolerance
        )

    @cached_property
    def angle(self) -> float:
        """The least scaled Jacobian that the boundary forces: 0 if it is singular, and -1 if it folds."""
        survey = self.mapping.survey
        if survey.negative() or survey.singular():
            return -1.0 if survey.negative() else 0.0
        if not survey.edges:
            return 1.0
        params = np.concatenate([edge.params[np.r_[: len(edge.det) : 6, -1]] for edge in survey.edges])
        return float(triple(unit(self.mapping.model.at(params)[1])).min())

    @cached_property
    def folded(self) -> float:
        return folded_share(self.mapping)

    @property
    def usable(self) -> bool:
        return self.angle > 0 and self.folded <= _MOST_FOLDS and self.close

    @property
    def good(self) -> bool:
        return self.angle >= _FAIR_ANGLE and self.folded <= _FEW_FOLDS and self.close

    @property
    def merit(self) -> tuple[bool, bool, bool, float]:
        """Higher is better."""
        return self.usable, self.angle >= 0, self.close, min(self.angle, _FAIR_ANGLE) - self.folded


def with_true_ids(model: Model, skeleton: Skeleton) -> tuple[Model, list[int]]:
    """Each outer side with the id of the face under its middle, and the ids of the faces that share sides."""
    ids, shared = model.topology.boundary_ids.copy(), set()
    for members in (own for own in skeleton.members if len(own) > 1):
        ends = [end for end in model.outer_faces if ids[end] - 1 in members]
        probes = np.array([model.outer_faces[end].at(_SIDE_PROBES)[0] for end in ends]).reshape(-1, 3)
        under = 1 + skeleton.solid.nearest_faces(probes, members).reshape(len(ends), len(_SIDE_PROBES))
        for end, own in zip(ends, under.tolist()):
            ids[end] = own[0]
            shared |= set(own) if len(set(own)) > 1 else set()
        shared |= {face + 1 for face in members} - set(under[:, 0].tolist())
    if (ids != model.topology.boundary_ids).any():
        model = Model.of(model.patches, replace(model.topology, boundary_ids=ids))
    return model, sorted(shared)
