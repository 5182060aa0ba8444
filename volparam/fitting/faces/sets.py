"""Making each boundary group the face whose number it bears.

A load on a group acts on its sides. So a face keeps its group only if those have its area, and lie on no
other face. A sliver that was merged away has none, and faces that sides lie across share one with a new id.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.patches.model import Model, side_centres
from volparam.runtime.wording import face_list
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import Array, groups_of
from volparam.validity.sizes import side_areas

# A group has its face's area within the first share. Layouts aim at the second, which leaves some to exports.
_AREA_LIMIT, AREA_TOLERANCE = 0.01, 0.009


def relabelled(model: Model, ids: Array) -> Model:
    if np.array_equal(ids, model.topology.boundary_ids):
        return model
    return Model.of(model.patches, replace(model.topology, boundary_ids=ids))


def area_errors(model: Model, features: Features, labels: Array | None = None) -> Array:
    """For each face, by what share the sides with its number miss its area.

    Faces with the same of the `labels` count together. A sliver without sides misses by nothing.
    """
    areas, doubts = np.transpose([(face.area, face.area_in_doubt) for face in features.solid.faces])
    found = np.bincount(model.topology.boundary_ids.ravel(), side_areas(model).ravel(), len(areas) + 1)[1:]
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
        centres, others = side_centres(model.patches, sides.tolist()), np.flatnonzero(~features.slivers)
        ids[tuple(sides.T)] = 1 + features.solid.nearest_faces(centres, others.tolist())
    return relabelled(model, ids)


def _sharing(features: Features, ids: Array, lost: Array) -> list[Array]:
    """The `lost` (a mask by id) in connected sets of ids."""
    pairs = ids[features.solid.beside]
    labels = joined_by(len(lost), pairs[lost[pairs].all(axis=1)])
    return [members for members in groups_of(labels) if lost[members[0]]]


def _merged_away(features: Features, ids: Array) -> Array:
    """A mask, by id, of the faces that are slivers in all their pieces."""
    return np.bincount(ids, ~features.slivers) == 0


def with_true_sets(
    model: Model, features: Features, face_ids: Sequence[int], straddled: Array | None
) -> Model:
    """From the numbers of the solid's faces to their `face_ids`, where the sides then have the right area.

    Sides lie across the `straddled` edges (a mask), if that is given.
    """
    ids, beside = np.array(face_ids), features.solid.beside
    lost = np.zeros(ids.max() + 1, dtype=bool)
    pairs = ids[beside[:0] if straddled is None else beside[straddled]]
    lost[ids[area_errors(model, features, ids) > _AREA_LIMIT]] = True
    lost[pairs[pairs[:, 0] != pairs[:, 1]]] = True
    renumbered = np.arange(len(lost))
    for number, members in enumerate(_sharing(features, ids, lost), len(lost)):
        renumbered[members] = number
    return relabelled(model, renumbered[np.r_[0, ids][model.topology.boundary_ids]])


def followed_marks(
    model: Model, features: Features, face_ids: Sequence[int], marks: dict[str, list[int]]
) -> dict[str, list[int]]:
    """The ids of the model's sides for each of the `marks` on faces, unless sides lie across its border."""
    ids, used = np.array(face_ids), np.unique(model.topology.boundary_ids[model.topology.outer])
    bare = np.isin(np.arange(ids.max() + 1), np.setdiff1d(ids, used))
    shared = _sharing(features, ids, bare & ~_merged_away(features, ids)) if marks else []
    followed = {}
    for name, faces in marks.items():
        shares = np.array([np.isin(members, faces).mean() for members in shared])
        own = [*np.intersect1d(faces, used).tolist(), *(len(bare) + np.flatnonzero(shares == 1)).tolist()]
        if own and np.isin(shares, (0, 1)).all():
            followed[name] = own
    return followed


def remarks_on_sets(model: Model, features: Features, face_ids: Sequence[int]) -> Iterator[str]:
    """Which faces have no boundary group, and why."""
    ids, used = np.array(face_ids), np.unique(model.topology.boundary_ids)
    bare = np.isin(np.arange(ids.max() + 1), np.setdiff1d(ids, used))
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
