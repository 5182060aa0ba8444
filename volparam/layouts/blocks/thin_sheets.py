"""Sheet collapse: taking out each layer of blocks that is thinner than the tolerance throughout.

A low step, or two floors at nearly the same height, gives such a layer. The corners on its two sides become
one, nearer to the larger face, which keeps the volume.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from volparam.geometry.connectivity import joined_by
from volparam.layouts.blocks.interpolation import faces_under_sides
from volparam.layouts.blocks.snapping import Ends, with_ends
from volparam.layouts.blocks.wireframe import Wireframe
from volparam.patches.topology import Topology, layer
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import EPS, Array, groups_of, lengths
from volparam.spline.tensor import Spline


def _edges(corners: Array) -> Array:
    """The ends (blocks, 3, 4, 2) of each block's four edges along each axis."""
    return np.stack([np.moveaxis(corners, axis, -1).reshape(-1, 4, 2) for axis in (1, 2, 3)], axis=1)


def _in_sheets_without(marked: Array, topology: Topology) -> Array:
    """A mask (blocks, 3) of the axes whose sheet has none that is `marked` (blocks, 3)."""
    sheets = topology.sheets.group
    return ~np.isin(sheets, sheets[marked])


def _must_stay(topology: Topology, faces: Array, features: Features) -> Array:
    """A mask (blocks, 3) of the axes through a thin wall, or across a narrow face that is no step."""
    narrow = (features.widths < features.length) & ~features.steps
    on_narrow = (topology.with_ids & narrow[faces]).reshape(-1, 3, 2).any(axis=2)
    beside = on_narrow.sum(axis=1, keepdims=True) > on_narrow
    return beside | topology.with_ids.reshape(-1, 3, 2).all(axis=2)


def _shares(wireframe: Wireframe, faces: Array, labels: Array, features: Features) -> Array:
    """How much each point counts among those with its label: by the largest face that not all are on."""
    under: dict[int, set[int]] = defaultdict(set)
    for block, side in np.argwhere((faces >= 0) & ~features.steps[faces]).tolist():
        for point in layer(wireframe.corners[block], side).ravel().tolist():
            under[point].add(faces[block, side])
    weights, face_areas = np.zeros(len(labels)), np.array([face.area for face in features.solid.faces])
    for points in groups_of(labels):
        common = set.intersection(*(under[point] for point in points))
        areas = [max(face_areas[list(under[point] - common)], default=0) for point in points]
        weights[points] = areas if any(areas) else 1.0
    return weights / np.bincount(labels, weights)[labels]


def _mean_curve(curves: list[Spline], weights: list[float]) -> Spline:
    """The heaviest, unless all are alike but for their points. Concentric arcs so stay an arc."""
    best = curves[int(np.argmax(weights))]
    alike = all(each.shape == best.shape and np.allclose(each.weights, best.weights) for each in curves)
    return best.with_points(np.average([each.points for each in curves], 0, weights)) if alike else best


def _merged_curves(wireframe: Wireframe, labels: Array, shares: Array, points: Array) -> dict[Ends, Spline]:
    rivals: dict[Ends, dict[Ends, float]] = defaultdict(dict)
    for pair in _edges(wireframe.corners).reshape(-1, 2).tolist():
        start, end = sorted(pair, key=labels.__getitem__)
        if labels[start] != labels[end]:
            rivals[int(labels[start]), int(labels[end])][start, end] = shares[start] + shares[end] + EPS
    curves = {}
    for ends, weights in rivals.items():
        if any(edge in wireframe.curves or edge[::-1] in wireframe.curves for edge in weights):
            curve = _mean_curve([wireframe.curve(*edge) for edge in weights], list(weights.values()))
            curves[ends] = with_ends(curve, points[list(ends)])
    return curves


def without_thin_sheets(wireframe: Wireframe, features: Features) -> Wireframe | None:
    """None if there is no such sheet, or if taking it out would leave a block without eight corners."""
    edges = _edges(wireframe.corners)
    thick = lengths(np.diff(wireframe.points[edges], axis=3)).max(axis=(2, 3)) > features.length
    if thick.all() or not _in_sheets_without(thick, topology := wireframe.topology()).any():
        return None
    faces = faces_under_sides(wireframe, features.solid)
    thin = _in_sheets_without(thick | _must_stay(topology, faces, features), topology)
    kept = np.flatnonzero(~thin.any(axis=1))
    labels = joined_by(len(wireframe.points), edges[thin].reshape(-1, 2))
    corners = labels[wireframe.corners[kept]]
    if not thin.any() or not len(kept) or not np.diff(np.sort(corners.reshape(-1, 8))).all():
        return None
    shares = _shares(wireframe, faces, labels, features)
    points = np.stack([np.bincount(labels, shares * column) for column in wireframe.points.T], axis=1)
    materials = None if wireframe.materials is None else wireframe.materials[kept]
    leaner, inside = replace(wireframe, corners=corners, materials=materials), wireframe.inside
    known = np.argwhere(leaner.topology().with_ids & (faces[kept] >= 0)).tolist()
    return replace(
        leaner,
        points=points,
        curves=_merged_curves(wireframe, labels, shares, points),
        side_faces={(block, side): int(faces[kept[block], side]) for block, side in known},
        inside=(lambda block, params: inside(kept[block], params)) if inside else None,
    )
