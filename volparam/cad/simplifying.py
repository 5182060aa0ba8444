"""Defeaturing: a part without its narrow features, as far as that keeps its shape.

An engraving or a small boss goes with its loop in the face round it. For a round, a chamfer or a notch, Open
CASCADE extends the faces round it until they meet. Each removal is measured, and undone if it goes too far.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAlgoAPI import BRepAlgoAPI_Defeaturing
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepTools import BRepTools, BRepTools_ReShape
from OCP.Standard import Standard_Failure
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID, TopAbs_WIRE
from OCP.TopoDS import TopoDS

from volparam.cad.part import DroppedFace, Part, Simplification
from volparam.cad.sewing import ListedSolid
from volparam.cad.shapes import (
    Shape,
    compound_of,
    diagonal_of,
    from_bytes,
    list_of,
    numbering_of,
    parts,
    volume_of,
)
from volparam.cad.solids import converted
from volparam.cad.triangulation import stored_triangles, triangulate
from volparam.errors import InputError
from volparam.geometry.triangles import Triangles
from volparam.runtime.children import tell_parent
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.narrow_features import NarrowFeature, narrow_features
from volparam.spline.arrays import Array

# The surface moves by at most this share of the width, which leaves room for the triangles and the fit.
_MOST_MOVE = 0.9
# The volume changes by at most this share.
_MOST_VOLUME = 0.015
# Each try at extending faces takes about a millisecond a face of the part. So many are allowed.
_MOST_WORK = 12_000
# No new edge is under this share of the smallest that was there.
_SHORTER = 0.7
_SAMPLES = 400


class _Stage(NamedTuple):
    """A `solid` on the way, with the `faces` that each original one has become: one, or none if it went."""

    solid: Shape
    faces: list[list[Shape]]

    def of(self, originals: Sequence[int]) -> list[Shape]:
        return [face for original in originals for face in self.faces[original]]


def _without_island(stage: _Stage, feature: NarrowFeature) -> _Stage | None:
    editor, gone = BRepTools_ReShape(), stage.of(feature.faces)
    edges = numbering_of(parts(compound_of(gone), TopAbs_EDGE))
    for face in stage.of(feature.around):
        for wire in parts(face, TopAbs_WIRE):
            if edges.Contains(parts(wire, TopAbs_EDGE)[0]):
                if wire.IsSame(BRepTools.OuterWire_s(TopoDS.Face(face))):
                    return None
                editor.Remove(wire)
    for face in gone:
        editor.Remove(face)
    solid = editor.Apply(stage.solid)
    faces = [[] if k in feature.faces else list(map(editor.Value, own)) for k, own in enumerate(stage.faces)]
    return _Stage(solid, faces)


def _with_faces_extended(stage: _Stage, feature: NarrowFeature) -> _Stage | None:
    remover = BRepAlgoAPI_Defeaturing()
    remover.SetShape(stage.solid)
    remover.AddFacesToRemove(list_of(stage.of(feature.faces)))
    remover.Build()
    if not remover.IsDone() or len(solids := parts(remover.Shape(), TopAbs_SOLID)) != 1:
        return None
    faces = [
        [new for old in own if not remover.IsDeleted(old) for new in list(remover.Modified(old)) or [old]]
        for own in stage.faces
    ]
    return _Stage(solids[0], faces)


def _keeps_its_faces(before: _Stage, after: _Stage, feature: NarrowFeature) -> bool:
    """Whether just the feature has gone, and each other face is still one."""
    left = [len(own) * (k not in feature.faces) for k, own in enumerate(before.faces)]
    listed, found = after.of(range(len(left))), numbering_of(parts(after.solid, TopAbs_FACE))
    is_one_to_one = len(listed) == numbering_of(listed).Extent() == found.Extent()
    return is_one_to_one and all(map(found.Contains, listed)) and left == list(map(len, after.faces))


def _edge_figures(faces: Sequence[Shape]) -> tuple[int, float, float]:
    """How many edges they have, the size of the smallest, and the widest gap that one allows."""
    edges = map(TopoDS.Edge, parts(compound_of(faces), TopAbs_EDGE))
    figures = [
        (diagonal_of(edge), BRep_Tool.Tolerance_s(edge))
        for edge in edges
        if not BRep_Tool.Degenerated_s(edge)
    ]
    sizes, gaps = np.reshape(figures, (-1, 2)).T
    return len(sizes), sizes.min(initial=np.inf), gaps.max(initial=0.0)


def _is_simpler(before: _Stage, after: _Stage, feature: NarrowFeature, near: float) -> bool:
    """Faces that are extended may meet in slivers, or with gaps of over `near`. Those cost more patches."""
    old_count, old_size, old_gap = _edge_figures(before.of(feature.faces + feature.around))
    count, size, gap = _edge_figures(after.of(feature.around))
    return count < old_count and size > _SHORTER * old_size and gap <= max(old_gap, near)


def _samples(triangles: Triangles) -> Array:
    return np.r_[triangles.points, triangles.spread(_SAMPLES)[0]]


class _Simplifier:
    """It keeps the surface within `reach` of the `part`, and away from any `others`."""

    def __init__(self, part: Part, reach: float, others: Triangles | None) -> None:
        self._solid, self._reach, self._others = part.solid, reach, others
        record = from_bytes(part.solid.native)
        self.stage = _Stage(parts(record, TopAbs_SOLID)[0], [[face] for face in parts(record, TopAbs_FACE)])
        self.distance, self._work = 0.0, 0

    def _move(self, after: _Stage, feature: NarrowFeature) -> float:
        """The Hausdorff distance round the feature, or infinity if another body is that near."""
        solid = self._solid
        triangulate(after.solid, solid.diagonal * solid.scale)
        if not (closing := stored_triangles(compound_of(after.of(feature.around)))):
            return np.inf
        closing = Triangles(closing.points / solid.scale, closing.faces)
        gone = _samples(Triangles.joined([solid.faces[face].triangles for face in feature.faces]))
        fresh = np.r_[_samples(closing), gone - closing.offsets(gone)]
        move = max(closing.distances(gone).max(), solid.surface.distances(fresh).max())
        return np.inf if self._others and self._others.distances(gone).min() <= self._reach else float(move)

    def try_without(self, feature: NarrowFeature) -> None:
        if not all(self.stage.faces[face] for face in feature.faces + feature.around):
            return
        self._work += 0 if feature.is_island else len(self.stage.faces)
        if not feature.is_island and self._work > _MOST_WORK:
            return
        try:
            after = (_without_island if feature.is_island else _with_faces_extended)(self.stage, feature)
        except Standard_Failure:
            return
        if not after or not _keeps_its_faces(self.stage, after, feature):
            return
        if not _is_simpler(self.stage, after, feature, self._solid.near * self._solid.scale):
            return
        if (move := self._move(after, feature)) > self._reach:
            return
        change = volume_of(after.solid) / self._solid.scale**3 / self._solid.volume - 1
        if abs(change) <= _MOST_VOLUME and BRepCheck_Analyzer(after.solid).IsValid():
            self.stage, self.distance = after, max(self.distance, move)


def simplified(part: Part, width: float, others: Triangles | None, only_islands: bool) -> Part:
    """Without what is narrower than `width`. Faces with names stay, as do those near the `others`.

    Raises InputError if faces that were extended cannot be read again.
    """
    solid, ids, features = part.solid, part.face_ids, Features(part.solid, 0.0)
    # A narrow piece of a face is no narrow face.
    narrow = (features.widths < width) & (np.bincount(ids)[ids] == 1) & ~np.isin(ids, list(part.names))
    simplifier = _Simplifier(part, _MOST_MOVE * width, others)
    for number, feature in enumerate(narrow_features(features, narrow), 1):
        tell_parent(f"feature {number}")
        if feature.is_island or not only_islands:
            simplifier.try_without(feature)
    stage, unchanged = simplifier.stage, replace(part, simplification=Simplification(width, solid.volume))
    if all(stage.faces):
        return unchanged
    try:
        new = converted(ListedSolid(stage.solid, stage.of(range(len(ids)))), solid.scale)
    except InputError:
        if only_islands:
            return unchanged
        raise
    new_ids = [face_id for face_id, own in zip(ids, stage.faces) if own]
    dropped = [
        DroppedFace(face_id, face.kind, face.area, float(face_width), tuple(face.centre.tolist()))
        for face_id, face, face_width, own in zip(ids, solid.faces, features.widths, stage.faces)
        if not own
    ]
    record = Simplification(width, solid.volume, dropped, simplifier.distance)
    marks = {
        name: kept for name, own in part.marks.items() if (kept := [each for each in own if each in new_ids])
    }
    return replace(
        part, solid=replace(new, file_ids=new_ids), ids=new_ids, marks=marks, simplification=record
    )
