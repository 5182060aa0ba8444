"""The features of a solid that are narrower than some width, and so may be left out."""

from typing import NamedTuple

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import Array, groups_of

# Open CASCADE extends faces of these kinds in a tenth of a second, and splines in ten seconds or never.
_EXTENSIBLE = ("plane", "cylinder", "cone")
# Its time grows steeply with the faces of a feature and round it.
_MOST_FACES = 24
# Two faces whose normals have a cosine beyond this, either way, meet too far off if they are extended.
_NEARLY_PARALLEL = 0.94


class NarrowFeature(NamedTuple):
    """Some narrow `faces` that hang together, and the others `around` them, by their indices.

    If it `is_island`, as an engraved letter is, its outline is made of whole loops of those.
    """

    faces: list[int]
    around: list[int]
    is_island: bool


def _in_inner_loops(solid: Solid) -> Array:
    """A mask of the edges round a hole in a face. The outer loop reaches furthest in its parameters."""
    inner = np.zeros(len(solid.edges), dtype=bool)
    for face in solid.faces:
        loops = sorted(
            face.loops, key=lambda loop: np.ptp(np.concatenate([use.params for use in loop]), axis=0).prod()
        )
        inner[[use.edge for loop in loops[:-1] for use in loop]] = True
    return inner


def _sets(labels: Array, chosen: Array) -> list[Array]:
    return [faces for faces in groups_of(labels) if chosen[faces[0]]]


def _joined(features: Features, chosen: Array) -> list[Array]:
    """The `chosen` faces (a mask) in sets that edges join."""
    return _sets(features.solid.face_groups(features.at_edges(chosen)), chosen)


def _touching(solid: Solid, chosen: Array) -> list[Array]:
    """The `chosen` faces (a mask) in sets that hang together, if only at vertices as a nut's chamfers do."""
    links = [
        (face, len(chosen) + end)
        for edge, pair in zip(solid.edges, solid.beside.tolist())
        for face in pair
        for end in edge.ends
        if chosen[face]
    ]
    return _sets(joined_by(len(chosen) + len(solid.vertices), links)[: len(chosen)], chosen)


def _is_blend(features: Features, face: int) -> bool:
    """Whether a narrow face is a round or a chamfer. A step or a rim lies between parallel faces."""
    return abs(features.cosine_across(face)) < _NEARLY_PARALLEL or features.solid.faces[face].kind == "sphere"


def narrow_features(features: Features, narrow: Array) -> list[NarrowFeature]:
    """The islands among the `narrow` faces (a mask), their other sets, and then the blends within those.

    A set is worth trying only if the larger ones that hold it have stayed.
    """
    solid = features.solid

    def feature_of(faces: Array, is_island: bool) -> NarrowFeature:
        around = np.setdiff1d(solid.beside[np.isin(solid.beside, faces).any(axis=1)], faces)
        return NarrowFeature(faces.tolist(), around.tolist(), is_island)

    def can_close(feature: NarrowFeature) -> bool:
        is_simple = all(solid.faces[face].kind in _EXTENSIBLE for face in feature.around)
        is_step = len(feature.faces) == 1 and not _is_blend(features, feature.faces[0])
        return is_simple and not is_step and len(feature.faces + feature.around) <= _MOST_FACES

    pieces = solid.face_groups(~_in_inner_loops(solid))
    on_islands = (np.bincount(pieces, ~narrow) == 0)[pieces]
    islands = [feature_of(faces, True) for faces in _joined(features, on_islands)]
    others = narrow & ~on_islands
    blends = np.array([bool(is_other) and _is_blend(features, face) for face, is_other in enumerate(others)])
    sets = {
        tuple(faces): faces
        for chosen in (others, blends)
        for faces in (*_touching(solid, chosen), *_joined(features, chosen))
    }
    closable = filter(can_close, (feature_of(faces, False) for faces in sets.values()))
    return [feature for feature in (*islands, *closable) if feature.around]
