"""Opening the cusps of split tetrahedra again, once their sides have been moved onto a changed solid."""

import numpy as np

from volparam.fitting.curved.angles import lowest_angles
from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.opening import OPENING, with_angles_raised
from volparam.geometry.half_edges import edge_keys
from volparam.layouts.carrying.matching import Match
from volparam.layouts.carrying.skin import ModelSkin
from volparam.patches.model import Model
from volparam.shapes.solid.brep import LEAST_TOLERANCE
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import Array, lengths, matches

# A patch needs no opening while it keeps this share of its lowest scaled Jacobian, or of a fair one.
_KEPT_ANGLE = 0.5


def is_as_the_fallback_makes_it(model: Model) -> bool:
    stacks = model.space.stacks
    has_even_knots = all(len(bases) == 1 for stack in stacks for bases, _ in stack.kinds)
    is_polynomial = not any(stack.rational for stack in stacks)
    return has_even_knots and is_polynomial and not model.topology.fixed[:, 1::2].any()


def _on_edges(model: Model, match: Match, geometry: Geometry) -> Array:
    """As `Hexahedra.on_edges`, for a `model` in the geometry's frame."""
    legs = np.array(
        [
            [(net[0, 0, 0], net[index]) for index in map(tuple, np.eye(3, dtype=int))]
            for net in model.space.numbers
        ]
    )
    outer = model.topology.fixed[:, ::2]
    spokes = np.flatnonzero(outer.sum(axis=1, keepdims=True) > outer)
    steps = [np.c_[path.numbers[:-1], path.numbers[1:]] for path, _ in match.pairs]
    tracks = np.repeat(np.arange(len(steps)), list(map(len, steps)))
    rows, found = matches(
        edge_keys(legs.reshape(-1, 2)[spokes]), edge_keys(np.concatenate([legs[:0, 0], *steps]))
    )
    spokes, tracks, labels = spokes[rows], tracks[found], np.zeros(len(rows), dtype=int)
    for number, (_, track) in enumerate(match.pairs):
        edges, points = (
            geometry.face_count + np.array(track.chain.segments),
            model.points[legs.reshape(-1, 2)[spokes[tracks == number], 1]],
        )
        gaps = [lengths(geometry.project(np.full(len(points), edge), points)[0] - points) for edge in edges]
        labels[tracks == number] = edges[np.argmin(gaps, axis=0)]
    return np.c_[spokes // 3, spokes % 3, labels]


def with_cusps_opened(
    model: Model, skin: ModelSkin, match: Match, pinned: Array, features: Features
) -> Model:
    """The `model` has the numbers of the solid's faces as ids, and some `pinned` control points (a mask).

    Any but split tetrahedra stays as it is.
    """
    if not is_as_the_fallback_makes_it(model):
        return model
    before, now = (lowest_angles(each, np.arange(model.space.count)) for each in (skin.model, model))
    if (now >= _KEPT_ANGLE * np.minimum(before, OPENING.fair)).all():
        return model
    geometry = Geometry.within(features)
    scaled = model.with_points(geometry.scaled(model.points))
    tolerance = max(features.tolerance, LEAST_TOLERANCE)
    opened = with_angles_raised(geometry, _on_edges(scaled, match, geometry), pinned, scaled, tolerance)
    return model.with_points(geometry.in_space(opened.points))
