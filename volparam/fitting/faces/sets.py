"""Making each boundary group the face whose number it bears.

A load on a group acts on its sides. So a face keeps its group only if those have its area, and lie on no
other face. A sliver that was merged away has none, and faces that sides lie across share one with a new id.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.patches.model import Model, side_centres
from volparam.patches.topology import Topology
from volparam.runtime.wording import face_list
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import Array, equal_rows, groups_of
from volparam.spline.tensor import Spline
from volparam.validity.sizes import side_areas

# A group has its face's area within the first share. Layouts aim at the second, which leaves some to exports.
_AREA_LIMIT, AREA_TOLERANCE = 0.01, 0.009


def relabelled(model: Model, ids: Array) -> Model:
    if np.array_equal(ids, model.topology.boundary_ids):
        return model
    return Model.of(model.patches, replace(model.topology, boundary_ids=ids))


def faces_under(
    sides: Array, patches: Sequence[Spline], topology: Topology, solid: Solid, preferred: Array | None = None
) -> Array:
    """For each of the `sides` (n, 2), the index of the nearest face that has the same materials beside it.

    If there are any, only the `preferred` faces (a mask) count.
    """
    centres, found = side_centres(patches, sides.tolist()), np.zeros(len(sides), dtype=int)
    pairs = np.c_[topology.materials[sides[:, 0]], topology.materials_beyond[tuple(sides.T)]]
    pairs.sort(axis=1)
    for rows in groups_of(equal_rows(pairs)):
        among = solid.faces_between(*pairs[rows[0]].tolist()) or list(range(len(solid.faces)))
        among = [face for face in among if preferred is None or preferred[face]] or among
        found[rows] = solid.nearest_faces(centres[rows], among)
    return found


def with_ids_on_borders(model: Model, solid: Solid) -> Model:
    """The sides between two bodies get the numbers of the faces that they lie on."""
    if not solid.is_bonded:
        return model
    topology = model.topology.of_bodies(model.topology.materials)
    ids, sides = topology.boundary_ids.copy(), np.argwhere(topology.borders)
    ids[tuple(sides.T)] = 1 + faces_under(sides, model.patches, topology, solid)
    return Model.of(model.patches, replace(topology, boundary_ids=ids))


def without_ids_on_borders(model: Model) -> Model:
    if not model.topology.ids_on_borders:
        return model
    return Model.of(model.patches, replace(model.topology, ids_on_borders=False))


def area_errors(model: Model, features: Features, labels: Array | None = None) -> Array:
    """For each face, by what share the sides with its number miss its area.

    Faces with the same of the `labels` count together. A sliver without sides misses by nothing.
    """
    areas, doubts = np.transpose([(face.area, face.area_in_doubt) for face in features.solid.faces])
    found = np.bincount(model.topology.boundary_ids.ravel(), side_areas(model).ravel(), len(areas) + 1)[1:]
    found = found / (1 + features.solid.borders)  # a border has sides in both its bodies
    # A face without sides is missed altogether, whatever is in doubt.
    areas, doubts = areas * ~(features.slivers & (found == 0)), doubts * (found > 0)
    labels = np.arange(len(areas)) if labels is None else labels
    misses = np.abs(np.bincount(labels, found - areas)) - np.bincount(labels, doubts)
    wanted = np.bincount(labels, areas)
    return (np.maximum(misses, 0) / np.where(wanted > 0, wanted, 1))[labels]


def without_remains_of_slivers(model: Model, features: Features) -> Model:
    """The sides that are left of a sliver which was merged in part go to the nearest other faces."""
    if not features.slivers.any():
        return model
    broken = features.slivers & (area_errors(model, features) > AREA_TOLERANCE)
    ids = model.topology.boundary_ids.copy()
    if len(sides := np.argwhere(np.r_[False, broken][ids])):
        under = faces_under(sides, model.patches, model.topology, features.solid, ~features.slivers)
        ids[tuple(sides.T)] = 1 + under
    return relabelled(model, ids)


class FaceIds(NamedTuple):
    """The boundary id (faces,) `of_faces`, which is 0 for a border. Those from `first_free` on are unused."""

    of_faces: Array
    first_free: int

    @classmethod
    def of(cls, solid: Solid, ids: Sequence[int], first_free: int = 0) -> "FaceIds":
        return cls(np.where(solid.borders, 0, ids), max(first_free, max(ids) + 1))

    def bare_in(self, model: Model) -> Array:
        """A mask, by id, of the faces that no side of the `model` has."""
        bare = np.zeros(self.first_free, dtype=bool)
        bare[np.setdiff1d(self.of_faces, np.r_[0, model.topology.boundary_ids.ravel()])] = True
        return bare


def _sharing(features: Features, ids: FaceIds, lost: Array) -> list[Array]:
    """The `lost` (a mask by id) in connected sets of ids."""
    pairs = ids.of_faces[features.solid.neighbours[0]]
    labels = joined_by(len(lost), pairs[lost[pairs].all(axis=1)])
    return [members for members in groups_of(labels) if lost[members[0]]]


def _merged_away(features: Features, ids: FaceIds) -> Array:
    """A mask, by id, of the faces that are slivers in all their pieces."""
    return np.bincount(ids.of_faces, ~features.slivers, ids.first_free) == 0


def with_true_sets(model: Model, features: Features, face_ids: FaceIds, straddled: Array | None) -> Model:
    """From the numbers of the solid's faces to their `face_ids`, where the sides then have the right area.

    Sides lie across the `straddled` edges (a mask), if that is given.
    """
    ids, beside = face_ids.of_faces, features.solid.beside
    lost = np.zeros(face_ids.first_free, dtype=bool)
    pairs = ids[beside[:0] if straddled is None else beside[straddled]]
    lost[ids[area_errors(model, features, ids) > _AREA_LIMIT]] = True
    lost[pairs[pairs[:, 0] != pairs[:, 1]]] = True
    lost[0] = False
    renumbered = np.arange(len(lost))
    for number, members in enumerate(_sharing(features, face_ids, lost), len(lost)):
        renumbered[members] = number
    model = without_ids_on_borders(model)
    return relabelled(model, renumbered[np.r_[0, ids][model.topology.boundary_ids]])


def followed_marks(
    model: Model, features: Features, ids: FaceIds, marks: dict[str, list[int]]
) -> dict[str, list[int]]:
    """The ids of the model's sides for each of the `marks` on faces, unless sides lie across its border."""
    used, bare = np.unique(model.topology.boundary_ids[model.topology.outer]), ids.bare_in(model)
    shared = _sharing(features, ids, bare & ~_merged_away(features, ids)) if marks else []
    followed = {}
    for name, faces in marks.items():
        shares = np.array([np.isin(members, faces).mean() for members in shared])
        own = [*np.intersect1d(faces, used).tolist(), *(len(bare) + np.flatnonzero(shares == 1)).tolist()]
        if own and np.isin(shares, (0, 1)).all():
            followed[name] = own
    return followed


def remarks_on_sets(model: Model, features: Features, ids: FaceIds) -> Iterator[str]:
    """Which faces have no boundary group, and why."""
    bare = ids.bare_in(model)
    merged = bare & _merged_away(features, ids)
    if merged.any():
        yield (
            f"no boundary group for {face_list(np.flatnonzero(merged).tolist(), most=len(bare))}: "
            "narrower than the tolerance, and merged away; a lower --tolerance keeps such faces"
        )
    for number, members in enumerate(_sharing(features, ids, bare & ~merged), len(bare)):
        yield (
            f"no boundary group for {face_list(members.tolist(), most=len(bare))}, as sides do not end at "
            f"the edges there; those sides are group {number}"
        )
